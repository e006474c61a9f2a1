import { ByteWriter } from '../../base/byte-writer.js';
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
import type { LogFile } from './log-file.js';
import { FILLER_TYPE } from './made-events.js';

export const READ_SIZE = 256 << 10;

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

/** Reads a file's events from any event's offset, passing over fillers. One buffer serves file after file. */
export class FileScanner {
  /** Where the next event starts. After an error, where the faulty one does. */
  offset = 0;
  /** The offset of the last batch's buffer. */
  batchOffset = 0;
  /** Where the last filler ended. */
  fillerEnd = 0;
  private file!: LogFile;
  private readonly input = new ByteWriter(READ_SIZE);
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
    const { input, batch } = this;
    input.shrinkTo(READ_SIZE);
    const count = await this.file.read(input.bytes, Math.min(READ_SIZE, limit - this.offset), this.offset);
    batch.reset(input.bytes);
    this.batchOffset = this.offset;
    try {
      this.split(count);
    } catch (error) {
      // The events before a fault are delivered, and the next call meets it again.
      if (batch.count === 0) throw error;
    }
    if (this.offset > this.batchOffset) return batch;
    const { view } = input;
    const length = eventLength(view, 0);
    if (count < READ_SIZE || this.offset + length > limit) throw new TornEventError('The last event is incomplete');
    this.offset += length;
    if (eventType(view, 0) !== FILLER_TYPE)
      return new LargeEvent(this.batchOffset, length, eventType(view, 0), eventFlags(view, 0));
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
    this.split(await this.file.read(input.bytes, length, offset));
    if (batch.count === 0) throw new TornEventError('The last event is incomplete');
    return batch;
  }

  /** Up to `READ_SIZE` bytes of a large event, valid until the next call. */
  async piece(offset: number, length: number): Promise<Buffer> {
    const count = await this.file.read(this.input.bytes, Math.min(length, READ_SIZE), offset);
    if (count === 0) throw new TornEventError('The last event is incomplete');
    return this.input.bytes.subarray(0, count);
  }

  private split(count: number): void {
    const { batch, checker, verifies, batchOffset } = this;
    const { view } = batch;
    const trailer = checker.hasChecksum ? CHECKSUM_LENGTH : 0;
    let at = 0;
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
