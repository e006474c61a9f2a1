import { setImmediate } from 'node:timers/promises';
import type { ByteWriter } from '../../base/byte-writer.js';
import { CorruptDataError } from '../../base/errors.js';
import { EventBatch, EventChecker } from '../batch.js';
import {
  CHECKSUM_LENGTH,
  eventFlags,
  eventLength,
  EventType,
  eventType,
  HEADER_LENGTH,
  MAGIC,
  MAX_EVENT_LENGTH,
} from '../event.js';
import { BufferPool } from './buffer-pool.js';
import type { LogFile } from './log-file.js';
import { FILLER_TYPE } from './made-events.js';

export const READ_SIZE = 512 << 10;
/** Left free before the events, so that a sender can put packet headers between them without a second buffer. */
const HEADROOM = READ_SIZE >> 2;

const NOTHING = Buffer.alloc(0);
const inputs = new BufferPool(HEADROOM + READ_SIZE);

/** An event that does not fit the buffer, for a reader that takes it in pieces. */
export class LargeEvent {
  constructor(
    readonly offset: number,
    readonly length: number,
    readonly type: number,
    readonly flags: number,
  ) {}
}

/** The file ends inside an event. */
export class TornEventError extends CorruptDataError {}

/** Reads a file's events from any event's offset, passing over fillers. */
export class FileScanner {
  /** Where the next event starts. After an error, where the faulty one does. */
  offset = 0;
  /** Added to a place in the last batch's buffer, this gives its offset in the file. */
  batchOffset = 0;
  /** Where the last filler ended. */
  fillerEnd = 0;
  private file!: LogFile;
  private borrowed?: ByteWriter;
  private readonly batch = new EventBatch();
  private readonly checker = new EventChecker();

  /** Without `verifies`, checksums are left to the receiver. */
  constructor(private readonly verifies: boolean) {}

  get hasChecksum(): boolean {
    return this.checker.hasChecksum;
  }

  /** Turns to a file, and returns a copy of its format description. Scanning goes on after that. */
  async begin(file: LogFile): Promise<Buffer> {
    this.file = file;
    this.offset = this.fillerEnd = 0;
    const { bytes, view } = this.input;
    const start = MAGIC.length;
    const count = await file.read(bytes, 4096, 0);
    if (!MAGIC.equals(bytes.subarray(0, Math.min(count, start))))
      throw new CorruptDataError('It lacks the four bytes that start a binary log');
    this.offset = start;
    const end = start + eventLength(view, start);
    if (count < start + HEADER_LENGTH || end > count) throw new TornEventError('The first event is incomplete');
    if (eventType(view, start) !== EventType.formatDescription)
      throw new CorruptDataError('The first event is no format description');
    this.checker.check(view, start, end);
    this.offset = end;
    return Buffer.from(bytes.subarray(start, end));
  }

  /** The next events before `limit`, valid until the next call. The batch may be empty. */
  async next(limit: number): Promise<EventBatch | LargeEvent> {
    this.release();
    // Reads seldom wait, so other work gets its turn here.
    await setImmediate();
    const { input, batch } = this;
    const { view } = input;
    const start = this.offset;
    const count = await this.file.read(input.bytes.subarray(HEADROOM), Math.min(READ_SIZE, limit - start), start);
    batch.reset(input.bytes);
    try {
      this.split(HEADROOM, HEADROOM + count);
    } catch (error) {
      // The events before a fault are delivered, and the next call meets it again.
      if (batch.count === 0) throw error;
    }
    if (this.offset > start) return batch;
    const length = eventLength(view, HEADROOM);
    if (count < READ_SIZE || start + length > limit) throw new TornEventError('The last event is incomplete');
    this.offset += length;
    const type = eventType(view, HEADROOM);
    if (type !== FILLER_TYPE) return new LargeEvent(start, length, type, eventFlags(view, HEADROOM));
    this.fillerEnd = this.offset;
    return batch;
  }

  /** Like `next`, but a large event is read whole. */
  async nextBatch(limit: number): Promise<EventBatch> {
    const found = await this.next(limit);
    return found instanceof LargeEvent ? this.load(found) : found;
  }

  async load({ offset, length }: LargeEvent): Promise<EventBatch> {
    const { input, batch } = this;
    this.offset = offset;
    input.reserve(length);
    batch.reset(input.bytes);
    this.split(0, await this.file.read(input.bytes, length, offset));
    if (batch.count === 0) throw new TornEventError('The last event is incomplete');
    return batch;
  }

  /** Up to `READ_SIZE` bytes of a large event, valid until the next call. */
  async piece(offset: number, length: number): Promise<Buffer> {
    const count = await this.file.read(this.input.bytes, Math.min(length, READ_SIZE), offset);
    if (count === 0) throw new TornEventError('The last event is incomplete');
    return this.input.bytes.subarray(0, count);
  }

  /** Ends the life of the last batch. */
  release(): void {
    inputs.giveBack(this.borrowed);
    this.borrowed = undefined;
    this.batch.reset(NOTHING);
  }

  private get input(): ByteWriter {
    return (this.borrowed ??= inputs.take());
  }

  private split(at: number, count: number): void {
    const { batch, checker, verifies } = this;
    const batchOffset = (this.batchOffset = this.offset - at);
    const { view } = batch;
    const trailer = checker.hasChecksum ? CHECKSUM_LENGTH : 0;
    try {
      while (at + HEADER_LENGTH <= count) {
        const length = eventLength(view, at);
        if (length < HEADER_LENGTH + trailer || length > MAX_EVENT_LENGTH)
          throw new CorruptDataError(`An event claims the impossible length ${length}`);
        const end = at + length;
        if (end > count) break;
        const bodyEnd = verifies ? checker.check(view, at, end) : end - trailer;
        if (eventType(view, at) === FILLER_TYPE) this.fillerEnd = batchOffset + end;
        else batch.add(at, bodyEnd);
        at = end;
      }
    } finally {
      this.offset = batchOffset + at;
    }
  }
}
