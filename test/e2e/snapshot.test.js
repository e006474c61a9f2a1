import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { after, beforeEach, test } from 'node:test';
import { sleep } from '#src/base/waiting';
import { connect } from '#src/mysql/connect';
import { AvroService } from '#tools/harness/avro-service';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { Random } from '#tools/harness/random';
import { assertStreamsEqualSelect } from '#tools/harness/stream-oracle';
import { runCommand } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';
import { outline, streamOf, valuesOf } from '../support/streams.js';

const server = await startMariadb();
after(() => server.stop());
// No more than the documented grants, so that a lock or a write would be refused.
await runSql(server, 'REVOKE ALL, GRANT OPTION FROM maxuser; GRANT SELECT, REPLICATION SLAVE ON *.* TO maxuser');
const sql = (script) => runSql(server, `USE d; ${script}`);
const verify = (service, ...args) => runCommand(['verify', '-f', service.configFile, ...args]);

beforeEach(() => runSql(server, 'DROP DATABASE IF EXISTS d; RESET MASTER; CREATE DATABASE d'));

async function startService(context, settings, options) {
  const service = await AvroService.create(server, settings);
  context.after(() => service.stop('SIGKILL'));
  return service.start(options);
}

function streamStates(service) {
  return [...service.store.journal.state]
    .filter(([key]) => key.startsWith('stream/'))
    .map(([, json]) => JSON.parse(json));
}

async function snapshotsDone(service, tables = 1) {
  const isDone = () =>
    streamStates(service).length >= tables && streamStates(service).every(({ snapshot }) => !snapshot);
  await until('the snapshots', () => isDone() || /"level":50/.test(service.log), 120_000);
  return service.catchUp();
}

test('a snapshot has the values that the log gives, for every kind of column', async (context) => {
  const folder = new URL('cases/', import.meta.url);
  const kinds =
    /^(integers|decimals|temporal|text-in|labels|addresses|awkward|generated|binary|compressed-col|explicit|zero)/;
  const databases = readdirSync(folder)
    .filter((file) => kinds.test(file))
    .map((file, index) => [`case${index}`, file]);
  for (const [name, file] of databases)
    await runSql(server, `CREATE DATABASE ${name}; USE ${name};\n${readFileSync(new URL(file, folder))}`);
  context.after(() => runSql(server, databases.map(([name]) => `DROP DATABASE ${name}`).join(';')));
  const count = Number(await sql("SELECT COUNT(*) FROM information_schema.tables WHERE table_schema LIKE 'case%'"));
  const service = await startService(context, 'snapshot=initial');
  const store = await snapshotsDone(service, count);
  for (const [name] of databases) assert.ok((await assertStreamsEqualSelect(server, store, name)) > 0);
  for (const table of store.tables)
    assert.deepEqual(
      table.versions.map(({ head }) => head.schema.change),
      ['snapshot'],
    );

  const fromLog = await startService(context, 'match=^case[0-2]\\.');
  await fromLog.catchUp();
  const { status, stdout } = await verify(fromLog);
  assert.equal(status, 0, stdout);
});

test('chunks follow keys of every kind', async (context) => {
  const keys = {
    text: [
      'k VARCHAR(20) CHARSET latin1 COLLATE latin1_german2_ci, PRIMARY KEY (k)',
      "CONCAT(ELT(1 + seq % 3, 'ä', 'Z', '''\\\\'), seq)",
    ],
    bytes: ['k VARBINARY(20) PRIMARY KEY', 'UNHEX(MD5(seq))'],
    floats: ['k FLOAT PRIMARY KEY', 'seq / 7'],
    uuids: ['k UUID PRIMARY KEY', 'UUID()'],
    big: ['k BIGINT UNSIGNED PRIMARY KEY', '~0 - seq'],
    pair: [
      "e ENUM('z', 'a'), k TIMESTAMP(3), b BIT(9), PRIMARY KEY (e, b, k DESC)",
      '1 + seq % 2, FROM_UNIXTIME(1 + seq / 8), seq % 5',
    ],
    prefix: ['k LONGTEXT, PRIMARY KEY (k(40))', "CONCAT(MD5(seq), REPEAT('x', 2000))"],
    unique: ['k DECIMAL(30,5) NOT NULL UNIQUE', '1e20 - seq * 100000'],
  };
  for (const [name, [columns, values]] of Object.entries(keys))
    await sql(`CREATE TABLE \`${name}\` (${columns}); INSERT INTO \`${name}\` SELECT ${values} FROM seq_1_to_1200`);
  const store = await snapshotsDone(await startService(context, 'snapshot=initial'), 8);
  assert.equal(await assertStreamsEqualSelect(server, store, 'd'), 8 * 1200);
  for (const name of Object.keys(keys)) assert.equal(outline(await streamOf(store, name)), 'snapshot +1200');
});

