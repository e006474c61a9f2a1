// The store in process, fed by a real primary.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs, {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { silentLogger } from '#src/base/log';
import { eventLength, EventType } from '#src/binlog/event';
import { GtidPosition } from '#src/binlog/gtid';
import { openStore } from '#src/binlog/store/recovery';
import { Retention } from '#src/binlog/store/retention';
import { fileAt } from '#src/binlog/store/seek';
import { StoreSource } from '#src/binlog/store/store-source';
import { Upstream } from '#src/binlog/store/upstream';
import { gtidsOf, mariadbBinlog, positionOf, readDump } from '#tools/harness/binlog-server';
import { queryRows, runSql, SERVICE_USER, startMariadb } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { Random } from '#tools/harness/random';
import { until } from '#tools/harness/until';

const log = silentLogger();
const NEVER = new AbortController().signal;
const POLICY = { maxAgeMs: 0, minimumFiles: 1, graceMs: 0, intervalMs: 1000 };
let primary, all, original;

const loginTo = (server) => ({ ...server.rootLogin, ...SERVICE_USER });
const namesOf = (store) => store.files.map(({ name }) => name);
const bytesOf = (folder, name) => readFileSync(join(folder, name));

/** Replicates until the store has all that the server has. */
async function fetch(store, { server = primary, ddlOnly = false, semiSync = false, meanwhile } = {}) {
  const upstream = new Upstream(store, { serverId: 99, timeoutMs: 10_000, ddlOnly, semiSync: () => semiSync, log });
  const [position, [{ File }]] = [await positionOf(server), await queryRows(server, 'SHOW MASTER STATUS')];
  const stopper = new AbortController();
  const running = upstream.run((signal) => Promise.resolve({ login: loginTo(server), signal }), 100, stopper.signal);
  const hasAll = () =>
    upstream.isStreaming &&
    !store.requestedStart &&
    store.newest?.sourceName === File &&
    `${store.state.position}` === position;
  const done = until('the whole log', () => stopper.signal.aborted || hasAll()).then(meanwhile);
  await Promise.race([running, done]).finally(() => stopper.abort());
  await running;
  return store;
}

function copyOfOriginal() {
  const folder = scratchFolder();
  cpSync(original.folder, folder, { recursive: true });
  return folder;
}

async function drain(stream, events = []) {
  for (let batch = await stream.next(); batch; batch = await stream.next())
    for (const at of batch.starts.subarray(0, batch.count))
      events.push(Buffer.from(batch.bytes.subarray(at, at + eventLength(batch.view, at))));
  return events;
}

async function gtidsAfter(store, start, firstFile) {
  const position = start === 'oldest' ? start : GtidPosition.parse(start);
  const stream = await new StoreSource(store, 'reader', firstFile).open(position, { follow: false });
  return gtidsOf(await drain(stream).finally(() => stream.close()));
}

before(async () => {
  primary = await startMariadb();
  const file = `INSERT INTO d.t SELECT seq, SHA2(seq, 512) FROM seq_1_to_3000; INSERT INTO d.t VALUES (1, ''); FLUSH BINARY LOGS;`;
  await runSql(
    primary,
    `CREATE DATABASE d; USE d; CREATE TABLE t (n INT, v LONGTEXT); ${file.repeat(2)} ALTER TABLE t COMMENT 'c'; ${file}
     INSERT INTO t VALUES (2, ''); CREATE TABLE u SELECT 1 n; INSERT INTO t VALUES (3, ''), (4, '')`,
  );
  await until('the last checkpoint', async () =>
    /checkpoint.*binlog.000004/.test(await runSql(primary, "SHOW BINLOG EVENTS IN 'binlog.000004'")),
  );
  all = gtidsOf(await readDump(loginTo(primary)));
  original = await fetch(await openStore(scratchFolder(), log));
});

after(() => primary.stop());

