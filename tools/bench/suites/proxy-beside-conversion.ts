// How much proxy traffic and a conversion at full speed delay each other in one process.
import { freePort } from '../../../src/base/ports.js';
import { sleep } from '../../../src/base/waiting.js';
import type { ScratchServer } from '../../../src/mysql/scratch-server.js';
import { AvroService } from '../../harness/avro-service.js';
import { SERVICE_USER } from '../../harness/mariadb.js';
import { connectAsApp } from '../../harness/proxy.js';
import { median, percentile, printTable, ROUNDS, secondsFor } from '../measure.js';
import { startLoadedServer } from '../workloads.js';

interface Round {
  conversionSeconds: number;
  /** Milliseconds for each query. */
  during: number[];
  afterwards: number[];
}

export async function run(): Promise<void> {
  const server = await startLoadedServer('bulk');
  try {
    const rounds = new Map<number, Round[]>([0, 1, 16].map((clients) => [clients, []]));
    for (let round = 0; round < ROUNDS; round++)
      for (const [clients, results] of rounds) results.push(await convertUnderTraffic(server, clients));
    const seconds = (results: Round[] = []): number => median(results.map((result) => result.conversionSeconds));
    const spread = (times: number[]): string =>
      times.length === 0 ? '' : [0.5, 0.99, 1].map((fraction) => percentile(times, fraction).toFixed(1)).join(' / ');
    printTable(
      'Converting the bulk workload while clients send SELECT 1 without pause (ms: median / p99 / worst)',
      ['Clients', 'Conversion s', 'Of alone', 'Query during', 'Query afterwards'],
      [...rounds].map(([clients, results]) => [
        clients,
        seconds(results),
        seconds(results) / seconds(rounds.get(0)),
        spread(results.flatMap(({ during }) => during)),
        spread(results.flatMap(({ afterwards }) => afterwards)),
      ]),
    );
  } finally {
    await server.stop();
  }
}

async function convertUnderTraffic(server: ScratchServer, clients: number): Promise<Round> {
  const port = await freePort();
  const service = await AvroService.start(
    server,
    `[proxy]\ntype=service\nrouter=readconnroute\nservers=primary\nuser=maxuser\npassword=maxpwd
[proxy-listener]\ntype=listener\nservice=proxy\naddress=127.0.0.1\nport=${port}`,
  );
  const [during, afterwards]: number[][] = [[], []];
  let times: number[] | undefined = during;
  const loops = Array.from({ length: clients }, async () => {
    const connection = await connectAsApp(port, { ...SERVICE_USER, database: '' });
    while (times !== undefined) times.push(1000 * (await secondsFor(() => connection.query('SELECT 1'))));
    await connection.end();
  });
  try {
    const conversionSeconds = await secondsFor(() => service.catchUp());
    times = afterwards;
    await sleep(500);
    times = undefined;
    await Promise.all(loops);
    if (clients > 0 && during.length === 0) throw new Error('No query ran during the conversion');
    return { conversionSeconds, during, afterwards };
  } finally {
    await service.stop();
  }
}
