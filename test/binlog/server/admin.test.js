import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { promisify } from 'node:util';
import { connect } from '#src/mysql/connect';
import { Command } from '#src/mysql/protocol';
import { BinlogServer, gtidsOf, openChannel, positionOf, readDump } from '#tools/harness/binlog-server';
import { makeCertificates } from '#tools/harness/certificates';
import { queryRows, runSql, startMariadb } from '#tools/harness/mariadb';
import { Random } from '#tools/harness/random';
import { runCommand } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';

const pem = makeCertificates();
const started = [];
let primary, tailrace;

const start = async (options) => started[started.push(await BinlogServer.start(options)) - 1];
const status = async (server = tailrace) => (await server.rows('SHOW SLAVE STATUS'))[0];
const statusWhen = (what, holds, server) => until(what, () => status(server).then((row) => holds(row) && row));

before(async () => {
  primary = await startMariadb({ flags: [`--ssl-ca=${pem.ca}`, `--ssl-cert=${pem.cert}`, `--ssl-key=${pem.key}`] });
  await runSql(
    primary,
    `CREATE DATABASE d; CREATE TABLE d.t (n INT); CREATE USER nobody IDENTIFIED BY 'pw';
     GRANT REPLICATION SLAVE ON *.* TO reader IDENTIFIED BY 'pw', far@'10.%' IDENTIFIED BY 'pw';
     GRANT REPLICATION SLAVE ON *.* TO certified IDENTIFIED BY 'hush-hush' REQUIRE X509;
     GRANT REPLICATION SLAVE ADMIN ON *.* TO operator IDENTIFIED BY 'pw'`,
  );
  tailrace = await start({ servers: [primary], settings: 'net_timeout=1500ms\nmaster_id=3000' });
});

after(() => Promise.all([...started.map(({ process }) => process.stop()), primary.stop()]));

test('with no primary set, there is no status and nothing to start', async () => {
  assert.equal(await tailrace.sql('SHOW SLAVE STATUS; SHOW MASTER STATUS; SHOW BINARY LOGS; STOP SLAVE'), '');
  await assert.rejects(tailrace.rows('START SLAVE'), { errno: 1200 });
  await assert.rejects(readDump(tailrace.login), { errno: 1236, message: /CHANGE MASTER/ });
});

test('the status has the columns of a real replica, and shows the place in the log', async () => {
  await tailrace.follow(primary, ', master_use_gtid=slave_pos');
  await tailrace.catchUp(primary);
  const row = await statusWhen('no lag', (row) => row.Seconds_Behind_Master === '0');
  const [{ File, Position }] = await queryRows(primary, 'SHOW MASTER STATUS');
  assert.deepEqual(
    [row.Slave_IO_Running, row.Master_Log_File, row.Read_Master_Log_Pos, row.Master_Server_Id, row.Using_Gtid],
    ['Yes', File, Position, '3000', 'Slave_Pos'],
  );
  await runSql(primary, `CHANGE MASTER TO master_host='127.0.0.1', master_port=${tailrace.port}`);
  for (const sql of ['SHOW REPLICA STATUS', 'SHOW ALL SLAVES STATUS', 'show all replicas status', 'SHOW BINLOG STATUS'])
    assert.deepEqual(Object.keys((await tailrace.rows(sql))[0]), Object.keys((await queryRows(primary, sql))[0]));
});

test('what clients send on connecting is answered', async () => {
  const version = await runSql(primary, 'SELECT VERSION()');
  const position = await positionOf(primary);
  const answers = {
    'select version(), @@GLOBAL.server_id, @@read_only limit 1': `${version}\t3000\t1`,
    "SET NAMES utf8mb4 COLLATE 'utf8mb4_bin', autocommit=OFF; SELECT @@autocommit, @@global.autocommit": '0\t1',
    "SET sql_mode = CONCAT(@@sql_mode, 'A'), @a := -1; /* c */ SELECT @@session.sql_mode AS m, @A, @b, 'x' y":
      'A\t-1\tNULL\tx',
    "SHOW VARIABLES LIKE 'GTID\\_%t\\_pos'": `gtid_current_pos\t${position}`,
    "SHOW GLOBAL VARIABLES WHERE Variable_name IN ('log_bin', 'binlog_format')": 'binlog_format\tROW\nlog_bin\tON',
    [`SELECT MASTER_GTID_WAIT('${position}'), MASTER_GTID_WAIT('0-1-999', 0.01)`]: '0\t-1',
  };
  for (const [sql, expected] of Object.entries(answers)) assert.equal(await tailrace.sql(sql), expected);
  const python = `import pymysql; c = pymysql.connect(host='127.0.0.1', port=${tailrace.port}, user='maxuser', password='maxpwd')
k = c.cursor(); k.execute('SELECT @@server_id'); print(k.fetchone()); c.ping(); c.commit(); c.close()`;
  assert.equal((await promisify(execFile)('/usr/bin/python3', ['-c', python])).stdout, '(3000,)\n');
});

