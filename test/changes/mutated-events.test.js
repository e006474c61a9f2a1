// Damaged events, with no checksum to give them away, must end in a clean error or in records that can be rendered.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { JsonRenderer } from '#src/avro/json-renderer';
import { ByteWriter } from '#src/base/byte-writer';
import { UserError } from '#src/base/errors';
import { silentLogger } from '#src/base/log';
import { FolderSource } from '#src/binlog/folder-source';
import { Capture } from '#src/changes/capture';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { Random } from '#tools/harness/random';

async function recordLog(flags) {
  const server = await startMariadb({ flags });
  const cases = [
    'compressed-columns',
    'mariadb-5-3-temporal-layout',
    'numbers-in-javascript',
    'uuid-and-inet',
    'xa',
    'negative-time',
    'implicit-system-versioning',
    'enum-index-0-and-awkward-labels',
    'latin1-is-cp1252',
    'rolled-back-rows-in-the-log',
    'long-unique-hash',
    'compressed-events',
  ];
  for (const [index, name] of cases.entries())
    await runSql(
      server,
      `CREATE DATABASE d${index}; USE d${index};\n${readFileSync(new URL(`../e2e/cases/${name}.sql`, import.meta.url))}`,
    );
  const log = readFileSync(join(server.dataFolder, 'binlog.000001'));
  await server.stop();
  return log;
}

const path = join(scratchFolder(), 'binlog.000001');

/** Returns how many records the log gave. */
async function convert(log, onGap) {
  writeFileSync(path, log);
  let count = 0;
  const target = (schema) => {
    const records = new ByteWriter();
    const added = () => {
      new JsonRenderer(schema).renderAll(records.contents(), new ByteWriter());
      assert.ok(records.bytes.length < 1 << 20, 'A huge allocation');
      [records.length, count] = [0, count + 1];
    };
    return { records, added };
  };
  const ignore = () => undefined;
  const sink = {
    target,
    announce: ignore,
    mark: () => 0,
    rollbackTo: ignore,
    rollback: ignore,
    commit: ignore,
    flush: async () => undefined,
  };
  const source = new FolderSource({ list: () => [path] });
  const connect = async (signal) => ({ name: 'file', source, signal });
  const options = {
    log: silentLogger(),
    state: new Map(),
    start: 'oldest',
    follow: false,
    isCaptured: () => true,
    connect,
    onGap,
  };
  await new Capture(options).run(sink, new AbortController().signal);
  return count;
}

test('mutated events never crash, hang or allocate much', async () => {
  const log = await recordLog([
    '--binlog-checksum=NONE',
    '--binlog-row-metadata=FULL',
    '--binlog-annotate-row-events=OFF',
  ]);
  assert.ok((await convert(log, 'stop')) > 25);
  const random = new Random(Number(process.env.SEED ?? 1));
  let refusals = 0;
  for (let round = 0; round < Number(process.env.ROUNDS ?? 400); round++) {
    const mutated = Buffer.from(log);
    for (let left = random.int(1, 12); left > 0; left--)
      mutated[random.int(256, log.length - 1)] = random.pick([0, 255, 252, random.int(0, 255)]);
    await convert(mutated, round % 4 ? 'skip' : 'stop').catch((error) => {
      assert.ok(error instanceof UserError, `Round ${round}: ${error.stack}`);
      refusals++;
    });
  }
  assert.ok(refusals > 50);
});

test('with checksums, any changed byte is found', async () => {
  const log = readFileSync(new URL('../../assets/demo/binlog.000001', import.meta.url));
  const random = new Random(2);
  const whole = await convert(log, 'skip');
  for (let round = 0; round < 200; round++) {
    const mutated = Buffer.from(log);
    mutated[random.int(256, log.length - 100)] ^= 1 << random.int(0, 7);
    // A longer length makes the event look unfinished, as in a file that is still being written.
    await convert(mutated, 'skip').then(
      (count) => assert.ok(count < whole, `Round ${round} went unnoticed`),
      (error) => assert.match(error.message, /is damaged at offset \d+/),
    );
  }
});
