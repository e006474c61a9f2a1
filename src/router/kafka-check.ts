import { messageOf } from '../base/errors.js';
import { KafkaClient } from '../kafka/client/client.js';
import { countPartitions } from '../kafka/client/topics.js';
import { connectionOptions, type ConnectionSettings } from '../kafka/settings.js';
import type { Finding } from './module.js';

/** Logs in to Kafka and looks for topics. `ifMissing` is how much a missing one matters. */
export async function checkTopics(
  settings: ConnectionSettings,
  topics: readonly string[],
  ifMissing: Finding['level'],
): Promise<Finding[]> {
  const client = new KafkaClient(connectionOptions(settings));
  const findings: Finding[] = [];
  try {
    await client.askAny('Metadata', { topics: ['__consumer_offsets'], allowAutoTopicCreation: false });
    findings.push({ level: 'ok', message: 'Kafka answers' });
    for (const topic of topics) {
      const count = await countPartitions(client, topic);
      if (count === 0) findings.push({ level: ifMissing, message: `The topic ${topic} does not exist yet` });
      else findings.push({ level: 'ok', message: `The topic ${topic} has ${count} partition${count > 1 ? 's' : ''}` });
    }
  } catch (error) {
    findings.push({ level: 'error', message: messageOf(error) });
  } finally {
    client.close();
  }
  return findings;
}
