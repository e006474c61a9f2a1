import { matchesLike } from '../../mysql/host-pattern.js';
import type { ResultSet } from '../../mysql/replies.js';
import type { Session } from './session.js';
import { slaveStatus } from './slave-status.js';
import type { SqlReader } from './sql-reader.js';
import { globalVariables } from './variables.js';

const MAX_PATTERNS = 256;

/** What follows SHOW. */
export function show(reader: SqlReader, session: Session): ResultSet {
  const result = choose(reader, session);
  reader.expectEnd();
  return result;
}

function choose(reader: SqlReader, session: Session): ResultSet {
  const { server } = session;
  const isAll = reader.accept('ALL');
  if (isAll) reader.expect('SLAVES', 'REPLICAS');
  if (isAll || reader.accept('SLAVE', 'REPLICA')) {
    if (!isAll && reader.accept('HOSTS')) return replicaHosts(session);
    reader.expect('STATUS');
    session.demand('SLAVE MONITOR', 'REPLICATION SLAVE ADMIN', 'SUPER');
    return slaveStatus(server, isAll);
  }
  if (reader.accept('MASTER', 'BINARY', 'BINLOG')) {
    const isStatus = reader.sees('STATUS');
    reader.expect('STATUS', 'LOGS');
    session.demand('BINLOG MONITOR', 'SUPER');
    const rows = server.store.files.map(({ name, size }) => [name, size]);
    if (!isStatus) return { columns: ['Log_name', 'File_size'], rows };
    return {
      columns: ['File', 'Position', 'Binlog_Do_DB', 'Binlog_Ignore_DB'],
      rows: rows.slice(-1).map((row) => [...row, '', '']),
    };
  }
  if (reader.accept('WARNINGS'))
    return {
      columns: ['Level', 'Code', 'Message'],
      rows: session.warnings.map((warning) => ['Warning', 1105, warning]),
    };
  const isGlobal = reader.accept('GLOBAL');
  if (!isGlobal) reader.accept('SESSION', 'LOCAL');
  reader.expect('VARIABLES');
  const matches = nameCondition(reader);
  const variables = [...new Map([...globalVariables(server), ...(isGlobal ? [] : session.variables)])];
  const rows = variables
    .filter(([name]) => matches(name))
    .sort(([left], [right]) => (left < right ? -1 : 1))
    .map(([name, value]) => [name, typeof value === 'boolean' ? (value ? 'ON' : 'OFF') : String(value ?? '')]);
  return { columns: ['Variable_name', 'Value'], rows };
}

function nameCondition(reader: SqlReader): (name: string) => boolean {
  const patterns: string[] = [];
  const take = (isExact: boolean): void => {
    if (patterns.length === MAX_PATTERNS) throw reader.unexpected();
    const text = reader.take('string').slice(0, 256);
    patterns.push(isExact ? text.replace(/[\\%_]/g, '\\$&') : text);
  };
  if (reader.accept('LIKE')) take(false);
  else if (!reader.accept('WHERE')) return () => true;
  else
    do {
      reader.expect('VARIABLE_NAME');
      if (reader.accept('LIKE')) take(false);
      else if (reader.accept('=')) take(true);
      else {
        reader.expect('IN');
        reader.expect('(');
        do take(true);
        while (reader.accept(','));
        reader.expect(')');
      }
    } while (reader.accept('OR'));
  return (name) => patterns.some((pattern) => matchesLike(pattern, name));
}

function replicaHosts(session: Session): ResultSet {
  session.demand('REPLICATION MASTER ADMIN', 'SUPER');
  const { sessions, serverId } = session.server;
  const rows = [...sessions.values()].flatMap(({ registration, login }) =>
    registration
      ? [[registration.serverId, registration.host || (login.peer.address ?? 'localhost'), registration.port, serverId]]
      : [],
  );
  return { columns: ['Server_id', 'Host', 'Port', 'Master_id'], rows };
}
