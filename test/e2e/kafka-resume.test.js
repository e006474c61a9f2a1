// Where router=kafkacdc goes on from: after MaxScale, after itself, and after a rival.
import assert from 'node:assert/strict';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { runSql } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { TailraceProcess } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';
import {
  assertReplaysTo,
  isRow,
  isSchema,
  positionOf,
  readWhen,
  rowsOf,
  sinkConfig,
  startSink,
  useServers,
} from '../kafka/harness.js';

let kafka, server;

const parts = useServers({}, async (started) => {
  ({ kafka, server } = started);
  await runSql(server, 'CREATE DATABASE d');
});

/** Makes a table, and gives the settings that send it to the topic of the same name. */
async function newTable(name) {
  const gtid = await positionOf(server);
  await runSql(server, `CREATE TABLE d.${name} (id INT PRIMARY KEY, v INT)`);
  return { gtid, topic: name, match: `^d[.]${name}$` };
}

/** Inserts in one transaction, and gives its GTID. */
const insert = (table, from, to, before = '') =>
  runSql(server, `${before}; INSERT INTO d.${table} SELECT seq, 0 FROM d.seq_${from}_to_${to}; SELECT @@last_gtid`);

const hasId = (id) => (messages) => rowsOf(messages).some((row) => row.id === id);
const idsIn = async (topic, last) => rowsOf(await readWhen(kafka, topic, hasId(last))).map(({ id }) => id);
const asMaxScale = (gtid, numbers) => numbers.map((number) => ({ key: `${gtid}:${number}`, value: '"MaxScale"' }));
const wipe = (tailrace) => rmSync(join(tailrace.folder, 'tailrace-data'), { recursive: true });

test('a topic that MaxScale left inside a transaction goes on with the next row', async (t) => {
  const { topic } = await newTable('half');
  const [first, second] = [await insert('half', 1, 300), await insert('half', 301, 1300)];
  await insert('half', 1301, 1301);
  const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
  await kafka.createTopic(topic, 3);
  await kafka.write(topic, [...asMaxScale(first, upTo(300)), ...asMaxScale(second, upTo(998))]);
  await startSink(t, parts, { topic });
  assert.deepEqual(await idsIn(topic, 1301), [1299, 1300, 1301]);
});

test("MaxScale's last key fixes the position in every domain, though it numbered the rows that it left out", async (t) => {
  const { topic, match } = await newTable('domains');
  await newTable('unmatched');
  await insert('domains', 1, 1, 'SET gtid_domain_id = 7');
  await runSql(
    server,
    'BEGIN; INSERT INTO d.unmatched VALUES (1,0), (2,0); INSERT INTO d.domains VALUES (2,0), (3,0); COMMIT',
  );
  await kafka.createTopic(topic);
  await kafka.write(topic, asMaxScale((await positionOf(server)).split(',')[0], [3]));
  await insert('domains', 4, 4, 'SET gtid_domain_id = 7');
  await startSink(t, parts, { topic, match });
  assert.deepEqual(await idsIn(topic, 4), [3, 4]);
});

test('a last key that the log does not have stops the service, until a position is given', async (t) => {
  const { topic, match } = await newTable('unknown');
  await insert('unknown', 1, 1);
  const position = await positionOf(server);
  await insert('unknown', 2, 2);
  await kafka.createTopic(topic);
  await kafka.write(topic, asMaxScale('0-99-123456', [1]));
  const tailrace = await startSink(t, parts, { topic, match });
  await tailrace.waitForLog(/ends at 0-99-123456, which is not in the binary log.*current_gtid.txt/);
  await tailrace.stop();
  writeFileSync(join(tailrace.folder, 'tailrace-data/cdc/current_gtid.txt'), position);
  await tailrace.start();
  assert.deepEqual(await idsIn(topic, 2), [2]);
});

