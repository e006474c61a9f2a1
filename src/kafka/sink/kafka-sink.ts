import type { StreamSchema } from '../../avro/stream-schema.js';
import type { ByteWriter } from '../../base/byte-writer.js';
import type { StateChanges } from '../../base/journal.js';
import { formatGtid, isSameGtid, parseGtid, type Gtid } from '../../binlog/gtid.js';
import type { CaptureControl, ChangeSink, Commit, RecordTarget } from '../../changes/sink.js';
import { BATCH_OVERHEAD, NULL_FIELD, RecordBatch, recordBody, type Compression } from '../client/record-batch.js';
import type { Topic } from '../client/topics.js';
import { DebeziumStream } from './debezium-format.js';
import { streamContext, type FormatOptions, type MessageStream, type StreamContext } from './format.js';
import { MaxScaleStream } from './maxscale-format.js';
import { Entry, EVERY_PARTITION, NOT_A_ROW, Outbox } from './outbox.js';
import type { Publisher } from './publisher.js';
import { createRoute, type Route } from './routes.js';
import { StateKey } from './state-store.js';

export interface SinkOptions extends FormatOptions {
  readonly format: 'maxscale' | 'debezium';
  readonly compression: Compression;
  /** A source transaction with more bytes of messages is committed in parts. */
  readonly maxTransactionBytes: number;
  /** For transactions that outgrow memory. */
  readonly folder: string;
  /** As the run began. */
  readonly state: ReadonlyMap<string, string>;
  /** Describes a topic, after creating it if need be. */
  lookUp(topic: string): Promise<Topic>;
}

/** A message of the outbox. */
interface Message {
  route: Route;
  hash: number;
  eventNumber: number;
  chunk: ByteWriter;
  start: number;
  end: number;
}

/** Holds each source transaction as messages until it commits, and then gives them to the publisher. */
export class KafkaSink implements ChangeSink {
  private readonly outbox: Outbox;
  private readonly context: StreamContext;
  private readonly streams = new WeakMap<StreamSchema, MessageStream>();
  private readonly routes: Route[] = [];
  private readonly routesByName = new Map<string, Route>();
  private readonly topics = new Map<string, Topic>();
  /** The first stream of each route that the open transaction uses and that has no topic yet. */
  private readonly unresolved = new Map<Route, { stream: MessageStream; isAnnounced: boolean }>();
  /** A longer body may be too large for one of the topics. */
  private safeLength = Infinity;
  private hasCompactedTopic = false;
  private ownChanges: StateChanges = new Map();
  private hasCommittedSinceFlush = false;
  /** The open transaction has messages that may be copied to many partitions. */
  private hasAnnouncement = false;
  /** A transaction that the topics already hold through this event number. */
  private partial?: { gtid: Gtid; through: number };

  constructor(
    private readonly capture: CaptureControl,
    private readonly publisher: Publisher,
    private readonly options: SinkOptions,
  ) {
    this.outbox = new Outbox(options.folder);
    this.context = streamContext(options, this.outbox);
    const [gtid, through] = options.state.get(StateKey.partial)?.split(':') ?? [];
    if (gtid !== undefined) this.partial = { gtid: parseGtid(gtid), through: Number(through) };
  }

  announce(schema: StreamSchema): void {
    const stream = this.streamOf(schema);
    const message = stream.announcement();
    if (message === undefined) return;
    this.use(stream, true);
    this.hasAnnouncement = true;
    this.outbox.begin();
    this.outbox.field(message.key);
    this.outbox.field(message.value);
    this.outbox.end(stream.route.id, stream.tableHash, NOT_A_ROW);
  }

  target(schema: StreamSchema, isSnapshot: boolean): RecordTarget {
    const stream = this.streamOf(schema);
    this.use(stream, false);
    return stream.open(isSnapshot);
  }

  mark(): number {
    return this.outbox.length;
  }

  rollbackTo(mark: number): void {
    this.outbox.rollbackTo(mark);
  }

  rollback(): void {
    this.outbox.clear();
    if (this.unresolved.size > 0) this.unresolved.clear();
    this.hasAnnouncement = false;
  }

