// Nothing is lost or repeated, whatever happens to the process, its connection or its disk.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { appendFileSync, readdirSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, beforeEach, test } from 'node:test';
import { sleep } from '#src/base/waiting';
import { PrimarySource } from '#src/binlog/primary-source';
import { readChanges } from '#src/index';
import { connect } from '#src/mysql/connect';
import { AvroService } from '#tools/harness/avro-service';
import { killDumps, runSql, startMariadb } from '#tools/harness/mariadb';
import { Random } from '#tools/harness/random';
import { assertStreamsEqualSelect } from '#tools/harness/stream-oracle';
import { until } from '#tools/harness/until';
import { Relay } from '../support/relay.js';
import { collect, streamOf } from '../support/streams.js';

const server = await startMariadb();
after(() => server.stop());
const sql = (script) => runSql(server, `USE d; ${script}`);
const TABLES = ['a', 'b', 'c'];

beforeEach(async () => {
  const tables = TABLES.map((name) => `CREATE TABLE d.${name} (id INT PRIMARY KEY, is_last BOOL, filler TEXT)`);
  await runSql(server, `DROP DATABASE IF EXISTS d; RESET MASTER; CREATE DATABASE d; ${tables.join(';')}`);
});

async function startService(context, settings, options) {
  const service = await AvroService.create(server, settings);
  context.after(() => service.stop('SIGKILL'));
  return service.start(options);
}

test('kills and lost connections under load give every row once, in order, in whole transactions', async (context) => {
  const seed = Number(process.env.SEED ?? 1);
  const [random, faults] = [new Random(seed), new Random(seed + 1)];
  const service = await startService(context, 'max_file_size=2Mi');
  await service.catchUp();
  const stopper = new AbortController();
  context.after(() => stopper.abort());
  const received = new Map(TABLES.map((name) => [name, 0]));
  const readers = TABLES.map(async (name) => {
    for await (const message of readChanges({ ...service.client(`d.${name}`), signal: stopper.signal })) {
      if (message.kind !== 'row') continue;
      assert.equal(message.values.id, received.get(name) + 1, `Table ${name}, seed ${seed}`);
      received.set(name, message.values.id);
    }
  });

  const written = new Map(TABLES.map((name) => [name, 0]));
  let isWriting = true;
  const writer = (async () => {
    const connection = await connect(server.rootLogin);
    while (isWriting) {
      const isKept = random.chance(0.9);
      await connection.query('BEGIN');
      for (const name of TABLES.filter(() => random.chance(0.7))) {
        const [first, count] = [written.get(name), random.chance(0.03) ? random.int(1000, 4000) : random.int(1, 5)];
        await connection.query(
          `INSERT INTO d.${name} (id, is_last, filler) SELECT ${first} + seq, seq = ${count}, REPEAT('f', 300) FROM d.seq_1_to_${count}`,
        );
        if (isKept) written.set(name, first + count);
      }
      await connection.query(isKept ? 'COMMIT' : 'ROLLBACK');
      if (random.chance(0.01)) await connection.query(random.pick(['FLUSH BINARY LOGS', 'ALTER TABLE d.b FORCE']));
      await sleep(random.int(0, 15));
    }
    await connection.end();
  })();

  for (let round = 0; round < Number(process.env.ROUNDS ?? 8); round++) {
    await sleep(faults.int(0, 700));
    await killDumps(server);
    await sleep(faults.int(0, 700));
    await service.stop('SIGKILL');
    // Clients are only sent lengths that a checkpoint could hold, and each must end a transaction.
    for (const name of TABLES)
      assert.equal((await streamOf(service.store, name)).flatMap(({ rows }) => rows).at(-1)?.is_last ?? '1', '1');
    service.spawn();
  }
  isWriting = false;
  await writer;
  const store = await service.catchUp();
  await Promise.race([
    ...readers,
    until('the clients', () => TABLES.every((name) => received.get(name) === written.get(name))),
  ]);
  assert.deepEqual(received, written);
  assert.equal(
    await assertStreamsEqualSelect(server, store, 'd'),
    [...written.values()].reduce((sum, count) => sum + count),
  );
});

