// sysbench through each router as a share of its direct rate, and the memory that idle connections take.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer, type AddressInfo } from 'node:net';
import { runSql } from '../../harness/mariadb.js';
import { replicated, serverOf, startCluster, startProxy, sysbench, type Proxy } from '../../harness/proxy.js';
import { medians, printTable } from '../measure.js';

const TABLE = '--table-size=10000';
const IDLE_CONNECTIONS = 1000;
const SECONDS = Number(process.env.BENCH_SECONDS ?? 3);
const SERVICES = { readwritesplit: '', readconnroute: 'router=readconnroute\nrouter_options=master' };

export async function run(): Promise<void> {
  const servers = await startCluster(3, ['--max-connections=2000']);
  const proxy = await startProxy(servers, SERVICES);
  try {
    await sysbench(servers[0].port, TABLE, 'oltp_point_select', 'prepare');
    await replicated(servers);
    await pointSelects(servers[0].port, proxy, 'prepared statements', 'auto');
    await pointSelects(servers[0].port, proxy, 'text', 'disable');

    for (let count = 0; count < IDLE_CONNECTIONS; count++) await serverOf(await proxy.connect('readwritesplit'));
    const sql = "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE USER = 'app'";
    const held = await Promise.all(servers.map((server) => runSql(server, sql)));
    if (Number(held[0]) !== IDLE_CONNECTIONS) throw new Error(`The primary has ${held[0]} of the connections`);
    printTable(
      `${IDLE_CONNECTIONS} idle readwritesplit connections, after that load`,
      ['Connections to each server', 'Resident MiB', 'Peak MiB'],
      [[held.join(', '), proxy.process.memory('VmRSS'), proxy.process.memory()]],
    );
  } finally {
    await Promise.all([proxy.stop(), ...servers.map((server) => server.stop())]);
  }
}

async function pointSelects(directPort: number, proxy: Proxy, protocol: string, mode: string): Promise<void> {
  const cpuPerQuery = new Map<number, number>();
  const rate = async (port: number, seconds = SECONDS): Promise<number> => {
    const start = cpuSeconds(proxy);
    const options = [TABLE, '--threads=16', `--time=${seconds}`, `--db-ps-mode=${mode}`];
    const report = await sysbench(port, ...options, 'oltp_point_select', 'run');
    const [, count, perSecond] = /queries:\s+(\d+)\s+\(([\d.]+) per sec/.exec(report) ?? [];
    if (!/ignored errors:\s+0 [^]*reconnects:\s+0 /.test(report) || !(Number(count) > 0)) throw new Error(report);
    cpuPerQuery.set(port, ((cpuSeconds(proxy) - start) * 1e6) / Number(count));
    return Number(perSecond);
  };
  const ports = { direct: directPort, 'a relay that only copies bytes': await startRelay(directPort), ...proxy.ports };
  for (const port of Object.values(ports)) await rate(port, 2);
  const rates = await medians(
    Object.fromEntries(Object.entries(ports).map(([name, port]) => [name, () => rate(port)])),
  );
  printTable(
    `sysbench oltp_point_select, 16 threads, ${protocol}`,
    ['Path', 'Queries/s', 'Of direct', "Tailrace's CPU µs/query"],
    Object.entries(ports).map(([name, port]) => [
      name,
      rates[name],
      rates[name] / rates.direct,
      name in proxy.ports ? (cpuPerQuery.get(port) ?? 0) : '',
    ]),
  );
}

/** The cost of the extra hop alone, which no proxy on one thread avoids. */
async function startRelay(port: number): Promise<number> {
  const relay = createServer({ noDelay: true }, (near) => {
    const far = connect({ host: '127.0.0.1', port, noDelay: true });
    near.on('error', () => far.destroy()).pipe(far);
    far.on('error', () => near.destroy()).pipe(near);
  });
  await once(relay.listen(0, '127.0.0.1').unref(), 'listening');
  return (relay.address() as AddressInfo).port;
}

function cpuSeconds({ process: { pid } }: Proxy): number {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(' ').slice(13, 15);
  return (Number(user) + Number(system)) / 100;
}