test('a reader gets what follows its position, or starts at a file', async () => {
  for (const [index, gtid] of all.entries()) assert.deepEqual(await gtidsAfter(original, gtid), all.slice(index + 1));
  assert.deepEqual(await gtidsAfter(original, 'oldest'), all);
  assert.deepEqual(await gtidsAfter(original, 'oldest', 'binlog.000004'), all.slice(-3));
  await assert.rejects(gtidsAfter(original, '0-3000-999'), { name: 'SourceUnavailableError' });
  await assert.rejects(gtidsAfter(original, '0-1-2'), { name: 'PositionUnavailableError' });
  assert.deepEqual(
    original.files.map(({ readers }) => readers),
    [0, 0, 0, 0],
  );
});

test('however the newest file is torn, start-up keeps whole transactions and the rest is fetched again', async () => {
  const name = original.newest.name;
  const whole = bytesOf(original.folder, name);
  const random = new Random(11);
  const tears = [0, 3, 4, 100, 256, 270, ...Array.from({ length: 12 }, () => random.int(300, whole.length - 1))];
  const damages = [
    ...tears.map((length) => (path) => truncateSync(path, length)),
    (path) => rmSync(path),
    (path) => writeFileSync(path, Buffer.concat([whole, Buffer.alloc(5000)])),
    (path) => writeFileSync(path, Buffer.from(whole).fill(0, 600, 610)),
  ];
  for (const damage of damages) {
    const folder = copyOfOriginal();
    damage(join(folder, name));
    const store = await openStore(folder, log);
    const kept = await gtidsAfter(store, 'oldest');
    assert.deepEqual(kept, all.slice(0, kept.length));
    assert.equal(`${store.state.position}`, kept.at(-1));
    assert.equal(statSync(store.pathOf(store.newest)).size, store.newest.size);
    await fetch(store);
    assert.deepEqual(await gtidsAfter(store, 'oldest'), all);
    for (const stored of namesOf(original).slice(2)) {
      const bytes = bytesOf(folder, stored);
      assert.ok(bytes.equals(bytesOf(original.folder, stored).subarray(0, bytes.length)), stored);
    }
  }
});

test('damage in an older file, or its loss, stops readers there', async () => {
  const folder = copyOfOriginal();
  writeFileSync(join(folder, 'binlog.000001'), bytesOf(folder, 'binlog.000001').fill(7, 9000, 9001));
  await assert.rejects(
    gtidsAfter(await openStore(folder, log), 'oldest'),
    /binlog.000001 is damaged at offset \d+: Wrong checksum/,
  );
  rmSync(join(folder, 'binlog.000003'));
  await assert.rejects(gtidsAfter(await openStore(folder, log), all[4]), /breaks off after binlog.000002/);
  rmSync(join(folder, 'catalog.json'));
  await assert.rejects(openStore(folder, log), /empty datadir/);
});

test('a start inside a file keeps the offsets, and what was not fetched cannot be asked for', async () => {
  const events = await queryRows(primary, "SHOW BINLOG EVENTS IN 'binlog.000002'");
  const offset = Number(events.findLast((event) => event.Event_type === 'Gtid').Pos);
  for (const requestedStart of [{ gtid: all[4] }, { file: 'binlog.000002', offset }]) {
    const store = await openStore(
      (await fetch(Object.assign(await openStore(scratchFolder(), log), { requestedStart }))).folder,
      log,
    );
    const [stored, source] = [store.folder, primary.dataFolder].map((folder) => bytesOf(folder, 'binlog.000002'));
    assert.ok(stored.subarray(offset).equals(source.subarray(offset)));
    const text = await mariadbBinlog(['--no-defaults', '--verify-binlog-checksum', store.pathOf(store.files[0])]);
    assert.deepEqual(text.match(/GTID [\d-]+/g), [`GTID ${all[5]}`]);
    assert.deepEqual(await gtidsAfter(store, all[4]), all.slice(5));
    await assert.rejects(gtidsAfter(store, all[3]), /purged or never fetched/);
    assert.throws(() => fileAt(store, { file: 'binlog.000002', offset: 4 }), new RegExp(`only from offset ${offset}`));
  }
});

