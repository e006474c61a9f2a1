// Tables that are older than the log.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, beforeEach, test } from 'node:test';
import { charsetByName } from '#src/sql/charset';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { assertStreamsEqualSelect, convertLog } from '#tools/harness/stream-oracle';
import { outline, streamOf, valuesOf } from '../support/streams.js';

const server = await startMariadb();
after(() => server.stop());
const sql = (script) => runSql(server, `USE d; ${script}`);
const unlogged = (script) => sql(`SET sql_log_bin=0; ${script}`);
let folder;

beforeEach(async () => {
  folder = scratchFolder();
  await runSql(
    server,
    'SET GLOBAL binlog_row_metadata=NO_LOG; DROP DATABASE IF EXISTS d; CREATE DATABASE d CHARSET latin1; RESET MASTER',
  );
});

test('the server defines a table that no later DDL touches', async () => {
  await unlogged(
    "CREATE TABLE t (id INT UNSIGNED PRIMARY KEY, e ENUM('a', '😀') CHARSET utf8mb4, v VARCHAR(5), u UUID)",
  );
  await sql("INSERT INTO t VALUES (4294967295, '😀', 'é€', UUID())");
  assert.equal(await assertStreamsEqualSelect(server, await convertLog(server, folder), 'd'), 1);
});

test("today's definition is taken back through added columns and renames", async () => {
  await unlogged('CREATE TABLE t (id INT PRIMARY KEY, a INT)');
  await sql(`INSERT INTO t VALUES (1, 10); ALTER TABLE t ADD z INT FIRST; RENAME TABLE t TO u;
    ALTER TABLE u RENAME COLUMN a TO b; INSERT INTO u VALUES (0, 2, 20)`);
  const store = await convertLog(server, folder);
  assert.deepEqual(await valuesOf(store, 't'), [{ id: '1', a: '10' }]);
  assert.deepEqual(await valuesOf(store, 'u'), [{ z: '0', id: '2', b: '20' }]);
});

const REORDERED = `INSERT INTO t VALUES (1, 10, 20); ALTER TABLE t MODIFY b INT AFTER id;
  INSERT INTO t (id, a, b) VALUES (2, 10, 20)`;
const BOTH_ROWS = [
  { id: '1', a: '10', b: '20' },
  { id: '2', a: '10', b: '20' },
];

test('old rows keep their layout when the reader was stopped across an ALTER', async () => {
  await sql('CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT)');
  await convertLog(server, folder);
  await sql(REORDERED);
  assert.deepEqual(await valuesOf(await convertLog(server, folder), 't'), BOTH_ROWS);
});

test('rows before DDL that cannot be undone are a gap, which a supplied CREATE TABLE closes', async () => {
  await unlogged('CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT)');
  await sql(REORDERED);
  await assert.rejects(convertLog(server, folder), /Gap at GTID 0-3000-1 in table d\.t: .*cannot be undone.*\.avsc/);
  const create_table = 'CREATE TABLE t (id INT PRIMARY KEY, a INT, b INT)';
  writeFileSync(join(folder, 'd.t.000001.avsc'), JSON.stringify({ create_table }));
  assert.deepEqual(await valuesOf(await convertLog(server, folder), 't'), BOTH_ROWS);
});

test('a table that was dropped and made again is not mistaken for the new one', async () => {
  await unlogged('CREATE TABLE t (a INT)');
  await sql('INSERT INTO t VALUES (1); DROP TABLE t; CREATE TABLE t (b INT)');
  await assert.rejects(convertLog(server, folder), /Gap at GTID 0-3000-1 in table d\.t/);
});

