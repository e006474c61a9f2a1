// Feeds a server's log to a catalog, and compares what it tracks with what the server says.
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import {
  AlterPhase,
  GroupFlag,
  groupFlags,
  parseGroupDetails,
  parseRotate,
  parseServerVersion,
} from '../../src/binlog/control-events.js';
import { eventFlags, EventType, eventType, HEADER_LENGTH } from '../../src/binlog/event.js';
import { BinlogFileReader } from '../../src/binlog/file-reader.js';
import { parseQuery } from '../../src/binlog/query-event.js';
import { parseTableMap, type TableMap } from '../../src/binlog/table-map.js';
import { connect, selectRows, serverErrorNumber, type Connection, type Row } from '../../src/mysql/connect.js';
import type { ScratchServer } from '../../src/mysql/scratch-server.js';
import { Catalog, definitionBefore, touchedTables, type Statement, type TableEvent } from '../../src/schema/catalog.js';
import type { CatalogOptions } from '../../src/schema/definitions.js';
import { isHashColumn, isUnique } from '../../src/schema/keys.js';
import { showCreateTable } from '../../src/schema/show-create.js';
import { findNamed, foldName, type Column, type Table, type TableName } from '../../src/schema/table.js';
import { quoteName, quoteString } from '../../src/sql/quote.js';

const THREAD_SPECIFIC = 0x4;
const GEOMETRY = /point|linestring|polygon|geometry/;
const words = (...parts: unknown[]): string => parts.filter(Boolean).join(' ');
const lacksLabels = ({ type, labels }: Column): boolean => (type === 'enum' || type === 'set') && labels === undefined;
const declared = (table: Table): Column[] => table.columns.filter((column) => !column.hidden);

function describeTracked(column: Column): string {
  const { name, type, length, scale, unsigned, nullable, charset, invisible, generated, period, compressed } = column;
  const traits = [unsigned && 'unsigned', nullable && 'null', charset, invisible && 'invisible', period ?? generated];
  return words(name, type, `(${length ?? ''},${scale ?? ''})`, ...traits, compressed && 'compressed');
}

function describeLive(row: Row): string {
  const [type, full, extra] = [row.DATA_TYPE ?? '', row.COLUMN_TYPE ?? '', row.EXTRA?.toLowerCase() ?? ''];
  const length = /char$|binary$|^decimal|^year|^bit/.test(type) ? /\d+/.exec(full)?.[0] : '';
  const scale = /decimal|float|double/.test(type) ? row.NUMERIC_SCALE : row.DATETIME_PRECISION;
  const period = /^ROW (START|END)$/.exec(row.GENERATION_EXPRESSION ?? '')?.[1].toLowerCase();
  const isLabelled = type === 'enum' || type === 'set';
  return words(
    ...[row.COLUMN_NAME, GEOMETRY.test(type) ? 'geometry' : type, `(${length},${scale ?? ''})`],
    !isLabelled && full.includes('unsigned') && 'unsigned',
    row.IS_NULLABLE === 'YES' && 'null',
    row.CHARACTER_SET_NAME ?? (isLabelled && 'binary'),
    ...[extra.includes('invisible') && 'invisible', period ?? /virtual|stored/.exec(extra)?.[0]],
    !isLabelled && full.includes('COMPRESSED') && 'compressed',
  );
}

export class SchemaOracle {
  readonly catalog: Catalog;
  /** What was found wrong. The caller may empty it. */
  readonly faults: string[] = [];
  readonly counts = { statements: 0, comparisons: 0, tableMaps: 0, reversals: 0, incomplete: 0, unreadable: 0 };
  /** Of the statements since the last `check`. */
  events: TableEvent[] = [];
  private readonly touched = new Map<string, TableName>();
  private serverVersion = 0;
  private isSkippedPhase = false;
  private inTransaction = false;
  private wasOptimize = false;

  private constructor(
    private readonly server: ScratchServer,
    private readonly connection: Connection,
    private reader: BinlogFileReader,
    private readonly options: CatalogOptions,
  ) {
    this.catalog = new Catalog(options);
  }

