// What must not get worse as data, tables and clients grow.
import assert from 'node:assert/strict';
import { readdirSync, rmSync } from 'node:fs';
import { sleep } from '../../../src/base/waiting.js';
import type { ScratchServer } from '../../../src/mysql/scratch-server.js';
import { AvroService } from '../../harness/avro-service.js';
import { runSql, startMariadb } from '../../harness/mariadb.js';
import { until } from '../../harness/until.js';
import { convert, countLines, follow, markEnd, readRows } from '../conversion.js';
import { LatencyProbe } from '../latency-probe.js';
import { median, percentile, printTable, secondsFor } from '../measure.js';

const loop = (count: number, body: string): string => `DELIMITER //\nFOR b IN 1 .. ${count} DO ${body}; END FOR//`;
const adminUrl = (service: AvroService): string => `http://127.0.0.1:${service.adminPort}`;

/** BLACKHOLE tables log their rows and keep none, which makes a large log quick to write. */
async function startServer(): Promise<ScratchServer> {
  const server = await startMariadb({ flags: ['--plugin-load-add=ha_blackhole', '--sync-frm=0', '--debug-no-sync'] });
  await runSql(server, 'CREATE DATABASE bench');
  return server;
}

async function repeat(count: number, task: () => Promise<unknown>): Promise<number[]> {
  const milliseconds: number[] = [];
  while (milliseconds.length < count) milliseconds.push(1000 * (await secondsFor(task)));
  return milliseconds;
}

async function moreData(): Promise<void> {
  const rows: (string | number)[][] = [];
  for (const transactions of [1000, 10_000]) {
    const server = await startServer();
    const insert =
      "INSERT INTO orders SELECT b * 1000 + seq, seq / 8, 'some text that is about as long as an address', NOW(6) FROM seq_1_to_1000";
    await runSql(
      server,
      `USE bench; CREATE TABLE orders (id BIGINT, n DECIMAL(12,2), v VARCHAR(80), d DATETIME(6)) ENGINE=BLACKHOLE;\n${loop(transactions, insert)}`,
    );
    await markEnd(server);
    const { service, seconds } = await convert(server, transactions * 1000);
    const memory = service.memory();
    const seeks = await repeat(21, () => readRows(service.port, `bench.orders 0-3000-${transactions - 500}`, 1));
    const restarts: number[] = [];
    while (restarts.length < 5) {
      await service.stop('SIGKILL');
      service.spawn();
      restarts.push(
        await secondsFor(async () => {
          while (
            !(await readRows(service.port, 'bench.orders', 1).then(
              () => true,
              () => false,
            ))
          )
            await sleep(5);
        }),
      );
    }
    rows.push([transactions * 1000, seconds, memory, median(seeks), median(restarts)]);
    if (transactions === 10_000) await catchingUp(server, service, transactions * 1000);
    await Promise.all([service.stop(), server.stop()]);
    rmSync(service.avrodir, { recursive: true });
  }
  printTable(
    'Ten times the data',
    ['Records', 'Conversion s', 'Peak MiB', 'Login and GTID seek ms', 'Kill to first row s'],
    rows,
  );
}

async function catchingUp(server: ScratchServer, service: AvroService, records: number): Promise<void> {
  const probe = await LatencyProbe.create(server);
  await service.catchUp();
  follow(service.port, 'bench.probe', (bytes) => probe.saw(bytes)).catch(() => undefined);
  const askRest = (): Promise<unknown> =>
    fetch(`${adminUrl(service)}/health`)
      .then((reply) => reply.text())
      .then(() => sleep(10));
  const measure = async (): Promise<number[]> => {
    const [{ p50, p99 }, rest] = await Promise.all([probe.measure(300), repeat(200, askRest)]);
    return [p50, p99, percentile(rest, 0.99) - 10];
  };
  await askRest();
  const alone = await measure();
  let isMeasuring = true;
  const reader = (async (): Promise<void> => {
    for (let lines = 0; isMeasuring; lines = 0)
      await follow(service.port, 'bench.orders', (bytes) => !isMeasuring || (lines += countLines(bytes)) > records);
  })();
  const beside = await measure();
  isMeasuring = false;
  await Promise.all([reader, probe.close()]);
  printTable(
    'A client that is catching up',
    ['', 'Live p50 ms', 'Live p99 ms', 'REST p99 ms'],
    [
      ['None', ...alone],
      ['One, at full speed', ...beside],
    ],
  );
}

async function manyTables(): Promise<void> {
  const rows: number[][] = [];
  for (const count of [1000, 10_000]) {
    const server = await startServer();
    const forEach = (statement: string): string => loop(count, `EXECUTE IMMEDIATE REPLACE('${statement}', '#', b)`);
    const insert = forEach('INSERT INTO t# SELECT seq, seq FROM seq_1_to_10');
    await runSql(
      server,
      `USE bench;\n${forEach('CREATE TABLE t# (id INT, v VARCHAR(20)) ENGINE=BLACKHOLE')}\n${insert}\n${insert}`,
    );
    await markEnd(server);
    const { service, seconds } = await convert(server, count * 20, ['prlimit', '--nofile=1024:1024']);
    await readRows(service.port, `bench.t${count}`, 20);
    const [memory, descriptors] = [service.memory(), readdirSync(`/proc/${service.pid}/fd`).length];
    await service.stop();
    rows.push([count, seconds, memory, descriptors, await secondsFor(() => service.start())]);
    await Promise.all([service.stop(), server.stop()]);
  }
  printTable(
    'Many tables, with ulimit -n 1024',
    ['Tables', 'Conversion s', 'Peak MiB', 'Descriptors', 'Restart s'],
    rows,
  );
}

async function manyClients(): Promise<void> {
  const [clients, commits] = [500, 500];
  const server = await startServer();
  const probe = await LatencyProbe.create(server);
  await markEnd(server);
  const { service } = await convert(server, 0);
  const lines = Array<number>(clients).fill(0);
  const readers: Promise<void>[] = [];
  for (const index of lines.keys()) {
    // The last to connect is the last to be woken.
    const onData = (bytes: Buffer): boolean =>
      (index === clients - 1 && probe.saw(bytes)) || (lines[index] += countLines(bytes)) > commits;
    readers.push(follow(service.port, 'bench.probe', onData, 16 << 10));
    if (index % 50 === 0 || index >= clients - 2) await until('the clients', () => lines[index] > 0);
  }
  const { p50, p99 } = await probe.measure(commits);
  await Promise.all(readers);
  assert.deepEqual(new Set(lines), new Set([commits + 1]));
  const reply = await fetch(`${adminUrl(service)}/v1/services/avro`, {
    headers: { authorization: `Basic ${btoa('admin:mariadb')}` },
  });
  const renderings = Number(/"shared_chunks_made":\s*(\d+)/.exec(await reply.text())?.[1]);
  printTable(
    'Many live clients on one table',
    ['Clients', 'Commits', 'Renderings', 'Last client p50 ms', 'p99 ms', 'Peak MiB'],
    [[clients, commits, renderings, p50, p99, service.memory()]],
  );
  await Promise.all([probe.close(), service.stop()]);
  await server.stop();
}

export async function run(): Promise<void> {
  for (const [name, check] of Object.entries({ moreData, manyTables, manyClients }))
    if ((process.env.BENCH_GROWTH ?? name) === name) await check();
}
