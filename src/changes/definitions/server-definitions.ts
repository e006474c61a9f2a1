// Today's definitions, taken back to the stream's position through the DDL that lies ahead of it in the log.
import { messageOf, UserError } from '../../base/errors.js';
import type { Coordinates } from '../../binlog/control-events.js';
import { isSameGtid, type Gtid, type GtidPosition } from '../../binlog/gtid.js';
import { PositionUnavailableError, SourceUnavailableError } from '../../binlog/source.js';
import { serverErrorNumber } from '../../mysql/connect.js';
import { Catalog, definitionBefore, touchedTables, type Statement } from '../../schema/catalog.js';
import type { CatalogOptions } from '../../schema/definitions.js';
import type { Touched } from '../../schema/look-ahead.js';
import { showCreateTable } from '../../schema/show-create.js';
import { foldName, type Table, type TableName } from '../../schema/table.js';
import { quoteString } from '../../sql/quote.js';
import type { ServerSession } from '../server-session.js';

interface LaterStatement extends Touched {
  gtid: Gtid;
  statement: Statement;
}

/** Where the stream is: after `position`, and perhaps inside the next group. */
export interface StreamPlace {
  readonly position: GtidPosition;
  readonly openGtid: Gtid | undefined;
}

/** A table's name today, and the statements that will have altered it by then. */
interface Future {
  name: TableName;
  alterations: LaterStatement[];
}

/** The definition, or why there is none. */
export type Lookup = Table | string;

const MAX_ATTEMPTS = 5;

export class ServerDefinitions {
  /** The DDL between the stream and `scanned`. */
  private later: LaterStatement[] = [];
  private scanned?: { end: Coordinates; lastGtid: Gtid };

  constructor(
    readonly session: ServerSession,
    private readonly place: StreamPlace,
    private readonly options: CatalogOptions,
  ) {}

  /** Called for each group that the stream finishes. */
  passed(gtid: Gtid): void {
    if (this.scanned === undefined) return;
    while (isSameGtid(gtid, this.later[0]?.gtid)) this.later.shift();
    if (isSameGtid(gtid, this.scanned.lastGtid)) this.scanned = undefined;
  }

  async tables(names: TableName[]): Promise<Lookup[]> {
    const version = await this.session.version();
    const results = new Map<TableName, Lookup>();
    for (let attempt = 0; attempt < MAX_ATTEMPTS && results.size < names.length; attempt++) {
      const shown: [TableName, Future | string, Lookup][] = [];
      for (const name of names.filter((name) => !results.has(name))) {
        const future = this.futureOf(name);
        shown.push([name, future, typeof future === 'string' ? future : await this.show(future.name, version)]);
      }
      // A definition is only known to follow the DDL seen so far if a scan after it finds no more for that table.
      const known = this.later.length;
      if (!(await this.scanAhead())) return names.map(() => "the server's log no longer reaches back to here");
      for (const [name, future, today] of shown) {
        if (typeof future === 'string') results.set(name, future);
        else if (!this.later.slice(known).some((later) => this.touches(later, future.name)))
          results.set(name, typeof today === 'string' ? today : undo(today, future.alterations, name));
      }
    }
    return names.map((name) => results.get(name) ?? 'it keeps being altered');
  }

  async databaseCharset(database: string): Promise<string | undefined> {
    const rows = await this.session.select(
      `SELECT default_character_set_name AS charset, schema_name AS name FROM information_schema.schemata
       WHERE schema_name = ${quoteString(database)}`,
    );
    const isChangedLater = (): boolean =>
      this.later.some(({ databases }) => databases.some((other) => this.isSame(other, database)));
    if (!(await this.scanAhead()) || isChangedLater()) return undefined;
    return rows.find(({ name }) => this.isSame(name ?? '', database))?.charset ?? undefined;
  }

  private async show(name: TableName, version: number): Promise<Lookup> {
    try {
      const text = await this.session.use((connection) => showCreateTable(connection, name));
      return new Catalog(this.options).adopt(name, text, version);
    } catch (error) {
      if (error instanceof SourceUnavailableError) throw error;
      if (serverErrorNumber(error) === undefined && !(error instanceof UserError)) throw error;
      return `the server does not show it (${messageOf(error)})`;
    }
  }

  private async scanAhead(): Promise<boolean> {
    const found: LaterStatement[] = [];
    let gtid = this.scanned?.lastGtid;
    try {
      const end = await this.session.scan(this.scanned?.end ?? this.place.position, {
        group: (next) => (gtid = next),
        statement: (statement) => {
          const touched = touchedTables(statement);
          if (gtid !== undefined && touched.tables.length + touched.databases.length > 0)
            found.push({ ...touched, gtid, statement: { ...statement, sql: Buffer.from(statement.sql) } });
        },
      });
      this.scanned = gtid && { end, lastGtid: gtid };
    } catch (error) {
      if (error instanceof PositionUnavailableError) return false;
      throw error;
    }
    this.later = this.later.concat(found.filter((later) => !isSameGtid(later.gtid, this.place.openGtid)));
    return true;
  }

  private futureOf(start: TableName): Future | string {
    const future: Future = { name: start, alterations: [] };
    for (const later of this.later) {
      if (isSameGtid(later.gtid, this.place.openGtid) || !this.touches(later, future.name)) continue;
      const outcome = new Catalog(this.options).apply(later.statement);
      const events = outcome.kind === 'other' ? [] : (outcome.events ?? []);
      if (events.length === 0 || !events.every(({ kind }) => kind === 'rename')) future.alterations.push(later);
      for (const event of events) {
        if (event.kind === 'rename' && this.isSameTable(event.from, future.name)) future.name = event.to;
        else if (event.kind === 'rename' && this.isSameTable(event.to, future.name)) return 'it does not exist yet';
      }
      if (later.tables.length === 0) return 'its database was dropped or created later';
    }
    return future;
  }

  private touches({ tables, databases, mayChangeLayout }: Touched, name: TableName): boolean {
    return (
      tables.some((table) => this.isSameTable(table, name)) ||
      (mayChangeLayout && databases.some((database) => this.isSame(database, name.database)))
    );
  }

  private isSameTable(left: TableName, right: TableName): boolean {
    return this.isSame(left.database, right.database) && this.isSame(left.name, right.name);
  }

  private isSame(left: string, right: string): boolean {
    return left === right || (this.options.lowerCaseTableNames !== 0 && foldName(left) === foldName(right));
  }
}

function undo(today: Table, alterations: LaterStatement[], { database, name }: TableName): Lookup {
  let table = today;
  for (const { statement, mayChangeLayout } of alterations.toReversed()) {
    const before = definitionBefore(table, statement) ?? (mayChangeLayout ? undefined : table);
    if (before === undefined) return "later DDL changed it in a way that cannot be undone, so today's does not apply";
    table = before;
  }
  return { ...table, database, name };
}
