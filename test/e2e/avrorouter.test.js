// The avrorouter's modes, retention and commands, and the commands that stand beside it.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, beforeEach, test } from 'node:test';
import { StoreContents } from '#src/avro/contents';
import { freePort } from '#src/base/ports';
import { readChanges } from '#src/index';
import { AvroService } from '#tools/harness/avro-service';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { PROJECT_FOLDER, scratchFolder } from '#tools/harness/paths';
import { assertStreamsEqualSelect } from '#tools/harness/stream-oracle';
import { runCommand, TailraceProcess } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';
import { collect, outline, streamOf, valuesOf } from '../support/streams.js';

const server = await startMariadb();
after(() => server.stop());
const sql = (script) => runSql(server, `USE d; ${script}`);
const binlogs = (...numbers) => numbers.map((number) => join(server.dataFolder, `binlog.00000${number}`));
const ids = async (store) => (await valuesOf(store, 't')).map(({ id }) => Number(id));

beforeEach(() =>
  runSql(
    server,
    'DROP DATABASE IF EXISTS d; RESET MASTER; CREATE DATABASE d; CREATE TABLE d.t (id INT PRIMARY KEY, v TEXT)',
  ),
);

async function started(context, pending) {
  const service = await pending;
  context.after(() => service.stop('SIGKILL'));
  return service;
}

test('file mode follows a growing file and its successors, across a restart', async (context) => {
  const service = await started(
    context,
    AvroService.start(undefined, `binlogdir=${server.dataFolder}\nfilestem=binlog\ncodec=deflate`),
  );
  await sql("INSERT INTO t VALUES (1, 'a'); FLUSH BINARY LOGS; INSERT INTO t VALUES (2, 'b')");
  await service.catchUp(server);
  await service.stop();
  await sql("INSERT INTO t VALUES (3, 'c'); FLUSH BINARY LOGS; UPDATE t SET v = 'd'");
  assert.equal(await assertStreamsEqualSelect(server, await (await service.start()).catchUp(server), 'd'), 3);
});

test('start_index leaves out earlier files', async (context) => {
  await sql(
    "INSERT INTO t VALUES (1, 'a'); FLUSH BINARY LOGS; CREATE OR REPLACE TABLE t (id INT); INSERT INTO t VALUES (2)",
  );
  const service = await started(
    context,
    AvroService.start(undefined, `binlogdir=${server.dataFolder}\nfilestem=binlog\nstart_index=2`),
  );
  assert.deepEqual(await ids(await service.catchUp(server)), [2]);
});

test('convert goes on where it stopped, and refuses a missing file', async () => {
  await sql(
    "INSERT INTO t VALUES (1, 'a'); FLUSH LOGS; INSERT INTO t VALUES (2, 'b'); FLUSH LOGS; INSERT INTO t VALUES (3, 'c')",
  );
  const folder = join(scratchFolder(), 'new');
  const broken = await runCommand(['convert', ...binlogs(1, 3), '--avrodir', folder]);
  assert.deepEqual([broken.status, await ids(new StoreContents(folder))], [1, [1]]);
  assert.match(broken.stderr, /Gap after position '0-3000-3': the next log file starts at '0-3000-4'/);
  const whole = await runCommand(['convert', ...binlogs(3, 1, 2), '--avrodir', folder]);
  assert.match(whole.stdout, /Converted 2 transactions to 2 records/);
  assert.deepEqual(await ids(new StoreContents(folder)), [1, 2, 3]);

  const cut = join(scratchFolder(), 'binlog.000001');
  writeFileSync(cut, readFileSync(binlogs(3)[0]).subarray(0, -5));
  assert.match(
    (await runCommand(['convert', cut, '--avrodir', scratchFolder(), '--on-gap', 'skip'])).stderr,
    /ends inside an event/,
  );
  assert.match(
    (await runCommand(['convert', join(PROJECT_FOLDER, 'package.json'), '--avrodir', scratchFolder()])).stderr,
    /is not a binary log/,
  );
});