test("read_gtid_from_kafka=false uses MaxScale's file and then its own, which can move to Kafka later", async (t) => {
  const { topic, match } = await newTable('local');
  await kafka.createTopic(topic);
  await kafka.write(topic, asMaxScale('0-99-123456', [1]));
  await insert('local', 1, 1);
  const folder = scratchFolder();
  mkdirSync(join(folder, 'tailrace-data/cdc'), { recursive: true });
  writeFileSync(join(folder, 'tailrace-data/cdc/current_gtid.txt'), `${await positionOf(server)}\0`);
  for (const id of [2, 3, 4, 5]) {
    await insert('local', id, id);
    const tailrace = await startSink(t, parts, { topic, match, read_gtid_from_kafka: id > 3 }, folder);
    assert.deepEqual(await idsIn(topic, id), [2, 3, 4, 5].slice(0, id - 1));
    assert.equal(await tailrace.stop(), 0);
    const topics = await kafka.withAdmin((admin) => admin.listTopics());
    assert.equal(topics.includes('tailrace-state.cdc.local'), id > 3);
    if (id === 4) wipe(tailrace);
  }
});

test('an empty disk resumes with the schema history: old rows keep their old columns', async (t) => {
  const settings = { ...(await newTable('history')), exactly_once: true };
  await runSql(server, 'ALTER TABLE d.history ADD w INT DEFAULT 7');
  const tailrace = await startSink(t, parts, settings);
  await readWhen(kafka, 'history', 2);
  await tailrace.stop('SIGKILL');
  wipe(tailrace);
  await runSql(
    server,
    `INSERT INTO d.history (id, v) VALUES (1, 1); ALTER TABLE d.history CHANGE w x INT; INSERT INTO d.history VALUES (2, 2, 2)`,
  );
  await tailrace.start();
  const messages = await readWhen(kafka, 'history', hasId(2));
  assert.deepEqual(
    messages.map((it) => (isSchema(it) ? JSON.parse(it.value).version : it.value.slice(it.value.indexOf('"id"')))),
    [1, 2, '"id":1,"v":1,"w":7}', 3, '"id":2,"v":2,"x":2}'],
  );
});

for (const exactly_once of [true, false]) {
  test(`a newer instance fences the older one, which stops (exactly_once=${exactly_once})`, async (t) => {
    const name = `fence_${exactly_once}`;
    const settings = { ...(await newTable(name)), exactly_once };
    await insert(name, 1, 10);
    const older = await startSink(t, parts, settings);
    await readWhen(kafka, name, hasId(10));
    // Frozen, it wakes up with rows to send and no idea that it has been replaced.
    process.kill(older.pid, 'SIGSTOP');
    await insert(name, 11, 20);
    const newer = await startSink(t, parts, settings);
    await readWhen(kafka, name, hasId(20));
    process.kill(older.pid, 'SIGCONT');
    await older.waitForLog(new RegExp(`This instance is fenced: a newer one \\(process ${newer.pid} `));
    await insert(name, 21, 30);
    const messages = await readWhen(kafka, name, hasId(30));
    if (exactly_once) await assertReplaysTo(server, `d.${name}`, messages);
    else assert.equal(new Set(rowsOf(messages).map(({ id }) => id)).size, 30);
    assert.doesNotMatch(newer.log, /fenced/);
  });
}

/** The rows in each Kafka transaction of a topic with one partition: a commit marker takes an offset. */
function transactionSizes(messages) {
  const sizes = [0];
  messages.forEach((message, index) => {
    if (index > 0 && message.offset !== messages[index - 1].offset + 1) sizes.push(0);
    if (isRow(message)) sizes[sizes.length - 1]++;
  });
  return sizes.filter((size) => size > 0);
}

