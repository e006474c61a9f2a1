import { messageOf } from '../../base/errors.js';
import { selectRows, serverErrorNumber, type Connection } from '../../mysql/connect.js';
import type { TableName } from '../../schema/table.js';
import { quoteName, quoteString } from '../../sql/quote.js';

export interface Document {
  readonly table: TableName;
  readonly text: string;
}

export interface LoadResult<D> {
  inserted: number;
  /** Documents whose `_id` was already there. */
  duplicates: number;
  refused: { document: D; reason: string }[];
}

export interface LoaderOptions {
  readonly engine: string;
  readonly timeoutMs: number;
  /** Whether a table that cannot be used is the fault of the documents that name it, and not of the set-up. */
  readonly refuseUnusableTables: boolean;
}

const DUPLICATE_ENTRY = 1062;
/** Access denied, unknown database or column, and names that the server cannot take. */
const UNUSABLE_TABLE = new Set([1044, 1049, 1054, 1059, 1102, 1103, 1142, 1143]);
const JSON_ERRORS = { first: 4035, last: 4040 };
/** SQLSTATE classes: warnings that strict mode makes errors, bad data, broken constraints, and a trigger's SIGNAL. */
const BAD_VALUE_STATE = /^(01|22|23|45)/;
const MOST_KNOWN_TABLES = 10_000;
const LONGEST_STATEMENT = 1 << 20;
/** Room in a packet for all of an INSERT but its values. */
const STATEMENT_HEAD = 1024;

/** The collation keeps "a" and "A" apart, and a JSON null counts as no id. */
const ID_COLUMN = `id VARCHAR(1024) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin
  AS (IF(JSON_TYPE(JSON_EXTRACT(data, '$._id')) = 'NULL', NULL, JSON_EXTRACT(data, '$._id'))) UNIQUE KEY`;

/** Inserts documents over one connection. After it has thrown, the connection must be closed. */
export class Loader {
  /** By quoted name: whether a failed statement leaves no row behind in that table. */
  private readonly isTransactional = new Map<string, boolean>();

  private constructor(
    private readonly connection: Connection,
    private readonly options: LoaderOptions,
    private readonly maxPacket: number,
  ) {}

  static async open(connection: Connection, options: LoaderOptions): Promise<Loader> {
    const sql = "SET autocommit = 0, sql_mode = 'STRICT_ALL_TABLES,NO_ENGINE_SUBSTITUTION'";
    await connection.query({ sql, timeout: options.timeoutMs });
    const [{ size }] = await selectRows(connection, 'SELECT @@max_allowed_packet AS size', options.timeoutMs);
    return new Loader(connection, options, Number(size));
  }

  /** Inserts in one transaction all that the server accepts, and commits. */
  async load<D extends Document>(documents: readonly D[]): Promise<LoadResult<D>> {
    const result: LoadResult<D> = { inserted: 0, duplicates: 0, refused: [] };
    const tables = new Map<string, D[]>();
    for (const document of documents) {
      const name = quoteName(document.table.database, document.table.name);
      if (tables.get(name)?.push(document) === undefined) tables.set(name, [document]);
    }
    if (this.isTransactional.size > MOST_KNOWN_TABLES) this.isTransactional.clear();
    // CREATE TABLE commits, so it comes before any insert.
    for (const [name, ofTable] of tables) {
      try {
        await this.prepareTable(name, ofTable[0].table);
      } catch (error) {
        if (!this.isDocumentsFault(error)) throw error;
        for (const document of ofTable) result.refused.push({ document, reason: messageOf(error) });
        tables.delete(name);
      }
    }
    for (const [name, ofTable] of tables)
      for (const rows of this.statementsFor(name, ofTable, result)) await this.insert(name, rows, result);
    await this.run('COMMIT');
    return result;
  }

  private async prepareTable(quoted: string, { database, name }: TableName): Promise<void> {
    if (this.isTransactional.has(quoted)) return;
    const sql = `SELECT transactions FROM information_schema.tables LEFT JOIN information_schema.engines USING (engine)
      WHERE table_schema = ${quoteString(database)} AND table_name = ${quoteString(name)}`;
    const describe = async (): Promise<unknown[]> =>
      (await selectRows(this.connection, sql, this.options.timeoutMs)).map(({ transactions }) => transactions);
    let found = await describe();
    if (found.length === 0) {
      const { engine } = this.options;
      const columns = `data JSON NOT NULL${engine.toLowerCase() === 'innodb' ? `, ${ID_COLUMN}` : ''}`;
      await this.run(`CREATE TABLE IF NOT EXISTS ${quoted} (${columns}) ENGINE=${quoteName(engine)}`);
      found = await describe();
    }
    this.isTransactional.set(quoted, found[0] === 'YES');
  }

  private get statementRoom(): number {
    return Math.min(LONGEST_STATEMENT, this.maxPacket - STATEMENT_HEAD);
  }

  /** Groups documents into statements. They go singly where half a statement could stay behind. */
  private *statementsFor<D extends Document>(name: string, documents: D[], result: LoadResult<D>): Generator<D[]> {
    const room = this.isTransactional.get(name) ? this.statementRoom : 0;
    let rows: D[] = [];
    let length = 0;
    for (const document of documents) {
      const size = Buffer.byteLength(document.text);
      if (size > this.maxPacket - STATEMENT_HEAD) {
        result.refused.push({ document, reason: `its ${size} bytes are over the server's max_allowed_packet` });
        continue;
      }
      if (rows.length > 0 && length + literalSize(document) > room) {
        yield rows;
        rows = [];
        length = 0;
      }
      rows.push(document);
      length += literalSize(document);
    }
    if (rows.length > 0) yield rows;
  }

  private async insert<D extends Document>(name: string, documents: D[], result: LoadResult<D>): Promise<void> {
    const head = `INSERT INTO ${name} (data) VALUES `;
    try {
      if (literalSize(documents[0]) > this.statementRoom) await this.runPrepared(`${head}(?)`, documents[0].text);
      else await this.run(head + documents.map(({ text }) => `(${quoteString(text)})`).join());
      result.inserted += documents.length;
    } catch (error) {
      if (!this.isDocumentsFault(error)) throw error;
      if (documents.length > 1) for (const document of documents) await this.insert(name, [document], result);
      else if (serverErrorNumber(error) === DUPLICATE_ENTRY) result.duplicates++;
      else result.refused.push({ document: documents[0], reason: messageOf(error) });
    }
  }

  private isDocumentsFault(error: unknown): boolean {
    const number = serverErrorNumber(error);
    if (number === undefined) return false;
    if (UNUSABLE_TABLE.has(number)) return this.options.refuseUnusableTables;
    if (number >= JSON_ERRORS.first && number <= JSON_ERRORS.last) return true;
    return BAD_VALUE_STATE.test((error as { sqlState?: string }).sqlState ?? '');
  }

  private async run(sql: string): Promise<void> {
    await this.connection.query({ sql, timeout: this.options.timeoutMs });
  }

  private async runPrepared(sql: string, value: string): Promise<void> {
    const executed = this.connection.execute({ sql, timeout: this.options.timeoutMs }, [value]);
    await executed.finally(() => this.connection.unprepare(sql));
  }
}

/** At most: text with a backslash is written in hex. */
function literalSize({ text }: Document): number {
  return 2 * Buffer.byteLength(text) + 16;
}