  commit(commit: Commit): Promise<void> | undefined {
    const { outbox } = this;
    const isPlain = this.unresolved.size === 0 && !this.hasAnnouncement && !outbox.hasSpilled && !this.mayBeRefused;
    if (!isPlain || outbox.length > this.options.maxTransactionBytes || this.heldThrough(commit) !== undefined)
      return this.commitWithCare(commit);
    const { bytes, view, length } = outbox.out;
    for (let at = 0; at < length;) {
      const end = at + Entry.body + view.getUint32(at + Entry.length, true);
      const { topic } = this.routes[view.getUint32(at + Entry.route, true)];
      this.publish(topic!, view.getInt32(at + Entry.hash, true), bytes, at + Entry.body, end);
      at = end;
    }
    this.endTransaction();
    return this.publisher.isOverfull ? this.publisher.room() : undefined;
  }

  flush(durable: boolean): Promise<void> {
    this.publisher.boundary(this.capture.takeStateChanges(), this.takeOwnChanges());
    this.hasCommittedSinceFlush = false;
    return durable ? this.publisher.settle() : this.publisher.room();
  }

  private streamOf(schema: StreamSchema): MessageStream {
    let stream = this.streams.get(schema);
    if (stream !== undefined) return stream;
    const name = JSON.stringify([schema.database, schema.table]);
    let route = this.routesByName.get(name);
    if (route === undefined) {
      this.routes.push((route = createRoute(this.routes.length, this.options.template, schema)));
      this.routesByName.set(name, route);
    }
    stream = new (this.options.format === 'debezium' ? DebeziumStream : MaxScaleStream)(schema, route, this.context);
    this.streams.set(schema, stream);
    return stream;
  }

  private use(stream: MessageStream, isAnnounced: boolean): void {
    const { route } = stream;
    if (route.topic === undefined && !this.unresolved.has(route)) this.unresolved.set(route, { stream, isAnnounced });
  }

  private get mayBeRefused(): boolean {
    return this.outbox.longestBody > this.safeLength || (this.hasCompactedTopic && this.outbox.hasNullKey);
  }

  private heldThrough({ gtid, isRepeatable }: Commit): number | undefined {
    return isRepeatable && isSameGtid(gtid, this.partial?.gtid) ? this.partial?.through : undefined;
  }

  /** For a transaction that meets a new topic or version, is large, holds a doubtful message, or was sent in part before. */
  private async commitWithCare(commit: Commit): Promise<void> {
    // A part's commit stores the state of the last flush, which must cover every transaction before this one.
    const maySplit = commit.isRepeatable && !this.hasCommittedSinceFlush;
    for (const { topicName } of this.unresolved.keys()) if (!this.topics.has(topicName)) await this.lookUp(topicName);
    const mayBeRefused = this.mayBeRefused;
    if (mayBeRefused) await this.reportRefusals(commit);
    const isResumed = this.heldThrough(commit) !== undefined;
    for (const { stream, isAnnounced } of this.unresolved.values()) this.resolve(stream, isAnnounced && !isResumed);

    let partBytes = 0;
    let lastEventNumber = NOT_A_ROW;
    for (const message of this.messagesOf(commit)) {
      const { route, hash, eventNumber, chunk, start, end } = message;
      if (mayBeRefused && this.refusalOf(message) !== undefined) continue;
      const endsRecord = lastEventNumber !== NOT_A_ROW && eventNumber !== lastEventNumber;
      if (maySplit && endsRecord && partBytes > this.options.maxTransactionBytes) {
        this.ownChanges.set(StateKey.partial, `${formatGtid(commit.gtid)}:${lastEventNumber}`);
        this.publisher.boundary(this.takeOwnChanges());
        await this.publisher.settle();
        this.ownChanges.set(StateKey.partial, undefined);
        partBytes = 0;
      }
      this.publish(route.topic!, hash, chunk.bytes, start, end);
      partBytes += end - start;
      lastEventNumber = eventNumber;
      if (this.publisher.isOverfull) await this.publisher.room();
    }
    if (isResumed) {
      this.partial = undefined;
      this.ownChanges.set(StateKey.partial, undefined);
    }
    this.endTransaction();
  }