test('a snapshot under writes, DDL and kills passes verify, which fails on an unlogged change', async (context) => {
  await sql(`CREATE TABLE t (id INT PRIMARY KEY, v INT, filler CHAR(100) DEFAULT 'f'); INSERT INTO t (id, v) SELECT seq, 0 FROM seq_1_to_60000;
    CREATE TABLE keyless (v INT); INSERT INTO keyless SELECT seq % 50 FROM seq_1_to_3000;
    CREATE TABLE plain (id INT PRIMARY KEY, v INT) ENGINE=MyISAM; INSERT INTO plain SELECT seq, 0 FROM seq_1_to_3000`);
  const random = new Random(Number(process.env.SEED ?? 1));
  const connection = await connect(server.rootLogin);
  await connection.query('USE d');
  let isWriting = true;
  context.after(() => (isWriting = false));
  const writer = (async () => {
    for (let step = 1; isWriting; step++) {
      const id = random.int(1, 60_000);
      const statements = [
        `UPDATE t SET v = v + 1 WHERE id BETWEEN ${id} AND ${id + 20}`,
        `DELETE FROM t WHERE id = ${id}`,
        `UPDATE IGNORE t SET id = ${random.int(-60_000, 120_000)} WHERE id = ${id}`,
        `INSERT INTO keyless VALUES (${id % 50})`,
        `DELETE FROM keyless WHERE v = ${id % 50} LIMIT 1`,
        `UPDATE plain SET v = v + 1 WHERE id = ${id % 3000}`,
      ];
      await connection.query(
        step % 40 === 0 && step <= 400
          ? `ALTER TABLE t ADD c${step} INT DEFAULT ${step} AFTER id`
          : random.pick(statements),
      );
      await sleep(4);
    }
    await connection.end();
  })();

  const service = await startService(context, 'snapshot=initial');
  const rowsRead = () => streamStates(service).find(({ schema }) => schema.table === 't')?.snapshot?.rows ?? 0;
  for (let kill = 0; kill < 2; kill++) {
    const before = rowsRead();
    await until('another chunk', () => rowsRead() > before);
    await service.stop('SIGKILL');
    await service.start();
  }
  await until('the snapshots', () => streamStates(service).every(({ isWhole }) => isWhole), 120_000);
  const during = await verify(service, 'd.t', 'd.keyless');
  assert.match(during.stdout, /^d\.t: \d+ rows agree at 0-3000-\d+\nd\.keyless: \d+ rows agree at [\d-]+\n$/);
  isWriting = false;
  await writer;
  assert.equal((await streamOf(service.store, 't')).filter(({ schema }) => schema.change === 'snapshot').length, 1);

  const [first, second] = (await sql('SELECT id FROM t ORDER BY id LIMIT 2')).split('\n');
  await sql(`SET sql_log_bin=0; UPDATE t SET v = -1 WHERE id = ${first}; DELETE FROM t WHERE id = ${second};
    INSERT INTO t (id) VALUES (999999); INSERT INTO keyless VALUES (7)`);
  const { status, stdout } = await verify(service);
  assert.equal(status, 1);
  for (const expected of [
    /^d\.plain: 3000 rows agree/m,
    /^d\.keyless: 1 missing, 0 extra, 0 differing/m,
    /^d\.t: 1 missing, 1 extra, 1 differing/m,
    new RegExp(`differing \\{"id":${first}\\}: v is "\\d+" in the stream, "-1" in the table`),
    new RegExp(`extra \\{"id":${second}\\}`),
    /missing \{"id":999999\}/,
  ])
    assert.match(stdout, expected);
});

