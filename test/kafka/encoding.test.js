import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { viewOf } from '#src/base/byte-writer';
import { crc32c, hashOfKey } from '#src/kafka/client/hashes';
import { kafkajs } from '#src/kafka/client/kafkajs';
import { BatchBuilder, recordBody, putVarint, varintSize } from '#src/kafka/client/record-batch';
import { parseTableName } from '#src/kafka/importer/table-name';
import { Random } from '#tools/harness/random';

const require = createRequire(import.meta.url);
const Decoder = require('kafkajs/src/protocol/decoder');
const decodeBatch = require('kafkajs/src/protocol/recordBatch/v0/decoder');
const referenceCrc = require('kafkajs/src/protocol/recordBatch/crc32C');

test('CRC-32C has the standard check value, and equals that of kafkajs at every length and offset', () => {
  assert.equal(crc32c(viewOf(Buffer.from('123456789')), 0, 9), 0xe3069283);
  const bytes = new Random(1).bytes(100);
  for (let start = 0; start < 20; start++)
    for (let end = start; end <= 100; end++)
      assert.equal(crc32c(viewOf(bytes), start, end), referenceCrc(bytes.subarray(start, end)));
});

test('varints read back, and have the size that is predicted', () => {
  const bytes = Buffer.alloc(5);
  const edges = Array.from({ length: 30 }, (_, bits) => [2 ** bits - 1, 2 ** bits]).flat();
  for (const value of [-1, ...edges]) {
    assert.equal(putVarint(bytes, 0, value), varintSize(value), `size of ${value}`);
    assert.equal(new Decoder(bytes).readVarInt(), value);
  }
});

test('keys go to the partitions that the Java-compatible partitioner picks', () => {
  const random = new Random(2);
  const partitioner = kafkajs().api.Partitioners.DefaultPartitioner();
  const partitionMetadata = Array.from({ length: 97 }, (_, partitionId) => ({ partitionId, leader: 1 }));
  for (let round = 0; round < 500; round++) {
    const key = random.bytes(random.int(1, 40));
    assert.equal(hashOfKey(viewOf(key), 0, key.length) % 97, partitioner({ partitionMetadata, message: { key } }));
  }
});

test('batches keep order, stay within the limit of their topic, and decode with kafkajs', async () => {
  const random = new Random(3);
  const topic = { name: 't', partitions: 3, maxBatchBytes: 9000 };
  const builder = new BatchBuilder();
  for (const isCompressed of [false, true]) {
    const written = [[], [], []];
    for (let index = 0; index < 2000; index++) {
      const value = random.chance(0.1) ? null : Buffer.alloc(random.pick([0, 1, 63, 64, 200, 8192]), index);
      const partition = random.int(0, 2);
      written[partition].push([`k${index}`, value]);
      builder.add(topic, partition, recordBody(Buffer.from(`k${index}`), value));
    }
    const read = [[], [], []];
    for (const batch of builder.batches) {
      if (isCompressed) await batch.compress();
      batch.seal({ id: 7n, epoch: 1, isTransactional: false }, 0);
      assert.ok(batch.bytes.length <= topic.maxBatchBytes);
      const { records } = await decodeBatch(new Decoder(batch.bytes));
      read[batch.partition].push(...records.map(({ key, value }) => [String(key), value]));
    }
    assert.deepEqual(read, written);
    builder.clear();
  }
});

test('a table name is read with or without backticks', () => {
  assert.deepEqual(parseTableName('my-db.t 1'), { database: 'my-db', name: 't 1' });
  assert.deepEqual(parseTableName('`a.b`.`c``d`'), { database: 'a.b', name: 'c`d' });
  for (const text of ['', 't', 'a.b.c', 'a.', '`a.b', 'a.`b`c', 'a.b ', 'a.b\0', 'a.😀', `a.${'x'.repeat(65)}`])
    assert.equal(parseTableName(text), undefined, text);
});
