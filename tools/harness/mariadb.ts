// Real MariaDB servers for tests, benchmarks and the soak.
import { execFile, execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { connect, selectRows, type Row } from '../../src/mysql/connect.js';
import { findProgram, installDataFolder, ScratchServer, type ScratchOptions } from '../../src/mysql/scratch-server.js';
import { CACHE_FOLDER } from './paths.js';

export const SERVICE_USER = { user: 'maxuser', password: 'maxpwd' };

/** Starts a server that has the account SERVICE_USER with every privilege, and an empty log. */
export async function startMariadb(options: ScratchOptions = {}): Promise<ScratchServer> {
  const server = await ScratchServer.start({ template: await dataTemplate(), ...options });
  await runSql(
    server,
    `SET sql_log_bin=0; CREATE USER maxuser@'%' IDENTIFIED BY 'maxpwd'; GRANT ALL ON *.* TO maxuser@'%' WITH GRANT OPTION`,
  );
  return server;
}

/** Runs a script as root through the stock client, comments included, and returns its tab-separated output. */
export function runSql(server: ScratchServer, script: string | Buffer, clientFlags: string[] = []): Promise<string> {
  const flags = [
    '--no-defaults',
    `--socket=${server.socketPath}`,
    '--user=root',
    '--batch',
    '--skip-column-names',
    '--comments',
  ];
  flags.push('--default-character-set=utf8mb4', '--max-allowed-packet=1G', ...clientFlags);
  return new Promise((resolve, reject) => {
    const client = execFile('mariadb', flags, { maxBuffer: 1 << 30 }, (error, stdout, stderr) =>
      error ? reject(new Error(stderr || error.message)) : resolve(stdout.replace(/\n$/, '')),
    );
    client.stdin?.on('error', () => undefined).end(script);
  });
}

/** Runs one statement as root on a connection of its own. Values are text. */
export async function queryRows(server: ScratchServer, sql: string): Promise<Row[]> {
  const connection = await connect(server.rootLogin);
  try {
    return await selectRows(connection, sql);
  } finally {
    await connection.end();
  }
}

/** Makes `replica` follow whatever listens on `port`, by GTID. */
export async function replicateFrom(replica: ScratchServer, port: number): Promise<void> {
  await runSql(
    replica,
    `STOP SLAVE; CHANGE MASTER TO master_host='127.0.0.1', master_port=${port}, master_user='maxuser',
     master_password='maxpwd', master_use_gtid=slave_pos, master_connect_retry=1; START SLAVE`,
  );
}

/** Ends the connections of all that replicate from the server. */
export async function killDumps(server: ScratchServer): Promise<void> {
  const ids = await runSql(server, "SELECT id FROM information_schema.processlist WHERE command = 'Binlog Dump'");
  for (const id of ids.split('\n').filter(Boolean)) await runSql(server, `KILL ${id}`).catch(() => undefined);
}

async function dataTemplate(): Promise<string> {
  const program = findProgram('mariadbd');
  const template = join(
    CACHE_FOLDER,
    `mariadb-${program === undefined ? 0 : crc32(execFileSync(program, ['--version']))}`,
  );
  if (existsSync(template)) return template;
  mkdirSync(CACHE_FOLDER, { recursive: true });
  const draft = `${template}.${crypto.randomUUID()}`;
  await installDataFolder(draft);
  try {
    renameSync(draft, template);
  } catch {
    rmSync(draft, { recursive: true }); // Another test was faster.
  }
  return template;
}