test('moving the position leaves a gap that no reader crosses; coordinates that are stored change nothing', async () => {
  const folder = copyOfOriginal();
  for (const name of namesOf(original).slice(1)) rmSync(join(folder, name));
  const store = await fetch(Object.assign(await openStore(folder, log), { requestedStart: { gtid: all.at(-2) } }));
  await assert.rejects(gtidsAfter(store, all[0]), { name: 'PositionUnavailableError', message: /breaks off/ });
  assert.deepEqual(await gtidsAfter(store, 'oldest'), all.slice(-1));
  await fetch(Object.assign(store, { requestedStart: { file: 'binlog.000001', offset: 4 } }));
  assert.deepEqual(namesOf(store), ['binlog.000001', 'binlog.000004']);
  for (const requestedStart of [{ file: 'binlog.000009', offset: 4 }, { gtid: '0-3000-999' }])
    await assert.rejects(fetch(Object.assign(store, { requestedStart })), /gtid_slave_pos to go on elsewhere/);
});

test('ddl_only stores the statements that define things, also across a restart', async () => {
  const first = await fetch(await openStore(scratchFolder(), log), { ddlOnly: true });
  const store = await fetch(await openStore(first.folder, log), { ddlOnly: true });
  const text = await mariadbBinlog(['--no-defaults', '-c', ...store.files.map((file) => store.pathOf(file))]);
  assert.deepEqual(text.match(/^(CREATE|ALTER) \w+/gm), [
    'CREATE DATABASE',
    'CREATE TABLE',
    'ALTER TABLE',
    'CREATE TABLE',
  ]);
  assert.ok(store.files.every(({ size }) => size < 2000));
  assert.deepEqual(await gtidsAfter(store, all[2]), [all[6], all.at(-2)]);
});

test('compressed files are read as before, also by zstd and by a reader that is in one', async () => {
  const store = await openStore(copyOfOriginal(), log);
  const stream = await new StoreSource(store, 'reader').open('oldest', { follow: false });
  await stream.next();
  await new Retention(
    store,
    () => ({ ...POLICY, plainFiles: 2 }),
    () => [],
    log,
  ).tidy(NEVER);
  const onDisk = readdirSync(store.folder).filter((name) => name.startsWith('binlog'));
  assert.deepEqual(onDisk.sort(), ['binlog.000001.zst', 'binlog.000002.zst', 'binlog.000003', 'binlog.000004']);
  assert.deepEqual(gtidsOf(await drain(stream)), all);
  assert.deepEqual(await gtidsAfter(await openStore(store.folder, log), all[2]), all.slice(3));
  const unpacked = execFileSync('zstd', ['-dc', join(store.folder, 'binlog.000002.zst')]);
  assert.ok(unpacked.equals(bytesOf(primary.dataFolder, 'binlog.000002')));
});

test('if the newest file is lost, the compressed one before it takes its place', async () => {
  const { folder } = await openStore(copyOfOriginal(), log);
  const policy = () => ({ ...POLICY, plainFiles: 1 });
  await new Retention(await openStore(folder, log), policy, () => [], log).tidy(NEVER);
  rmSync(join(folder, 'binlog.000004'));
  const store = await openStore(folder, log);
  assert.deepEqual(await gtidsAfter(store, 'oldest'), all.slice(0, -3));
  assert.deepEqual(await gtidsAfter(await fetch(store), 'oldest'), all);
});

