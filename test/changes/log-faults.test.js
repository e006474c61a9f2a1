// Logs that are hard to read, or cannot be read exactly.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { after, beforeEach, test } from 'node:test';
import { StoreContents } from '#src/avro/contents';
import { CorruptDataError } from '#src/base/errors';
import { EventType, eventType } from '#src/binlog/event';
import { GtidPosition } from '#src/binlog/gtid';
import { PrimarySource } from '#src/binlog/primary-source';
import { tableSelector } from '#src/changes/options';
import { streamStateKey } from '#src/changes/streams';
import { AvroService } from '#tools/harness/avro-service';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { assertStreamsEqualSelect, convertLog } from '#tools/harness/stream-oracle';
import { until } from '#tools/harness/until';
import { outline, streamOf, valuesOf } from '../support/streams.js';

const server = await startMariadb({ flags: ['--max-allowed-packet=128M'] });
after(() => server.stop());
const sql = (script) => runSql(server, `USE d; ${script}`);
const ids = async (store) => (await valuesOf(store, 't')).map(({ id }) => Number(id));
const positionOf = (store) => JSON.parse(store.journal.state.get('position')).gtids;
const isWhole = (store, name) => JSON.parse(store.journal.state.get(streamStateKey({ database: 'd', name }))).isWhole;
const convert = (options) => convertLog(server, folder, options);
let folder;

/** The server keeps a file until its transactions are durable, so this asks again. */
async function purgeAllButNewest() {
  const [newest] = (await runSql(server, 'FLUSH BINARY LOGS; SHOW MASTER STATUS')).split('\t');
  await until(
    'the purge',
    async () => !(await runSql(server, `PURGE BINARY LOGS TO '${newest}'; SHOW BINARY LOGS`)).includes('\n'),
  );
}

beforeEach(async () => {
  folder = scratchFolder();
  await runSql(
    server,
    'DROP DATABASE IF EXISTS d; RESET MASTER; CREATE DATABASE d; CREATE TABLE d.t (id INT PRIMARY KEY)',
  );
});

test('a statement-format write stops the stream before it, and again after a restart', async () => {
  await sql(
    'INSERT INTO t VALUES (1); SET binlog_format=STATEMENT; INSERT INTO t VALUES (2); SET binlog_format=ROW; INSERT INTO t VALUES (3)',
  );
  for (let run = 0; run < 2; run++) {
    await assert.rejects(convert(), /Gap at GTID 0-3000-4 in table d\.t: .*statement.*binlog_format=ROW.*on_gap=skip/);
    assert.deepEqual(await ids(new StoreContents(folder)), [1]);
  }
  assert.deepEqual(await ids(await convert({ onGap: 'skip' })), [1, 3]);
});

test('statement-format writes to tables that are not captured are no gap', async () => {
  await sql(
    'CREATE TABLE noise (id INT); SET binlog_format=STATEMENT; INSERT INTO noise SELECT * FROM t; INSERT INTO noise VALUES (1)',
  );
  assert.equal(
    positionOf(await convert({ isCaptured: tableSelector(undefined, /noise/) })),
    await sql('SELECT @@gtid_binlog_pos'),
  );
});

test('a partial row image is a gap that leaves none of its transaction', async () => {
  await sql(`CREATE TABLE w (id INT PRIMARY KEY, v INT); INSERT INTO w VALUES (1, 1); SET binlog_row_image=MINIMAL;
    BEGIN; INSERT INTO t VALUES (1); UPDATE w SET v = 2; COMMIT`);
  await assert.rejects(convert(), /in table d\.w: its row image lacks some columns.*binlog_row_image=FULL/);
  assert.deepEqual(await ids(new StoreContents(folder)), []);
  const store = await convert({ onGap: 'skip' });
  assert.deepEqual([await ids(store), outline(await streamOf(store, 'w'))], [[1], 'create +']);
});

test('a failover within a domain leaves one entry, and resumes', async () => {
  await sql('SET server_id=11; INSERT INTO t VALUES (1); SET server_id=12; INSERT INTO t VALUES (2)');
  assert.equal(positionOf(await convert()), '0-12-4');
  await sql('INSERT INTO t VALUES (3)');
  assert.deepEqual(await ids(await convert()), [1, 2, 3]);
});