  /** Those that the topics do not hold yet. */
  private *messagesOf(commit: Commit): Generator<Message> {
    const through = this.heldThrough(commit);
    let rowsSeen = 0;
    for (const chunk of this.outbox.chunks()) {
      for (let at = 0, end; at < chunk.length; at = end) {
        const start = at + Entry.body;
        end = start + chunk.view.getUint32(at + Entry.length, true);
        const eventNumber = chunk.view.getUint32(at + Entry.eventNumber, true);
        rowsSeen = Math.max(rowsSeen, eventNumber);
        if (
          through !== undefined &&
          (eventNumber === NOT_A_ROW ? rowsSeen < Math.max(through, 1) : rowsSeen <= through)
        )
          continue;
        const route = this.routes[chunk.view.getUint32(at + Entry.route, true)];
        yield { route, hash: chunk.view.getInt32(at + Entry.hash, true), eventNumber, chunk, start, end };
      }
    }
  }

  /** Comes before any message is sent, so that `on_gap=stop` stops before the transaction. */
  private async reportRefusals(commit: Commit): Promise<void> {
    const refreshed = new Set<string>();
    for (const message of this.messagesOf(commit)) {
      const { route } = message;
      if (this.refusalOf(message) === undefined) continue;
      // The limit may have been raised since it was read.
      if (!refreshed.has(route.topicName)) await this.lookUp(route.topicName);
      refreshed.add(route.topicName);
      const refusal = this.refusalOf(message);
      if (refusal !== undefined) this.capture.reportGap(route, refusal.cause, refusal.wayOut);
    }
  }

  private refusalOf({ route, chunk, start, end }: Message): { cause: string; wayOut: string } | undefined {
    const topic = this.topics.get(route.topicName)!;
    if (chunk.bytes[start] === NULL_FIELD && isCompacted(topic))
      return {
        cause: `a truncation, or a row of a table with no primary key, has no message key, and ${topic.name} is compacted`,
        wayOut: "Set the topic's cleanup.policy to delete",
      };
    if (end - start + BATCH_OVERHEAD <= topic.maxBatchBytes) return undefined;
    const batch = new RecordBatch(topic, 0);
    batch.add(chunk.bytes, start, end);
    const size = batch.sizeWith(this.options.compression);
    if (size <= topic.maxBatchBytes) return undefined;
    return {
      cause: `a message of ${size} bytes is too large for the topic ${topic.name}, which takes ${topic.maxBatchBytes}`,
      wayOut: `Raise the topic's max.message.bytes${this.options.compression === 'none' ? ', or set compression=gzip' : ''}`,
    };
  }

  /** A topic keeps its number of partitions throughout a run, so that a key stays in one of them. */
  private async lookUp(name: string): Promise<void> {
    const latest = await this.options.lookUp(name);
    const topic = this.topics.get(name) ?? latest;
    topic.maxBatchBytes = latest.maxBatchBytes;
    this.topics.set(name, topic);
    this.safeLength = Math.min(this.safeLength, topic.maxBatchBytes - BATCH_OVERHEAD);
    this.hasCompactedTopic ||= isCompacted(topic);
  }

  /** Gives a route its topic. If that is not where the table's schema was sent, the schema is sent again. */
  private resolve(stream: MessageStream, isAnnounced: boolean): void {
    const { route, tableHash } = stream;
    const topic = (route.topic = this.topics.get(route.topicName)!);
    const key = StateKey.placement(route.database, route.table);
    const description = stream.description();
    const placement = description && `${topic.name} ${topic.partitions} ${this.options.partitionBy}`;
    if (placement === this.options.state.get(key)) return;
    this.ownChanges.set(key, placement);
    if (isAnnounced || description === undefined) return;
    const body = recordBody(description.key, description.value);
    this.publish(topic, tableHash, body, 0, body.length);
  }

  private publish(topic: Topic, hash: number, bytes: Buffer, start: number, end: number): void {
    const { batches } = this.publisher;
    if (hash !== EVERY_PARTITION) return batches.add(topic, hash % topic.partitions, bytes, start, end);
    for (let partition = 0; partition < topic.partitions; partition++) batches.add(topic, partition, bytes, start, end);
  }

  private endTransaction(): void {
    this.hasCommittedSinceFlush = true;
    this.rollback();
  }

  private takeOwnChanges(): StateChanges {
    const changes = this.ownChanges;
    this.ownChanges = new Map();
    return changes;
  }
}

function isCompacted({ cleanupPolicy }: Topic): boolean {
  return cleanupPolicy?.includes('compact') ?? false;
}
