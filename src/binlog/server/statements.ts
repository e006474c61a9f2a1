// The statements that the binlog server runs.
import { ServerError, SqlError } from '../../mysql/protocol.js';
import type { Cell, ResultSet } from '../../mysql/replies.js';
import { GtidPosition } from '../gtid.js';
import { parseChangeMaster } from './change-master.js';
import { evaluate, splitVariable, unknownVariable } from './expressions.js';
import { isSchemaLookup, lookUpSchema } from './schema-lookup.js';
import type { Session } from './session.js';
import { show } from './show.js';
import { SqlReader } from './sql-reader.js';
import { globalVariables, SESSION_DEFAULTS } from './variables.js';

const MAX_VARIABLES = 256;
const MAX_VALUE_LENGTH = 64 << 10;
const REPLICATION_ADMIN = ['REPLICATION SLAVE ADMIN', 'SUPER'] as const;

/** Gives undefined for a statement that has no result. */
export async function runStatement(sql: string, session: Session): Promise<ResultSet | undefined> {
  const reader = new SqlReader(sql);
  if (reader.accept('SHOW')) return show(reader, session);
  session.warnings = [];
  if (reader.accept('SELECT')) return isSchemaLookup(sql) ? lookUpSchema(sql, session) : select(reader, session);
  if (reader.accept('SET')) await set(reader, session);
  else if (reader.accept('PURGE')) await purge(reader, session);
  else if (reader.accept('KILL')) {
    reader.accept('CONNECTION');
    const id = Number(reader.take('number'));
    reader.expectEnd();
    session.kill(id);
  } else if (reader.accept('COMMIT', 'ROLLBACK')) reader.expectEnd();
  else await controlReplication(reader, session);
  return undefined;
}

async function select(reader: SqlReader, session: Session): Promise<ResultSet> {
  const columns: string[] = [];
  const row: Cell[] = [];
  let size = 0;
  do {
    const start = reader.position;
    row.push(await evaluate(reader, session));
    size += String(row.at(-1)).length;
    if (row.length > MAX_VARIABLES || size > 16 * MAX_VALUE_LENGTH) throw tooMuch('The result is too large');
    const text = reader.textFrom(start);
    const hasAlias = reader.accept('AS') || (/word|name|string/.test(reader.kind) && !reader.sees('LIMIT', 'FROM'));
    columns.push(hasAlias ? reader.take('word', 'name', 'string') : text);
  } while (reader.accept(','));
  if (reader.accept('FROM')) reader.expect('DUAL');
  const limit = reader.accept('LIMIT') ? Number(reader.take('number')) : 1;
  reader.expectEnd();
  return { columns, rows: limit > 0 ? [row] : [] };
}

/** Nothing is assigned before the whole statement is read. */
async function set(reader: SqlReader, session: Session): Promise<void> {
  const assignments: (() => unknown)[] = [];
  do {
    if (assignments.length === MAX_VARIABLES) throw tooMuch(`SET takes ${MAX_VARIABLES} variables at most`);
    assignments.push(await assignment(reader, session));
  } while (reader.accept(','));
  reader.expectEnd();
  for (const assign of assignments) await assign();
}

async function assignment(reader: SqlReader, session: Session): Promise<() => unknown> {
  if (reader.kind === 'user-variable') {
    const name = reader.take().toLowerCase().slice(0, 64);
    const value = await assignedValue(reader, session);
    if (name === 'slave_gtid_until_before_gtids' && Number(value))
      throw new SqlError(ServerError.NOT_SUPPORTED, 'The binlog server does not support UNTIL SQL_BEFORE_GTIDS');
    return () => {
      if (session.userVariables.size >= MAX_VARIABLES && !session.userVariables.has(name))
        throw tooMuch(`A session has ${MAX_VARIABLES} user variables at most`);
      session.userVariables.set(name, value);
    };
  }
  const saysGlobal = reader.accept('GLOBAL');
  if (!saysGlobal) reader.accept('SESSION', 'LOCAL');
  if (!saysGlobal && reader.accept('NAMES', 'CHARSET', 'CHARACTER', 'TRANSACTION')) {
    // Connectors send these. The server's own text is ASCII, and it has no transactions.
    while (reader.kind === 'word' || reader.kind === 'string') reader.take();
    return () => undefined;
  }
  const { isGlobal, name } = splitVariable(reader.take('word', 'name', 'system-variable'));
  const value = await assignedValue(reader, session);
  if (!globalVariables(session.server).has(name)) throw unknownVariable(name);
  if (name === 'gtid_slave_pos' && (isGlobal || saysGlobal)) {
    session.demand(...REPLICATION_ADMIN);
    const position = GtidPosition.parse(String(value));
    return () => session.server.replication.setPosition(position);
  }
  if (isGlobal || saysGlobal || !Object.hasOwn(SESSION_DEFAULTS, name))
    throw new SqlError(ServerError.NOT_SUPPORTED, `The binlog server cannot set ${name} that way`);
  const isFlag = typeof SESSION_DEFAULTS[name] === 'boolean';
  return () => session.variables.set(name, isFlag ? /^(1|ON)$/i.test(String(value)) : value);
}

