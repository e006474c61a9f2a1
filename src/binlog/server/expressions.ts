// The values that SELECT and SET take: literals, variables and a few functions.
import { ServerError, SqlError } from '../../mysql/protocol.js';
import type { Cell } from '../../mysql/replies.js';
import { GtidPosition } from '../gtid.js';
import { PositionUnavailableError } from '../source.js';
import { fileAt, findBoundary } from '../store/seek.js';
import type { Session } from './session.js';
import type { SqlReader } from './sql-reader.js';
import { globalVariables, type Value } from './variables.js';

const MAX_DEPTH = 16;
const MAX_TEXT_LENGTH = 1 << 20;

type SqlFunction = (session: Session, ...args: Cell[]) => Cell | Promise<Cell>;

const FUNCTIONS: Readonly<Record<string, SqlFunction>> = {
  VERSION: ({ server }) => server.current().version,
  UNIX_TIMESTAMP: () => Math.floor(Date.now() / 1000),
  NOW: () => new Date().toISOString().slice(0, 19).replace('T', ' '),
  DATABASE: () => null,
  CONNECTION_ID: ({ id }) => id,
  USER: ({ login }) => `${login.user}@${login.peer.address ?? 'localhost'}`,
  CURRENT_USER: ({ login }) => `${login.account.user}@${login.account.host}`,
  CONCAT(_session, ...parts) {
    const length = parts.reduce<number>((sum, part) => sum + String(part).length, 0);
    return parts.includes(null) || length > MAX_TEXT_LENGTH ? null : parts.join('');
  },
  BINLOG_GTID_POS: gtidPositionAt,
  MASTER_GTID_WAIT: waitForGtids,
};

export async function evaluate(reader: SqlReader, session: Session, depth = 0): Promise<Cell> {
  if (depth > MAX_DEPTH) throw reader.unexpected();
  if (reader.kind === 'string') return reader.take();
  if (reader.kind === 'number') return numberOf(reader.take());
  if (reader.accept('-')) return numberOf(`-${reader.take('number')}`);
  if (reader.kind === 'user-variable') return session.userVariables.get(reader.take().toLowerCase()) ?? null;
  if (reader.kind === 'system-variable') {
    const value = systemVariable(session, reader.take());
    return typeof value === 'boolean' ? Number(value) : value;
  }
  if (reader.accept('NULL')) return null;
  if (reader.accept('TRUE', 'ON')) return 1;
  if (reader.accept('FALSE', 'OFF')) return 0;
  const unknown = reader.unexpected();
  const name = reader.take('word').toUpperCase();
  if (!Object.hasOwn(FUNCTIONS, name)) throw unknown;
  const args: Cell[] = [];
  reader.expect('(');
  while (!reader.accept(')')) {
    if (args.length > 0) reader.expect(',');
    args.push(await evaluate(reader, session, depth + 1));
  }
  return FUNCTIONS[name](session, ...args);
}

/** `global.server_id` as its scope and its name. */
export function splitVariable(text: string): { isGlobal: boolean; name: string } {
  const lower = text.toLowerCase();
  return { isGlobal: lower.startsWith('global.'), name: lower.replace(/^(global|session|local)\./, '') };
}

export function unknownVariable(name: string): SqlError {
  return new SqlError(ServerError.UNKNOWN_VARIABLE, `Unknown system variable '${name.slice(0, 64)}'`);
}

function systemVariable(session: Session, text: string): Value {
  const { isGlobal, name } = splitVariable(text);
  const value = (!isGlobal && session.variables.has(name) ? session.variables : globalVariables(session.server)).get(
    name,
  );
  if (value === undefined) throw unknownVariable(name);
  return value;
}

function numberOf(text: string): Cell {
  return /^-?\d{1,20}$/.test(text) ? BigInt(text) : text;
}

async function gtidPositionAt({ server: { store } }: Session, name?: Cell, at?: Cell): Promise<Cell> {
  const offset = Math.max(4, Number(at));
  try {
    const boundary = await findBoundary(store, fileAt(store, { file: String(name), offset }), offset);
    return boundary?.position.toString() ?? null;
  } catch (error) {
    if (error instanceof PositionUnavailableError) return null;
    throw error;
  }
}

async function waitForGtids({ server: { store }, closed }: Session, text?: Cell, seconds?: Cell): Promise<Cell> {
  if (text === undefined || text === null) return null;
  const wanted = [...GtidPosition.parse(String(text))];
  const deadline = Number(seconds ?? -1) >= 0 ? performance.now() + 1000 * Number(seconds) : Infinity;
  while (!wanted.every(({ domain, sequence }) => (store.state.position.get(domain)?.sequence ?? 0n) >= sequence)) {
    if (performance.now() >= deadline || closed.aborted) return -1;
    await store.changed(deadline - performance.now(), closed);
  }
  return 0;
}
