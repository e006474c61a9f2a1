import { isUtf8 } from 'node:buffer';
import { messageOf } from '../../base/errors.js';
import type { Logger } from '../../base/log.js';
import { Backoff, sleep } from '../../base/waiting.js';
import type { Cluster } from '../../cluster/cluster.js';
import { connect, type Connection } from '../../mysql/connect.js';
import { KafkaClient } from '../client/client.js';
import { consume, type ConsumedMessage, type Delivery } from '../client/group-consumer.js';
import { countPartitions } from '../client/topics.js';
import { connectionOptions, type ConnectionSettings } from '../settings.js';
import { Trouble } from '../trouble.js';
import { Loader, type Document } from './loader.js';
import { parseTableName } from './table-name.js';

export interface ImporterSettings extends ConnectionSettings {
  readonly topics: readonly string[];
  readonly table_name_in: 'topic' | 'key';
  readonly batch_size: number;
  readonly engine: string;
  readonly group_id: string;
}

interface Target {
  readonly connection: Connection;
  readonly loader: Loader;
  /** Aborts when another server becomes the primary. */
  readonly signal: AbortSignal;
}

const TOPIC_CHECK_MS = 2000;

/** Moves messages from Kafka into the primary. Offsets are committed only after the rows are. */
export class Importer {
  readonly counts = { rows: 0, duplicates: 0, badMessages: 0, bytes: 0, transactions: 0 };
  /** Messages still to read, by `topic/partition`, as of the last delivery. */
  readonly behind = new Map<string, number>();
  readonly kafkaTrouble: Trouble;
  readonly serverTrouble: Trouble;
  isConsuming = false;
  missingTopics: readonly string[] = [];
  /** The name of the server that it last wrote to. */
  server?: string;
  private target?: Target;
  private session = new AbortController();
  /** Partitions whose last delivery failed. */
  private readonly stalled = new Set<string>();

  constructor(
    private readonly settings: ImporterSettings,
    private readonly cluster: Cluster,
    private readonly log: Logger,
  ) {
    this.kafkaTrouble = new Trouble(log, 'Kafka is back.');
    this.serverTrouble = new Trouble(log, 'Importing again.');
  }

  async run(signal: AbortSignal): Promise<void> {
    const backoff = new Backoff(100, 2000);
    signal.addEventListener('abort', () => this.reconnect());
    while (!signal.aborted) {
      const session = (this.session = new AbortController());
      try {
        await this.runSession(session.signal, backoff);
      } catch (error) {
        if (!session.signal.aborted) this.kafkaTrouble.failed(error);
      }
      session.abort();
      this.isConsuming = false;
      this.dropTarget();
      await backoff.wait(signal);
    }
  }

  /** Leaves the group and joins again, with the settings as they are then. */
  reconnect(): void {
    this.session.abort();
  }

  private async runSession(signal: AbortSignal, backoff: Backoff): Promise<void> {
    const { topics, group_id: groupId, batch_size: batchSize } = this.settings;
    const options = connectionOptions(this.settings);
    const client = new KafkaClient(options, this.kafkaTrouble);
    signal.addEventListener('abort', () => client.close());
    const survey = (): Promise<number[]> => Promise.all(topics.map((topic) => countPartitions(client, topic)));
    const partitions = await survey();
    this.noteMissing(topics.filter((_, index) => partitions[index] === 0));

    // The group learns of a new topic or partition only when a member joins.
    const watch = async (): Promise<void> => {
      do await sleep(TOPIC_CHECK_MS, signal);
      while (!signal.aborted && String(await survey().catch(() => partitions)) === String(partitions));
      if (!signal.aborted) this.reconnect();
    };
    const watching = watch();
    const present = topics.filter((topic) => !this.missingTopics.includes(topic));
    if (present.length === 0) return watching;
    const joined = (): void => {
      if (!this.isConsuming) this.log.info(`Importing from ${present.join(', ')}.`);
      this.isConsuming = true;
      // Its partitions may be others now.
      this.behind.clear();
      this.stalled.clear();
      this.kafkaTrouble.recovered();
      backoff.reset();
    };
    const deliver = (delivery: Delivery): Promise<boolean> => this.deliver(delivery, signal);
    await consume(options, { groupId, topics: present, batchSize, joined, deliver }, signal);
  }

  private noteMissing(topics: string[]): void {
    for (const topic of topics)
      if (!this.missingTopics.includes(topic)) this.log.warn(`The topic ${topic} does not exist. Waiting for it.`);
    this.missingTopics = topics;
  }

  private async deliver({ topic, partition, messages, behind }: Delivery, signal: AbortSignal): Promise<boolean> {
    const place = `${topic}/${partition}`;
    const documents: (Document & { offset: string })[] = [];
    const bad: { offset: string; reason: string }[] = [];
    for (const message of messages) {
      const document = this.documentOf(topic, message);
      if (typeof document === 'string') bad.push({ offset: message.offset, reason: document });
      else documents.push({ ...document, offset: message.offset });
    }
    try {
      const { inserted, duplicates, refused } = await (await this.loader(signal)).load(documents);
      for (const { document, reason } of refused) bad.push({ offset: document.offset, reason });
      this.counts.rows += inserted;
      this.counts.duplicates += duplicates;
    } catch (error) {
      this.dropTarget();
      this.stalled.add(place);
      this.cluster.refresh();
      if (!signal.aborted) this.serverTrouble.failed(`Cannot import from ${topic}: ${messageOf(error)}`);
      return false;
    }
    for (const { offset, reason } of bad)
      this.log.warn(`Skipped the message at offset ${offset} of ${topic}, partition ${partition}: ${reason}`);
    this.counts.badMessages += bad.length;
    this.counts.transactions++;
    for (const { value } of messages) this.counts.bytes += value?.length ?? 0;
    this.behind.set(place, behind);
    this.stalled.delete(place);
    if (this.stalled.size === 0) this.serverTrouble.recovered();
    return true;
  }

  /** The document in a message, or what is wrong with it. */
  private documentOf(topic: string, { key, value }: ConsumedMessage): Document | string {
    if (value === null) return 'it has no value';
    if (!isUtf8(value)) return 'its value is not UTF-8';
    if (this.settings.table_name_in === 'key' && key === null) return 'it has no key to name a table';
    const name = this.settings.table_name_in === 'topic' ? topic : key && isUtf8(key) ? key.toString() : '';
    const table = parseTableName(name);
    return table === undefined ? 'its key is not of the form database.table' : { table, text: value.toString() };
  }

  private async loader(signal: AbortSignal): Promise<Loader> {
    if (this.target?.signal.aborted) this.dropTarget();
    if (this.target !== undefined) return this.target.loader;
    const lease = await this.cluster.acquireSource(signal);
    if (lease === undefined) throw new Error('the service is stopping');
    const { engine, timeout: timeoutMs, table_name_in } = this.settings;
    const connection = await connect(lease.login, timeoutMs);
    try {
      const loader = await Loader.open(connection, {
        engine,
        timeoutMs,
        refuseUnusableTables: table_name_in === 'key',
      });
      this.target = { connection, loader, signal: lease.signal };
      this.server = lease.server.name;
      return loader;
    } catch (error) {
      connection.destroy();
      throw error;
    }
  }

  private dropTarget(): void {
    this.target?.connection.destroy();
    this.target = undefined;
  }
}
