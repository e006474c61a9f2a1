// From a primary's log to Avro files, and from those to one JSON client.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { ScratchServer } from '../../../src/mysql/scratch-server.js';
import { scratchFolder } from '../../harness/paths.js';
import { convert, markEnd, readRows } from '../conversion.js';
import { median, medians, printTable, runQuietly, secondsFor } from '../measure.js';
import { startLoadedServer, WORKLOADS, type Workload } from '../workloads.js';

const PEERS = fileURLToPath(new URL('../peers.js', import.meta.url));
const WITH_ZONGJI = (process.env.BENCH_ZONGJI ?? 'bulk,oltp').split(',');

function decodeWithMariadbBinlog({ port }: ScratchServer): Promise<void> {
  const login = ['--no-defaults', '-h127.0.0.1', `-P${port}`, '-umaxuser', '-pmaxpwd'];
  return runQuietly('mariadb-binlog', [...login, '-R', '-v', '--base64-output=DECODE-ROWS', 'binlog.000001']);
}

export async function run(): Promise<void> {
  const toAvro: (string | number)[][] = [];
  const toJson: (string | number)[][] = [];
  for (const workload of (process.env.BENCH_WORKLOADS?.split(',') ?? Object.keys(WORKLOADS)) as Workload[]) {
    const records = WORKLOADS[workload];
    const server = await startLoadedServer(workload);
    await markEnd(server);
    const peer = (name: string): Promise<number> =>
      secondsFor(() =>
        runQuietly(process.execPath, [PEERS, name, `${server.port}`, `${records}`, join(scratchFolder(), 'out.avro')]),
      );
    const serving: number[] = [];
    let memory = 0;
    const { tailrace, binlog, socket, zongji } = await medians({
      async tailrace() {
        const { service, seconds } = await convert(server, records);
        serving.push(await secondsFor(() => readRows(service.port, 'bench.orders', records)));
        memory = Math.max(memory, service.memory());
        await service.stop();
        rmSync(service.avrodir, { recursive: true });
        return seconds;
      },
      binlog: () => secondsFor(() => decodeWithMariadbBinlog(server)),
      socket: () => peer('socket'),
      zongji: () => (WITH_ZONGJI.includes(workload) ? peer('zongji') : Promise.resolve(0)),
    });
    await server.stop();
    toAvro.push([
      workload,
      tailrace,
      binlog,
      binlog / tailrace,
      zongji || '',
      zongji / tailrace || '',
      socket,
      tailrace / socket,
    ]);
    toJson.push([workload, median(serving), median(serving) / binlog, Math.round(records / median(serving)), memory]);
  }
  const head = ['Workload', 'Tailrace s', 'mariadb-binlog s', 'times its speed', 'zongji + avsc s', 'times its speed'];
  printTable('To Avro files, from process start', [...head, 'socket alone s', 'times its time'], toAvro);
  printTable(
    'One client reads it all as JSON',
    ['Workload', 'Seconds', "times mariadb-binlog's time", 'Rows/s', 'Peak MiB, both steps'],
    toJson,
  );
}
