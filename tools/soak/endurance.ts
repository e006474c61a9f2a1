// binlogrouter, avrorouter and kafkacdc in one process, under load, DDL, kills and restarts of the primary.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { freePort } from '../../src/base/ports.js';
import { sleep } from '../../src/base/waiting.js';
import { readLines } from '../../src/cdc/lines.js';
import { median, printTable } from '../bench/measure.js';
import { AvroService } from '../harness/avro-service.js';
import { checksums, replicaCatchUp } from '../harness/binlog-server.js';
import { startKafka } from '../harness/kafka.js';
import { killDumps, replicateFrom, runSql, startMariadb } from '../harness/mariadb.js';
import { Random } from '../harness/random.js';
import { runCommand } from '../harness/tailrace.js';
import { until } from '../harness/until.js';
import { runDdl, runSysbench, sysbench } from './workload.js';

const ACCOUNT = 'user=maxuser\npassword=maxpwd';

export async function runEndurance(minutes: number, seed: number): Promise<void> {
  const [primary, replica, kafka] = await Promise.all([
    startMariadb({ flags: ['--innodb-flush-log-at-trx-commit=1', '--sync-binlog=1'] }),
    startMariadb({ serverId: 3001 }),
    startKafka(),
  ]);
  await kafka.createTopic('changes', 3);
  const binlogPort = await freePort();
  const service = await AvroService.start(
    primary,
    `source=binlog\nmax_file_size=8Mi
     [binlog]\ntype=service\nrouter=binlogrouter\ncluster=monitor\nselect_master=true\nserver_id=4000\n${ACCOUNT}
     [replicas]\ntype=listener\nservice=binlog\naddress=127.0.0.1\nport=${binlogPort}
     [monitor]\ntype=monitor\nmodule=mariadbmon\nservers=primary\nmonitor_interval=1s\n${ACCOUNT}
     [kafka]\ntype=service\nrouter=kafkacdc\ncluster=monitor\nbootstrap_servers=${kafka.bootstrap()}\ntopic=changes
     exactly_once=true\nsend_schema=false\n${ACCOUNT}`.replace(/^ +/gm, ''),
  );
  await replicateFrom(replica, binlogPort);
  await runSql(primary, 'CREATE DATABASE soak');
  assert.equal(await sysbench(primary, ['prepare']), 0);
  await service.catchUp();

  const [writing, reading] = [new AbortController(), new AbortController()];
  const writers = Promise.all([
    runDdl(primary, new Random(seed), writing.signal),
    runSysbench(primary, writing.signal),
  ]);
  let clientRows = 0;
  const client = (async (): Promise<void> => {
    for await (const { rows } of readLines({ ...service.client('soak.sbtest1'), signal: reading.signal }))
      clientRows += rows.length;
  })();

  // Tailrace is killed only in the first third, so that a leak has the rest to show in.
  const [random, startedAt] = [new Random(seed + 1), Date.now()];
  const elapsed = (): number => (Date.now() - startedAt) / (minutes * 60_000);
  const faults = { 'Tailrace killed': 0, 'primary killed': 0, 'primary restarted': 0, 'dumps killed': 0 };
  const samples: { at: number; memory: number; descriptors: number }[] = [];
  while (elapsed() < 1) {
    await sleep(random.int(5000, 15_000));
    assert.doesNotMatch(service.log, /"level":[56]0/);
    samples.push({
      at: elapsed(),
      memory: service.memory('VmRSS'),
      descriptors: readdirSync(`/proc/${service.pid}/fd`).length,
    });
    const fault =
      elapsed() < 1 / 3 && random.chance(0.5)
        ? 'Tailrace killed'
        : random.pick(['primary killed', 'primary restarted', 'dumps killed', undefined] as const);
    if (fault === undefined) continue;
    faults[fault]++;
    if (fault === 'dumps killed') await killDumps(primary);
    else if (fault === 'Tailrace killed') await service.stop('SIGKILL').then(() => service.start());
    else await primary.halt(fault === 'primary killed' ? 'SIGKILL' : 'SIGTERM').then(() => primary.launch());
  }
  writing.abort();
  const [statements] = await writers;

  const store = await service.catchUp();
  const verdict = await runCommand(['verify', '-f', service.configFile]);
  console.log(verdict.stdout + verdict.stderr);
  assert.ok(verdict.status === 0 && !verdict.stdout.includes('does not reach back'), 'verify failed');
  await replicaCatchUp(replica, primary);
  const tables = (await runSql(primary, 'SHOW TABLES FROM soak')).replace(/^/gm, 'soak.').replaceAll('\n', ', ');
  assert.deepEqual(await checksums(replica, tables), await checksums(primary, tables));
  const rowsOf = (name?: string): number =>
    [...store.tables]
      .flatMap(({ table, versions }) => (table === (name ?? table) ? versions : []))
      .reduce((sum, { rows }) => sum + rows, 0);
  let keys: string[] = [];
  await until(
    'Kafka to have every change',
    async () => (keys = await kafka.readKeys('changes')).length >= rowsOf(),
    300_000,
  );
  assert.deepEqual([keys.length, new Set(keys).size], [rowsOf(), rowsOf()]);
  await until('the CDC client', () => clientRows >= rowsOf('sbtest1'));
  assert.equal(clientRows, rowsOf('sbtest1'));

  const [middle, last] = [1, 2].map((third) => {
    const own = samples.filter(({ at }) => at > third / 3 + 0.05 && at <= (third + 1) / 3 + 0.05);
    return {
      memory: median(own.map(({ memory }) => memory)),
      descriptors: median(own.map(({ descriptors }) => descriptors)),
    };
  });
  printTable(
    `${minutes} minutes, seed ${seed}`,
    ['Records', 'DDL statements', ...Object.keys(faults)],
    [[rowsOf(), statements, ...Object.values(faults)]],
  );
  printTable(
    'Medians',
    ['Third', 'Resident MiB', 'Descriptors'],
    [
      ['Middle', middle.memory, middle.descriptors],
      ['Last', last.memory, last.descriptors],
    ],
  );
  assert.ok(
    last.memory < middle.memory * 1.15 && last.descriptors <= middle.descriptors + 8,
    'Memory or descriptors grew',
  );
  reading.abort();
  await client;
  assert.equal(await service.stop(), 0);
  await Promise.all([primary.stop(), replica.stop(), kafka.stop()]);
}