test('sequence numbers may go backwards, and past 2^63', async () => {
  await sql(
    'SET gtid_domain_id=4000000000, server_id=4000000001, gtid_seq_no=18446744073709551000; INSERT INTO t VALUES (0)',
  );
  await sql('SET gtid_domain_id=7, server_id=11, gtid_seq_no=900; INSERT INTO t VALUES (1)');
  await convert();
  await sql('SET gtid_domain_id=7, server_id=12, gtid_seq_no=850; INSERT INTO t VALUES (2)');
  await convert();
  await sql('SET gtid_domain_id=7, server_id=12; INSERT INTO t VALUES (3)');
  assert.deepEqual(await ids(await convert()), [0, 1, 2, 3]);
});

test('an idle domain survives the purge of its last transaction', async () => {
  await sql(
    'SET gtid_domain_id=1; INSERT INTO t VALUES (1); SET gtid_domain_id=0; FLUSH BINARY LOGS; INSERT INTO t VALUES (2)',
  );
  assert.equal(positionOf(await convert()), '0-3000-3,1-3000-1');
  await purgeAllButNewest();
  await sql('INSERT INTO t VALUES (3)');
  assert.deepEqual(await ids(await convert()), [1, 2, 3]);
});

test('an idle table resumes after a purge, but purged changes that were never read are a gap', async () => {
  const isCaptured = tableSelector(/^d\.t$/);
  await sql('CREATE TABLE noise (id INT); INSERT INTO t VALUES (1); FLUSH BINARY LOGS; INSERT INTO noise VALUES (1)');
  await convert({ isCaptured });
  await purgeAllButNewest();
  await sql('INSERT INTO t VALUES (2)');
  assert.deepEqual(await ids(await convert({ isCaptured })), [1, 2]);
  await sql('INSERT INTO t VALUES (3)');
  await purgeAllButNewest();
  await sql('INSERT INTO t VALUES (4)');
  await assert.rejects(
    convert({ isCaptured }),
    /Gap after position '0-3000-6': the logs that follow it have been purged/,
  );
  assert.deepEqual(await ids(await convert({ isCaptured, onGap: 'skip' })), [1, 2, 4]);
});

test('a position that the server never had cannot be skipped', async () => {
  const start = GtidPosition.parse('0-3000-999');
  await assert.rejects(convert({ start, onGap: 'skip' }), /0-3000-999.*Point the service at a server whose log holds/);
});

test('the stream can start after a GTID, or at the newest', async () => {
  await sql('INSERT INTO t VALUES (1); INSERT INTO t VALUES (2)');
  assert.deepEqual(
    await ids(await convertLog(server, scratchFolder(), { start: GtidPosition.parse('0-3000-3') })),
    [2],
  );
  await convert({ start: 'newest' });
  await sql('INSERT INTO t VALUES (3)');
  assert.deepEqual(await ids(await convert({ start: 'newest' })), [3]);
});

for (const [size, rows] of [
  ['small', 2],
  ['large', 80_000],
]) {
  test(`a ${size} XA transaction arrives once, with its commit, across a restart`, async () => {
    await sql(`XA START 'x'; INSERT INTO t SELECT seq FROM seq_1_to_${rows}; XA END 'x'; XA PREPARE 'x'`);
    await sql('INSERT INTO t VALUES (0)');
    assert.deepEqual(await ids(await convert()), [0]);
    await until('the prepared transaction to be free', () => sql("XA COMMIT 'x'").then(() => true));
    const store = await convert();
    assert.equal(await assertStreamsEqualSelect(server, store, 'd'), rows + 1);
    const last = (await streamOf(store, 't'))[0].rows.at(-1);
    assert.deepEqual([last.sequence, last.event_number], ['5', String(rows)]);
    assert.deepEqual(
      [...store.journal.state.keys()].filter((key) => key.startsWith('xa/')),
      [],
    );
  });
}

