// What becomes of one logged statement.
import { deflateSync } from 'node:zlib';
import { UserError } from '../../base/errors.js';
import { charsetOfCollation, type Charset } from '../../sql/charset.js';
import type { LexerOptions } from '../../sql/lexer.js';
import { EventType, HEADER_LENGTH, HeaderOffset } from '../event.js';
import { parseQuery, type QueryEvent } from '../query-event.js';
import { headerOf, makeEvent } from '../store/made-events.js';
import type { Rules } from './rules.js';
import { statementTables, type ListItem, type StatementTables, type TableName } from './statement-tables.js';

/**
 * A replica runs statements, and fails on a table that it lacks. One that goes by position also counts the bytes of
 * events, so none may grow. A decoder only needs to hear of everything that changes a kept table.
 */
export type Audience = 'replica' | 'replica-by-position' | 'decoder';

export type Verdict =
  /** `event` takes the statement's place. */
  | { isKept: true; event?: Buffer }
  /** `affected` are kept tables that the statement would have changed. */
  | { isKept: false; affected: string[] };

const DATABASE_LENGTH_OFFSET = 8;
const ERROR_CODE_OFFSET = 9;
/** Where LOAD DATA's event marks the start and the end of its file clause. */
const FILE_CLAUSE_OFFSETS = [17, 21];
const MAX_NAME_BYTES = 192;

export function judgeStatement(bytes: Buffer, start: number, end: number, rules: Rules, audience: Audience): Verdict {
  const query = parseQuery(bytes, start, end);
  const charset = charsetOfCollation(query.clientCollation ?? 0);
  const options = { sqlMode: query.sqlMode, charset: charset?.name };
  const original = query.sql.toString('latin1');
  const tables = statementTables(original, options);
  if (tables.kind === 'transaction') return { isKept: true };
  const resolve = ({ database, table }: TableName): TableName => ({
    database: decode(database, charset) || query.defaultDatabase,
    table: decode(table, charset),
  });
  const keeps = (name: TableName): boolean => rules.keeps(resolve(name));
  const sql = keptPart(original, tables, keeps, audience);
  if (sql === undefined) {
    const affected = tables.kind === 'account' ? [] : tables.writes.filter(keeps).map(resolve);
    return { isKept: false, affected: affected.map(({ database, table }) => `${database}.${table}`) };
  }
  if (sql === original && !rules.rewrites) return { isKept: true };
  return { isKept: true, event: rebuild(bytes, start, end, query, sql, rules, options) };
}

/** A statement that does nothing, no longer than the event that it replaces. */
export function emptyStatement(bytes: Buffer, start: number, end: number): Buffer {
  const { databaseStart } = parseQuery(bytes, start, end);
  const sqlStart = databaseStart + bytes[start + HEADER_LENGTH + DATABASE_LENGTH_OFFSET] + 1;
  const fields = Buffer.from(bytes.subarray(start + HEADER_LENGTH, databaseStart));
  fields[DATABASE_LENGTH_OFFSET] = 0;
  fields.writeUInt16LE(0, ERROR_CODE_OFFSET);
  const text = Buffer.from('\0# filtered').subarray(0, 1 + end - sqlStart);
  return makeEvent(EventType.query, Buffer.concat([fields, text]), headerOf(bytes, start, end));
}

export function nameBytes(name: string): Buffer {
  const bytes = Buffer.from(name);
  if (bytes.length === 0 || bytes.length > MAX_NAME_BYTES)
    throw new UserError(`The filter's rewrite_dest makes '${name.slice(0, 80)}', which cannot be a name. Correct it.`);
  return bytes;
}

function keptPart(
  sql: string,
  { kind, writes, reads, items, ifExistsAt }: StatementTables,
  keeps: (name: TableName) => boolean,
  audience: Audience,
): string | undefined {
  if (audience === 'decoder' && kind === 'database') return sql;
  // The statement does not name the trigger's table, so the replica may or may not have the trigger.
  if (kind === 'drop-trigger' && ifExistsAt === undefined) return sql;
  if (ifExistsAt !== undefined && audience === 'replica')
    return `${sql.slice(0, ifExistsAt)}IF EXISTS ${sql.slice(ifExistsAt)}`;
  if (audience === 'decoder')
    return items ? withItems(sql, items, ({ names }) => names.some(keeps)) : writes.some(keeps) ? sql : undefined;
  if (items !== undefined) return withItems(sql, items, ({ names }) => names.every(keeps));
  return writes.every(keeps) && reads.every(keeps) ? sql : undefined;
}

function withItems(sql: string, items: ListItem[], keeps: (item: ListItem) => boolean): string | undefined {
  const kept = items.filter(keeps);
  if (kept.length === 0) return undefined;
  if (kept.length === items.length) return sql;
  const list = kept.map(({ start, end }) => sql.slice(start, end)).join(',');
  return sql.slice(0, items[0].start) + list + sql.slice(items[items.length - 1].end);
}

function rebuild(
  bytes: Buffer,
  start: number,
  end: number,
  query: QueryEvent,
  sql: string,
  rules: Rules,
  options: LexerOptions,
): Buffer {
  const type = bytes[start + HeaderOffset.type];
  const fields = Buffer.from(bytes.subarray(start + HEADER_LENGTH, query.databaseStart));
  const database =
    query.defaultDatabase === '' ? Buffer.alloc(0) : nameBytes(rules.renameDatabase(query.defaultDatabase));
  fields[DATABASE_LENGTH_OFFSET] = database.length;
  let [text, done] = ['', 0];
  for (const at of type === EventType.executeLoadQuery ? FILE_CLAUSE_OFFSETS : []) {
    text += rules.rewrite(sql.slice(done, (done = fields.readUInt32LE(at))), options);
    fields.writeUInt32LE(text.length, at);
  }
  const plain = Buffer.from(text + rules.rewrite(sql.slice(done), options), 'latin1');
  const stored = type === EventType.queryCompressed ? compress(plain) : plain;
  return makeEvent(type, Buffer.concat([fields, database, Buffer.of(0), stored]), headerOf(bytes, start, end));
}

function compress(plain: Buffer): Buffer {
  const width = Math.ceil(plain.length.toString(16).length / 2);
  const head = Buffer.alloc(1 + width, 0x80 | width);
  head.writeUIntBE(plain.length, 1, width);
  return Buffer.concat([head, deflateSync(plain)]);
}

/** From one byte in each character, in the client's charset. */
function decode(name: string, charset: Charset | undefined): string {
  if (!/[\x80-\xff]/.test(name)) return name;
  const bytes = Buffer.from(name, 'latin1');
  return charset?.decode(bytes) ?? bytes.toString();
}
