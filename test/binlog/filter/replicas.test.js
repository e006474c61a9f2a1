// Real replicas behind binlogfilter must hold the primary's kept tables, and nothing of the dropped ones.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { silentLogger } from '#src/base/log';
import { eventLength, EventType } from '#src/binlog/event';
import { BinlogFilter, openFilters } from '#src/binlog/filter/binlog-filter';
import { filteredSource } from '#src/binlog/filter/filtered-source';
import { GtidPosition } from '#src/binlog/gtid';
import { PrimarySource } from '#src/binlog/primary-source';
import { batchOf } from '#src/binlog/store/made-events';
import { BinlogServer, checksums, positionOf, readDump, replicaCatchUp } from '#tools/harness/binlog-server';
import { replicateFrom, runSql, SERVICE_USER, startMariadb } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { Random } from '#tools/harness/random';

const EXCLUDE = '[drop]\ntype=filter\nmodule=binlogfilter\nexclude=/[.]secret/';
const RENAME =
  '[rename]\ntype=filter\nmodule=binlogfilter\nmatch=/^shop/\nrewrite_src=shop(\\d)\nrewrite_dest=the_store$1';
const files = scratchFolder();
let primary, direct, dropping, renaming, byPosition, renamed;

const script = (db) => `
  CREATE DATABASE ${db}; USE ${db}; CREATE DATABASE other_${db}; CREATE TABLE other_${db}.t (n INT);
  CREATE TABLE kept (id INT AUTO_INCREMENT PRIMARY KEY, v LONGTEXT); CREATE TABLE ${db}.secret LIKE kept;
  CREATE TABLE größe (n DOUBLE) ENGINE=MyISAM; CREATE TABLE secret_plain (n INT) ENGINE=MyISAM;
  INSERT INTO kept (v) SELECT CONCAT('${db} ', REPEAT('x', 500)) FROM seq_1_to_100;
  INSERT INTO secret (v) VALUES ('classified'), ('classified');
  SET @text = 'classified'; INSERT INTO secret (v) VALUES (CONCAT(@text, RAND()));
  INSERT INTO größe VALUES (RAND()); INSERT INTO secret_plain VALUES (1); INSERT INTO other_${db}.t VALUES (1);
  BEGIN; INSERT INTO kept (v) VALUES ('a'); SAVEPOINT s; INSERT INTO secret (v) VALUES ('classified');
  INSERT INTO ${db}.kept (v) VALUES ('b'); UPDATE secret SET v = 'classified too'; COMMIT;
  XA START '${db}'; DELETE FROM secret WHERE id = 3; XA END '${db}'; XA PREPARE '${db}'; XA COMMIT '${db}';
  INSERT INTO secret (v) SELECT 'classified' FROM kept LIMIT 2;
  LOAD DATA INFILE '${files}/kept.txt' INTO TABLE ${db}.kept (v); LOAD DATA INFILE '${files}/hidden.txt' INTO TABLE secret (v);
  CREATE TABLE secret_copy SELECT * FROM secret; CREATE TABLE copy SELECT * FROM kept;
  CREATE TABLE a (n INT); CREATE TABLE secret_a (n INT); CREATE TABLE gone (n INT);
  RENAME TABLE secret_a TO secret_b, a TO b; DROP TABLE secret_b, gone, secret_copy;
  SET binlog_alter_two_phase = 1; ALTER TABLE secret_plain ADD m INT; ALTER TABLE b ADD m INT; SET binlog_alter_two_phase = 0;
  CREATE TRIGGER watch BEFORE INSERT ON secret_plain FOR EACH ROW SET NEW.n = 1; DROP TRIGGER watch;
  SET binlog_format = ROW;
  UPDATE kept, secret SET kept.v = 'both', secret.v = 'classified again' WHERE kept.id = secret.id;
  UPDATE secret, kept SET kept.v = CONCAT(kept.v, '!'), secret.v = 'classified';
  DELETE kept, secret FROM kept JOIN secret USING (id) WHERE id = 1;
  CREATE TRIGGER spy AFTER INSERT ON b FOR EACH ROW INSERT INTO secret (v) VALUES (CONCAT('class', 'ified'));
  INSERT INTO b VALUES (1, 1), (2, 2); INSERT INTO kept (v) VALUES ('last')`;

before(async () => {
  const flags = [`--secure-file-priv=${files}`, '--log-bin-compress-min-len=10'];
  [primary, byPosition, renamed] = await Promise.all([1, 2, 3].map((serverId) => startMariadb({ serverId, flags })));
  direct = { ...primary.rootLogin, ...SERVICE_USER };
  [dropping, renaming] = await Promise.all([
    BinlogServer.start({ settings: `filters=drop\n${EXCLUDE}` }),
    BinlogServer.start({ settings: `filters=drop | rename\n${EXCLUDE}\n${RENAME}` }),
  ]);
  await Promise.all([dropping.follow(primary), renaming.follow(primary)]);
  await runSql(
    byPosition,
    `CHANGE MASTER TO master_host='127.0.0.1', master_port=${dropping.port}, master_user='maxuser', master_password='maxpwd',
     master_use_gtid=no, master_heartbeat_period=0.02; START SLAVE`,
  );
  await runSql(renamed, 'CHANGE MASTER TO master_heartbeat_period=0.02');
  await replicateFrom(renamed, renaming.port);
  writeFileSync(join(files, 'kept.txt'), 'one\ntwo\n');
  writeFileSync(join(files, 'hidden.txt'), 'classified\n');
});