test('max_file_size rotates, and max_data_age purges all but the latest version', async (context) => {
  const service = await started(context, AvroService.start(server, 'max_file_size=20Ki\nmax_data_age=3s'));
  await service.catchUp();
  const reading = collect(readChanges(service.client('d.t')), ({ values }) => values?.id === 2);
  await sql("INSERT INTO t VALUES (1, REPEAT('x', 30000))");
  await until('the rotation', () => service.store.table({ database: 'd', table: 't' }).latest.version === 2);
  await sql("INSERT INTO t VALUES (2, 'small')");
  assert.deepEqual(
    (await reading).map(({ values, schema }) => values?.id ?? schema.change),
    ['create', 1, 'rotate', 2],
  );
  await until('the purge', () => !existsSync(join(service.avrodir, 'd.t.000001.avro')));
  const versions = await streamOf(await service.catchUp(), 't');
  assert.equal(outline(versions), 'rotate +');

  await service.stop();
  await service.start();
  const kept = Number(versions[0].rows[0].sequence);
  const from = (sequence) =>
    collect(readChanges({ ...service.client('d.t'), gtid: `0-3000-${sequence}` }), ({ kind }) => kind === 'row');
  for (const sequence of [kept - 2, kept - 1]) await assert.rejects(from(sequence), /have been purged.*max_data_age/);
  assert.equal((await from(kept)).at(-1).values.id, 2);
});

test('module commands add users, rotate, read a table again, pause and purge', async (context) => {
  const port = await freePort();
  const service = await started(context, AvroService.start(server, `[maxscale]\nadmin_port=${port}`));
  const call = async (...args) => {
    const { status, stderr } = await runCommand(['ctl', '--hosts', `127.0.0.1:${port}`, 'call', 'command', ...args]);
    return status === 0 ? 'OK' : stderr;
  };
  await sql("INSERT INTO t VALUES (1, 'a')");
  await service.catchUp();
  assert.equal(await call('cdc', 'add_user', 'avro', 'reader', 'top-secret'), 'OK');
  assert.equal(await call('avrorouter', 'rotate', 'avro'), 'OK');
  assert.match(await call('avrorouter', 'snapshot', 'avro', 'd.nope'), /d\.nope is not a captured table/);
  assert.equal(await call('avrorouter', 'snapshot', 'avro', 'd.t'), 'OK');
  await until('the snapshot', async () => outline(await streamOf(service.store, 't')) === 'create + rotate snapshot +');

  assert.equal(await call('avrorouter', 'convert', 'avro', 'stop'), 'OK');
  await sql("INSERT INTO t VALUES (2, 'b')");
  const client = { ...service.client('d.t'), user: 'reader', password: 'top-secret' };
  assert.equal((await collect(readChanges(client), ({ kind }) => kind === 'row')).length, 2);
  assert.deepEqual(await ids(service.store), [1, 1]);
  assert.equal(await call('avrorouter', 'convert', 'avro', 'start'), 'OK');
  assert.deepEqual(await ids(await service.catchUp()), [1, 1, 2]);

  assert.equal(await call('avrorouter', 'purge', 'avro'), 'OK');
  assert.deepEqual(readdirSync(service.avrodir), []);
  assert.equal(await call('avrorouter', 'convert', 'avro', 'start'), 'OK');
  assert.deepEqual(await ids(await service.catchUp()), [1, 2]);
  assert.doesNotMatch(service.log, /top-secret/);
});

test('a gap stops only its service, whose clients can still read', async (context) => {
  const other = `[other]\ntype=service\nrouter=avrorouter\nservers=primary\nuser=maxuser\npassword=maxpwd\non_gap=skip`;
  const service = await started(context, AvroService.start(server, other));
  await sql(
    "INSERT INTO t VALUES (1, 'a'); SET binlog_format=STATEMENT; DELETE FROM t; SET binlog_format=ROW; INSERT INTO t VALUES (2, 'b')",
  );
  await service.waitForLog(/"service":"avro".*Gap at GTID 0-3000-4 in table d\.t/);
  assert.equal((await collect(readChanges(service.client('d.t')), ({ kind }) => kind === 'row'))[1].values.id, 1);
  await until(
    'the other service',
    async () => (await ids(new StoreContents(join(service.folder, 'tailrace-data')))).join() === '1,2',
  );
});

