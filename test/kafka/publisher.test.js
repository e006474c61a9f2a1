import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate as tick } from 'node:timers/promises';
import { Publisher } from '#src/kafka/sink/publisher';
import { Random } from '#tools/harness/random';

const topic = { name: 't', partitions: 1, maxBatchBytes: 1 << 20 };
const body = Buffer.alloc(100_000);

/** A slow store that notes how many messages were acknowledged at each save. */
function publisherOf(t, { isTransactional, failsAt = Infinity }) {
  const seen = { acknowledged: 0, saves: [], failures: 0 };
  const send = async (batches) => {
    for (let turn = 0; turn < 20; turn++) await tick();
    if (seen.acknowledged >= failsAt) throw new Error('refused');
    for (const { count } of batches) seen.acknowledged += count;
  };
  const save = async (changes) => void seen.saves.push([Number(changes.get('position')), seen.acknowledged]);
  const options = { compression: 'none', isTransactional, saved() {}, failed: () => seen.failures++ };
  const publisher = new Publisher({ producer: { send }, save }, options);
  t.after(() => publisher.close());
  return { publisher, seen };
}

/** Adds transactions of these sizes as the sink does. The position is the number of messages. */
async function feed(publisher, sizes) {
  let position = 0;
  let mostQueued = 0;
  for (const size of sizes) {
    for (let left = size; left > 0; left--, position++) {
      publisher.batches.add(topic, 0, body);
      mostQueued = Math.max(mostQueued, publisher.queuedBytes);
      if (publisher.isOverfull) await publisher.room();
    }
    publisher.boundary(new Map([['position', String(position)]]));
    await publisher.room();
  }
  await publisher.settle();
  return { position, mostQueued };
}

for (const isTransactional of [true, false]) {
  test(`the position is never ahead of the acknowledgements, and memory is bounded (${isTransactional})`, async (t) => {
    const random = new Random(6);
    const { publisher, seen } = publisherOf(t, { isTransactional });
    const sizes = Array.from({ length: 60 }, () => random.pick([0, 1, 1, 30, 300]));
    const { position, mostQueued } = await feed(publisher, sizes);
    assert.deepEqual(seen.saves.at(-1), [position, position]);
    for (const [saved, acknowledged] of seen.saves)
      assert.ok(isTransactional ? saved === acknowledged : saved <= acknowledged);
    assert.ok(mostQueued < 32 << 20);
  });
}

test('large transactions back to back do not keep one Kafka transaction open', async (t) => {
  const { publisher, seen } = publisherOf(t, { isTransactional: true });
  await feed(publisher, [130, 130, 130]);
  assert.deepEqual(
    seen.saves.map(([position]) => position),
    [130, 260, 390],
  );
});

test('after a failed send nothing more is saved', async (t) => {
  const { publisher, seen } = publisherOf(t, { isTransactional: false, failsAt: 70 });
  await assert.rejects(feed(publisher, [70, 70, 70]), /refused/);
  await assert.rejects(publisher.settle(), /refused/);
  assert.deepEqual([seen.saves, seen.failures], [[[70, 70]], 1]);
});