  /** Starts at a new log file. */
  static async start(server: ScratchServer): Promise<SchemaOracle> {
    const connection = await connect(server.rootLogin);
    await connection.query("SET sql_mode = '', sql_quote_show_create = 1");
    await connection.query('FLUSH BINARY LOGS');
    const [{ File }] = await selectRows(connection, 'SHOW MASTER STATUS');
    const [{ folding }] = await selectRows(connection, 'SELECT @@lower_case_table_names folding');
    const reader = await BinlogFileReader.open(join(server.dataFolder, File ?? ''));
    return new SchemaOracle(server, connection, reader, { lowerCaseTableNames: Number(folding) as 0 | 1 | 2 });
  }

  async close(): Promise<void> {
    this.connection.destroy();
    await this.reader.close();
  }

  /** Reads the log to its end, and compares every table that was touched. */
  async check(): Promise<void> {
    this.events = [];
    for (let batch; (batch = await this.reader.next());)
      for (let i = 0; i < batch.count; i++) {
        const event = [batch.bytes, batch.starts[i], batch.ends[i]] as const;
        const type = eventType(batch.view, batch.starts[i]);
        if (type === EventType.formatDescription) this.serverVersion = parseServerVersion(...event);
        else if (type === EventType.tableMap) this.checkTableMap(parseTableMap(...event));
        else if (type === EventType.gtid) {
          this.isSkippedPhase =
            (parseGroupDetails(...event).alterPhase & (AlterPhase.start | AlterPhase.rollback)) !== 0;
          this.inTransaction = (groupFlags(batch.view, batch.starts[i]) & GroupFlag.standalone) === 0;
        } else if (type === EventType.query && !this.isSkippedPhase) {
          const session = String(batch.bytes.readUInt32LE(batch.starts[i] + HEADER_LENGTH));
          this.apply({
            ...parseQuery(...event),
            serverVersion: this.serverVersion,
            session,
            inTransaction: this.inTransaction,
            isThreadSpecific: (eventFlags(batch.view, batch.starts[i]) & THREAD_SPECIFIC) !== 0,
          });
        } else if (type === EventType.rotate) {
          await this.reader.close();
          this.reader = await BinlogFileReader.open(join(this.server.dataFolder, parseRotate(...event).file));
        }
      }
    for (const name of this.touched.values())
      await this.compare(name).catch((error: unknown) => {
        // Some DDL leaves a table that the server itself cannot open.
        if (serverErrorNumber(error) === undefined) throw error;
        this.counts.unreadable++;
      });
    this.touched.clear();
  }

  private expectSame(what: string, tracked: unknown, live: unknown): void {
    if (!isDeepStrictEqual(tracked, live))
      this.faults.push(`${what}:\n  tracked ${JSON.stringify(tracked)}\n  actual  ${JSON.stringify(live)}`);
  }

  private apply(statement: Statement): void {
    const { tables, mayChangeLayout } = touchedTables(statement);
    const before = tables.length === 1 ? this.catalog.table(tables[0]) : undefined;
    const outcome = this.catalog.apply(statement);
    this.catalog.commit();
    this.wasOptimize = statement.sql.toString('latin1', 0, 8) === 'OPTIMIZE';
    const events = outcome.kind === 'other' ? [] : (outcome.events ?? []);
    if (outcome.kind === 'ddl') this.counts.statements++;
    this.events.push(...events);
    for (const event of events) if (event.kind === 'unknown') this.faults.push(`lost track: ${event.cause}`);
    if (events.some((event) => event.kind === 'unknown')) return;
    const names = events.flatMap((event) => (event.kind === 'alter' ? [event.table] : []));
    for (const name of [...tables, ...names]) this.touched.set(quoteName(name.database, name.name), name);

    const after = before && this.catalog.table(before);
    if (before === undefined || after === undefined || outcome.kind !== 'ddl') return;
    // A key that lost its hash column may now be the primary key. The table map shows that, not the statement.
    if (after.indexes?.some((index) => index.hash === 'lapsed')) return;
    // Adding an index sorts the others, which can put another unique key first.
    const wasSorted =
      before.indexes?.[0]?.name === after.indexes?.find((index) => findNamed(before.indexes ?? [], index.name))?.name;
    const layout = (table: Table): unknown => [
      declared(table).map((column) => ({ ...column, name: foldName(column.name) })),
      wasSorted && table.primaryKey.map(foldName),
    ];
    if (!mayChangeLayout) this.expectSame('a layout that should have stayed', layout(after), layout(before));
    const undone = definitionBefore(after, statement);
    if (undone === undefined) return;
    this.counts.reversals++;
    this.expectSame('the definition before', layout(undone), layout(before));
  }

