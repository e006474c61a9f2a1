// Against stand-in brokers, for answers that a real cluster cannot be made to give on demand.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { KafkaClient } from '#src/kafka/client/client';
import { KafkaError, NO_ANSWER } from '#src/kafka/client/errors';
import { Producer } from '#src/kafka/client/producer';
import { BatchBuilder, recordBody } from '#src/kafka/client/record-batch';

const Decoder = createRequire(import.meta.url)('kafkajs/src/protocol/decoder');
const NOT_LEADER = 6;
const OUT_OF_ORDER_SEQUENCE = 45;
const topic = { name: 't', partitions: 2, maxBatchBytes: 1000 };

/** `answer` gives the error code for a batch, or undefined to leave its partition out of the response. */
function stubCluster(answer) {
  const cluster = { leaders: [1, 2], received: [], commits: 0 };
  const brokers = [1, 2].map((nodeId) => ({ nodeId, host: 'stub', port: nodeId }));
  const handlers = {
    Metadata: () => {
      const partitionMetadata = cluster.leaders.map((leader, partitionId) => ({ partitionId, leader }));
      return { brokers, controllerId: 1, topicMetadata: [{ topicErrorCode: 0, partitionMetadata }] };
    },
    GroupCoordinator: () => ({ errorCode: 0, coordinator: brokers[0] }),
    InitProducerId: () => ({ errorCode: 0, producerId: '5', producerEpoch: 0 }),
    AddPartitionsToTxn: () => ({ errors: [] }),
    EndTxn: () => {
      cluster.commits++;
      throw new KafkaError('timed out', NO_ANSWER, true);
    },
    Produce: (broker, body) => {
      const request = new Decoder(body.buffer);
      request.readString();
      request.forward(6);
      const readPartition = () => ({
        broker,
        partition: request.readInt32(),
        sequence: request.readBytes().readInt32BE(53),
      });
      const [{ sent }] = request.readArray(() => ({
        name: request.readString(),
        sent: request.readArray(readPartition),
      }));
      cluster.received.push(...sent.map(({ partition, sequence }) => `${partition}:${sequence}@${broker}`));
      const partitions = sent.map((batch) => ({ partition: batch.partition, errorCode: answer(batch, cluster) }));
      return {
        topics: [{ topicName: 't', partitions: partitions.filter(({ errorCode }) => errorCode !== undefined) }],
      };
    },
  };
  const connections = brokers.map(({ nodeId }) => ({ request: async (api, _, body) => handlers[api](nodeId, body) }));
  cluster.client = new KafkaClient({ bootstrap: brokers, timeoutMs: 1000 });
  cluster.client.connection = ({ port }) => connections[port - 1];
  return cluster;
}

function batchesFor(...partitions) {
  const builder = new BatchBuilder();
  for (const partition of partitions) builder.add(topic, partition, recordBody(Buffer.from('k'), Buffer.alloc(600)));
  return builder.batches;
}

test('a partition whose leader moves to a broker that has already answered is sent there, alone', async () => {
  const cluster = stubCluster(({ broker }, { leaders }) => (broker === 2 ? (leaders.fill(1), NOT_LEADER) : 0));
  const producer = await Producer.open(cluster.client, { idempotent: true });
  await producer.send(batchesFor(0, 1));
  assert.deepEqual(cluster.received, ['0:0@1', '1:0@2', '1:0@1']);
});

test('a partition that the answer leaves out is sent again, before its next batch', async () => {
  const cluster = stubCluster((_, { received }) => (received.length === 1 ? undefined : 0));
  const producer = await Producer.open(cluster.client, { idempotent: true });
  await producer.send(batchesFor(0, 0));
  assert.deepEqual(cluster.received, ['0:0@1', '0:0@1', '0:1@1']);
});

test('a producer refuses all work after a failed send', async () => {
  const cluster = stubCluster(() => OUT_OF_ORDER_SEQUENCE);
  const producer = await Producer.open(cluster.client, { transactionalId: 'x' });
  await assert.rejects(producer.send(batchesFor(0)), /OUT_OF_ORDER_SEQUENCE_NUMBER/);
  await assert.rejects(producer.send(batchesFor(1)), /OUT_OF_ORDER_SEQUENCE_NUMBER/);
  await assert.rejects(producer.commit(), /OUT_OF_ORDER_SEQUENCE_NUMBER/);
  assert.deepEqual([cluster.received, cluster.commits], [['0:0@1'], 0]);
});

test('a commit that gets no answer is not repeated', async () => {
  const cluster = stubCluster(() => 0);
  const producer = await Producer.open(cluster.client, { transactionalId: 'x' });
  await producer.send(batchesFor(0));
  await assert.rejects(producer.commit(), /A commit was not answered/);
  assert.equal(cluster.commits, 1);
});