test('anything else gets an SQL error, and the connection lives on', async () => {
  const refusals = {
    'DROP TABLE d.t': 1064,
    'SELECT * FROM d.t': 1064,
    'SELECT * FROM information_schema.TABLES, d.t': 1064,
    'STOP SLAVE; START SLAVE': 1064,
    '': 1064,
    'SELECT @@no_such': 1193,
    'SET GLOBAL read_only=0': 1235,
    "SET @@global.gtid_slave_pos='0-1-1'": 1198,
    "SET @@global.gtid_slave_pos='x'": 1105,
    "CHANGE MASTER TO master_host='x'": 1198,
    'RESET SLAVE': 1198,
    'CHANGE MASTER TO master_port=70000': 1210,
    'CHANGE MASTER TO master_log_pos=9': 1210,
    "CHANGE MASTER TO master_log_file='../x.000001'": 1210,
    'CHANGE MASTER TO master_delay=5': 1235,
    "CHANGE MASTER 'other' TO master_port=1": 1235,
    "PURGE BINARY LOGS TO 'binlog.000009'": 1373,
    'KILL 99999': 1094,
    [`SELECT ${'CONCAT('.repeat(5000)}`]: 1064,
  };
  const connection = await connect(tailrace.login);
  for (const [sql, errno] of Object.entries(refusals))
    await assert.rejects(connection.query(sql), { errno }, sql.slice(0, 60));
  await assert.rejects(
    connection.query('CHANGE MASTER TO master_password=hunter2'),
    ({ message }) => !/hunter/.test(message),
  );
  await assert.rejects(connection.execute('SELECT 1'), { errno: 1235 });
  await connection.end();
});

test('a wrong password, a wrong host and a missing grant are refused', async () => {
  const as = (user, password = 'pw') => ({ ...tailrace.login, user, password });
  await Promise.all(
    [as('reader', 'wrong'), as('far'), as('root', '')].map((login) => assert.rejects(readDump(login), { errno: 1045 })),
  );
  await assert.rejects(readDump(as('nobody')), { errno: 1227, message: /REPLICATION SLAVE/ });
  await assert.rejects(readDump(as('operator')), { errno: 1227 });
  assert.equal(gtidsOf(await readDump(as('reader'))).at(-1), await positionOf(primary));
  const guarded = [
    'STOP SLAVE',
    'START SLAVE',
    'RESET SLAVE',
    'CHANGE MASTER TO master_port=1',
    "SET GLOBAL gtid_slave_pos=''",
  ];
  guarded.push("PURGE BINARY LOGS TO 'binlog.000001'", 'SHOW SLAVE STATUS', 'SHOW SLAVE HOSTS', 'SHOW BINARY LOGS');
  for (const sql of guarded) await assert.rejects(tailrace.rows(sql, as('reader')), { errno: 1227 }, sql);
  await tailrace.rows('START REPLICA', as('operator'));
});

test("a schema lookup shows only what the client's own account may see", async () => {
  const sql = "SELECT COLUMN_NAME FROM information_schema.COLUMNS WHERE TABLE_SCHEMA = 'd'";
  assert.deepEqual(await tailrace.rows(sql), [{ COLUMN_NAME: 'n' }]);
  assert.deepEqual(await tailrace.rows(sql, { user: 'reader', password: 'pw' }), []);
});

test('malformed packets close only their own connection', async () => {
  const bystander = await connect(tailrace.login);
  for (const [bytes, errno] of [
    [Buffer.of(255, 255, 255, 0), 1153],
    [Buffer.of(1, 0, 0, 9, 3), 1156],
  ]) {
    const channel = await openChannel(tailrace.login);
    channel.socket.write(bytes);
    channel.sequence = bytes[3] + 1;
    assert.equal((await channel.read(999)).readUInt16LE(1), errno);
    await assert.rejects(channel.read(999), /closed/);
  }
  const random = new Random(9);
  const commands = [Command.QUERY, Command.REGISTER_SLAVE, Command.STMT_PREPARE, Command.STMT_EXECUTE, 0, 0x42];
  const channel = await openChannel(tailrace.login);
  for (let round = 0; round <= 300; round++) {
    const isLast = round === 300;
    channel.sequence = 0;
    channel.write(
      Buffer.concat([Buffer.of(isLast ? Command.BINLOG_DUMP : random.pick(commands)), random.bytes(random.int(0, 8))]),
    );
    assert.equal((await channel.read(999))[0], 0xff);
  }
  channel.socket.destroy();
  await bystander.query('SELECT 1');
  await bystander.end();
  assert.doesNotMatch(tailrace.process.log, /"level":50/);
});