  private checkTableMap(map: TableMap): void {
    const table = this.catalog.table(map);
    if (table === undefined) return;
    this.counts.tableMaps++;
    // Whether a hash column can be NULL is not tracked.
    const nullable = map.fields.map(
      (field, i) => field.nullable || (i in table.columns && isHashColumn(table.columns[i])),
    );
    this.expectSame(
      `row image of ${map.name}`,
      table.columns.map((column) => column.nullable),
      nullable,
    );
  }

  private async compare(name: TableName): Promise<void> {
    const table = this.catalog.table(name);
    const { database, name: tableName } = this.catalog.spell(name);
    const select = (view: string, rest = ''): Promise<Row[]> =>
      selectRows(
        this.connection,
        `SELECT * FROM information_schema.${view}
         WHERE table_schema = ${quoteString(database)} AND table_name = ${quoteString(tableName)} ${rest}`,
      );
    if (table === undefined)
      return this.expectSame(
        `existence of ${tableName}`,
        0,
        (await select('tables', "AND table_type <> 'VIEW'")).length,
      );
    if (table.charset === undefined || table.columns.some(lacksLabels)) {
      // The log does not hold all of it, so ask the server, as the pipeline does.
      this.counts.incomplete++;
      this.catalog.adopt(table, await showCreateTable(this.connection, table), this.serverVersion);
      return;
    }
    this.counts.comparisons++;
    const columns = await select('columns', 'ORDER BY ordinal_position');
    this.expectSame(`columns of ${tableName}`, declared(table).map(describeTracked), columns.map(describeLive));
    if (columns.length === 0) return;
    const key = columns.filter((row) => row.COLUMN_KEY === 'PRI' && row.GENERATION_EXPRESSION !== 'ROW END');
    this.expectSame(`key of ${tableName}`, table.primaryKey.toSorted(), key.map((row) => row.COLUMN_NAME).sort());

    // SHOW CREATE TABLE spells out the labels, the names of keys and each hash, with nothing left to infer.
    const text = await showCreateTable(this.connection, table);
    // It prints nothing for a key part whose column is now hidden, and that is not SQL.
    if (/KEY `.*` \((,|.*`,[,)])/.test(text)) return void this.counts.unreadable++;
    const adopted = new Catalog(this.options).adopt(table, text, this.serverVersion);
    const details = ({ columns, indexes, primaryKey, charset }: Table): Record<string, unknown> => ({
      // It cannot show where hidden period columns lie. Table maps do.
      columns: columns
        .filter((column) => !(column.hidden && column.period))
        .map((column) => words(describeTracked(column), column.labels?.join('|'))),
      indexes: indexes?.filter(isUnique).map(({ name, parts }) => words(name, ...parts.map((part) => part.column))),
      primaryKey,
      charset: table.isSequence ? undefined : charset,
    });
    // OPTIMIZE is logged even if it could not write the table anew. The pipeline learns that from the table map.
    const isInDoubt = this.wasOptimize && table.columns.length !== adopted.columns.length;
    const settled = isInDoubt ? this.catalog.reconcile(table, adopted.columns.length) : undefined;
    const [tracked, live] = [details(settled ?? table), details(adopted)];
    for (const detail in tracked) this.expectSame(`adopted ${detail} of ${tableName}`, tracked[detail], live[detail]);
  }
}
