// Whether a server can give an exact stream to an account, and the statements that would make it so.
import { messageOf } from '../base/errors.js';
import { PrimarySource } from '../binlog/primary-source.js';
import { describeEndpoint, serverErrorNumber, type Login } from '../mysql/connect.js';
import type { TableName } from '../schema/table.js';
import { quoteName, quoteString } from '../sql/quote.js';
import { VERSION_BY_TIME } from './gap.js';
import { lacksGrant, ServerSession } from './server-session.js';
import { describeTable } from './streams.js';

interface Finding {
  level: 'ok' | 'warning' | 'error';
  message: string;
  fix?: string;
}

export interface Needs {
  serverId: number;
  isCaptured: (table: TableName) => boolean;
  takesSnapshots: boolean;
}

export async function checkServer(login: Login, needs: Needs): Promise<Finding[]> {
  const session = new ServerSession(login);
  try {
    const [{ account }] = await session.select('SELECT CURRENT_USER() AS account');
    const at = (account ?? '').lastIndexOf('@');
    const grantee = [account?.slice(0, at) ?? '', account?.slice(at + 1) ?? ''].map(quoteString).join('@');
    const findings = await checkSettings(session, needs);
    if (!findings.some(({ fix }) => fix?.includes('log_bin'))) findings.push(...(await checkDump(login, grantee)));
    findings.push(...(await checkTables(session, grantee, needs)));
    const isFit = findings.every(({ level }) => level !== 'error');
    const passed: Finding = {
      level: 'ok',
      message: `${describeEndpoint(login)} logs full rows, and ${account} may read its log`,
    };
    return isFit ? [passed, ...findings] : findings;
  } catch (error) {
    const isDenied = /access denied/i.test(messageOf(error));
    const create = `CREATE USER ${quoteString(login.user)}@'%' IDENTIFIED BY '<the service password>';`;
    return [
      {
        level: 'error',
        message: messageOf(error),
        fix: isDenied ? create : "Correct the server's address and port, or start it",
      },
    ];
  } finally {
    session.close();
  }
}

async function checkSettings(session: ServerSession, needs: Needs): Promise<Finding[]> {
  const names = ['log_bin', 'binlog_format', 'binlog_row_image', 'binlog_checksum', 'server_id', 'log_slave_updates'];
  const list = [...names, 'gtid_slave_pos'].map((name) => `@@global.${name} AS ${name}`).join(', ');
  const [server] = await session.select(`SELECT ${list}`);
  const permanently = (name: string, value: string): string =>
    `SET GLOBAL ${name}=${value}; and put ${name}=${value} in the server's option file`;
  const checks: [isWrong: boolean, level: Finding['level'], message: string, fix: string][] = [
    [
      server.log_bin !== '1',
      'error',
      'The binary log is off',
      "Put log_bin in the server's option file and restart it",
    ],
    [
      server.binlog_format !== 'ROW',
      'error',
      `binlog_format is ${server.binlog_format}, so changes may be logged without their rows`,
      permanently('binlog_format', 'ROW'),
    ],
    [
      server.binlog_row_image !== 'FULL',
      'error',
      `binlog_row_image is ${server.binlog_row_image}, so rows lack columns`,
      permanently('binlog_row_image', 'FULL'),
    ],
    [
      server.binlog_checksum !== 'CRC32',
      'warning',
      'The log has no checksums, so damage goes unnoticed',
      permanently('binlog_checksum', 'CRC32'),
    ],
    [
      Number(server.server_id) === needs.serverId,
      'error',
      `The service has the server's own server_id, ${needs.serverId}`,
      'Give the service another server_id',
    ],
    [
      server.gtid_slave_pos !== '' && server.log_slave_updates !== '1',
      'warning',
      'The server has replicated from another, and does not log what it replicates',
      "Put log_slave_updates in the server's option file and restart it",
    ],
  ];
  return checks.filter(([isWrong]) => isWrong).map(([, level, message, fix]) => ({ level, message, fix }));
}

/** Asking for the log tells more surely than reading grants, which may come through roles. */
async function checkDump(login: Login, grantee: string): Promise<Finding[]> {
  const stream = await new PrimarySource({ login: () => login, serverId: 0 }).open('oldest', { follow: false });
  try {
    await stream.next();
    return [];
  } catch (error) {
    const fix = /privilege|denied/i.test(messageOf(error))
      ? `GRANT REPLICATION SLAVE ON *.* TO ${grantee};`
      : undefined;
    return [{ level: 'error', message: messageOf(error), fix }];
  } finally {
    stream.close();
  }
}

async function checkTables(session: ServerSession, grantee: string, needs: Needs): Promise<Finding[]> {
  const findings: Finding[] = [];
  const level = needs.takesSnapshots ? 'error' : 'warning';
  const tables = (await session.listTables()).filter(needs.isCaptured);
  const unreadable = new Set<string>();
  for (const table of tables) {
    const name = quoteName(table.database, table.name);
    try {
      await session.select(`SELECT 1 FROM (SELECT * FROM ${name} LIMIT 0) AS readable`);
      // information_schema hides foreign keys from an account with SELECT alone, and SHOW CREATE TABLE does not.
      const [row] = await session.select(`SHOW CREATE TABLE ${name}`);
      findings.push(...checkDefinition(describeTable(table), row['Create Table'] ?? ''));
    } catch (error) {
      if (serverErrorNumber(error) === undefined) throw error;
      const message = `The server cannot read ${describeTable(table)}: ${messageOf(error)}`;
      if (lacksGrant(error)) unreadable.add(table.database);
      else findings.push({ level, message, fix: 'Mend the table, or leave it out with exclude' });
    }
  }
  const purpose = 'Snapshots, verify, and tables that are older than the log need SELECT';
  if (tables.length === 0)
    findings.push({
      level: 'warning',
      message: `The account sees no table that would be captured. ${purpose}`,
      fix: `GRANT SELECT ON *.* TO ${grantee};`,
    });
  for (const database of unreadable)
    findings.push({
      level,
      message: `The account cannot read all of ${database}. ${purpose}`,
      fix: `GRANT SELECT ON ${quoteName(database)}.* TO ${grantee};`,
    });
  return findings;
}

/** The kinds of table whose changes the log does not show as their rows. */
function checkDefinition(table: string, definition: string): Finding[] {
  const findings: Finding[] = [];
  const cascades = /^ {2}CONSTRAINT (`(?:[^`]|``)+`) FOREIGN KEY .*\bON (?:DELETE|UPDATE) (?:CASCADE|SET NULL)/gm;
  for (const [, constraint] of definition.matchAll(cascades))
    findings.push({
      level: 'warning',
      message: `The foreign key ${constraint} cascades into ${table}. The log does not show those changes, so the stream lacks them`,
      fix: 'Make the changes with statements or triggers, or have consumers apply the cascade',
    });
  if (/^\) ENGINE=MRG_MyISAM\b/m.test(definition))
    findings.push({
      level: 'warning',
      message: `${table} is a MERGE table. A write is logged for the table that it names, so the streams of ${table} and of its parts each lack the others' changes`,
      fix: 'Write only to the parts, and leave the MERGE table out with exclude',
    });
  if (/^ {2}`(?:[^`]|``)+` bigint\(\d+\) unsigned GENERATED ALWAYS AS ROW START/m.test(definition))
    findings.push({
      level: 'warning',
      message: `${table} is versioned by transaction id. The server logs its writes as statements, so each is a gap`,
      fix: VERSION_BY_TIME,
    });
  return findings;
}
