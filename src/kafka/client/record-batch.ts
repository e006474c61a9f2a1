// Kafka's record batch, format 2. A record's "body" is its key, value and headers, each led by a varint length.
import { promisify } from 'node:util';
import { constants, gzip, gzipSync } from 'node:zlib';
import { ByteWriter, viewOf } from '../../base/byte-writer.js';
import { crc32c } from './hashes.js';
import type { Topic } from './topics.js';

export type Compression = 'none' | 'gzip';

export interface Sender {
  readonly id: bigint;
  readonly epoch: number;
  readonly isTransactional: boolean;
}

const Header = {
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  checksum: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  firstTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  producerEpoch: 51,
  firstSequence: 53,
  count: 57,
  end: 61,
} as const;
const GZIP_ATTRIBUTE = 1;
const TRANSACTIONAL_ATTRIBUTE = 16;
const GZIP_OPTIONS = { level: constants.Z_BEST_SPEED, chunkSize: 128 << 10 };
/** A record's length, attributes, timestamp delta and offset delta at their longest. */
const MOST_RECORD_PREFIX = 12;
/** Larger batches gain nothing, and replicas fetch this much at a time. */
const FULL_BATCH_BYTES = 1 << 20;

/** What a batch of one record takes beyond the record's body, at most. */
export const BATCH_OVERHEAD = Header.end + MOST_RECORD_PREFIX;

/** The one byte of a null key or value. */
export const NULL_FIELD = 1;

export function varintSize(value: number): number {
  return value < 64 ? 1 : Math.ceil((33 - Math.clz32(value)) / 7);
}

/** Writes a zigzag varint of -1 or more, and returns where it ends. */
export function putVarint(bytes: Buffer, at: number, value: number): number {
  let rest = value < 0 ? 1 : (value << 1) >>> 0;
  for (; rest > 127; rest >>>= 7) bytes[at++] = rest | 128;
  bytes[at] = rest;
  return at + 1;
}

export function appendVarint(out: ByteWriter, value: number): void {
  out.reserve(5);
  out.length = putVarint(out.bytes, out.length, value);
}

/** Appends a key, a value, or a header's name or value. */
export function appendField(out: ByteWriter, field: Buffer | null): void {
  appendVarint(out, field === null ? -1 : field.length);
  if (field !== null) out.append(field);
}

export function recordBody(key: Buffer | null, value: Buffer | null): Buffer {
  const body = new ByteWriter((key?.length ?? 0) + (value?.length ?? 0) + 16);
  appendField(body, key);
  appendField(body, value);
  appendVarint(body, 0);
  return body.contents();
}

/** Records for one partition. */
export class RecordBatch {
  count = 0;
  private attributes = 0;

  constructor(
    readonly topic: Topic,
    readonly partition: number,
    private readonly out = new ByteWriter(),
  ) {
    out.length = 0;
    out.reserve(Header.end);
    out.length = Header.end;
  }

  get bytes(): Buffer {
    return this.out.contents();
  }

  /** An empty batch has room for anything. */
  hasRoomFor(bodyLength: number): boolean {
    const length = this.out.length + MOST_RECORD_PREFIX + bodyLength;
    return this.count === 0 || (length <= FULL_BATCH_BYTES && length <= this.topic.maxBatchBytes);
  }

  add(source: Buffer, bodyStart: number, bodyEnd: number): void {
    const { out } = this;
    const bodyLength = bodyEnd - bodyStart;
    out.reserve(MOST_RECORD_PREFIX + bodyLength);
    const { bytes } = out;
    let at = putVarint(bytes, out.length, 2 + varintSize(this.count) + bodyLength);
    bytes[at++] = 0; // Attributes.
    bytes[at++] = 0; // Every record has the batch's timestamp.
    at = putVarint(bytes, at, this.count++);
    bytes.set(new Uint8Array(source.buffer, source.byteOffset + bodyStart, bodyLength), at);
    out.length = at + bodyLength;
  }

  /** Compresses the records off the main thread, unless that makes them longer. */
  async compress(): Promise<void> {
    const packed = await promisify(gzip)(this.bytes.subarray(Header.end), GZIP_OPTIONS);
    if (Header.end + packed.length >= this.out.length) return;
    this.out.length = Header.end;
    this.out.append(packed);
    this.attributes = GZIP_ATTRIBUTE;
  }

  /** The size that the broker will hold against the topic's limit. */
  sizeWith(compression: Compression): number {
    if (compression === 'none') return this.out.length;
    return Math.min(this.out.length, Header.end + gzipSync(this.bytes.subarray(Header.end), GZIP_OPTIONS).length);
  }

  /** Fills in the header. A batch is sealed once, so that the broker can tell a repeat by its sequence number. */
  seal(sender: Sender, firstSequence: number): void {
    const { bytes } = this;
    const now = BigInt(Date.now());
    bytes.fill(0, 0, Header.length);
    bytes.writeInt32BE(bytes.length - Header.leaderEpoch, Header.length);
    bytes.writeInt32BE(-1, Header.leaderEpoch);
    bytes[Header.magic] = 2;
    bytes.writeInt16BE(this.attributes | (sender.isTransactional ? TRANSACTIONAL_ATTRIBUTE : 0), Header.attributes);
    bytes.writeInt32BE(this.count - 1, Header.lastOffsetDelta);
    bytes.writeBigInt64BE(now, Header.firstTimestamp);
    bytes.writeBigInt64BE(now, Header.maxTimestamp);
    bytes.writeBigInt64BE(sender.id, Header.producerId);
    bytes.writeInt16BE(sender.epoch, Header.producerEpoch);
    bytes.writeInt32BE(sender.id < 0n ? -1 : firstSequence, Header.firstSequence);
    bytes.writeInt32BE(this.count, Header.count);
    bytes.writeUInt32BE(crc32c(viewOf(bytes), Header.attributes, bytes.length), Header.checksum);
  }
}

const MOST_KEPT_BYTES = 16 << 20;

/** Sorts records into batches that their topics can take, in order within each partition. */
export class BatchBuilder {
  batches: RecordBatch[] = [];
  /** Of the records' bodies. */
  bytes = 0;
  private readonly open = new Map<Topic, (RecordBatch | undefined)[]>();
  /** Used again after `clear`, which spares the garbage collector. The first `batches.length` are in use. */
  private buffers: ByteWriter[] = [];

  add(topic: Topic, partition: number, source: Buffer, bodyStart = 0, bodyEnd = source.length): void {
    let partitions = this.open.get(topic);
    if (partitions === undefined) this.open.set(topic, (partitions = []));
    let batch = partitions[partition];
    if (batch === undefined || !batch.hasRoomFor(bodyEnd - bodyStart)) {
      const buffer = (this.buffers[this.batches.length] ??= new ByteWriter(4096));
      this.batches.push((batch = partitions[partition] = new RecordBatch(topic, partition, buffer)));
    }
    batch.add(source, bodyStart, bodyEnd);
    this.bytes += bodyEnd - bodyStart;
  }

  /** The batches must not be used after this. */
  clear(): void {
    this.batches = [];
    this.bytes = 0;
    this.open.clear();
    let kept = 0;
    this.buffers = this.buffers.filter(({ bytes }) => (kept += bytes.length) <= MOST_KEPT_BYTES);
  }
}