test('a client sees nothing of a transaction that is cut off, and then all of it once', async (context) => {
  await sql("INSERT INTO a SELECT seq, seq = 30000, REPEAT('f', 400) FROM seq_1_to_30000");
  // The relay passes only part of the transaction, twice, and holds the rest until the test has looked.
  const relay = await Relay.open(server.port, 4 << 20);
  context.after(() => relay.close());
  const reader = await AvroService.start({ port: relay.port });
  context.after(() => reader.stop('SIGKILL'));
  await until('the table', () => relay.isHolding && statSync(join(reader.avrodir, 'd.a.000001.avro')));
  let seen = 0;
  const reading = collect(readChanges(reader.client('d.a')), (message) => message.kind === 'row' && ++seen === 30_000);
  for (const isLast of [false, true]) {
    await until(
      'part of it on disk',
      () => relay.isHolding && statSync(join(reader.avrodir, 'd.a.000001.avro')).size > 3 << 20,
    );
    await sleep(100);
    assert.equal(seen, 0);
    relay.cut(isLast ? Infinity : 4 << 20);
  }
  assert.deepEqual(
    (await reading).slice(1).map(({ values }) => values.id),
    Array.from({ length: 30_000 }, (_, index) => index + 1),
  );
  assert.equal(await assertStreamsEqualSelect(server, await reader.catchUp(server), 'd'), 30_000);
});

test('a connection that goes silent is replaced', async (context) => {
  await sql("INSERT INTO a SELECT seq, 1, REPEAT('f', 400) FROM seq_1_to_1000");
  const relay = await Relay.open(server.port, 100_000);
  context.after(() => relay.close());
  const source = new PrimarySource({
    login: () => ({ ...server.rootLogin, port: relay.port }),
    serverId: 9,
    timeoutMs: 1500,
  });
  const stream = await source.open('oldest', { follow: true });
  await assert.rejects(async () => {
    while (await stream.next());
  }, /sent nothing for 1500 ms/);
});

test('a reader that stalls for longer than net_write_timeout is not dropped', async (context) => {
  await sql("SET GLOBAL net_write_timeout=1; INSERT INTO a SELECT seq, 1, REPEAT('s', 2000) FROM seq_1_to_10000");
  context.after(() => sql('SET GLOBAL net_write_timeout=DEFAULT'));
  const stream = await new PrimarySource({ login: () => server.rootLogin, serverId: 0 }).open('oldest', {
    follow: false,
  });
  await stream.next();
  await sleep(2500);
  let bytes = 0;
  for (let batch; (batch = await stream.next());) bytes += batch.ends[batch.count - 1] - batch.starts[0];
  assert.ok(bytes > 19_000_000);
});

test('torn tails and files from after the checkpoint are dropped, and made again', async (context) => {
  await sql("INSERT INTO a SELECT seq, 1, REPEAT('f', 400) FROM seq_1_to_2000");
  const service = await startService(context);
  await service.catchUp();
  assert.equal(await service.stop(), 0);
  for (const file of readdirSync(service.avrodir).filter((name) => /\.(avro|index|state)$/.test(name)))
    appendFileSync(join(service.avrodir, file), new Random(3).bytes(700));
  writeFileSync(join(service.avrodir, 'd.a.000002.avro'), 'Obj\x01\x04');
  writeFileSync(join(service.avrodir, 'd.a.000002.avsc'), '');
  await sql(
    'INSERT INTO b VALUES (1, 1, NULL); INSERT INTO a VALUES (0, 1, NULL); TRUNCATE c; ALTER TABLE a ADD x INT; UPDATE a SET x = 1',
  );
  assert.equal(await assertStreamsEqualSelect(server, await (await service.start()).catchUp(), 'd'), 2002);

  await service.stop();
  truncateSync(join(service.avrodir, 'd.a.000002.avro'), 2000);
  await service.start();
  await service.waitForLog(/d\.a\.000002\.avro has 2000 bytes, but \d+ were stored/);
});

test('a full disk holds the stream back until there is room', async (context) => {
  const service = await startService(context, '', { wrapper: ['prlimit', '--fsize=300000:unlimited'] });
  await sql("INSERT INTO b VALUES (1, 1, NULL); INSERT INTO a SELECT seq, 1, REPEAT('f', 400) FROM seq_1_to_2000");
  await service.waitForLog(/Make room on the disk/);
  await service.stop('SIGKILL');
  await service.start({ wrapper: ['prlimit', '--fsize=500000:unlimited'] });
  await service.waitForLog(/Make room on the disk/);
  execFileSync('prlimit', [`--pid=${service.pid}`, '--fsize=unlimited']);
  await service.waitForLog(/There is room/);
  service.log = '';
  assert.equal(await assertStreamsEqualSelect(server, await service.catchUp(), 'd'), 2001);
});

test('the stream goes on after the primary is killed', async (context) => {
  const service = await startService(context);
  await sql('SET GLOBAL innodb_flush_log_at_trx_commit=1; INSERT INTO a VALUES (1, 1, NULL)');
  await service.catchUp();
  await server.halt('SIGKILL');
  await service.waitForLog(/Trying again/);
  await server.launch();
  await sql('INSERT INTO a VALUES (2, 1, NULL)');
  assert.equal(await assertStreamsEqualSelect(server, await service.catchUp(), 'd'), 2);
});