test('full row metadata defines a table with no server to ask', async () => {
  await unlogged(`SET GLOBAL binlog_row_metadata=FULL;
    CREATE TABLE t (y YEAR, u BIGINT UNSIGNED, g POINT, v VARCHAR(9), e ENUM('é', 'b'), s SET('x', 'y') CHARSET utf8mb4, b BLOB,
      c CHAR(3) CHARSET ucs2, n DECIMAL(7,2), d DATETIME(3), k BINARY(3) PRIMARY KEY, UNIQUE (b)) WITH SYSTEM VERSIONING`);
  await sql(
    `INSERT INTO t VALUES (2020, ~0, POINT(1, 2), '€', 'é', 3, X'FF', 'ж', -1.5, NOW(3), 'a'); UPDATE t SET y = 2021`,
  );
  const store = await convertLog(server, folder, { asksServer: false });
  assert.equal(await assertStreamsEqualSelect(server, store, 'd'), 1);
  assert.deepEqual(store.table({ database: 'd', table: 't' }).latest.head.schema.primary_key, ['k']);
});

test('metadata cannot tell UUID from BINARY(16), and nothing is guessed', async () => {
  await unlogged('SET GLOBAL binlog_row_metadata=FULL; CREATE TABLE t (u UUID)');
  await sql('INSERT INTO t VALUES (UUID())');
  await assert.rejects(
    convertLog(server, folder, { asksServer: false }),
    /whether column u is BINARY or UUID or INET6/,
  );
});

test('an unlogged ALTER is noticed through the table map', async () => {
  await sql('SET GLOBAL binlog_row_metadata=FULL; CREATE TABLE t (a INT, b INT); INSERT INTO t VALUES (1, 2)');
  await unlogged('ALTER TABLE t MODIFY b INT FIRST');
  await sql('INSERT INTO t (a, b) VALUES (1, 2)');
  const store = await convertLog(server, folder, { asksServer: false });
  assert.equal(outline(await streamOf(store, 't')), 'create + alter +');
  assert.deepEqual(await valuesOf(store, 't'), Array(2).fill({ a: '1', b: '2' }));
});

test('a field list in the form of cdc_schema.py works, and unknown charsets pass only ASCII', async () => {
  await unlogged('CREATE TABLE t (id INT, v VARCHAR(9), n DECIMAL(6,2))');
  await sql("INSERT INTO t VALUES (1, 'plain', 1.5); INSERT INTO t VALUES (2, '€', 2)");
  const field = (name, real_type) => ({ name, real_type, length: -1, type: ['null', 'string'] });
  const fields = [field('id', 'int'), field('v', 'varchar'), field('n', 'decimal')];
  writeFileSync(join(folder, 'd.t.000001.avsc'), JSON.stringify({ type: 'record', fields }));
  await assert.rejects(
    convertLog(server, folder, { asksServer: false }),
    /0-3000-2 .*charset of column v.*default_charset/,
  );
  const store = await convertLog(server, folder, { asksServer: false, defaultCharset: charsetByName('latin1') });
  assert.equal(await assertStreamsEqualSelect(server, store, 'd'), 2);
});

test('a supplied file that is not a schema is named', async () => {
  writeFileSync(join(folder, 'd.t.000001.avsc'), '{"fields": [');
  await assert.rejects(convertLog(server, folder), /d\.t\.000001\.avsc is not JSON/);
});

test('a new table takes its charset from a database that is older than the log, though it is dropped since', async () => {
  await sql("CREATE TABLE t (v TEXT); INSERT INTO t VALUES ('€'); DROP TABLE t");
  assert.deepEqual(await valuesOf(await convertLog(server, folder), 't'), [{ v: '€' }]);
});

test('DDL on a table that is not known is announced, and rows after it are read', async () => {
  await unlogged('CREATE TABLE shadow (id INT, v INT); CREATE TABLE other (a INT)');
  await sql(`CREATE TABLE t (id INT); RENAME TABLE t TO retired, shadow TO t; INSERT INTO t VALUES (1, 2);
    ALTER TABLE other MODIFY a BIGINT; INSERT INTO other VALUES (3)`);
  const store = await convertLog(server, folder, { isCaptured: ({ name }) => name === 't' || name === 'other' });
  assert.equal(outline(await streamOf(store, 't')), 'create rename rename +');
  assert.equal(await assertStreamsEqualSelect(server, store, 'd', ['other']), 1);
});
