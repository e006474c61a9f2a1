import { isDeepStrictEqual } from 'node:util';
import { Journal } from './journal.js';
import { foldName, type Table, type TableName } from './table.js';

export interface CatalogOptions {
  readonly lowerCaseTableNames: 0 | 1 | 2;
}

export interface Database {
  /** Absent where it is not known. */
  readonly charset?: string;
  /** Known not to exist, so that CREATE DATABASE IF NOT EXISTS, which is logged either way, will create it. */
  readonly dropped?: true;
}

/** What is known of a server's tables and databases, looked up as that server compares names. */
export class Definitions {
  private readonly tableJournal: Journal<Table>;
  private readonly databaseJournal: Journal<Database>;
  private readonly temporaryJournal: Journal<true>;
  private readonly journals: Pick<Journal<unknown>, 'commit' | 'rollback' | 'takeChanges'>[];

  constructor(
    private readonly options: CatalogOptions,
    saved: Iterable<[key: string, json: string]> = [],
  ) {
    const entries = [...saved];
    this.tableJournal = new Journal('table/real/', entries);
    this.temporaryJournal = new Journal('table/temporary/', entries);
    this.databaseJournal = new Journal('db/', entries);
    this.journals = [this.tableJournal, this.temporaryJournal, this.databaseJournal];
  }

  /** The same object for as long as the table is unchanged. */
  table(name: TableName): Table | undefined {
    return this.tableJournal.get(this.keyOf(name.database, name.name));
  }

  tables(): Iterable<Table> {
    return this.tableJournal.values();
  }

  tablesIn(database: string): Table[] {
    const key = this.keyOf(database);
    return [...this.tables()].filter((table) => this.keyOf(table.database) === key);
  }

  /** Takes a definition from elsewhere, such as a table map. Without `indexes`, only its primary key is known. */
  adoptDefinition(table: Table): void {
    if (!isDeepStrictEqual(this.table(table), table))
      this.tableJournal.set(this.keyOf(table.database, table.name), table);
  }

  forget(name: TableName): void {
    this.tableJournal.set(this.keyOf(name.database, name.name), undefined);
  }

  database(name: string): Database | undefined {
    return this.databaseJournal.get(this.keyOf(name));
  }

  setDatabase(name: string, database: Database): void {
    this.databaseJournal.set(this.keyOf(name), database);
  }

  databaseCharset(name: string): string | undefined {
    return this.database(name)?.charset;
  }

  isTemporary(session: string | undefined, name: TableName): boolean {
    return session !== undefined && this.temporaryJournal.get(this.keyOf(session, name.database, name.name)) === true;
  }

  setTemporary(session: string | undefined, name: TableName, exists: boolean): void {
    if (session !== undefined)
      this.temporaryJournal.set(this.keyOf(session, name.database, name.name), exists || undefined);
  }

  /** The name as the server stores it. */
  spell({ database, name }: TableName): TableName {
    return { database: this.spellPart(database), name: this.spellPart(name) };
  }

  spellPart(name: string): string {
    return this.options.lowerCaseTableNames === 1 ? foldName(name) : name;
  }

  commit(): void {
    for (const journal of this.journals) journal.commit();
  }

  /** Undoes everything since the last commit. */
  rollback(): void {
    for (const journal of this.journals) journal.rollback();
  }

  /** The committed changes since the last call. Keys start with `table/` or `db/`. */
  takeChanges(): Map<string, string | undefined> {
    const changes = new Map<string, string | undefined>();
    for (const journal of this.journals) journal.takeChanges(changes);
    return changes;
  }

  private keyOf(...parts: string[]): string {
    const key = parts.map((part) => part.replaceAll('%', '%25').replaceAll('/', '%2f')).join('/');
    return this.options.lowerCaseTableNames === 0 ? key : foldName(key);
  }
}