test('a table that is added to match later is read, and until then verify says what it lacks', async (context) => {
  await sql(
    'SET sql_log_bin=0; CREATE TABLE a (id INT PRIMARY KEY); CREATE TABLE b LIKE a; INSERT INTO a VALUES (1); INSERT INTO b VALUES (1)',
  );
  await sql('INSERT INTO a VALUES (2); INSERT INTO b VALUES (2)');
  const service = await startService(context, 'match=^d\\.a$');
  const partial = await verify(service);
  assert.equal(partial.status, 0);
  assert.match(partial.stdout, /d\.a: 1 rows agree.*\n.*does not reach back.*1 rows that it has not seen/);
  assert.match((await verify(service, 'd.b')).stderr, /No service captures d\.b/);
  await service.stop();
  service.set('match=^d\\.[ab]$\nsnapshot=initial');
  const store = await snapshotsDone(await service.start(), 2);
  assert.deepEqual(
    [outline(await streamOf(store, 'a')), outline(await streamOf(store, 'b'))],
    ['create + snapshot +2', 'snapshot +2'],
  );
  await service.stop();
  await sql('INSERT INTO a VALUES (3)');
  assert.match((await verify(service, '--timeout', '0')).stderr, /The store stays at .* Is the service running/);
});

test('rows that arrive with no row events bring a new snapshot, and verify follows renames', async (context) => {
  await sql('CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1)');
  const service = await startService(context, 'snapshot=initial\nexclude=shadow');
  await snapshotsDone(service);
  await sql(
    'CREATE TABLE shadow (id INT PRIMARY KEY, v INT); INSERT INTO shadow VALUES (5, 5); RENAME TABLE t TO retired, shadow TO t',
  );
  await service.catchUp();
  assert.equal(outline(await streamOf(await snapshotsDone(service, 2), 't')), 'snapshot + rename rename snapshot +');
  assert.match((await verify(service)).stdout, /^d\.retired: 1 rows agree.*\nd\.t: 1 rows agree.*\n$/);
});

test('no time zone, of the server or of Tailrace, changes a value', async (context) => {
  await sql(`SET GLOBAL time_zone='+09:00'; SET time_zone='+09:00'; CREATE TABLE t (id INT PRIMARY KEY, ts TIMESTAMP NULL, dt DATETIME);
    INSERT INTO t VALUES (1, '2024-03-10 02:30:00', '2024-03-10 02:30:00')`);
  context.after(() => sql("SET GLOBAL time_zone='+00:00'"));
  const service = await startService(context, 'snapshot=initial', { env: { TZ: 'America/New_York' } });
  await snapshotsDone(service);
  await sql('UPDATE t SET id = 2');
  const times = { ts: '2024-03-09 17:30:00', dt: '2024-03-10 02:30:00' };
  assert.deepEqual(
    await valuesOf(await service.catchUp(), 't'),
    ['1', '1', '2'].map((id) => ({ id, ...times })),
  );
});

for (const [engine, waitPoint] of [
  ['InnoDB', 'AFTER_SYNC'],
  ['MyISAM', 'AFTER_COMMIT'],
]) {
  test(`a snapshot waits for a row of ${engine} that is logged and not yet visible`, async (context) => {
    await sql(`CREATE TABLE t (id INT PRIMARY KEY) ENGINE=${engine}; INSERT INTO t VALUES (1)`);
    // With no replica to acknowledge it, the insert stays in that state until the wait is switched off.
    await sql(`SET GLOBAL rpl_semi_sync_master_wait_point=${waitPoint}, GLOBAL rpl_semi_sync_master_timeout=300000,
      GLOBAL rpl_semi_sync_master_enabled=1`);
    const release = () => sql('SET GLOBAL rpl_semi_sync_master_enabled=0');
    context.after(release);
    const insert = sql('INSERT INTO t VALUES (2)');
    await until('the insert to wait', async () => /semi-sync/.test(await sql('SHOW PROCESSLIST')));
    assert.equal(await sql('SELECT id FROM t'), '1');
    const reads = async () => Number((await sql("SHOW GLOBAL STATUS LIKE 'Com_begin'")).split('\t')[1]);
    const before = await reads();
    const service = await startService(context, 'snapshot=initial');
    await until('two attempts', async () => (await reads()) >= before + 2 || /is complete/.test(service.log));
    await Promise.all([release(), insert]);
    assert.deepEqual(await valuesOf(await snapshotsDone(service), 't'), [{ id: '1' }, { id: '2' }]);
  });
}