test('expiry goes by age, keeps the minimum, and archives', async () => {
  const store = await openStore(copyOfOriginal(), log);
  const policy = { ...POLICY, maxAgeMs: 3_600_000, minimumFiles: 2, archiveFolder: scratchFolder(), graceMs: 600_000 };
  const retention = new Retention(
    store,
    () => policy,
    () => [],
    log,
  );
  const age = (names) => names.forEach((name) => utimesSync(join(store.folder, name), 0, 0));
  age(['binlog.000001', 'binlog.000003', 'binlog.000004']);
  await retention.tidy(NEVER);
  assert.equal(store.files.length, 4);
  policy.graceMs = 0;
  await retention.tidy(NEVER);
  assert.equal(store.files.length, 3);
  age(['binlog.000002']);
  writeFileSync(join(policy.archiveFolder, 'binlog.000002'), 'another log');
  await assert.rejects(retention.tidy(NEVER), /holds another log/);
  rmSync(join(policy.archiveFolder, 'binlog.000002'));
  await retention.tidy(NEVER);
  assert.deepEqual(namesOf(await openStore(store.folder, log)), ['binlog.000003', 'binlog.000004']);
  assert.ok(!existsSync(join(store.folder, 'binlog.000002')));
  for (const name of ['binlog.000001', 'binlog.000002'])
    assert.ok(bytesOf(policy.archiveFolder, name).equals(bytesOf(original.folder, name)));
  await assert.rejects(gtidsAfter(store, all[0]), /purged/);
});

test('purging spares what a connected reader or a configured service still needs', async () => {
  let store = await openStore(copyOfOriginal(), log);
  const purge = (consumers) =>
    new Retention(
      store,
      () => POLICY,
      () => consumers,
      log,
    ).purgeWhile(() => true);
  assert.match(await purge(['avro']), /binlog.000001.*the service avro/);
  const source = new StoreSource(store, 'avro');
  source.retain(GtidPosition.parse(all[6]));
  const stream = await source.open(GtidPosition.parse(all[4]), { follow: true });
  assert.match(await purge(['avro']), /binlog.000002.*a connected reader/);
  stream.close();
  store = await openStore(store.folder, log);
  assert.match(await purge(['avro']), /binlog.000003.*the service avro/);
  assert.equal(await purge([]), undefined);
  assert.deepEqual(namesOf(store), ['binlog.000004']);
});

test('a following reader gets heartbeats, and is woken by a commit that it then sees whole', async () => {
  const store = await openStore(copyOfOriginal(), log);
  const stopper = new AbortController();
  const stream = await new StoreSource(store, 'reader').open(store.state.position, {
    follow: true,
    signal: stopper.signal,
  });
  const events = [];
  const reading = drain(stream, events);
  await until('a heartbeat', () => events.at(-1)?.[4] === EventType.heartbeat);
  await runSql(
    primary,
    `INSERT INTO d.t SELECT seq, REPEAT('x', 900000) FROM d.seq_1_to_12; INSERT INTO d.t VALUES (5, '')`,
  );
  await fetch(store);
  await until('both commits', () => events.filter((event) => event[4] === EventType.xid).length === 2);
  stopper.abort();
  await reading;
  // The large transaction has left a mark, from which later readers start.
  assert.equal(store.newest.marks.length, 1);
  assert.deepEqual(await gtidsAfter(store, gtidsOf(events)[0]), gtidsOf(events).slice(1));
  assert.deepEqual(await gtidsAfter(store, gtidsOf(events)[1]), []);
});

/** Replaces a function of node:fs until the test ends. */
function intercept(t, name, replacement) {
  const real = fs[name];
  fs[name] = (...args) => replacement(real, ...args);
  syncBuiltinESMExports();
  t.after(() => {
    fs[name] = real;
    syncBuiltinESMExports();
  });
}

test('semi-sync acknowledges a transaction only after it is synced', async (t) => {
  const held = [];
  let isHolding = false;
  intercept(t, 'fdatasync', (real, ...args) => (isHolding ? held.push(() => real(...args)) : real(...args)));
  const counter = async (name) =>
    (await queryRows(primary, `SHOW STATUS LIKE 'Rpl_semi_sync_master_${name}'`))[0].Value;
  await runSql(primary, 'SET GLOBAL rpl_semi_sync_master_enabled=1, GLOBAL rpl_semi_sync_master_timeout=60000');
  t.after(() => runSql(primary, 'SET GLOBAL rpl_semi_sync_master_enabled=0'));
  const store = await openStore(copyOfOriginal(), log);
  const meanwhile = async () => {
    isHolding = true;
    const before = `${store.state.position}`;
    const commit = runSql(primary, `INSERT INTO d.t VALUES (7, '')`);
    try {
      await until('the stored transaction', () => held.length > 0 && `${store.state.position}` !== before);
      await until('the commit to wait', async () => (await counter('wait_sessions')) === '1');
      assert.equal(await counter('yes_tx'), '0');
    } finally {
      isHolding = false;
      held.forEach((sync) => sync());
    }
    await commit;
    assert.equal(await counter('yes_tx'), '1');
  };
  await fetch(store, { semiSync: true, meanwhile });
});

