// An avrorouter that reads from a binlogrouter of the same process.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { StoreContents } from '#src/avro/contents';
import { freePort } from '#src/base/ports';
import { BinlogServer, positionOf } from '#tools/harness/binlog-server';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { assertStreamsEqualSelect, readStream } from '#tools/harness/stream-oracle';
import { runCommand } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';

let primary;

before(async () => (primary = await startMariadb()));
after(() => primary.stop());

async function start(t, settings) {
  const adminPort = await freePort();
  const tailrace = await BinlogServer.start({ settings: `${settings}\n[maxscale]\nadmin_port=${adminPort}` });
  t.after(() => tailrace.process.stop());
  const ctl = async (words) => {
    const { status, stderr } = await runCommand(['ctl', `--hosts=127.0.0.1:${adminPort}`, ...words.split(' ')]);
    assert.equal(status, 0, stderr);
  };
  const get = async (path) => {
    const headers = { authorization: `Basic ${btoa('admin:mariadb')}` };
    return (await (await fetch(`http://127.0.0.1:${adminPort}/v1/${path}`, { headers })).json()).data;
  };
  return { tailrace, ctl, get };
}

test('the steps of the avrorouter tutorial lead from CHANGE MASTER TO to JSON rows', async (t) => {
  await runSql(primary, `CREATE DATABASE test; CREATE TABLE test.early SELECT 1 n; ${'FLUSH BINARY LOGS;'.repeat(14)}`);
  const cdcPort = await freePort();
  const { tailrace, ctl } = await start(
    t,
    `master_id=3000\nfilestem=binlog
[avro-service]\ntype=service\nrouter=avrorouter\nsource=log\nfilestem=binlog\nstart_index=15
[avro-listener]\ntype=listener\nservice=avro-service\nprotocol=CDC\naddress=127.0.0.1\nport=${cdcPort}`,
  );
  await tailrace.follow(primary, ", MASTER_LOG_FILE='binlog.000015', MASTER_LOG_POS=4");
  await runSql(primary, 'CREATE TABLE test.t1 (id INT); INSERT INTO test.t1 SELECT seq FROM test.seq_1_to_10');
  await ctl('call command cdc add_user avro-service maxuser maxpwd');
  const read = () => runCommand(`cdc -u maxuser -p maxpwd -h 127.0.0.1 -P ${cdcPort} -t 1 test.t1`.split(' '));
  const lines = await until('ten rows', async () => {
    const found = (await read()).stdout.trim().split('\n');
    return found.length > 10 && found.map((line) => JSON.parse(line));
  });
  assert.equal(lines[0].name, 'ChangeRecord');
  assert.deepEqual(
    lines.slice(1).map(({ id }) => id),
    [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
  );
  assert.match(await tailrace.sql('SHOW BINARY LOGS'), /^binlog.000015\t\d+$/);
  const dumps = "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE COMMAND = 'Binlog Dump'";
  assert.equal(await runSql(primary, dumps), '1');
});

test('old files wait for a stopped avrorouter, which then reads them compressed and filtered', async (t) => {
  const { tailrace, ctl, get } = await start(
    t,
    `expire_log_duration=1ms\nexpire_log_minimum_files=1\npurge_startup_delay=0s\npurge_poll_timeout=20ms
compression_algorithm=zstandard\nnumber_of_noncompressed_files=1
[avro]\ntype=service\nrouter=avrorouter\nsource=log\navrodir=avro\nfilters=hide
[hide]\ntype=filter\nmodule=binlogfilter\nexclude=/[.]secret/`,
  );
  await tailrace.sql(`SET @@global.gtid_slave_pos = '${await positionOf(primary)}'`);
  await tailrace.follow(primary);
  const onDisk = () =>
    readdirSync(tailrace.datadir)
      .filter((name) => name.startsWith('binlog'))
      .sort()
      .join();
  const file = (from) =>
    `INSERT INTO kept SELECT seq, 0 FROM seq_${from}_to_${from + 99}; INSERT INTO secret VALUES (${from}, 0);
     UPDATE kept, secret SET kept.n = kept.n + 1, secret.n = secret.n + 1; FLUSH BINARY LOGS;`;
  await runSql(
    primary,
    `CREATE DATABASE d; USE d; CREATE TABLE kept (id INT PRIMARY KEY, n INT); CREATE TABLE secret LIKE kept; ${file(0)}`,
  );
  await until('the first file to expire', () => onDisk() === 'binlog.000016');

  await ctl('stop service avro');
  await runSql(primary, `USE d; ${file(100)} ALTER TABLE secret ADD m INT; ALTER TABLE secret DROP m; ${file(200)}`);
  await until('compression', () => onDisk() === 'binlog.000016.zst,binlog.000017.zst,binlog.000018');
  assert.match(
    await tailrace.sql("PURGE BINARY LOGS TO 'binlog.000018'; SHOW WARNINGS"),
    /the service avro still needs it/,
  );
  const { router_diagnostics: diagnostics } = (await get('services/log')).attributes;
  assert.deepEqual([diagnostics.gtid_io_pos, diagnostics.stored_files], [await positionOf(primary), 3]);

  await tailrace.process.stop('SIGKILL');
  await tailrace.process.start();
  await ctl('start service avro');
  await until('the files to expire', () => onDisk() === 'binlog.000018');
  const contents = new StoreContents(join(tailrace.process.folder, 'avro'));
  assert.equal(await assertStreamsEqualSelect(primary, contents, 'd', ['kept']), 300);
  const hidden = await readStream(contents.table({ database: 'd', table: 'secret' }));
  assert.deepEqual(
    hidden.flatMap(({ rows }) => rows),
    [],
  );
});

test('a position that the primary lacks fails the service until SQL mends it; PURGE removes old files', async (t) => {
  const { tailrace, get } = await start(t, '');
  await tailrace.sql("SET GLOBAL gtid_slave_pos = '0-3000-9999'");
  await tailrace.follow(primary);
  await until('the failure', async () => (await get('services/log')).attributes.state === 'Failed');
  const [status] = await tailrace.rows('SHOW SLAVE STATUS');
  assert.deepEqual([status.Slave_IO_Running, status.Last_IO_Errno], ['No', '1236']);
  await tailrace.sql("SET GLOBAL gtid_slave_pos = ''; START SLAVE");
  await tailrace.catchUp(primary);
  assert.equal((await get('services/log')).attributes.state, 'Started');
  const oldestAfter = async (purge) =>
    (await tailrace.sql(`PURGE BINARY LOGS ${purge}; SHOW BINARY LOGS`)).split('\t')[0];
  assert.equal(await oldestAfter("TO 'binlog.000003'"), 'binlog.000003');
  assert.equal(await oldestAfter("BEFORE '2020-01-01'"), 'binlog.000003');
  assert.equal(await oldestAfter("BEFORE '2999-01-01 12:00:00'"), 'binlog.000018');
});
