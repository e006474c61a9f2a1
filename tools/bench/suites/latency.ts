// From a commit to a CDC client that has its row, at 100 commits a second. The peer is a bare replica's socket.
import { sleep } from '../../../src/base/waiting.js';
import { PrimarySource } from '../../../src/binlog/primary-source.js';
import { AvroService } from '../../harness/avro-service.js';
import { runSql, startMariadb } from '../../harness/mariadb.js';
import { follow } from '../conversion.js';
import { LatencyProbe } from '../latency-probe.js';
import { printTable } from '../measure.js';

const COMMITS = 1500;

export async function run(): Promise<void> {
  const server = await startMariadb();
  await runSql(server, 'CREATE DATABASE bench');
  const probe = await LatencyProbe.create(server);

  const source = new PrimarySource({ login: () => server.rootLogin, serverId: 7 });
  const stream = await source.open(await source.endPosition(), { follow: true });
  const [bare] = await Promise.all([
    probe.measure(COMMITS).finally(() => stream.close()),
    (async (): Promise<void> => {
      for (let batch = await stream.next(); batch !== undefined; batch = await stream.next())
        if (batch.count > 0) probe.saw(batch.bytes.subarray(batch.starts[0], batch.ends[batch.count - 1]));
    })(),
  ]);

  const service = await AvroService.start(server);
  await service.catchUp();
  follow(service.port, 'bench.probe', (bytes) => probe.saw(bytes)).catch(() => undefined);
  await sleep(200);
  const through = await probe.measure(COMMITS);
  printTable(
    'From sending an INSERT to reading its row, 100 commits a second',
    ['Reader', 'p50 ms', 'p99 ms', 'Peak MiB'],
    [
      ['CDC client through Tailrace', through.p50, through.p99, service.memory()],
      ["Replica on the primary's socket", bare.p50, bare.p99, ''],
    ],
  );
  await Promise.all([probe.close(), service.stop()]);
  await server.stop();
}
