// In place of kafkajs's producer, which can report a send as done when a partition was never written.
import { UserError } from '../../base/errors.js';
import type { KafkaClient } from './client.js';
import { demandSuccess, errorFor, type Answers, type BrokerConnection } from './connection.js';
import { isKafkaError, KafkaError, NO_ANSWER } from './errors.js';
import { kafkajs, type Encoder } from './kafkajs.js';
import type { BrokerAddress } from './options.js';
import type { RecordBatch, Sender } from './record-batch.js';

export interface ProducerOptions {
  idempotent?: boolean;
  /** Implies idempotence. Opening the producer fences any earlier one with this id, and ends its transaction. */
  transactionalId?: string;
}

const TRANSACTION_TIMEOUT_MS = 300_000;
const TRANSACTION_COORDINATOR = 1;
const ALL_REPLICAS = -1;
const SEQUENCE_RANGE = 2 ** 31;
const DUPLICATE_SEQUENCE_NUMBER = 46;
const OPERATION_NOT_ATTEMPTED = 55;

/** The batches of one partition that are not yet acknowledged. Only the first is ever in flight. */
type Queue = RecordBatch[];

/** Takes one call at a time. After a call has failed, what Kafka holds is unknown: open a new one and read it back. */
export class Producer {
  private sender: Sender = { id: -1n, epoch: -1, isTransactional: false };
  private coordinator?: BrokerAddress;
  private readonly sequences = new Map<string, number>();
  private readonly inTransaction = new Set<string>();
  private failure?: Error;

  private constructor(
    private readonly client: KafkaClient,
    private readonly transactionalId?: string,
  ) {}

  static async open(client: KafkaClient, { idempotent, transactionalId }: ProducerOptions = {}): Promise<Producer> {
    const producer = new Producer(client, transactionalId);
    if (idempotent || transactionalId !== undefined) await client.retry(() => producer.obtainId());
    return producer;
  }

  /** Resolves once all in-sync replicas have every batch. A transactional producer begins a transaction as needed. */
  send(batches: readonly RecordBatch[]): Promise<void> {
    return this.guarded(async () => {
      const byPartition = groupBy(batches, partitionName);
      for (const batch of batches) {
        const sequence = this.sequences.get(partitionName(batch)) ?? 0;
        batch.seal(this.sender, sequence);
        this.sequences.set(partitionName(batch), (sequence + batch.count) % SEQUENCE_RANGE);
      }
      const queues = [...byPartition.values()];
      if (this.sender.isTransactional) await this.enlist(queues.map(([first]) => first));
      while (queues.some((queue) => queue.length > 0)) await this.client.retry(() => this.sendFirstOfEach(queues));
    });
  }

  /** Does nothing unless a transaction is open. */
  commit(): Promise<void> {
    return this.guarded(async () => {
      if (this.inTransaction.size === 0) return;
      await this.client.retry(() =>
        this.withCoordinator(async (coordinator) => {
          const fields = { ...this.identity, transactionResult: true };
          const answer = await coordinator.request('EndTxn', fields).catch((error: KafkaError) => {
            // Not repeated: the lost request could still arrive, and would then commit half of the next transaction.
            throw new KafkaError(`A commit was not answered. ${error.message}`, NO_ANSWER, false);
          });
          demandSuccess(answer, 'a commit');
        }),
      );
      this.inTransaction.clear();
    });
  }

  private async guarded(work: () => Promise<void>): Promise<void> {
    if (this.failure !== undefined) throw this.failure;
    await work().catch((error: Error) => Promise.reject((this.failure = error)));
  }

  private get identity(): object {
    const { id, epoch } = this.sender;
    return { transactionalId: this.transactionalId, producerId: String(id), producerEpoch: epoch };
  }

  private async obtainId(): Promise<void> {
    const { transactionalId } = this;
    const fields = { transactionalId, transactionTimeout: TRANSACTION_TIMEOUT_MS };
    const accept = (answer: Answers['InitProducerId']): void => {
      demandSuccess(answer, transactionalId ? `the transactional id ${transactionalId}` : 'an idempotent producer');
      this.sender = { id: BigInt(answer.producerId), epoch: answer.producerEpoch, isTransactional: !!transactionalId };
    };
    if (transactionalId === undefined) return accept(await this.client.askAny('InitProducerId', fields));
    await this.withCoordinator(async (coordinator) => accept(await coordinator.request('InitProducerId', fields)));
  }

  private async withCoordinator(use: (coordinator: BrokerConnection) => Promise<void>): Promise<void> {
    if (this.coordinator === undefined) {
      const fields = { groupId: this.transactionalId, coordinatorType: TRANSACTION_COORDINATOR };
      const answer = await this.client.askAny('GroupCoordinator', fields);
      demandSuccess(answer, `to name a coordinator for the transactional id ${this.transactionalId}`);
      this.coordinator = answer.coordinator;
    }
    try {
      await use(this.client.connection(this.coordinator));
    } catch (error) {
      if (!isKafkaError(error, 'CONCURRENT_TRANSACTIONS')) this.coordinator = undefined;
      throw error;
    }
  }

