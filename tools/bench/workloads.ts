// Servers whose logs hold the benchmark workloads. Loading one takes a while, so its data folder is cached.
import { cpSync, existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { ScratchServer } from '../../src/mysql/scratch-server.js';
import { runSql, startMariadb } from '../harness/mariadb.js';
import { CACHE_FOLDER, PROJECT_FOLDER } from '../harness/paths.js';

/** How many change records each script gives. All write the table `bench.orders`. */
export const WORKLOADS = { bulk: 1_600_000, oltp: 300_000, sysbench: 700_000, wide: 50_000, charsets: 600_000 };
export type Workload = keyof typeof WORKLOADS;

export async function startLoadedServer(workload: Workload): Promise<ScratchServer> {
  const script = readFileSync(join(PROJECT_FOLDER, `tools/bench/workloads/${workload}.sql`));
  const template = join(CACHE_FOLDER, `workload-${workload}-${crc32(script)}`);
  if (!existsSync(template)) {
    const server = await startMariadb();
    await runSql(server, script);
    await server.halt();
    cpSync(server.dataFolder, `${template}.${process.pid}`, { recursive: true });
    renameSync(`${template}.${process.pid}`, template);
    await server.stop();
  }
  return ScratchServer.start({ template });
}
