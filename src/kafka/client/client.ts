import { Backoff } from '../../base/waiting.js';
import { BrokerConnection, demandSuccess, type Answers } from './connection.js';
import { KafkaError } from './errors.js';
import { formatAddress, type BrokerAddress, type ConnectionOptions } from './options.js';

/** Hears of failures that are being retried, and when they are over. */
export interface TroubleListener {
  failed(error: Error): void;
  recovered(): void;
}

/** Brokers answer "not yet" for a moment in the normal run of things: after a commit, and for a new topic. */
const PATIENCE_MS = 2000;

/** Knows the brokers of a cluster and who leads what. */
export class KafkaClient {
  private readonly connections = new Map<string, BrokerConnection>();
  private brokers = new Map<number, BrokerAddress>();
  private controllerId = -1;
  /** The node that leads each partition of a topic. */
  private readonly leaders = new Map<string, number[]>();
  private readonly closing = new AbortController();
  /** Picks the broker that is asked general questions. It moves on when one fails. */
  private turn = 0;

  /** Without `trouble` nothing is retried for longer than a moment. */
  constructor(
    readonly options: ConnectionOptions,
    private readonly trouble?: TroubleListener,
  ) {}

  /** Repeats an attempt for as long as it fails in a way that can pass, until the client is closed. */
  async retry<T>(attempt: () => Promise<T>): Promise<T> {
    const backoff = new Backoff(2, 1000);
    const started = Date.now();
    for (let hasReported = false; ; await backoff.wait(this.closing.signal)) {
      try {
        this.closing.signal.throwIfAborted();
        const result = await attempt();
        if (hasReported) this.trouble?.recovered();
        return result;
      } catch (error) {
        if (!(error instanceof KafkaError && error.retriable) || this.closing.signal.aborted) throw error;
        if (error.type !== 'CONCURRENT_TRANSACTIONS') this.leaders.clear();
        if (Date.now() - started < PATIENCE_MS) continue;
        if (this.trouble === undefined) throw error;
        this.trouble.failed(error);
        hasReported = true;
      }
    }
  }

  connection(address: BrokerAddress): BrokerConnection {
    this.closing.signal.throwIfAborted();
    const name = formatAddress(address);
    let connection = this.connections.get(name);
    if (connection === undefined || connection.isBroken)
      this.connections.set(name, (connection = new BrokerConnection(address, this.options)));
    return connection;
  }

  /** Asks a question that any broker can answer, of one after another until one does. */
  async askAny<Api extends keyof Answers>(api: Api, fields: object): Promise<Answers[Api]> {
    const known = [...this.options.bootstrap, ...this.brokers.values()];
    const candidates = [...new Map(known.map((address) => [formatAddress(address), address])).values()];
    for (let left = candidates.length; ; this.turn++) {
      try {
        return await this.connection(candidates[this.turn % candidates.length]).request(api, fields);
      } catch (error) {
        if (--left === 0) throw error;
      }
    }
  }

  /** Asks anew, and gives the leader of each partition. */
  async lookUp(topic: string): Promise<number[]> {
    const metadata = await this.askAny('Metadata', { topics: [topic], allowAutoTopicCreation: false });
    this.brokers = new Map(metadata.brokers.map((broker) => [broker.nodeId, broker]));
    this.controllerId = metadata.controllerId;
    const [{ topicErrorCode, partitionMetadata }] = metadata.topicMetadata;
    demandSuccess({ errorCode: topicErrorCode }, `to describe the topic ${topic}`);
    const leaders: number[] = [];
    for (const { partitionId, leader } of partitionMetadata) leaders[partitionId] = leader;
    this.leaders.set(topic, leaders);
    return leaders;
  }

  async leader(topic: string, partition: number): Promise<BrokerConnection> {
    const leaders = this.leaders.get(topic) ?? (await this.lookUp(topic));
    return this.node(leaders[partition], `partition ${partition} of ${topic}`);
  }

  /** As of the last `lookUp`. */
  controller(): BrokerConnection {
    return this.node(this.controllerId, 'the cluster');
  }

  /** As of the last `lookUp`. */
  get brokerCount(): number {
    return this.brokers.size;
  }

  /** Fails all that is under way. */
  close(): void {
    this.closing.abort(new KafkaError('The Kafka client is closed', 'CLOSED', false));
    for (const connection of this.connections.values()) connection.close();
  }

  private node(id: number, subject: string): BrokerConnection {
    const address = this.brokers.get(id);
    if (address === undefined) throw new KafkaError(`No broker leads ${subject}`, 'LEADER_NOT_AVAILABLE', true);
    return this.connection(address);
  }
}
