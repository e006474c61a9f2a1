// Real Apache Kafka clusters on loopback, for tests, benchmarks and the soak.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import type { Admin, Kafka, Message, PartitionMetadata } from 'kafkajs';
import { kafkajs } from '../../src/kafka/client/kafkajs.js';
import { makeCertificates, type Certificates } from './certificates.js';
import {
  CLASS_ARCHIVE,
  KafkaBroker,
  MOST_BROKERS,
  QUICK_START_FLAGS,
  type Properties,
  type Protocol,
} from './kafka-broker.js';
import { installKafka } from './kafka-install.js';
import { until } from './until.js';

export { KAFKA_USER } from './kafka-broker.js';

export interface KafkaOptions {
  brokers?: number;
  /** Adds the listeners SSL (which demands a client certificate), SASL_PLAINTEXT and SASL_SSL, for KAFKA_USER. */
  secure?: boolean;
  /** The first broker's plain port; the others follow it. Free ports by default. */
  port?: number;
  /** Broker settings that override the defaults. */
  properties?: Properties;
  /** Trades a quick start for throughput. */
  fullSpeed?: boolean;
}

export interface ReadMessage {
  partition: number;
  offset: number;
  key: string | null;
  /** Null in a tombstone. */
  value: string | null;
  /** Names and values in turn. */
  headers?: string[];
}

export async function startKafka(options: KafkaOptions = {}): Promise<KafkaCluster> {
  const { brokers: count = 1, port } = options;
  if (!(count >= 1 && count <= MOST_BROKERS)) throw new Error(`A cluster has 1 to ${MOST_BROKERS} brokers`);
  await installKafka(prepareQuickStart);
  const flags = [`-XX:SharedArchiveFile=${CLASS_ARCHIVE}`, ...(options.fullSpeed ? ['-Xmx1g'] : QUICK_START_FLAGS)];
  const brokers: KafkaBroker[] = [];
  for (let id = 1; id <= count; id++) brokers.push(await KafkaBroker.allocate(id, flags, port && port + id - 1));
  const cluster = new KafkaCluster(brokers, options.secure ? makeCertificates() : undefined);
  for (const broker of brokers) broker.configure(brokers, cluster.certificates, options.properties);
  try {
    await Promise.all(brokers.map((broker) => broker.launch()));
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}

/** Formats storage for each node, and lets a JVM archive the classes that a broker loads. */
async function prepareQuickStart(): Promise<void> {
  for (let id = 1; id <= MOST_BROKERS; id++) await (await KafkaBroker.allocate(id, QUICK_START_FLAGS)).makeTemplate();
  const broker = await KafkaBroker.allocate(1, [...QUICK_START_FLAGS, `-XX:ArchiveClassesAtExit=${CLASS_ARCHIVE}`]);
  broker.configure([broker]);
  await broker.launch();
  await broker.halt('SIGTERM');
}

export class KafkaCluster {
  constructor(
    readonly brokers: KafkaBroker[],
    readonly certificates?: Certificates,
  ) {}

  /** The value for `bootstrap_servers`. */
  bootstrap(protocol: Protocol = 'PLAINTEXT'): string {
    return this.brokers.map(({ ports }) => `127.0.0.1:${ports[protocol]}`).join();
  }

  /** kafkajs's own client, with only its idle polling stopped. */
  client(): Kafka {
    const retry = { initialRetryTime: 50, retries: 8 };
    const brokers = this.bootstrap().split(',');
    const { Kafka, logLevel } = kafkajs().api;
    return new Kafka({
      brokers,
      logLevel: logLevel.NOTHING,
      connectionTimeout: 10_000,
      retry,
    });
  }

  async withAdmin<T>(use: (admin: Admin) => Promise<T>): Promise<T> {
    const admin = this.client().admin();
    try {
      await admin.connect();
      return await use(admin);
    } finally {
      await admin.disconnect();
    }
  }

  async createTopic(topic: string, partitions = 1, config: Properties = {}): Promise<void> {
    const configEntries = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }));
    const topics = [{ topic, numPartitions: partitions, replicationFactor: this.brokers.length, configEntries }];
    await this.withAdmin((admin) => admin.createTopics({ topics, waitForLeaders: false }));
    await until(`leaders for ${topic}`, async () => (await this.partitions(topic)).every(({ leader }) => leader > 0));
  }

  async partitions(topic: string): Promise<PartitionMetadata[]> {
    const { topics } = await this.withAdmin((admin) => admin.fetchTopicMetadata());
    const found = topics.find(({ name }) => name === topic);
    if (found === undefined) throw new Error(`There is no topic ${topic}`);
    return found.partitions;
  }

  /** Gives each partition of a topic to another broker, and waits until that one leads. All brokers must run. */
  async moveLeaders(topic: string): Promise<void> {
    const partitionAssignment = (await this.partitions(topic)).map(({ partitionId, leader, replicas }) => ({
      partition: partitionId,
      replicas: [...replicas.filter((id) => id !== leader), leader],
    }));
    await this.withAdmin((admin) => admin.alterPartitionReassignments({ topics: [{ topic, partitionAssignment }] }));
    await until(`the leaders of ${topic} to move`, async () => {
      const leaders = new Map((await this.partitions(topic)).map(({ partitionId, leader }) => [partitionId, leader]));
      return partitionAssignment.every(({ partition, replicas }) => leaders.get(partition) === replicas[0]);
    });
  }

  async write(topic: string, messages: Message[]): Promise<void> {
    const producer = this.client().producer({ createPartitioner: kafkajs().api.Partitioners.DefaultPartitioner });
    try {
      await producer.connect();
      await producer.send({ topic, messages });
    } finally {
      await producer.disconnect();
    }
  }

  /** All that a topic holds now, in order within each partition. kcat reads it, so no code of ours or kafkajs does. */
  async read(
    topic: string,
    isolation: 'read_committed' | 'read_uncommitted' = 'read_committed',
  ): Promise<ReadMessage[]> {
    return (await this.kcat(topic, ['-J', '-X', `isolation.level=${isolation}`])).map((line) => {
      const { partition, offset, key, payload, headers } = JSON.parse(line) as ReadMessage & { payload: string | null };
      return { partition, offset, key, value: payload, ...(headers && { headers }) };
    });
  }

  /** For a topic too large to hold: one line of kcat's format for each committed message. */
  readKeys(topic: string, format = '%k'): Promise<string[]> {
    return this.kcat(topic, ['-f', `${format}\n`, '-X', 'isolation.level=read_committed']);
  }

  private async kcat(topic: string, more: string[]): Promise<string[]> {
    const settings = [
      '-X',
      'check.crcs=true',
      '-X',
      'fetch.wait.max.ms=10',
      '-X',
      'queued.max.messages.kbytes=1000000',
      '-X',
      'queued.min.messages=10000000',
    ];
    const args = ['-C', '-b', this.bootstrap(), '-t', topic, '-e', '-q', ...settings, ...more];
    const { stdout } = await promisify(execFile)('kcat', args, { maxBuffer: 500 << 20, timeout: 120_000 });
    return stdout.split('\n').slice(0, -1);
  }

  async stop(): Promise<void> {
    await Promise.all(this.brokers.map((broker) => broker.halt()));
  }
}
