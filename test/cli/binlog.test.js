import assert from 'node:assert/strict';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { before, test } from 'node:test';
import { inspectFile } from '#src/binlog/store/inspect';
import { compressLogFile } from '#src/binlog/store/log-file';
import { queryRows, runSql, startMariadb } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { runCommand } from '#tools/harness/tailrace';

let whole, events, lastGroup;

function fileOf(bytes) {
  const path = join(scratchFolder(), 'binlog.000001');
  writeFileSync(path, bytes);
  return path;
}

const check = (...args) => runCommand(['binlog', 'check', ...args]);

before(async () => {
  const server = await startMariadb();
  await runSql(
    server,
    'CREATE DATABASE d; CREATE TABLE d.t (n INT); INSERT INTO d.t VALUES (1); INSERT INTO d.t VALUES (2); FLUSH LOGS',
  );
  events = (await queryRows(server, 'SHOW BINLOG EVENTS')).map((row) => ({
    type: row.Event_type,
    at: +row.Pos,
    end: +row.End_log_pos,
  }));
  lastGroup = events.findLast(({ type }) => type === 'Gtid').at;
  whole = readFileSync(join(server.dataFolder, 'binlog.000001'));
  await server.stop();
});

test('a sound file is summarised, also when it is compressed', async () => {
  const path = fileOf(whole);
  await compressLogFile(path, new AbortController().signal);
  for (const { status, stdout } of await Promise.all([check(path), check(`${path}.zst`)])) {
    assert.equal(status, 0);
    assert.match(
      stdout,
      new RegExp(`Transactions: +4\n.*\nLast transaction: +0-3000-4 at offset ${lastGroup},[^]*No problems`),
    );
  }
});

test('an unfinished transaction is reported, and cut off only with --fix', async () => {
  const path = fileOf(whole.subarray(0, lastGroup + 60));
  const { status, stdout } = await check(path);
  assert.equal(status, 1);
  assert.match(
    stdout,
    new RegExp(`Unfinished transaction 0-3000-4 at offset ${lastGroup}\nTorn event at offset ${lastGroup + 42}`),
  );
  assert.equal(statSync(path).size, lastGroup + 60);
  assert.equal((await check(path, '--fix')).status, 0);
  assert.ok(readFileSync(path).equals(whole.subarray(0, lastGroup)));
});

test('what is no log, or is missing, is an error and is left alone', async () => {
  const path = fileOf('just some text');
  const [foreign, missing] = await Promise.all([check(path, '--fix'), check(`${path}x`)]);
  assert.match(foreign.stdout + foreign.stderr, /Corruption at offset 0[^]*no readable head/);
  assert.equal(statSync(path).size, 14);
  assert.match(missing.stderr, /Cannot read/);
});

test('any cut and any changed byte is traced to its event, and to the end of the transaction before', async () => {
  const safeEnds = events
    .filter(({ type }) => /Format|list|checkpoint|Query|Xid|Rotate/.test(type))
    .map(({ end }) => end);
  const path = fileOf('');
  const inspect = (bytes) => (writeFileSync(path, bytes), inspectFile(path, () => undefined));
  for (let offset = 256; offset < whole.length; offset += 3) {
    const event = events.findLast(({ at }) => at <= offset);
    const safe = safeEnds.findLast((end) => end <= offset);
    assert.equal((await inspect(whole.subarray(0, offset))).safeOffset, safe);
    const { fault, safeOffset } = await inspect(Buffer.from(whole).fill(whole[offset] ^ 0x41, offset, offset + 1));
    assert.deepEqual([fault.offset, safeOffset], [event.at, safe]);
  }
});
