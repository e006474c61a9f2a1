// Inputs too large for the test suite. They need about 15 GB of disk.
import assert from 'node:assert/strict';
import { existsSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readLines } from '../../src/cdc/lines.js';
import type { ScratchServer } from '../../src/mysql/scratch-server.js';
import { AvroService } from '../harness/avro-service.js';
import { killDumps, runSql, startMariadb } from '../harness/mariadb.js';
import { assertStreamsEqualSelect } from '../harness/stream-oracle.js';
import { until } from '../harness/until.js';

const HOUR = 3_600_000;

/** Reads ids 1 to `count` through the listener, each once and in order. */
async function expectIds(service: AvroService, count: number, gtid?: string, first = 1): Promise<void> {
  let next = first;
  for await (const { rows } of readLines({ ...service.client('d.t'), gtid })) {
    for (const row of rows) assert.equal(Number(/"id": (\d+)/.exec(row)?.[1]), next++);
    if (next > count) break;
  }
  assert.equal(service.store.table({ database: 'd', table: 't' })?.latest.rows, count);
}

const sizeOnDisk = (service: AvroService): number => {
  const path = join(service.avrodir, 'd.t.000001.avro');
  return existsSync(path) ? statSync(path).size : 0;
};

const SCENARIOS: Record<string, (server: ScratchServer, service: AvroService) => Promise<void>> = {
  async 'A transaction of 3,000,000 rows, whose connection is killed twice'(server, service) {
    await runSql(
      server,
      "USE d; CREATE TABLE t (id INT, v CHAR(200)) ENGINE=BLACKHOLE; INSERT INTO t SELECT seq, REPEAT('x', 200) FROM seq_1_to_3000000",
    );
    await service.start();
    for (const size of [100e6, 300e6]) {
      await until('part of the transaction', () => sizeOnDisk(service) > size, HOUR);
      await killDumps(server);
    }
    await service.catchUp(server, HOUR);
    assert.match(service.log, /Trying again/);
    await expectIds(service, 3_000_000);
    assert.ok(service.memory() < 256, `It took ${service.memory()} MiB`);
  },

  async 'Rows of 40 MB'(server, service) {
    await runSql(
      server,
      "USE d; CREATE TABLE t (id INT PRIMARY KEY, b LONGBLOB); INSERT INTO t VALUES (1, REPEAT('k', 40000000)); UPDATE t SET id = 2",
    );
    assert.equal(await assertStreamsEqualSelect(server, await (await service.start()).catchUp(), 'd'), 1);
  },

  async 'A binlog file over 4 GiB, with a kill inside it and after it'(server, service) {
    await runSql(
      server,
      `USE d; CREATE TABLE t (id INT, b MEDIUMBLOB) ENGINE=BLACKHOLE;
       INSERT INTO t SELECT seq, REPEAT('w', 1000000) FROM seq_1_to_4500; INSERT INTO t VALUES (4501, 'after')`,
    );
    assert.ok(statSync(join(server.dataFolder, 'binlog.000001')).size > 2 ** 32);
    await service.start();
    await until('part of the transaction', () => sizeOnDisk(service) > 1e9, HOUR);
    await service.stop('SIGKILL');
    await (await service.start()).catchUp(server, HOUR);
    await service.stop('SIGKILL');
    await runSql(server, "INSERT INTO d.t VALUES (4502, 'after the restart')");
    await (await service.start()).catchUp(server, HOUR);
    await expectIds(service, 4502);
    await expectIds(service, 4502, '0-3000-4', 4501);
  },
};

export async function runLargeInputs(): Promise<void> {
  for (const [name, scenario] of Object.entries(SCENARIOS)) {
    const server = await startMariadb({ flags: ['--plugin-load-add=ha_blackhole', '--max-allowed-packet=256M'] });
    await runSql(server, 'CREATE DATABASE d');
    const service = await AvroService.create(server);
    await scenario(server, service);
    console.log(`${name}: passed, peak ${Math.round(service.memory())} MiB`);
    await Promise.all([service.stop(), server.stop()]);
    rmSync(service.avrodir, { recursive: true });
  }
}