test('an XA transaction that was prepared before the stream began is found in the log', async () => {
  await sql("XA START 'x'; INSERT INTO t VALUES (1); XA END 'x'; XA PREPARE 'x'");
  await convert({ start: 'newest' });
  await until('the prepared transaction to be free', () => sql("XA COMMIT 'x'").then(() => true));
  assert.deepEqual(await ids(await convert()), [1]);
});

test('events over 16 MiB arrive whole, also when a packet is exactly full', async () => {
  // A one-row event of this table is 42 bytes longer than its value, and its packet has one byte more.
  const exact = 0xffffff - 43;
  await sql(`CREATE TABLE b (id INT PRIMARY KEY, b LONGBLOB); INSERT INTO b VALUES (1, REPEAT('k', ${exact}));
    INSERT INTO b VALUES (2, REPEAT('m', ${exact + 1})); UPDATE b SET id = 3 WHERE id = 2`);
  const sizes = (await sql('SHOW BINLOG EVENTS'))
    .split('\n')
    .map((line) => line.split('\t'))
    .map((event) => event[4] - event[1]);
  assert.ok(sizes.includes(0xffffff - 1), 'No event fills a packet exactly');
  assert.equal(await assertStreamsEqualSelect(server, await convert(), 'd'), 2);
});

test('a log with no checksums, and one that changes over, is read', async () => {
  await sql('SET GLOBAL binlog_checksum=NONE; INSERT INTO t VALUES (1)');
  await convert();
  await sql('INSERT INTO t VALUES (2); SET GLOBAL binlog_checksum=CRC32; INSERT INTO t VALUES (3)');
  assert.deepEqual(await ids(await convert()), [1, 2, 3]);
});

test('account statements and the mysql schema reach no file', async () => {
  await sql(`CREATE USER probe IDENTIFIED BY 'hunter-two'; SET PASSWORD FOR probe = PASSWORD('hunter-two');
    UPDATE mysql.global_priv SET priv = JSON_SET(priv, '$.note', 'hunter-two') WHERE user = 'probe'; DROP USER probe`);
  await convert();
  for (const file of readdirSync(folder))
    assert.doesNotMatch(file + readFileSync(join(folder, file), 'latin1'), /hunter|probe|mysql\./);
  await sql("INSERT INTO mysql.time_zone (Use_leap_seconds) VALUES ('N')");
  assert.equal(
    outline(await streamOf(await convert({ isCaptured: tableSelector(/^mysql\./) }), 'time_zone', 'mysql')),
    'create +',
  );
});

test('legacy_values spells labels in hex and bytes as text, from a new version on', async () => {
  await sql(
    `CREATE TABLE l (e ENUM('a', 'b'), s SET('a','b','c','d','e','f','g','h','i','j'), b BLOB); INSERT INTO l VALUES ('b', 'b,j', 'hi')`,
  );
  await convert();
  await sql("INSERT INTO l VALUES ('b', 'b,j', 'hi'), (NULL, '', X'FF00')");
  const store = await convert({ legacyValues: true });
  assert.equal(outline(await streamOf(store, 'l')), 'create + rotate +2');
  assert.deepEqual(await valuesOf(store, 'l'), [
    { e: 'b', s: 'b,j', b: 'aGk=' },
    { e: '02', s: '0202', b: 'hi' },
    { e: null, s: '0000', b: 'FF00' },
  ]);
});

test('names ignore case on a server with lower_case_table_names=1', async (context) => {
  const folding = await startMariadb({ flags: ['--lower-case-table-names=1'] });
  context.after(() => folding.stop());
  await runSql(
    folding,
    `CREATE DATABASE D; USE d; CREATE TABLE MixedUp (id INT PRIMARY KEY, v CHAR(3)) CHARSET=LATIN1;
     ALTER TABLE MIXEDUP ADD w INT; INSERT INTO mixedup VALUES (1, 'é', 2)`,
  );
  const store = await convertLog(folding, folder);
  assert.deepEqual(
    [...store.tables].map(({ table }) => table),
    ['mixedup'],
  );
  assert.equal(outline(await streamOf(store, 'mixedup')), 'create alter +');
  assert.deepEqual(await valuesOf(store, 'mixedup'), [{ id: '1', v: 'é', w: '2' }]);
});

