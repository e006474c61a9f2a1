// Three brokers, and every fault at once under a running load.
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { sleep } from '#src/base/waiting';
import { connect } from '#src/mysql/connect';
import { startKafka } from '#tools/harness/kafka';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { Random } from '#tools/harness/random';
import { until } from '#tools/harness/until';
import { assertReplaysTo, isRow, readWhen, rowsOf, startSink } from '../kafka/harness.js';

const SEED = Number(process.env.SEED ?? 1);
const TOPICS = { once: { exactly_once: true }, least: {} };
const LAST_ID = 1_000_000;
let kafka, server;

before(async () => {
  [kafka, server] = await Promise.all([startKafka({ brokers: 3 }), startMariadb()]);
  await runSql(server, 'CREATE DATABASE d; CREATE TABLE d.t (id INT PRIMARY KEY, v INT)');
  await Promise.all(Object.keys(TOPICS).map((topic) => kafka.createTopic(topic, 6)));
});

after(() => Promise.all([kafka.stop(), server.stop()]));

/** Changes the table until the signal aborts, and gives the number of records that this makes. */
async function load(signal) {
  const random = new Random(SEED);
  const connection = await connect(server.rootLogin);
  const run = async (sql) => (await connection.query(sql))[0].affectedRows;
  let records = 0;
  for (let step = 1; !signal.aborted; step++) {
    const id = random.int(1, 400);
    const range = `id BETWEEN ${id} AND ${id + random.int(0, 30)}`;
    await run('BEGIN');
    records += await run(`INSERT IGNORE INTO d.t (id, v) SELECT seq, -${step} FROM d.seq_${id}_to_${id + 10}`);
    records += 2 * (await run(`UPDATE d.t SET v = ${step} WHERE ${range}`));
    if (random.chance(0.3)) records += 2 * (await run(`UPDATE d.t SET id = -${step} WHERE id = ${id}`));
    if (random.chance(0.2)) records += await run(`DELETE FROM d.t WHERE ${range}`);
    await run('COMMIT');
    if (step % 100 === 0) await run(`ALTER TABLE d.t ${step % 200 === 0 ? 'DROP w' : 'ADD w INT'}`);
    await sleep(15);
  }
  records += await run(`INSERT INTO d.t (id, v) VALUES (${LAST_ID}, 0)`);
  await connection.end();
  return records;
}

/** Waits until both topics have grown, so that the next fault meets services at work. */
async function untilFlowing() {
  const sizeOf = (topic) =>
    kafka.withAdmin(async (admin) => (await admin.fetchTopicOffsets(topic)).reduce((sum, { high }) => sum + +high, 0));
  const grows = async (topic) => {
    const size = 1 + (await until('offsets', async () => 1 + (await sizeOf(topic))));
    await until(`${topic} to grow`, async () => (await sizeOf(topic)) > size + 500);
  };
  await Promise.all(Object.keys(TOPICS).map(grows));
}

/** What a consumer group with kafkajs's default isolation, read_committed, gets. */
async function consume(topic, count) {
  const consumer = kafka.client().consumer({ groupId: topic, maxWaitTimeInMs: 100 });
  const messages = [];
  await consumer.connect();
  await consumer.subscribe({ topic, fromBeginning: true });
  await consumer.run({
    autoCommit: false,
    eachMessage: async ({ partition, message }) => void messages.push(`${partition} ${message.offset} ${message.key}`),
  });
  await until('the consumer', () => messages.length >= count).finally(() => consumer.disconnect());
  return messages;
}

test('kills, a wiped disk, leader moves and a dead broker: each change once and in order, or at least once', async (t) => {
  const common = { partition_by: 'primary_key', match: '^d[.]t$', timeout: '5s' };
  const sinks = await Promise.all(
    Object.entries(TOPICS).map(([topic, more]) => startSink(t, { kafka, server }, { topic, ...common, ...more })),
  );
  const loading = new AbortController();
  t.after(() => loading.abort());
  const loaded = load(loading.signal);
  const killSinks = ({ wipe }) =>
    Promise.all(
      sinks.map(async (sink) => {
        await sink.stop('SIGKILL');
        if (wipe) rmSync(join(sink.folder, 'tailrace-data'), { recursive: true });
        await sink.start();
      }),
    );
  const moveLeaders = (...topics) => Promise.all(topics.map((topic) => kafka.moveLeaders(topic)));
  let victim;
  const faults = [
    () => killSinks({ wipe: false }),
    () => moveLeaders('once', 'least', 'tailrace-state.cdc.once', 'tailrace-state.cdc.least', '__transaction_state'),
    () => killSinks({ wipe: true }),
    async () => {
      const [{ leader }] = await kafka.partitions('__transaction_state');
      victim = kafka.brokers[leader - 1];
      await victim.halt();
    },
    () => killSinks({ wipe: true }),
    () => victim.launch(),
  ];
  for (const fault of faults) {
    await untilFlowing();
    await fault();
  }
  loading.abort();
  const records = await loaded;

  const identify = ({ sequence, event_number }) => `${sequence}:${event_number}`;
  const isComplete = (messages) => new Set(rowsOf(messages).map(identify)).size >= records;
  const once = await readWhen(kafka, 'once', isComplete);
  assert.equal(rowsOf(once).length, records);
  await assertReplaysTo(server, 'd.t', once);
  const schemas = once.filter(({ key }) => key.startsWith('{"schema"')).map(({ partition, key }) => partition + key);
  assert.equal(new Set(schemas).size, schemas.length);
  const read = once.map(({ partition, offset, key }) => `${partition} ${offset} ${key}`);
  assert.deepEqual((await consume('once', once.length)).sort(), read.sort());

  const least = (await readWhen(kafka, 'least', isComplete)).filter(isRow);
  const firstCopies = [...new Map(least.map((message) => [message.value, message])).values()];
  assert.equal(firstCopies.length, records);
  await assertReplaysTo(server, 'd.t', firstCopies);
  t.diagnostic(`${records} records; ${least.length - records} repeats without exactly_once`);
});
