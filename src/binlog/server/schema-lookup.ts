// Row events name no columns, so decoders such as zongji ask information_schema on the same address.
import type { Connection as CallbackConnection } from 'mysql2';
import { ByteReader } from '../../base/byte-reader.js';
import { messageOf } from '../../base/errors.js';
import { connect, serverErrorNumber, type Connection } from '../../mysql/connect.js';
import { ServerError, SqlError } from '../../mysql/protocol.js';
import type { Cell, ResultSet } from '../../mysql/replies.js';
import { tokenize } from '../../sql/lexer.js';
import { quoteString } from '../../sql/quote.js';
import { statementTables } from '../filter/statement-tables.js';
import type { Session } from './session.js';

const MAX_LOOKUP_LENGTH = 8192;
const MAX_ROWS = 20_000;
const TIMEOUT_MS = 10_000;
const MAX_PREPARED = 64;
const INTEGER_WIDTHS: Readonly<Record<number, number>> = { 1: 1, 2: 2, 3: 4, 8: 8 };
const DOUBLE_TYPE = 5;
const FIRST_TEXT_TYPE = 249;

/** Whether this is a SELECT that reads information_schema and nothing else. */
export function isSchemaLookup(sql: string): boolean {
  if (sql.length > MAX_LOOKUP_LENGTH) return false;
  const words = tokenize(sql).map(({ kind, text }) => (kind === 'word' ? text.toUpperCase() : ''));
  if (words[0] !== 'SELECT' || words.includes('INTO') || /\/\*M?!/.test(sql)) return false;
  const { reads } = statementTables(sql);
  return reads.length > 0 && reads.every(({ database }) => database.toLowerCase() === 'information_schema');
}

/** Runs it on the primary as the client's own account, so the client sees only what it could see there. */
export async function lookUpSchema(sql: string, { server, login, closed }: Session): Promise<ResultSet> {
  try {
    const primary = server.replication.login;
    if (primary === undefined) throw new Error('no primary is set');
    const passwordSha1 = login.passwordSha1.length > 0 ? login.passwordSha1 : undefined;
    const asClient = { ...primary, user: login.user, password: '', passwordSha1 };
    const connection = await connect(asClient, TIMEOUT_MS, closed);
    try {
      await connection.query({ sql: 'SET SESSION TRANSACTION READ ONLY', timeout: TIMEOUT_MS });
      const options = { sql, timeout: TIMEOUT_MS, rowsAsArray: true };
      const rows: Cell[][] = [];
      const columns = await new Promise<string[]>((resolve, reject) => {
        let names: string[] = [];
        streamOf(connection)
          .query({ ...options, typeCast: (field) => field.string('utf8') })
          .on('fields', (fields: { name: string }[]) => (names = fields.map(({ name }) => name)))
          .on('result', (row) =>
            rows.length < MAX_ROWS
              ? rows.push(row as unknown as Cell[])
              : reject(new Error(`it has over ${MAX_ROWS} rows`)),
          )
          .on('error', reject)
          .on('end', () => resolve(names));
        connection.once('error', reject);
      });
      await connection.end();
      return { columns, rows };
    } finally {
      connection.destroy();
    }
  } catch (error) {
    const code = serverErrorNumber(error) ?? ServerError.UNKNOWN[0];
    throw new SqlError([code, 'HY000'], `Cannot pass the query to the primary: ${messageOf(error)}`);
  }
}

/** The callback connection, which hands rows over one by one. */
function streamOf(connection: Connection): CallbackConnection {
  return (connection as unknown as { connection: CallbackConnection }).connection;
}

/** One session's prepared statements. Only schema lookups can be prepared. */
export class PreparedLookups {
  private readonly statements = new Map<number, { parts: string[]; types: Buffer }>();
  private lastId = 0;

  prepare(sql: string): { id: number; parameterCount: number } {
    if (!isSchemaLookup(sql) || this.statements.size >= MAX_PREPARED) {
      const message = `The binlog server prepares only SELECTs from information_schema, and ${MAX_PREPARED} at most`;
      throw new SqlError(ServerError.NOT_SUPPORTED, message);
    }
    const marks = tokenize(sql).filter(({ kind, text }) => kind === 'symbol' && text === '?');
    const parts = [0, ...marks.map(({ end }) => end)].map((start, index) => sql.slice(start, marks.at(index)?.start));
    this.statements.set(++this.lastId, { parts, types: Buffer.alloc(2 * marks.length) });
    return { id: this.lastId, parameterCount: marks.length };
  }

  /** The statement that a COM_STMT_EXECUTE means, with its parameters written in. */
  bind(payload: Buffer): string {
    const reader = new ByteReader(payload, 1);
    const statement = this.statements.get(reader.uint(4));
    if (statement === undefined) throw new SqlError(ServerError.UNKNOWN_STATEMENT, 'Unknown prepared statement');
    const [first, ...rest] = statement.parts;
    if (rest.length === 0) return first;
    reader.skip(5);
    const nulls = reader.take((rest.length + 7) >> 3);
    if (reader.uint(1) === 1) statement.types = Buffer.from(reader.take(2 * rest.length));
    const valueOf = (index: number): string =>
      nulls[index >> 3] & (1 << (index & 7)) ? 'NULL' : readLiteral(reader, statement.types[2 * index]);
    return first + rest.map((part, index) => ` ${valueOf(index)} ${part}`).join('');
  }

  close(payload: Buffer): void {
    this.statements.delete(new ByteReader(payload, 1).uint(4));
  }
}

function readLiteral(reader: ByteReader, type: number): string {
  if (type >= FIRST_TEXT_TYPE) return quoteString(reader.takePacked().toString());
  if (type === DOUBLE_TYPE) return String(reader.take(8).readDoubleLE());
  const width = INTEGER_WIDTHS[type] as number | undefined;
  if (width === undefined) throw new SqlError(ServerError.NOT_SUPPORTED, 'A parameter must be text or a number');
  return String(width === 8 ? reader.take(8).readBigInt64LE() : reader.take(width).readIntLE(0, width));
}