  /** Adds the partitions of these batches to the transaction. */
  private async enlist(batches: RecordBatch[]): Promise<void> {
    const added = batches.filter((batch) => !this.inTransaction.has(partitionName(batch)));
    if (added.length === 0) return;
    const topics = [...groupBy(added, topicName)].map(([topic, ofTopic]) => ({
      topic,
      partitions: ofTopic.map(({ partition }) => partition),
    }));
    await this.client.retry(() =>
      this.withCoordinator(async (coordinator) => {
        const { errors } = await coordinator.request('AddPartitionsToTxn', { ...this.identity, topics });
        for (const { topic, partitionErrors } of errors)
          for (const outcome of partitionErrors)
            if (outcome.errorCode !== OPERATION_NOT_ATTEMPTED) demandSuccess(outcome, `a transaction on ${topic}`);
      }),
    );
    for (const batch of added) this.inTransaction.add(partitionName(batch));
  }

  /** One request to each leader. What is acknowledged leaves its queue, whatever becomes of the rest. */
  private async sendFirstOfEach(queues: Queue[]): Promise<void> {
    const routes: { leader: BrokerConnection; queue: Queue }[] = [];
    for (const queue of queues.filter(({ length }) => length > 0))
      routes.push({ leader: await this.client.leader(queue[0].topic.name, queue[0].partition), queue });
    const requests = [...groupBy(routes, ({ leader }) => leader)].map(([leader, ofLeader]) =>
      this.produce(
        leader,
        ofLeader.map(({ queue }) => queue),
      ).catch((error: Error) => [error]),
    );
    const errors = (await Promise.all(requests)).flat();
    if (errors.length > 0) throw errors.find((error) => !(error instanceof KafkaError && error.retriable)) ?? errors[0];
  }

  private async produce(leader: BrokerConnection, queues: Queue[]): Promise<Error[]> {
    const body = this.encodeRequest(queues.map(([first]) => first));
    const answer = await leader.request('Produce', { acks: ALL_REPLICAS }, body);
    const outcomes = new Map(
      answer.topics.flatMap(({ topicName, partitions }) =>
        partitions.map((it) => [`${topicName}/${it.partition}`, it]),
      ),
    );
    const errors: Error[] = [];
    for (const queue of queues) {
      const outcome = outcomes.get(partitionName(queue[0]));
      if (outcome?.errorCode === 0 || outcome?.errorCode === DUPLICATE_SEQUENCE_NUMBER) queue.shift();
      else errors.push(refusalOf(queue[0], outcome));
    }
    return errors;
  }

  /** The layout of Produce versions 3 to 8. */
  private encodeRequest(batches: RecordBatch[]): Encoder {
    const topics = groupBy(batches, topicName);
    const body = new (kafkajs().Encoder)(batches.reduce((sum, { bytes }) => sum + bytes.length + 300, 300));
    body.writeString(this.transactionalId ?? null).writeInt16(ALL_REPLICAS);
    body.writeInt32(Math.min(this.client.options.timeoutMs, 2 ** 31 - 1)).writeInt32(topics.size);
    for (const [topic, ofTopic] of topics) {
      body.writeString(topic).writeInt32(ofTopic.length);
      for (const { partition, bytes } of ofTopic) body.writeInt32(partition).writeBytes(bytes);
    }
    return body;
  }
}

function refusalOf({ topic, partition, bytes }: RecordBatch, outcome?: { errorCode: number }): Error {
  const subject = `${bytes.length} bytes for partition ${partition} of ${topic.name}`;
  if (outcome === undefined) return new KafkaError(`Kafka did not acknowledge ${subject}`, NO_ANSWER, true);
  const error = errorFor(outcome, subject);
  if (isKafkaError(error, 'MESSAGE_TOO_LARGE', 'RECORD_LIST_TOO_LARGE'))
    return new UserError(
      `${error.message}. The topic's limit was taken to be ${topic.maxBatchBytes}. Raise its max.message.bytes, ` +
        'or let the account read it (DescribeConfigs), and start the service again.',
    );
  if (isKafkaError(error, 'INVALID_RECORD', 'INVALID_TIMESTAMP', 'UNSUPPORTED_FOR_MESSAGE_FORMAT'))
    return new UserError(`${error.message}. The broker's log says why. Mend the topic, and start the service again.`);
  // Waiting for the grant here spares the other topics the repeats that each new producer would send.
  return isKafkaError(error, 'TOPIC_AUTHORIZATION_FAILED') ? new KafkaError(error.message, error.type, true) : error;
}

function topicName({ topic }: RecordBatch): string {
  return topic.name;
}

function partitionName({ topic, partition }: RecordBatch): string {
  return `${topic.name}/${partition}`;
}

function groupBy<T, K>(items: readonly T[], keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.get(key)?.push(item) === undefined) groups.set(key, [item]);
  }
  return groups;
}