test('a source transaction is one Kafka transaction, or parts that survive a kill if it is over the limit', async (t) => {
  const ROWS = 90_000;
  const settings = { ...(await newTable('big')), exactly_once: true };
  await insert('big', 1, ROWS);
  await startSink(t, parts, settings);
  assert.deepEqual(transactionSizes(await readWhen(kafka, 'big', ROWS)), [ROWS]);

  await kafka.createTopic('parts');
  const tailrace = await startSink(t, parts, { ...settings, topic: 'parts', max_transaction_size: '10Ki' });
  await kafka.withAdmin((admin) =>
    until('some parts', async () => (await admin.fetchTopicOffsets('parts'))[0].high > 1000),
  );
  await tailrace.stop('SIGKILL');
  const { length } = await kafka.read('parts');
  assert.ok(length > 0 && length < ROWS, `${length} messages at the kill`);
  wipe(tailrace);
  await startSink(t, parts, { ...settings, topic: 'parts', max_transaction_size: '5Mi' });
  const messages = await readWhen(kafka, 'parts', ROWS + 1);
  assert.equal(messages.filter(isSchema).length, 1);
  await assertReplaysTo(server, 'd.big', messages);
});

test('an outage pushes back on the primary, does not hold up a stop, and ends by itself', async (t) => {
  const { gtid, topic, match } = await newTable('outage');
  await runSql(server, 'ALTER TABLE d.outage ADD pad TEXT');
  const settings = { gtid, topic, match, exactly_once: true, timeout: '2s', compression: 'gzip' };
  const [tailrace, stopped] = await Promise.all([
    startSink(t, parts, settings),
    startSink(t, parts, { ...settings, topic: 'stopped' }),
  ]);
  await Promise.all([readWhen(kafka, topic, 2), readWhen(kafka, 'stopped', 2)]);
  const [broker] = kafka.brokers;
  broker.freeze();
  t.after(() => broker.thaw());
  // Each control character takes six bytes of JSON: 300 MB of messages, from a log of 50 MB.
  const script = Array.from({ length: 50 }, (_, n) => {
    return `INSERT INTO d.outage SELECT ${n * 100} + seq, 0, REPEAT(CHAR(1), 10000) FROM d.seq_1_to_100;`;
  });
  await runSql(server, `${script.join('')} INSERT INTO d.outage VALUES (0, 0, '')`);
  await tailrace.waitForLog(/Kafka.*Trying again/);
  const states = "SELECT COUNT(*) FROM information_schema.processlist WHERE state = 'Writing to net'";
  await until('both dumps to stall', async () => (await runSql(server, states)) === '2');
  assert.equal(await stopped.stop(), 0);
  broker.thaw();
  await tailrace.waitForLog(/Kafka is back/);
  const keys = await until('every row', async () => {
    const read = await kafka.readKeys(topic);
    return read.length >= 5003 && read;
  });
  assert.equal(keys.length, 5003);
  assert.equal(new Set(keys).size, 5003);
});

test('with cooperative_replication one instance sends, and the other takes over exactly when it dies', async (t) => {
  const settings = { ...(await newTable('pair')), exactly_once: true, cooperative_replication: true };
  const monitor = `[monitor]\ntype=monitor\nmodule=mariadbmon\nservers=db\nuser=maxuser\npassword=maxpwd
monitor_interval=200ms\ncooperative_monitoring_locks=majority_of_all\n`;
  const start = () => {
    const config = sinkConfig(parts, settings).replace('servers=db', 'cluster=monitor');
    const tailrace = new TailraceProcess(monitor + config);
    t.after(() => tailrace.stop('SIGKILL'));
    return tailrace.start();
  };
  const first = await start();
  await insert('pair', 1, 10);
  await readWhen(kafka, 'pair', hasId(10));
  const second = await start();
  await insert('pair', 11, 20);
  await readWhen(kafka, 'pair', hasId(20));
  assert.doesNotMatch(first.log + second.log, /taken over/);
  assert.doesNotMatch(second.log, /Reading from/);
  await first.stop('SIGKILL');
  await insert('pair', 21, 30);
  await assertReplaysTo(server, 'd.pair', await readWhen(kafka, 'pair', hasId(30)));
});
