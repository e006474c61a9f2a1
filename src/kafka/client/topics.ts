import { UserError } from '../../base/errors.js';
import type { KafkaClient } from './client.js';
import { demandSuccess, errorFor } from './connection.js';
import { isKafkaError } from './errors.js';

export interface Topic {
  readonly name: string;
  readonly partitions: number;
  /** The largest record batch that it takes, after compression. */
  maxBatchBytes: number;
  /** `compact`, `delete` or both. Absent if the account may not read the topic's settings. */
  readonly cleanupPolicy?: string;
}

/** What is left out follows the brokers' defaults. */
export interface TopicPlan {
  partitions?: number;
  /** Fewer if the cluster has fewer brokers. */
  replicas?: number;
  config?: Record<string, string | number>;
}

const DEFAULT_MAX_BATCH_BYTES = 1_048_588;
const TOPIC_RESOURCE = 2;

/** The number of partitions: 0 if there is no such topic. */
export function countPartitions(client: KafkaClient, topic: string): Promise<number> {
  return client.retry(async () => {
    try {
      return (await client.lookUp(topic)).length;
    } catch (error) {
      if (isKafkaError(error, 'UNKNOWN_TOPIC_OR_PARTITION')) return 0;
      throw error;
    }
  });
}

/** Describes a topic, and first creates it if it is missing. */
export async function ensureTopic(client: KafkaClient, name: string, plan: TopicPlan = {}): Promise<Topic> {
  if ((await countPartitions(client, name)) === 0) await client.retry(() => createTopic(client, name, plan));
  return client.retry(async () => {
    const partitions = (await client.lookUp(name)).length;
    const config = await readConfig(client, name, ['max.message.bytes', 'cleanup.policy']);
    const maxBatchBytes = Number(config.get('max.message.bytes') ?? DEFAULT_MAX_BATCH_BYTES);
    return { name, partitions, maxBatchBytes, cleanupPolicy: config.get('cleanup.policy') };
  });
}

async function createTopic(client: KafkaClient, topic: string, plan: TopicPlan): Promise<void> {
  const isThere = await client.lookUp(topic).catch(() => undefined);
  if (isThere) return;
  const wanted = {
    topic,
    numPartitions: plan.partitions ?? -1,
    replicationFactor: Math.min(plan.replicas ?? -1, client.brokerCount),
    configEntries: Object.entries(plan.config ?? {}).map(([name, value]) => ({ name, value: String(value) })),
  };
  const fields = { topics: [wanted], validateOnly: false, timeout: client.options.timeoutMs };
  const [outcome] = (await client.controller().request('CreateTopics', fields)).topicErrors;
  if (outcome.errorCode === 0) return;
  const error = errorFor(outcome, `to create the topic ${topic}`);
  if (error.type === 'INVALID_TOPIC_EXCEPTION') throw new UserError(`${error.message}. Choose another name.`);
  if (error.type !== 'TOPIC_ALREADY_EXISTS') throw error;
}

async function readConfig(client: KafkaClient, name: string, configNames: string[]): Promise<Map<string, string>> {
  const fields = { resources: [{ type: TOPIC_RESOURCE, name, configNames }], includeSynonyms: false };
  const [resource] = (await client.askAny('DescribeConfigs', fields)).resources;
  try {
    demandSuccess(resource, `to show the settings of the topic ${name}`);
  } catch (error) {
    if (!isKafkaError(error, 'TOPIC_AUTHORIZATION_FAILED')) throw error;
  }
  return new Map(resource.configEntries.map(({ configName, configValue }) => [configName, configValue]));
}
