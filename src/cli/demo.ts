import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Command } from 'commander';
import { UserError } from '../base/errors.js';
import { createLogger } from '../base/log.js';
import { freePort } from '../base/ports.js';
import { sleep } from '../base/waiting.js';
import { CdcRefusedError } from '../cdc/connection.js';
import { readLines } from '../cdc/lines.js';
import { packageFile } from '../config/package.js';
import { connect, type Connection } from '../mysql/connect.js';
import { findProgram, ScratchServer } from '../mysql/scratch-server.js';
import { loadConfigText } from '../router/load-config.js';
import { Runtime } from '../router/runtime.js';

const ASSETS = fileURLToPath(packageFile('assets/demo'));
const ACCOUNT = { user: 'demo', password: 'demo' };
const TABLE = 'shop.orders';

export default function define(command: Command): void {
  command
    .description('Runs the real pipeline on a throw-away mariadbd, or on a bundled binlog if none is installed.')
    .option('--serve', 'keep running with a small workload and the web page, until Ctrl-C')
    .option('--replay', 'use the bundled binlog even if mariadbd is installed')
    .action(demo);
}

async function demo({ serve = false, replay = false }): Promise<void> {
  const stopper = new AbortController();
  process.on('SIGINT', () => stopper.abort()).on('SIGTERM', () => stopper.abort());
  const folder = mkdtempSync(join(tmpdir(), 'tailrace-demo-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  const isLive = !replay && findProgram('mariadbd') !== undefined;
  console.log(
    isLive
      ? 'Starting a throw-away MariaDB server...'
      : 'Replaying a bundled binlog. With mariadbd installed, the demo runs live.',
  );
  const server = isLive ? await ScratchServer.start() : undefined;
  const connection = server && (await connect(server.rootLogin));
  await connection?.query("CREATE USER demo@'127.0.0.1' IDENTIFIED BY 'demo'");
  await connection?.query("GRANT SELECT, REPLICATION SLAVE, SLAVE MONITOR ON *.* TO demo@'127.0.0.1'");

  const port = await freePort();
  const runtime = new Runtime(await loadConfigText(configuration(port, server), folder), createLogger('warn'));
  await runtime.start();
  try {
    const statements = readFileSync(join(ASSETS, 'demo.sql'), 'utf8').trim().split(/;\n/);
    console.log(`\n${isLive ? 'Running' : 'The log comes from'} these statements:\n\n${statements.join(';\n')}\n`);
    for (const statement of statements) await connection?.query(statement);
    console.log(`A CDC client that follows ${TABLE} receives:\n`);
    await printUntilDelete(port, stopper.signal);
    if (serve) await keepServing(runtime, port, connection, stopper.signal);
    else console.log(NEXT_STEPS);
  } finally {
    await runtime.stop();
    connection?.destroy();
    await server?.stop();
  }
}

const NEXT_STEPS = `
Try next:
  tailrace demo --serve                       keep it running, with a live web page
  tailrace check -f examples/avrorouter.cnf   put in your own server, and check it
  tailrace run -f examples/avrorouter.cnf     stream its changes
In a checkout, write "npx tailrace".`;

function configuration(port: number, server: ScratchServer | undefined): string {
  const account = `user=${ACCOUNT.user}\npassword=${ACCOUNT.password}`;
  const listener = `[cdc]\ntype=listener\nservice=changes\nprotocol=CDC\naddress=127.0.0.1\nport=${port}`;
  const service = `${listener}\n[changes]\ntype=service\nrouter=avrorouter\n${account}`;
  if (server === undefined) return `${service}\nbinlogdir=${ASSETS}\nfilestem=binlog`;
  const monitor = `[monitor]\ntype=monitor\nmodule=mariadbmon\nservers=primary\n${account}`;
  return `${service}\ncluster=monitor\n${monitor}\n[primary]\ntype=server\naddress=127.0.0.1\nport=${server.port}`;
}

/** The script ends with its only DELETE. */
async function printUntilDelete(port: number, signal: AbortSignal): Promise<void> {
  const deadline = AbortSignal.any([signal, AbortSignal.timeout(60_000)]);
  while (!deadline.aborted) {
    try {
      for await (const { schemaLine, schema, rows } of readLines({
        host: '127.0.0.1',
        port,
        ...ACCOUNT,
        table: TABLE,
        signal: deadline,
      })) {
        if (schemaLine !== undefined)
          console.log(`(the schema line of version ${schema.version}, change "${schema.change}")`);
        for (const row of rows) console.log(row);
        if (rows.some((row) => row.includes('"event_type": "delete"'))) return;
      }
    } catch (error) {
      // The table is not there until its CREATE has been read.
      if (!(error instanceof CdcRefusedError)) throw error;
    }
  }
  if (!signal.aborted) throw new UserError('The changes did not arrive within a minute. See the log above.');
}

async function keepServing(
  runtime: Runtime,
  port: number,
  connection: Connection | undefined,
  signal: AbortSignal,
): Promise<void> {
  const admin = await (await import('../admin/server.js')).startAdmin(runtime, { port: await freePort() });
  console.log(`\nThe page is at ${admin.url} (log in as admin, password mariadb). Ctrl-C ends the demo.`);
  console.log(`Follow the table with: tailrace cdc -h 127.0.0.1 -P ${port} -u demo -p demo ${TABLE}`);
  try {
    for (let id = 100; !signal.aborted; id++) {
      const amount = (Math.random() * 200).toFixed(2);
      await connection?.query("INSERT INTO shop.orders VALUES (?, ?, 'new', ?, NOW(3), NULL)", [
        id,
        `customer ${id % 37}`,
        amount,
      ]);
      await connection?.query("UPDATE shop.orders SET status = 'paid' WHERE id = ?", [id - 5]);
      await connection?.query('DELETE FROM shop.orders WHERE id = ?', [id - 500]);
      await sleep(150 + 120 * Math.sin(id / 40), signal);
    }
  } catch (error) {
    // Ctrl-C reaches the server too.
    if (!signal.aborted) throw error;
  } finally {
    await admin.close();
  }
}
