// Single requests to one broker. kafkajs does the framing, TLS, SASL and codecs, but retries nothing here.
import { explain, KafkaError, NO_ANSWER } from './errors.js';
import { kafkajs, type Broker, type ConnectionPool, type Encoder } from './kafkajs.js';
import { CLIENT_ID, formatAddress, Sockets, type BrokerAddress, type ConnectionOptions } from './options.js';

export interface FetchedRecord {
  offset: string;
  timestamp: string;
  key: Buffer | null;
  value: Buffer | null;
  isControlRecord?: boolean;
  batchContext?: { inTransaction: boolean; producerId: string };
}

interface Outcome {
  errorCode: number;
  errorMessage?: string | null;
}

/** Answers as kafkajs decodes them. */
export interface Answers {
  Metadata: {
    brokers: (BrokerAddress & { nodeId: number })[];
    controllerId: number;
    topicMetadata: { topicErrorCode: number; partitionMetadata: { partitionId: number; leader: number }[] }[];
  };
  CreateTopics: { topicErrors: Outcome[] };
  DescribeConfigs: { resources: (Outcome & { configEntries: { configName: string; configValue: string }[] })[] };
  GroupCoordinator: Outcome & { coordinator: BrokerAddress };
  InitProducerId: Outcome & { producerId: string; producerEpoch: number };
  AddPartitionsToTxn: { errors: { topic: string; partitionErrors: Outcome[] }[] };
  EndTxn: Outcome;
  Produce: { topics: { topicName: string; partitions: (Outcome & { partition: number })[] }[] };
  ListOffsets: { responses: { partitions: (Outcome & { offset: string })[] }[] };
  Fetch: { responses: { partitions: (Outcome & { highWatermark: string; messages: FetchedRecord[] })[] }[] };
}

/** The error that a code stands for. `subject` completes "Kafka refused ...". */
export function errorFor({ errorCode, errorMessage }: Outcome, subject: string): KafkaError {
  const known = kafkajs().errorCodes.find(({ code }) => code === errorCode);
  const type = known?.type ?? `error ${errorCode}`;
  const reason = errorMessage || known?.message;
  return new KafkaError(`Kafka refused ${subject}: ${type}${reason ? ` (${reason})` : ''}`, type, !!known?.retriable);
}

export function demandSuccess(outcome: Outcome, subject: string): void {
  if (outcome.errorCode !== 0) throw errorFor(outcome, subject);
}

/** It is not used again after a failure, so a late answer can never be taken for that to a later request. */
export class BrokerConnection {
  isBroken = false;
  private readonly sockets: Sockets;
  private readonly pool: ConnectionPool;
  private readonly broker: Broker;
  private connecting?: Promise<void>;

  constructor(
    private readonly address: BrokerAddress,
    { tls, sasl, timeoutMs }: ConnectionOptions,
  ) {
    const { Broker, ConnectionPool, silentLogger: logger } = kafkajs();
    this.sockets = new Sockets(tls);
    this.pool = new ConnectionPool({
      host: address.host,
      port: address.port,
      sasl,
      logger,
      clientId: CLIENT_ID,
      socketFactory: this.sockets.open,
      connectionTimeout: timeoutMs,
      requestTimeout: timeoutMs,
    });
    this.broker = new Broker({ connectionPool: this.pool, logger });
  }

  /** Error codes stay in the answer, where kafkajs would throw the first and drop the rest. */
  async request<Api extends keyof Answers>(api: Api, fields: object, body?: Encoder): Promise<Answers[Api]> {
    const { apiKeys, requests } = kafkajs();
    try {
      await (this.connecting ??= this.broker.connect());
      const { request, response } = this.broker.lookupRequest(apiKeys[api], requests[api])(fields);
      return (await this.pool.send({
        request: body === undefined ? request : { ...request, encode: () => Promise.resolve(body) },
        response: { ...response, parse: (decoded) => decoded },
      })) as Answers[Api];
    } catch (error) {
      this.close();
      throw new KafkaError(`Kafka at ${formatAddress(this.address)}: ${explain(error)}`, NO_ANSWER, true);
    }
  }

  close(): void {
    this.isBroken = true;
    this.sockets.close();
  }
}
