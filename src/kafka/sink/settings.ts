import { UserError } from '../../base/errors.js';
import * as setting from '../../config/settings.js';
import { checkTopicName, CONNECTION_SETTINGS, connectionOptions, type ConnectionSettings } from '../settings.js';
import { TopicTemplate } from './routes.js';

export const SINK_SETTINGS = {
  ...CONNECTION_SETTINGS,
  topic: setting.custom('topic', (text) => new TopicTemplate(text).text, { required: true }),
  partition_by: setting.oneOf(['table', 'primary_key'], { default: 'table' }),
  message_format: setting.oneOf(['maxscale', 'debezium'], { default: 'maxscale' }),
  send_schema: setting.boolean({ dynamic: true }),
  compression: setting.oneOf(['none', 'gzip'], { default: 'none', dynamic: true }),
  enable_idempotence: setting.boolean({ dynamic: true }),
  exactly_once: setting.boolean({ default: false }),
  max_transaction_size: setting.size({ default: '256Mi', dynamic: true }),
  read_gtid_from_kafka: setting.boolean({ default: true }),
  state_topic: setting.string(),
};

export type SinkSettings = setting.SettingsOf<typeof SINK_SETTINGS> & ConnectionSettings;

export function validateSink(settings: SinkSettings): void {
  connectionOptions(settings);
  const { exactly_once, read_gtid_from_kafka, state_topic } = settings;
  if (!read_gtid_from_kafka && (exactly_once || state_topic !== undefined))
    throw new UserError(
      `${exactly_once ? 'exactly_once' : 'state_topic'} keeps the position in Kafka. Remove read_gtid_from_kafka=false.`,
    );
  if (exactly_once && settings.enable_idempotence === false)
    throw new UserError('exactly_once needs an idempotent producer. Remove enable_idempotence=false.');
  if (settings.max_transaction_size < 1024) throw new UserError('max_transaction_size must be at least 1Ki.');
  if (state_topic === undefined) return;
  checkTopicName(state_topic);
  if (state_topic === settings.topic) throw new UserError('state_topic must differ from topic.');
}

/** Undefined if the state is kept on disk. */
export function stateTopicOf(service: string, settings: SinkSettings): string | undefined {
  if (!settings.read_gtid_from_kafka) return undefined;
  return settings.state_topic ?? new TopicTemplate(settings.topic).stateTopicOf(service);
}
