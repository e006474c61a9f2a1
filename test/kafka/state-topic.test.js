import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { KafkaClient } from '#src/kafka/client/client';
import { FencedError, Instance, StateTopic } from '#src/kafka/sink/state-topic';
import { startKafka } from '#tools/harness/kafka';
import { until } from '#tools/harness/until';

let kafka, client;

before(async () => {
  kafka = await startKafka();
  const bootstrap = [{ host: '127.0.0.1', port: kafka.brokers[0].ports.PLAINTEXT }];
  client = new KafkaClient({ bootstrap, timeoutMs: 30_000 }, { failed() {}, recovered() {} });
});

after(() => {
  client.close();
  return kafka.stop();
});

const open = (name, options = {}, instance = new Instance()) => StateTopic.open(client, name, instance, options);
const mapOf = (object) => new Map(Object.entries(object));

for (const [name, options] of Object.entries({ plain: {}, transactional: { transactionalId: 'transactional' } })) {
  test(`${name}: values of any size are stored, shrunk and deleted`, async () => {
    const store = await open(name, options);
    const huge = 'é😀'.repeat(500_000);
    await store.save(mapOf({ kept: huge, shrunk: huge, deleted: huge, empty: '', 'a/ö': 'x' }));
    await store.save(mapOf({ shrunk: 'small', deleted: undefined }));
    await store.audit();
    assert.deepEqual((await open(name, options)).load(), mapOf({ kept: huge, shrunk: 'small', empty: '', 'a/ö': 'x' }));
  });
}

test('a change of several batches is stored whole or not at all, wherever it breaks off', async () => {
  const valuesOf = (letter) => mapOf({ a: letter.repeat(1500), b: letter.repeat(1500), c: letter });
  await kafka.createTopic('torn', 1, { 'cleanup.policy': 'compact', 'max.message.bytes': 2000 });
  const outcomes = [];
  for (let cut = 1, total = Infinity; cut < total; cut++) {
    const store = await open('torn');
    await store.save(valuesOf('o'));
    const send = store.producer.send.bind(store.producer);
    store.producer.send = (batches) => ((total = batches.length), send(batches.slice(0, cut)));
    await store.save(valuesOf('n'));
    const state = (await open('torn')).load();
    assert.deepEqual(state, valuesOf(state.get('c')));
    outcomes.push(state.get('c'));
  }
  assert.match(outcomes.join(''), /^o+n+$/);
});

test('a transaction that was left open is not part of the state, and its owner is fenced for good', async () => {
  const options = { transactionalId: 'fence' };
  const instance = new Instance();
  const older = await open('fence', options, instance);
  await older.save(mapOf({ position: '1' }));
  older.producer.commit = async () => {};
  await older.save(mapOf({ position: '2' }));

  const newer = await open('fence', options);
  assert.deepEqual(newer.load(), mapOf({ position: '1' }));
  await assert.rejects(older.save(mapOf({ position: '3' })), /INVALID_PRODUCER_EPOCH/);
  await assert.rejects(open('fence', options, instance), FencedError);
  await newer.save(mapOf({ position: '4' }));
});

test('with no transactions, the newer instance undoes what the older one still wrote', async () => {
  const older = await open('overlap');
  const newer = await open('overlap');
  await newer.save(mapOf({ position: 'new' }));
  await older.save(mapOf({ position: 'old', stray: 'old' }));
  await assert.rejects(older.audit(), FencedError);
  await newer.audit();
  assert.deepEqual((await open('overlap')).load(), mapOf({ position: 'new' }));
});

test('the state survives compaction', async () => {
  const eager = { 'segment.ms': 1, 'min.cleanable.dirty.ratio': 0, 'delete.retention.ms': 0 };
  await kafka.createTopic('compacted', 1, { 'cleanup.policy': 'compact', ...eager });
  const options = { transactionalId: 'compacted' };
  const store = await open('compacted', options);
  await store.save(mapOf({ first: 'kept', gone: 'x' }));
  await store.save(mapOf({ gone: undefined }));
  let position = 0;
  await until('compaction', async () => {
    await store.save(mapOf({ position: String(++position) }));
    return (await kafka.read('compacted')).every(({ key }) => !key.endsWith('gone'));
  });
  assert.deepEqual((await open('compacted', options)).load(), mapOf({ first: 'kept', position: String(position) }));
});

test('a topic that cannot hold the state is refused before anything is written to it', async () => {
  await kafka.createTopic('expiring');
  await assert.rejects(open('expiring'), /Set its cleanup.policy to compact/);
  for (const [name, key, value, error] of [
    ['foreign', 'customer', '{}', /holds something other than state/],
    ['future', 'owner', '{"format":2}', /has format 2/],
  ]) {
    await kafka.createTopic(name, 1, { 'cleanup.policy': 'compact' });
    await kafka.write(name, [{ key, value }]);
    await assert.rejects(open(name), error);
    assert.equal((await kafka.read(name)).length, 1);
  }
});