test('a disk that is full for a while loses and repeats nothing', async (t) => {
  const random = new Random(6);
  let failures = 0;
  intercept(t, 'writeSync', (real, fd, bytes, start, length, position) => {
    if (failures === 4 || !(position > 1000) || random.chance(0.7)) return real(fd, bytes, start, length, position);
    failures++;
    real(fd, bytes, start, length >> 1, position);
    throw Object.assign(new Error('no space left on device'), { code: 'ENOSPC' });
  });
  const store = await fetch(await openStore(scratchFolder(), log));
  assert.equal(failures, 4);
  assert.deepEqual(await gtidsAfter(store, 'oldest'), gtidsOf(await readDump(loginTo(primary))));
  for (const name of namesOf(store).slice(0, -1))
    assert.ok(bytesOf(store.folder, name).equals(bytesOf(primary.dataFolder, name)));
});

test('a domain that the primary deletes is forgotten', async () => {
  const store = await openStore(copyOfOriginal(), log);
  await runSql(primary, `SET gtid_domain_id=5; INSERT INTO d.t VALUES (6, ''); FLUSH BINARY LOGS`);
  await fetch(store);
  await until(
    'the purge',
    async () => !(await runSql(primary, `PURGE BINARY LOGS TO 'binlog.000005'; SHOW BINARY LOGS`)).includes('000004'),
  );
  await runSql(primary, 'FLUSH BINARY LOGS DELETE_DOMAIN_ID=(5)');
  await fetch(store);
  assert.deepEqual(await gtidsAfter(store, await positionOf(primary)), []);
});

test('a primary that has crashed in the middle of an event is followed into its next file', async () => {
  const store = await fetch(await openStore(scratchFolder(), log));
  const before = await positionOf(primary);
  await runSql(primary, `INSERT INTO d.t VALUES (8, 'torn')`);
  await primary.halt('SIGKILL');
  const path = join(primary.dataFolder, store.newest.name);
  truncateSync(path, statSync(path).size - 40);
  await primary.launch();
  await runSql(primary, `INSERT INTO d.t VALUES (9, '')`);
  assert.deepEqual(await gtidsAfter(await fetch(store), before), [await positionOf(primary)]);
});

test("an encrypted primary's log is stored in the clear, at its offsets", async (t) => {
  const keys = join(scratchFolder(), 'keys');
  writeFileSync(keys, `1;${'ab'.repeat(16)}\n`);
  const flags = ['--plugin-load-add=file_key_management', `--file-key-management-filename=${keys}`, '--encrypt-binlog'];
  const server = await startMariadb({ flags });
  t.after(() => server.stop());
  await runSql(server, 'CREATE DATABASE one; FLUSH BINARY LOGS; CREATE DATABASE two');
  const store = await openStore((await fetch(await openStore(scratchFolder(), log), { server })).folder, log);
  assert.equal(store.files[0].size, statSync(join(server.dataFolder, 'binlog.000001')).size);
  assert.equal(fileAt(store, { file: 'binlog.000002', offset: 4 }), store.newest);
  assert.match(await mariadbBinlog(['--no-defaults', '-c', store.pathOf(store.newest)]), /CREATE DATABASE two/);
  assert.deepEqual(await gtidsAfter(store, 'oldest'), ['0-3000-1', '0-3000-2']);
});