async function assignedValue(reader: SqlReader, session: Session): Promise<Cell> {
  reader.expect('=', ':=');
  const isBareWord = reader.kind === 'word' && !reader.sees('NULL', 'TRUE', 'FALSE') && !reader.isCall;
  const value = isBareWord ? reader.take() : await evaluate(reader, session);
  if (String(value).length > MAX_VALUE_LENGTH) throw tooMuch(`A variable holds ${MAX_VALUE_LENGTH} characters at most`);
  return value;
}

async function purge(reader: SqlReader, session: Session): Promise<void> {
  const { store, retention } = session.server;
  reader.expect('BINARY', 'MASTER');
  reader.expect('LOGS');
  const isByName = reader.sees('TO');
  reader.expect('TO', 'BEFORE');
  const limit = String(await evaluate(reader, session));
  reader.expectEnd();
  session.demand('BINLOG ADMIN', 'SUPER');
  let obstacle: string | undefined;
  if (isByName) {
    const due = store.files.slice(0, store.files.findIndex(({ name }) => name === limit) + 1);
    if (due.pop() === undefined)
      throw new SqlError(ServerError.UNKNOWN_TARGET_BINLOG, 'Target log not found in binlog index');
    obstacle = await retention.purgeWhile((file) => due.includes(file));
  } else {
    const time = /^\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?$/.test(limit) ? Date.parse(`${limit}Z`) : NaN;
    if (Number.isNaN(time))
      throw new SqlError(ServerError.WRONG_ARGUMENTS, "BEFORE takes a time in UTC, such as '2026-01-31 23:00:00'");
    obstacle = await retention.purgeWhile(async (file) => (await retention.changedAt(file)) < time);
  }
  if (obstacle !== undefined) session.warnings.push(obstacle);
}

async function controlReplication(reader: SqlReader, session: Session): Promise<void> {
  const { replication } = session.server;
  if (reader.accept('CHANGE')) {
    reader.expect('MASTER');
    acceptDefaultConnection(reader);
    reader.expect('TO');
    const { changes, start } = parseChangeMaster(reader);
    session.demand(...REPLICATION_ADMIN);
    const wasSelecting = replication.selectsMaster;
    await replication.changeMaster(changes, start);
    if (wasSelecting) session.warnings.push('select_master is off until the service is started again');
    return;
  }
  const action = reader.sees('START') ? 'start' : reader.sees('STOP') ? 'stop' : 'reset';
  reader.expect('START', 'STOP', 'RESET');
  if (action !== 'reset' && reader.accept('ALL')) reader.expect('SLAVES', 'REPLICAS');
  else {
    reader.expect('SLAVE', 'REPLICA');
    acceptDefaultConnection(reader);
    reader.accept(action === 'reset' ? 'ALL' : 'IO_THREAD');
  }
  reader.expectEnd();
  session.demand(...REPLICATION_ADMIN);
  await replication[action]();
}

function acceptDefaultConnection(reader: SqlReader): void {
  if (reader.kind === 'string' && reader.take() !== '')
    throw new SqlError(ServerError.NOT_SUPPORTED, 'A service has one primary and no named connections. Add a service');
}

function tooMuch(message: string): SqlError {
  return new SqlError(ServerError.WRONG_ARGUMENTS, message);
}
