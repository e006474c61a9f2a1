// What the message formats share.
import type { JsonRenderer } from '../../avro/json-renderer.js';
import type { StreamSchema } from '../../avro/stream-schema.js';
import { ByteWriter } from '../../base/byte-writer.js';
import type { RecordTarget } from '../../changes/sink.js';
import { hashOfKey } from '../client/hashes.js';
import { EVERY_PARTITION, type Outbox } from './outbox.js';
import type { Route, TopicTemplate } from './routes.js';

const MOST_KEPT_BYTES = 4 << 20;

export interface FormatOptions {
  readonly service: string;
  readonly template: TopicTemplate;
  readonly partitionBy: 'table' | 'primary_key';
  readonly sendSchema: boolean;
}

/** What the streams of one sink share. */
export interface StreamContext extends FormatOptions {
  readonly outbox: Outbox;
  /** The record that the capture has just added. */
  readonly records: ByteWriter;
  readonly key: ByteWriter;
  readonly oldKey: ByteWriter;
}

export interface TableMessage {
  readonly key: Buffer | null;
  readonly value: Buffer;
}

export function streamContext(options: FormatOptions, outbox: Outbox): StreamContext {
  return { ...options, outbox, records: new ByteWriter(4096), key: new ByteWriter(), oldKey: new ByteWriter() };
}

/** Turns the records of one table version into messages. */
export abstract class MessageStream implements RecordTarget {
  readonly records: ByteWriter;
  protected isSnapshot = false;
  /** Of the record that `readEnvelope` was last given. */
  protected eventNumber = 0;
  protected timestamp = 0;
  protected readonly outbox: Outbox;

  constructor(
    readonly schema: StreamSchema,
    readonly route: Route,
    protected readonly context: StreamContext,
  ) {
    this.records = context.records;
    this.outbox = context.outbox;
  }

  /** Begins a run of records, and forgets what a failed one has left. */
  open(isSnapshot: boolean): this {
    this.isSnapshot = isSnapshot;
    this.records.length = 0;
    this.records.shrinkTo(MOST_KEPT_BYTES);
    return this;
  }

  abstract added(): void;

  /** What is sent where this version begins. */
  abstract announcement(): TableMessage | undefined;

  /** What a consumer needs to read this version's rows, for partitions that missed the announcement. */
  abstract description(): TableMessage | undefined;

  /** Where messages about the whole table go: wherever its rows can. */
  get tableHash(): number {
    return this.context.partitionBy === 'primary_key' ? EVERY_PARTITION : this.route.hash;
  }

  /** Notes the event number and timestamp of the record at `start`, and returns its RecordType. */
  protected readEnvelope(start: number): number {
    const { bytes } = this.records;
    const numberAt = endOfVarint(bytes, endOfVarint(bytes, endOfVarint(bytes, start)));
    const timestampAt = endOfVarint(bytes, numberAt);
    this.eventNumber = countAt(bytes, numberAt);
    this.timestamp = countAt(bytes, timestampAt);
    return countAt(bytes, endOfVarint(bytes, timestampAt));
  }

  protected render(renderer: JsonRenderer, start: number, out: ByteWriter): void {
    renderer.render(this.records.bytes, this.records.view, start, out);
  }

  protected hashOf(key: ByteWriter): number {
    return this.context.partitionBy === 'primary_key' ? hashOfKey(key.view, 0, key.length) : this.route.hash;
  }

  protected tombstone(key: ByteWriter): void {
    this.outbox.begin();
    this.outbox.field(key.contents());
    this.outbox.field(null);
    this.outbox.end(this.route.id, this.hashOf(key), this.eventNumber);
  }
}

/** An Avro number that is not negative. */
function countAt(bytes: Buffer, at: number): number {
  let zigzag = 0;
  for (let weight = 1, byte = 128; byte >= 128; weight *= 128) zigzag += ((byte = bytes[at++]) & 127) * weight;
  return zigzag / 2;
}

export function endOfVarint(bytes: Buffer, start: number): number {
  while (bytes[start++] >= 128);
  return start;
}

export function isSameKey(left: ByteWriter, right: ByteWriter): boolean {
  return left.bytes.compare(right.bytes, 0, right.length, 0, left.length) === 0;
}
