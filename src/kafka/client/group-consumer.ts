// kafkajs's consumer, for the importer.
import { once } from 'node:events';
import type { EachBatchPayload, PartitionAssigner, SASLOptions } from 'kafkajs';
import { sleep } from '../../base/waiting.js';
import { explain, KafkaError, NO_ANSWER } from './errors.js';
import { kafkajs } from './kafkajs.js';
import { CLIENT_ID, Sockets, type ConnectionOptions } from './options.js';

export interface ConsumedMessage {
  readonly offset: string;
  readonly key: Buffer | null;
  readonly value: Buffer | null;
}

export interface Delivery {
  readonly topic: string;
  readonly partition: number;
  readonly messages: readonly ConsumedMessage[];
  /** Messages of the partition that follow these. */
  readonly behind: number;
}

export interface Subscription {
  readonly groupId: string;
  readonly topics: readonly string[];
  readonly batchSize: number;
  /** True commits the offsets. False brings the same messages again after a pause, while other partitions go on. */
  deliver(delivery: Delivery): Promise<boolean>;
  joined(): void;
}

const HEARTBEAT_MS = 1000;
const PAUSE_MS = 1000;
const LONGEST_FETCH_MS = 250;
/** The least that brokers accept by default. */
const SHORTEST_SESSION_MS = 6000;

/** Consumes committed messages until the signal aborts. Throws when it loses Kafka. */
export async function consume(
  options: ConnectionOptions,
  subscription: Subscription,
  signal: AbortSignal,
): Promise<void> {
  const { Kafka, logLevel } = kafkajs().api;
  const sockets = new Sockets(options.tls);
  const { bootstrap, timeoutMs } = options;
  const consumer = new Kafka({
    // kafkajs splits an address at its first colon, which breaks IPv6, so it is given each host's index.
    brokers: bootstrap.map(({ port }, index) => `#${index}:${port}`),
    socketFactory: (to) => sockets.open(to.host[0] === '#' ? { ...to, ...bootstrap[Number(to.host.slice(1))] } : to),
    sasl: options.sasl as SASLOptions | undefined,
    clientId: CLIENT_ID,
    connectionTimeout: timeoutMs,
    requestTimeout: timeoutMs + LONGEST_FETCH_MS,
    logLevel: logLevel.NOTHING,
    retry: { initialRetryTime: 50, maxRetryTime: 500, retries: bootstrap.length + 4 },
  }).consumer({
    groupId: subscription.groupId,
    partitionAssigners: [assignBySubscription],
    allowAutoTopicCreation: false,
    sessionTimeout: Math.max(SHORTEST_SESSION_MS, Math.min(2 * timeoutMs, 60_000)),
    heartbeatInterval: HEARTBEAT_MS,
    maxWaitTimeInMs: LONGEST_FETCH_MS,
    retry: { restartOnFailure: () => Promise.resolve(false) },
  });
  consumer.on(consumer.events.GROUP_JOIN, () => subscription.joined());
  const crashed = new Promise<never>((_, reject) =>
    consumer.on(consumer.events.CRASH, (it) => reject(it.payload.error)),
  );

  const ended = new AbortController();
  const eachBatch = async (payload: EachBatchPayload): Promise<void> => {
    const { topic, partition, messages, highWatermark } = payload.batch;
    const beating = setInterval(() => void payload.heartbeat().catch(() => undefined), HEARTBEAT_MS);
    try {
      for (let at = 0; at < messages.length && payload.isRunning() && !payload.isStale();) {
        const some = messages.slice(at, (at += subscription.batchSize));
        const last = some[some.length - 1].offset;
        if (!(await subscription.deliver({ topic, partition, messages: some, behind: +highWatermark - +last - 1 })))
          return void sleep(PAUSE_MS, ended.signal).then(resumeUnless(ended.signal, payload.pause()));
        payload.resolveOffset(last);
        await consumer.commitOffsets([{ topic, partition, offset: String(BigInt(last) + 1n) }]);
      }
    } finally {
      clearInterval(beating);
    }
  };
  const run = async (): Promise<never> => {
    await consumer.connect();
    await consumer.subscribe({ topics: [...subscription.topics], fromBeginning: true });
    await consumer.run({ autoCommit: false, eachBatchAutoResolve: false, eachBatch });
    return crashed;
  };
  try {
    if (!signal.aborted) await Promise.race([crashed, run(), once(signal, 'abort', { signal: ended.signal })]);
  } catch (error) {
    throw new KafkaError(`Kafka: ${explain(error)}`, NO_ANSWER, true);
  } finally {
    ended.abort();
    // Leaving the group in good order spares the next member a wait, but a dead broker must not hold up a stop.
    const left = new AbortController();
    await Promise.race([consumer.disconnect().catch(() => undefined), sleep(timeoutMs, left.signal)]);
    left.abort();
    sockets.close();
  }
}

function resumeUnless(signal: AbortSignal, resume: () => void): () => void {
  return () => {
    try {
      if (!signal.aborted) resume();
    } catch {
      // The consumer has crashed, and its successor starts with nothing paused.
    }
  };
}

/**
 * Deals each topic's partitions among the members that ask for that topic. kafkajs's own assigner deals only the
 * leader's topics, to everyone, so importers of different topics could not share MaxScale's one group.
 */
const assignBySubscription: PartitionAssigner = ({ cluster }) => {
  const { MemberAssignment, MemberMetadata } = kafkajs().api.AssignerProtocol;
  const name = 'roundrobin';
  const common = { version: 0, userData: Buffer.alloc(0) };
  return {
    name,
    version: common.version,
    protocol: ({ topics }) => ({ name, metadata: MemberMetadata.encode({ ...common, topics }) }),
    async assign({ members }) {
      const shares = members.map(({ memberId, memberMetadata }) => ({
        memberId,
        topics: MemberMetadata.decode(memberMetadata)?.topics ?? [],
        assignment: Object.create(null) as Record<string, number[]>,
      }));
      let turn = 0;
      for (const topic of new Set(shares.flatMap(({ topics }) => topics))) {
        await cluster.addTargetTopic(topic);
        const takers = shares.filter(({ topics }) => topics.includes(topic));
        for (const { partitionId } of cluster.findTopicPartitionMetadata(topic))
          (takers[turn++ % takers.length].assignment[topic] ??= []).push(partitionId);
      }
      return shares.map(({ memberId, assignment }) => ({
        memberId,
        memberAssignment: MemberAssignment.encode({ ...common, assignment }),
      }));
    },
  };
};