after(async () => {
  await Promise.all([dropping, renaming].map(({ process }) => process.stop()));
  await Promise.all([primary, byPosition, renamed].map((server) => server.stop()));
});

['ROW 0', 'STATEMENT 0', 'ROW 1', 'STATEMENT 1'].forEach((mode, number) => {
  const [format, isCompressed] = mode.split(' ');
  test(`${format} format with log_bin_compress=${isCompressed}`, async () => {
    const db = `shop${number}`;
    await runSql(primary, `SET GLOBAL log_bin_compress=${isCompressed}; SET binlog_format=${format}; ${script(db)}`);
    const tables = ['b', 'copy', 'größe', 'kept'];
    const expected = await checksums(primary, tables.map((table) => `${db}.${table}`).join());
    for (const [replica, name] of [
      [byPosition, db],
      [renamed, `the_store${number}`],
    ]) {
      await replicaCatchUp(replica, primary);
      assert.equal(await runSql(replica, `SHOW TABLES FROM ${name}`), tables.join('\n'));
      assert.deepEqual(await checksums(replica, tables.map((table) => `${name}.${table}`).join()), expected);
    }
    assert.equal(await runSql(byPosition, `SELECT n FROM other_${db}.t`), '1');
    assert.equal(await runSql(renamed, `SHOW DATABASES WHERE \`Database\` RLIKE 'shop|other'`), '');
  });
});

test('no data of a dropped table reaches a reader', async () => {
  const leaks = (events) => events.filter((event) => event.includes('classified')).length;
  assert.ok(leaks(await readDump(direct)) > 20);
  assert.equal(leaks(await readDump(dropping.login)), 0);
});

test('a statement that cannot be split is dropped with a warning, and the position still advances', async () => {
  await runSql(primary, 'SET binlog_format=STATEMENT; INSERT INTO shop0.kept (v) SELECT v FROM shop0.secret');
  await replicaCatchUp(byPosition, primary);
  await dropping.process.waitForLog(/Dropped a statement that changes shop0.kept/);
});

test('a reader that goes on inside a transaction gets just the rest', async () => {
  const whole = (await readDump(dropping.login)).slice(2);
  const first = whole.findIndex((event) => event.includes('both')) - 3;
  for (let index = first; index < first + 14; index++) {
    const rest = await readDump(dropping.login, { file: 'binlog.000001', offset: whole[index].readUInt32LE(13) });
    assert.deepEqual(rest.slice(2, 30), whole.slice(index + 1, index + 29));
  }
});

test('a replica by position is refused where offsets are rewritten', async () => {
  await runSql(byPosition, `STOP SLAVE; CHANGE MASTER TO master_port=${renaming.port}; START SLAVE`);
  await runSql(primary, 'CREATE DATABASE later');
  await assert.rejects(replicaCatchUp(byPosition, primary), /1236.*MASTER_USE_GTID/);
});

const eventsOf = (batch) =>
  Array.from(batch.starts.subarray(0, batch.count), (at) =>
    Buffer.from(batch.bytes.subarray(at, at + eventLength(batch.view, at))),
  );

test('the result does not depend on where batches end', async () => {
  const filters = [new BinlogFilter({ exclude: /secret/, rewrite_src: /shop/, rewrite_dest: 'store' }, silentLogger())];
  const events = await readDump(direct);
  const expected = eventsOf(openFilters(filters, 'replica').apply(batchOf(events, true)));
  const random = new Random(2);
  for (const most of [1, 3, 9]) {
    const [transform, actual] = [openFilters(filters, 'replica'), []];
    for (let at = 0; at < events.length;)
      actual.push(...eventsOf(transform.apply(batchOf(events.slice(at, (at += random.int(1, most))), true))));
    assert.deepEqual(actual, expected);
  }
});

test('a decoder hears of every statement that changes a kept table, and sees altered settings', async () => {
  const start = GtidPosition.parse(await positionOf(primary));
  await runSql(
    primary,
    `SET GLOBAL log_bin_compress=0; SET binlog_format=STATEMENT; USE shop0; INSERT INTO kept (v) SELECT v FROM secret;
     DELETE FROM secret; RENAME TABLE secret TO public; DROP DATABASE shop1`,
  );
  const settings = { match: /[.](kept|public)$/ };
  const filter = new BinlogFilter(settings, silentLogger());
  const source = filteredSource(new PrimarySource({ login: () => direct, serverId: 0 }), [filter]);
  const verbs = async () => {
    const [stream, events] = [await source.open(start, { follow: false }), []];
    for (let batch = await stream.next(); batch; batch = await stream.next()) events.push(...eventsOf(batch));
    return events
      .flatMap((event) => (event[4] === EventType.query && /INSERT|DELETE|RENAME|DROP/.exec(event)) || [])
      .join();
  };
  assert.equal(await verbs(), 'INSERT,RENAME,DROP');
  settings.match = /secret/;
  filter.settingsChanged();
  assert.equal(await verbs(), 'DELETE,RENAME,DROP');
});