test('TLS towards the primary, with a client certificate; a refusal shows in the status', async () => {
  await tailrace.follow(primary, ", master_user='certified', master_password='hush-hush'");
  await statusWhen('the refusal', (row) => row.Last_IO_Errno === '1045' && row.Slave_IO_Running === 'Connecting');
  await assert.rejects(
    tailrace.sql("STOP SLAVE; CHANGE MASTER TO master_ssl=1, master_ssl_ca='/no/such'"),
    /MASTER_SSL/,
  );
  await tailrace.sql(`CHANGE MASTER TO master_ssl=1, master_ssl_verify_server_cert=1; START SLAVE`);
  await statusWhen('an untrusted certificate', (row) => /certificate/.test(row.Last_IO_Error));
  await tailrace.sql(
    `STOP SLAVE; CHANGE MASTER TO master_ssl_ca='${pem.ca}', master_ssl_cert='${pem.cert}', master_ssl_key='${pem.key}'; START SLAVE`,
  );
  await runSql(primary, 'INSERT INTO d.t VALUES (1)');
  await tailrace.catchUp(primary);
  assert.doesNotMatch(tailrace.process.log + JSON.stringify(await status()), /hush/);
});

test('the state survives a restart, in a private file', async () => {
  assert.equal(statSync(join(tailrace.datadir, 'master-info.json')).mode & 0o777, 0o600);
  await tailrace.process.stop();
  await tailrace.process.start();
  await statusWhen('replication to resume', (row) => row.Slave_IO_Running === 'Yes' && row.Master_User === 'certified');
  await tailrace.sql('STOP REPLICA');
  await tailrace.process.stop('SIGKILL');
  await tailrace.process.start();
  assert.equal((await status()).Slave_IO_Running, 'No');
  assert.equal(
    await tailrace.sql('RESET REPLICA ALL; SHOW SLAVE STATUS; SELECT @@gtid_slave_pos'),
    await positionOf(primary),
  );
  assert.doesNotMatch(readFileSync(join(tailrace.datadir, 'master-info.json'), 'utf8'), /hush/);
});

test('a primary that has gone silent is noticed after net_timeout', async () => {
  await tailrace.follow(primary);
  await statusWhen('streaming', (row) => row.Slave_IO_Running === 'Yes');
  const pid = Number(readFileSync(await runSql(primary, 'SELECT @@pid_file'), 'utf8'));
  process.kill(pid, 'SIGSTOP');
  await tailrace.process.waitForLog(/sent nothing for 1500 ms/).finally(() => process.kill(pid, 'SIGCONT'));
  await runSql(primary, 'INSERT INTO d.t VALUES (2)');
  await tailrace.catchUp(primary);
});

test('a listener with TLS serves the log, and a semi-sync primary gets its acknowledgements', async () => {
  const listener = `ssl=true\nssl_cert=${pem.cert}\nssl_key=${pem.key}\nssl_ca=${pem.ca}\nssl_verify_peer_certificate=true`;
  const secure = await start({
    servers: [primary],
    settings: 'select_master=true\nrpl_semi_sync_slave_enabled=true',
    listener,
  });
  const counter = (name) =>
    runSql(primary, `SHOW STATUS LIKE 'Rpl_semi_sync_master_${name}'`).then((line) => line.split('\t')[1]);
  await runSql(
    primary,
    'RESET SLAVE ALL; SET GLOBAL rpl_semi_sync_master_enabled=1, GLOBAL rpl_semi_sync_master_timeout=60000',
  );
  await until('a semi-sync client', async () => (await counter('clients')) === '1');
  await runSql(primary, `${'INSERT INTO d.t VALUES (3);'.repeat(10)} FLUSH BINARY LOGS; INSERT INTO d.t VALUES (4)`);
  assert.deepEqual([await counter('yes_tx'), await counter('no_tx')], ['11', '0']);
  await runSql(primary, 'SET GLOBAL rpl_semi_sync_master_enabled=0');
  const tls = {
    ...Object.fromEntries(Object.entries(pem).map(([name, path]) => [name, readFileSync(path, 'utf8')])),
    verifyCertificate: true,
  };
  const events = await readDump({ ...secure.login, user: 'certified', password: 'hush-hush', tls });
  assert.equal(gtidsOf(events).at(-1), await positionOf(primary));
  await assert.rejects(readDump(secure.login), /requires TLS/);
});

test('settings that cannot work are refused', async () => {
  const refusals = {
    'encryption_key_id=1': /encryption_key_id.*unsupported/,
    'expiration_mode=archive': /needs archivedir/,
    'select_master=true': /needs cluster or servers/,
  };
  await tailrace.process.stop();
  for (const [settings, message] of Object.entries(refusals)) {
    tailrace.configure({ settings });
    assert.match((await runCommand(['run', '-f', tailrace.process.configFile])).stderr, message);
  }
});