test('check warns of tables whose changes the log does not show as their rows', async (context) => {
  await sql(`CREATE TABLE part (id INT) ENGINE=MyISAM; CREATE TABLE merged (id INT) ENGINE=MERGE UNION=(part);
    CREATE TABLE broken (id INT) ENGINE=MERGE UNION=(absent);
    CREATE TABLE timed (id INT) WITH SYSTEM VERSIONING; CREATE TABLE precise (id INT, s BIGINT UNSIGNED AS ROW START,
    e BIGINT UNSIGNED AS ROW END, PERIOD FOR SYSTEM_TIME (s, e)) WITH SYSTEM VERSIONING`);
  const service = await started(context, AvroService.create(server));
  const { stdout } = await runCommand(['check', '-f', service.configFile]);
  assert.match(stdout, /cannot read d\.broken: Unable to open underlying table/);
  assert.doesNotMatch(stdout, /GRANT/);
  assert.deepEqual(stdout.match(/d\.\w+ is (a MERGE table|versioned)/g), [
    'd.merged is a MERGE table',
    'd.precise is versioned',
  ]);
});

test('check names each wrong setting and missing grant, and its statements mend them', async (context) => {
  await sql(`CREATE TABLE c (p INT, CONSTRAINT to_t FOREIGN KEY (p) REFERENCES t (id) ON DELETE CASCADE);
    SET GLOBAL binlog_format=MIXED, GLOBAL binlog_row_image=MINIMAL; CREATE USER bare IDENTIFIED BY 'bare-secret'`);
  context.after(() => sql('SET GLOBAL binlog_format=ROW, GLOBAL binlog_row_image=FULL; DROP USER bare'));
  const example = readFileSync(join(PROJECT_FOLDER, 'examples/avrorouter.cnf'), 'utf8')
    .replace('port=3306', `port=${server.port}`)
    .replace('port=4001', `port=${await freePort()}`);
  const service = await started(
    context,
    new TailraceProcess(example.replace('user=maxuser\npassword=maxpwd', 'user=bare\npassword=bare-secret')),
  );
  const before = await runCommand(['check', '-f', service.configFile]);
  const fixes = [...before.stdout.matchAll(/Fix: ((?:SET|GRANT) [^;]+;)/g)].map(([, statement]) => statement);
  assert.deepEqual([before.status, fixes.length], [1, 4], before.stdout);
  assert.doesNotMatch(before.stdout, /bare-secret/);
  await sql(fixes.join('\n'));
  const mended = await runCommand(['check', '-f', service.configFile]);
  assert.equal(mended.status, 0, mended.stdout);
  assert.match(mended.stdout, /warning .*`to_t` cascades into d\.c/);

  // The log shows the parent's delete alone, as the warning says.
  await sql("INSERT INTO t VALUES (1, 'a'); INSERT INTO c VALUES (1)");
  await (await service.start()).waitForLog(/The snapshot of d\.t is complete/);
  await sql('DELETE FROM t');
  const verdict = await runCommand(['verify', '-f', service.configFile]);
  assert.match(verdict.stdout, /d\.c: 0 missing, 1 extra.*\n.*\nd\.t: 0 rows agree/);
});

for (const flags of [[], ['--replay']]) {
  test(`demo ${flags} prints the rows that a client receives`, async () => {
    const { status, stdout } = await runCommand(['demo', ...flags]);
    const rows = stdout.split('\n').filter((line) => line.startsWith('{'));
    assert.deepEqual([status, rows.length], [0, 6]);
    assert.match(
      rows[1],
      /"id": 18446744073709551615, "customer": "東京 shop", "status": "new", "amount": 1234567890\.05/,
    );
  });
}
