// What the commands on tables do to the known definitions, and the events that tell of it.
import { changeTable, createTable, hasWork, type Changed } from './change-table.js';
import { compact } from './columns.js';
import type { Definitions } from './definitions.js';
import { TableChanges, type AlterTable, type CreateTable } from './parse/syntax.js';
import { LostTrack, type TableEvent } from './statement.js';
import type { Table, TableName } from './table.js';

const NOT_KNOWN = 'its definition before this statement is not known';

/** The effects of one statement. */
export class TableCommands {
  readonly events: TableEvent[] = [];

  constructor(private readonly known: Definitions) {}

  create({ name: written, orReplace, changes, like, hasSelect }: CreateTable): void {
    const name = this.known.spell(written);
    const model = like && this.known.table(like);
    if (orReplace) this.drop(name);
    this.follow(name, () => {
      if (hasSelect) throw new LostTrack('CREATE ... SELECT in statement format does not list the columns');
      if (like === undefined)
        return this.created(createTable(name, changes, this.known.databaseCharset(name.database)));
      if (model === undefined) throw new LostTrack(`it copies ${like.database}.${like.name}, which is not known`);
      const constraints = model.constraints?.filter((constraint) => constraint.kind === 'check');
      this.copied({ ...model, ...name, constraints });
    });
  }

  alter({ name: written, changes, redefines, renameTo, movesRows, truncates, partner }: AlterTable): void {
    const old = this.known.table(written);
    let name = this.nameOf(written);
    if (renameTo !== undefined) name = this.rename(name, renameTo);
    const hasNothingToDo =
      changes.unreadable === undefined && (!redefines || (old !== undefined && !hasWork(old, changes)));
    if (!hasNothingToDo) this.redefine(name, changes, old?.database);

    const onlyHistory = old?.hasHistoryPartitions && /^(DROP|CONVERT) PARTITION/.test(movesRows ?? '');
    if (truncates) this.truncate(name);
    else if (changes.engine === 'blackhole' && old?.engine !== 'blackhole') this.moved(name, 'ENGINE=BLACKHOLE');
    else if (movesRows !== undefined && !onlyHistory) this.moved(name, movesRows);

    if (partner === undefined || movesRows === undefined) return;
    if (partner.fate === 'absorbed') return this.drop(partner.name);
    if (partner.fate === 'created') {
      const copy = this.known.spell(partner.name);
      this.follow(copy, () => {
        if (old === undefined) throw new LostTrack(`it comes from ${name.database}.${name.name}, which is not known`);
        this.copied({ ...old, ...copy, hasHistoryPartitions: undefined });
      });
    }
    this.moved(partner.name, movesRows);
  }

  /** InnoDB optimizes a table by writing it anew, which can cost it a hash column. */
  optimize(name: TableName): void {
    const table = this.known.table(name);
    if (table?.indexes?.some((index) => index.hash === 'long') && (table.engine ?? 'innodb') === 'innodb')
      this.redefine(this.nameOf(name), new TableChanges());
  }

  /** Returns the new name. */
  rename(writtenFrom: TableName, writtenTo: TableName): TableName {
    const [from, to] = [this.nameOf(writtenFrom), this.known.spell(writtenTo)];
    if (from.database === to.database && from.name === to.name) return to;
    const old = this.known.table(from);
    if (old === undefined && this.known.table(to) !== undefined) {
      // A real rename needs a free name. The server also logs that of a temporary table, whose CREATE it did not log.
      this.lose(to, 'a table that is not known, perhaps a temporary one, was renamed to its name');
      return to;
    }
    const table = old && { ...old, ...to };
    this.known.forget(from);
    if (table !== undefined) this.known.adoptDefinition(table);
    this.events.push(compact({ kind: 'rename', from, to, table }));
    return to;
  }

  truncate(name: TableName): void {
    this.events.push({ kind: 'truncate', name: this.nameOf(name) });
  }

  drop(name: TableName): void {
    this.events.push({ kind: 'drop', name: this.nameOf(name) });
    this.known.forget(name);
  }

  dropDatabase(database: string): void {
    for (const table of this.known.tablesIn(database)) this.drop(table);
    this.known.setDatabase(database, { dropped: true });
    this.events.push({ kind: 'drop-database', database: this.known.spellPart(database) });
  }

  /** A table that is known keeps the spelling that it was created with. */
  nameOf(written: TableName): TableName {
    return this.known.spell(this.known.table(written) ?? written);
  }

  private redefine(name: TableName, changes: TableChanges, database = name.database): void {
    this.follow(name, () => {
      const old = this.known.table(name);
      if (old === undefined) throw new LostTrack(NOT_KNOWN);
      const { table, differs } = this.change(old, changes, database);
      this.known.adoptDefinition(table);
      if (differs) this.events.push({ kind: 'alter', table: this.known.table(name) ?? table });
    });
  }

  private change(old: Table, changes: TableChanges, database = old.database): Changed {
    return changeTable(old, changes, this.known.databaseCharset(database));
  }

  /** The server defines a copy anew, so its keys can differ from those of the original. */
  private copied(table: Table): void {
    this.created(this.change(table, Object.assign(new TableChanges(), { sortsIndexes: true })).table);
  }

  private created(table: Table): void {
    this.known.adoptDefinition(table);
    this.events.push({ kind: 'create', table: this.known.table(table) ?? table });
  }

  private moved(name: TableName, cause: string): void {
    this.events.push({ kind: 'rows-moved', name: this.nameOf(name), cause });
  }

  private follow(name: TableName, step: () => void): void {
    try {
      step();
    } catch (error) {
      if (!(error instanceof LostTrack)) throw error;
      this.lose(name, error.message);
    }
  }

  private lose(name: TableName, cause: string): void {
    this.known.forget(name);
    this.events.push({ kind: 'unknown', name, cause });
  }
}
