// Real replicas behind Tailrace, through every disturbance, must end with the primary's data.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import {
  BinlogServer,
  checksums,
  mariadbBinlog,
  positionOf,
  readDump,
  replicaCatchUp,
} from '#tools/harness/binlog-server';
import { queryRows, replicateFrom, runSql, startMariadb } from '#tools/harness/mariadb';
import { until } from '#tools/harness/until';

const FILTER = 'filters=no-secrets\n[no-secrets]\ntype=filter\nmodule=binlogfilter\nexclude=/[.]secret/';
let first, second, primary, plain, filtering, replicas;

/** Tables with no key, so that a repeated transaction shows as well as a lost one. */
const write = (count) =>
  runSql(
    primary,
    `USE d;\nDELIMITER //\nFOR i IN 1..${count} DO
       SET gtid_domain_id = i % 2;
       START TRANSACTION;
       INSERT INTO log SELECT i, REPEAT(MD5(RAND()), 40) FROM seq_1_to_5;
       INSERT INTO secret VALUES (i);
       INSERT INTO log VALUES (-i, '');
       COMMIT;
     END FOR//`,
  );

async function assertEqualData() {
  const [log, secret] = await checksums(primary, 'd.log, d.secret');
  for (const [name, replica] of Object.entries(replicas)) {
    await replicaCatchUp(replica, primary);
    assert.deepEqual(await checksums(replica, 'd.log, d.secret'), [log, /filtered/.test(name) ? 'NULL' : secret], name);
  }
}

const byPosition = (replica, port) =>
  runSql(
    replica,
    `CHANGE MASTER TO master_host='127.0.0.1', master_port=${port}, master_user='maxuser', master_password='maxpwd',
     master_use_gtid=no, master_log_file='binlog.000001', master_log_pos=4, master_connect_retry=1,
     master_heartbeat_period=0.1; START SLAVE`,
  );

before(async () => {
  const flags = ['--max-binlog-size=1M', '--skip-slave-start'];
  const servers = await Promise.all([1, 2, 3, 4, 5, 6].map((serverId) => startMariadb({ serverId, flags })));
  const [gtid, position, filtered, filteredByPosition] = servers.slice(2);
  [primary, second] = servers;
  first = primary;
  replicas = { gtid, position, filtered, filteredByPosition };
  await replicateFrom(second, first.port);
  const monitor =
    '[watch]\ntype=monitor\nmodule=mariadbmon\nservers=server1,server2\nuser=maxuser\npassword=maxpwd\nmonitor_interval=100ms';
  [plain, filtering] = await Promise.all([
    BinlogServer.start({ servers: [first, second] }),
    BinlogServer.start({ servers: [first, second], settings: `select_master=true\n${FILTER}\n${monitor}` }),
  ]);
  await runSql(gtid, 'SET GLOBAL gtid_strict_mode=1, GLOBAL rpl_semi_sync_slave_enabled=1');
  await runSql(filtered, 'CHANGE MASTER TO master_heartbeat_period=0.1');
  // They connect before there is any log to read.
  await Promise.all([replicateFrom(gtid, plain.port), replicateFrom(filtered, filtering.port)]);
  await Promise.all([byPosition(position, plain.port), byPosition(filteredByPosition, filtering.port)]);
  await plain.follow(first);
  await runSql(first, 'CREATE DATABASE d; CREATE TABLE d.log (n INT, v TEXT); CREATE TABLE d.secret (n INT)');
});

after(async () => {
  await Promise.all([plain, filtering].map(({ process }) => process.stop()));
  await Promise.all([first, second, ...Object.values(replicas)].map((server) => server.stop()));
});

test('across rotations', async () => {
  await write(400);
  await assertEqualData();
  assert.ok((await plain.rows('SHOW BINARY LOGS')).length >= 3);
  const hosts = await plain.rows('SHOW SLAVE HOSTS');
  assert.deepEqual(hosts.map((row) => Number(row.Port)).sort(), [replicas.gtid.port, replicas.position.port].sort());
});

test('across SIGKILL of Tailrace under load', async () => {
  for (let round = 0; round < 2; round++) {
    const before = await positionOf(primary);
    const writing = write(500);
    await until('writes to arrive', async () => (await plain.rows('SELECT @@gtid_binlog_pos p'))[0].p !== before);
    await Promise.all([plain, filtering].map(({ process }) => process.stop('SIGKILL').then(() => process.start())));
    await writing;
  }
  await assertEqualData();
});

test('across a restart of the primary, during which replicas can still log in', async () => {
  await runSql(second, 'STOP SLAVE');
  await write(20);
  await plain.catchUp(first);
  await Promise.all([first.halt(), second.halt()]);
  await plain.process.stop();
  await plain.process.start();
  await runSql(replicas.gtid, 'STOP SLAVE; START SLAVE');
  await until('the replica to log in', async () =>
    (await plain.rows('SHOW SLAVE HOSTS')).some((row) => row.Server_id === '3'),
  );
  assert.equal((await plain.rows('SHOW SLAVE STATUS'))[0].Slave_IO_Running, 'Connecting');
  await first.launch();
  await second.launch();
  await runSql(second, 'START SLAVE');
  await write(20);
  await assertEqualData();
});

test('across a switch to another primary, which the replicas do not notice', async () => {
  const lastError = async () => (await queryRows(replicas.gtid, 'SHOW ALL SLAVES STATUS'))[0].Last_IO_Errno;
  await plain.sql('STOP SLAVE');
  await write(30);
  await replicaCatchUp(second, first);
  await first.halt('SIGKILL');
  await runSql(second, 'STOP SLAVE; RESET SLAVE ALL');
  primary = second;
  await plain.follow(second);
  await write(200);
  await assertEqualData();
  assert.equal(await lastError(), '0');
  assert.ok(readdirSync(plain.datadir).some((name) => name.startsWith('binlog_2.')));
});

test('after the switch, replicas can connect again and files still make one log', async () => {
  await Promise.all(Object.values(replicas).map((replica) => runSql(replica, 'STOP SLAVE')));
  await write(10);
  await Promise.all([plain, filtering].map(({ process }) => process.stop('SIGKILL').then(() => process.start())));
  await Promise.all(Object.values(replicas).map((replica) => runSql(replica, 'START SLAVE')));
  await assertEqualData();
  const files = (await plain.rows('SHOW BINARY LOGS')).map((row) => join(plain.datadir, row.Log_name));
  const text = await mariadbBinlog([
    '--no-defaults',
    '--verify-binlog-checksum',
    '--base64-output=decode-rows',
    ...files,
  ]);
  const commits = Number(await runSql(primary, 'SELECT COUNT(*) FROM d.secret'));
  assert.equal(text.match(/^COMMIT/gm).length, commits);
  assert.equal((await readDump(plain.login)).filter((event) => event[4] === 16).length, commits);
});
