import { UserError } from '../base/errors.js';
import * as setting from '../config/settings.js';
import { Importer } from '../kafka/importer/importer.js';
import { parseTableName } from '../kafka/importer/table-name.js';
import { checkTopicName, CONNECTION_SETTINGS, connectionOptions } from '../kafka/settings.js';
import { checkTopics } from './kafka-check.js';
import { defineRouter, type Finding, type Router, type RouterContext } from './module.js';
import type { RouterStatus } from './status.js';

const SETTINGS = {
  ...CONNECTION_SETTINGS,
  topics: setting.list({ required: true, dynamic: true }),
  table_name_in: setting.oneOf(['topic', 'key'], { default: 'topic', dynamic: true }),
  batch_size: setting.integer({ default: 100, min: 1, dynamic: true }),
  engine: setting.string({ default: 'InnoDB', dynamic: true }),
  timeout: setting.duration({ default: '5000ms', bareUnit: 'ms', min: 100, dynamic: true }),
  // MaxScale's group, so that its committed offsets carry over.
  group_id: setting.string({ default: 'maxscale-KafkaImporter', dynamic: true }),
};

class KafkaImporterRouter implements Router {
  private readonly importer: Importer;
  private readonly stopping = new AbortController();
  private running?: Promise<void>;

  constructor(private readonly context: RouterContext<typeof SETTINGS>) {
    this.importer = new Importer(context.settings, context.cluster, context.log);
  }

  start(): Promise<void> {
    this.running = this.importer.run(this.stopping.signal).catch((error) => this.context.fail(error));
    return Promise.resolve();
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.running;
  }

  settingsChanged(names: readonly string[]): void {
    if (names.some((name) => name in SETTINGS)) this.importer.reconnect();
  }

  status(): RouterStatus {
    const { counts, kafkaTrouble, serverTrouble, missingTopics, behind, isConsuming, server } = this.importer;
    const { duplicates, ...totals } = counts;
    const missing = missingTopics.length > 0 ? `No such topic: ${missingTopics.join(', ')}` : undefined;
    return {
      ...totals,
      activity: isConsuming ? 'importing' : 'connecting',
      warning: kafkaTrouble.warning ?? serverTrouble.warning ?? missing,
      source: this.context.settings.topics.join(', '),
      destination: server,
      kafkaErrors: kafkaTrouble.count,
      details: { duplicates, messages_behind: [...behind.values()].reduce((sum, count) => sum + count, 0) },
    };
  }

  check(): Promise<Finding[]> {
    return checkTopics(this.context.settings, this.context.settings.topics, 'warning');
  }
}

export default defineRouter({
  name: 'kafkaimporter',
  description: 'Loads JSON messages from Kafka into MariaDB tables',
  settings: SETTINGS,
  validate(settings) {
    connectionOptions(settings);
    if (settings.servers.length + settings.targets.length === 0 && settings.cluster === undefined)
      throw new UserError('It has no server to write to. Set servers or cluster.');
    if (settings.topics.length === 0) throw new UserError('topics is empty. Name at least one.');
    if (!/^\w+$/.test(settings.engine)) throw new UserError(`'${settings.engine}' is not a storage engine's name.`);
    for (const topic of settings.topics) {
      checkTopicName(topic);
      if (settings.table_name_in === 'topic' && parseTableName(topic) === undefined)
        throw new UserError(`The topic ${topic} is not named database.table. Rename it, or set table_name_in=key.`);
    }
  },
  create: (context) => new KafkaImporterRouter(context),
});