test('a CREATE OR REPLACE ... SELECT that fails has dropped its table', async () => {
  await sql('INSERT INTO t VALUES (1)');
  await assert.rejects(
    sql('CREATE OR REPLACE TABLE t (id INT PRIMARY KEY) SELECT 1 AS id FROM seq_1_to_2'),
    /Duplicate/,
  );
  assert.equal(await sql('SHOW TABLES'), '');
  assert.equal(outline(await streamOf(await convert(), 't')), 'create + drop');
});

test('a table that is captured again says what happened meanwhile', async () => {
  await sql('INSERT INTO t VALUES (1); CREATE TABLE gone LIKE t; CREATE TABLE moved LIKE t; CREATE TABLE anew LIKE t');
  await convert();
  await sql(`INSERT INTO t VALUES (2); DROP TABLE gone, anew; RENAME TABLE moved TO other;
    CREATE TABLE anew (v INT); INSERT INTO anew VALUES (1)`);
  await convert({ isCaptured: () => false });
  await sql('INSERT INTO t VALUES (3); INSERT INTO anew VALUES (2)');
  await convert();
  const store = await convert();
  const outlines = await Promise.all(['t', 'gone', 'moved', 'anew'].map((name) => streamOf(store, name).then(outline)));
  assert.deepEqual(outlines, ['create + alter +', 'create drop', 'create drop', 'create drop create +']);
  assert.match((await streamOf(store, 't'))[1].schema.rows_changed, /not captured/);
  assert.equal(isWhole(store, 't'), false);
});

test('an ALTER does not make an ended stream whole', async () => {
  await sql('DROP TABLE t');
  await convert();
  await sql('CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1)');
  await convert({ isCaptured: () => false });
  await sql('ALTER TABLE t ADD v INT');
  const store = await convert();
  assert.deepEqual([outline(await streamOf(store, 't')), isWhole(store, 't')], ['create drop create', false]);
});

test('a skipped gap counts when its transaction is read a second time', async () => {
  await sql('SET binlog_format=STATEMENT; INSERT INTO t VALUES (1)');
  const primary = new PrimarySource({ login: () => server.rootLogin, serverId: 0 });
  let breaks = 0;
  async function open(start, options) {
    const stream = await primary.open(start, options);
    let hasBroken = false;
    async function next() {
      if (hasBroken) throw new CorruptDataError('The connection broke before the commit');
      const batch = await stream.next();
      const commit = batch?.starts
        .subarray(0, batch.count)
        .findIndex((at) => eventType(batch.view, at) === EventType.xid);
      if (commit >= 0 && breaks++ === 0) [batch.count, hasBroken] = [commit, true];
      return batch;
    }
    return { next, close: () => stream.close() };
  }
  const connect = async (signal) => ({ name: 'server', source: { open }, isDirect: true, signal });
  const store = await convert({ onGap: 'skip', connect });
  assert.deepEqual([breaks, isWhole(store, 't')], [2, false]);
});

test('a table that is versioned by transaction id is a gap that says so', async () => {
  await sql(`CREATE TABLE v (id INT, s BIGINT UNSIGNED AS ROW START, e BIGINT UNSIGNED AS ROW END,
    PERIOD FOR SYSTEM_TIME (s, e)) WITH SYSTEM VERSIONING; INSERT INTO v (id) VALUES (1)`);
  await assert.rejects(convert(), /in table d\.v: .*versioned by transaction id.*TIMESTAMP\(6\)/);
});

test('a file that a crash of the primary tore is passed, by the stream and by its look ahead', async (context) => {
  await sql('SET sql_log_bin=0; CREATE TABLE older (id INT)');
  await sql('INSERT INTO older VALUES (1); INSERT INTO t VALUES (1); INSERT INTO t VALUES (2)');
  await server.halt('SIGKILL');
  const path = join(server.dataFolder, 'binlog.000001');
  truncateSync(path, statSync(path).size - 40);
  await server.launch();
  await sql('INSERT INTO t VALUES (3)');
  const service = await AvroService.start(server);
  context.after(() => service.stop());
  for (const store of [await service.catchUp(), await convert()])
    assert.deepEqual([await ids(store), await valuesOf(store, 'older')], [[1, 3], [{ id: '1' }]]);
});
