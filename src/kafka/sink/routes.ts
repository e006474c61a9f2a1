import { viewOf } from '../../base/byte-writer.js';
import { UserError } from '../../base/errors.js';
import type { OtherTable } from '../../avro/stream-schema.js';
import { hashOfKey } from '../client/hashes.js';
import type { Topic } from '../client/topics.js';
import { checkTopicName } from '../settings.js';

const PLACEHOLDER = /\{(database|table)\}/g;
const LONGEST_TOPIC = 249;

/** Where one table's messages go. */
export interface Route extends OtherTable {
  readonly id: number;
  readonly topicName: string;
  /** Picks the partition of messages that are not placed by their key. */
  readonly hash: number;
  /** Known from the first commit that needs it. */
  topic?: Topic;
}

export function createRoute(id: number, template: TopicTemplate, { database, table }: OtherTable): Route {
  const name = Buffer.from(`${database}.${table}`);
  return { id, database, table, topicName: template.topicFor({ database, table }), hash: hashOf(name) };
}

function hashOf(bytes: Buffer): number {
  return hashOfKey(viewOf(bytes), 0, bytes.length);
}

/** The value of `topic`, which may hold `{database}` and `{table}`. */
export class TopicTemplate {
  constructor(readonly text: string) {
    if (/[{}]/.test(text.replace(PLACEHOLDER, '')))
      throw new UserError(`'${text}' has an unknown placeholder: use {database} and {table}`);
    checkTopicName(text.replace(PLACEHOLDER, '$1'));
  }

  get isFixed(): boolean {
    return !this.text.includes('{');
  }

  /** Whether the topic's name says which table a message is from. */
  get namesTheTable(): boolean {
    return this.text.includes('{database}') && this.text.includes('{table}');
  }

  topicFor(table: OtherTable): string {
    return shortened(this.text.replace(PLACEHOLDER, (_, part: keyof OtherTable) => escapeName(table[part])));
  }

  /** Distinct for services of different names, and for those of one name that fill different topics. */
  stateTopicOf(service: string): string {
    return shortened(`tailrace-state.${escapeName(service)}.${this.text.replace(PLACEHOLDER, '$1')}`);
  }
}

/** A name that Kafka allows stays. Another gains its hash, so that `größe` and `grüße` do not share a topic. */
function escapeName(name: string): string {
  const allowed = name.replace(/[^\w-]/gu, '_');
  return allowed === name ? name : `${allowed}-${tagOf(name)}`;
}

function shortened(topic: string): string {
  return topic.length <= LONGEST_TOPIC ? topic : `${topic.slice(0, LONGEST_TOPIC - 9)}-${tagOf(topic)}`;
}

function tagOf(name: string): string {
  return hashOf(Buffer.from(name)).toString(16).padStart(8, '0');
}
