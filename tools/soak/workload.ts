// The soak's writers. Both outlast restarts of the server.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { sleep } from '../../src/base/waiting.js';
import { connect } from '../../src/mysql/connect.js';
import type { ScratchServer } from '../../src/mysql/scratch-server.js';
import type { Random } from '../harness/random.js';

const TRANSACTIONS_A_SECOND = 200;

export async function sysbench(server: ScratchServer, command: string[], signal?: AbortSignal): Promise<number | null> {
  const login = ['--mysql-host=127.0.0.1', `--mysql-port=${server.port}`, '--mysql-user=root', '--mysql-db=soak'];
  const child = spawn('sysbench', ['oltp_write_only', ...login, '--tables=4', '--table-size=10000', ...command], {
    stdio: 'ignore',
  });
  const end = (): unknown => child.kill();
  signal?.addEventListener('abort', end);
  process.on('exit', end);
  await once(child, 'exit');
  signal?.removeEventListener('abort', end);
  process.off('exit', end);
  return child.exitCode;
}

export async function runSysbench(server: ScratchServer, signal: AbortSignal): Promise<void> {
  for (; !signal.aborted; await sleep(500, signal))
    await sysbench(server, ['--threads=4', '--time=0', `--rate=${TRANSACTIONS_A_SECOND}`, 'run'], signal);
}

/** DDL that leaves the values of other columns alone, so that `verify` can compare every row. Returns how many ran. */
export async function runDdl(server: ScratchServer, random: Random, signal: AbortSignal): Promise<number> {
  let count = 0;
  for (let step = 0; !signal.aborted; step++, await sleep(random.int(100, 600), signal)) {
    const [side, other] = [`side${random.int(1, 4)}`, `side${random.int(1, 4)}`];
    const table = random.pick([side, `sbtest${random.int(1, 4)}`]);
    const type = random.pick([
      'INT',
      'TEXT',
      "VARCHAR(9) CHARSET latin1 DEFAULT 'é'",
      'DECIMAL(30,4) DEFAULT 1.5',
      'DATETIME(3)',
      "ENUM('a', 'b')",
      'UUID',
    ]);
    const connection = await connect(server.rootLogin).catch(() => undefined);
    try {
      await connection?.query('USE soak');
      const [extras] = (await connection?.query(`SHOW COLUMNS FROM ${table} LIKE 'extra%'`).catch(() => undefined)) ?? [
        [],
      ];
      const oldest = (extras as { Field: string }[]).at(0)?.Field;
      const statement = random.pick([
        `CREATE TABLE ${side} (id INT AUTO_INCREMENT PRIMARY KEY, k INT)`,
        `ALTER TABLE ${table} ${(extras as unknown[]).length < 3 ? `ADD extra${step} ${type}` : `DROP ${oldest}`}`,
        random.pick([`CREATE INDEX spare ON ${table} (k, id)`, `DROP INDEX spare ON ${table}`]),
        `RENAME TABLE ${side} TO parked, ${other} TO ${side}, parked TO ${other}`,
        random.pick([`TRUNCATE ${side}`, `DROP TABLE ${side}`, 'FLUSH BINARY LOGS']),
        `INSERT INTO ${side} (k) SELECT seq FROM seq_1_to_${random.int(1, 200)}`,
        `UPDATE ${side} SET k = k + 1 ORDER BY id LIMIT 50`,
      ]);
      if ((await connection?.query(statement)) && !/^(INSERT|UPDATE)/.test(statement)) count++;
    } catch {
      // Many are meant to fail, as on a table that was dropped.
    } finally {
      connection?.destroy();
    }
  }
  return count;
}
