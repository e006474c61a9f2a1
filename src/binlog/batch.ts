import { viewOf } from '../base/byte-writer.js';
import { crc32 } from '../base/checksum.js';
import { CorruptDataError } from '../base/errors.js';
import {
  CHECKSUM_LENGTH,
  EventFlag,
  eventLength,
  eventNextPosition,
  EventType,
  eventType,
  HEADER_LENGTH,
  HeaderOffset,
} from './event.js';

/** Whole events that lie in one buffer, in log order. There may be other bytes between them. */
export class EventBatch {
  bytes: Buffer = Buffer.alloc(0);
  view = viewOf(this.bytes);
  count = 0;
  /** Where each event's header starts. */
  starts = new Int32Array(1024);
  /** Where each event's body ends, which is before its checksum if it has one. */
  ends = new Int32Array(1024);

  reset(bytes: Buffer): void {
    if (bytes !== this.bytes) this.view = viewOf((this.bytes = bytes));
    this.count = 0;
  }

  add(start: number, bodyEnd: number): void {
    if (this.count === this.starts.length) {
      this.starts = doubled(this.starts);
      this.ends = doubled(this.ends);
    }
    this.starts[this.count] = start;
    this.ends[this.count++] = bodyEnd;
  }
}

function doubled(numbers: Int32Array): Int32Array<ArrayBuffer> {
  const larger = new Int32Array(numbers.length * 2);
  larger.set(numbers);
  return larger;
}

/** Verifies the events of one stream in order. Format descriptions tell it whether they carry a checksum. */
export class EventChecker {
  constructor(public hasChecksum = false) {}

  /** Checks the event that fills `start` to `end`, and returns where its body ends. */
  check(view: DataView, start: number, end: number): number {
    if (end - start < HEADER_LENGTH || eventLength(view, start) !== end - start)
      throw new CorruptDataError('An event is not as long as its header says');
    if (eventType(view, start) === EventType.formatDescription) return this.checkFormatDescription(view, start, end);
    if (!this.hasChecksum) return end;
    const bodyEnd = end - CHECKSUM_LENGTH;
    if (bodyEnd - start < HEADER_LENGTH || crc32(view, start, bodyEnd) !== view.getUint32(bodyEnd, true))
      throw checksumError(view, start);
    return bodyEnd;
  }

  /** It ends in the algorithm's number and room for a checksum, even where there is none. */
  private checkFormatDescription(view: DataView, start: number, end: number): number {
    const bodyEnd = end - CHECKSUM_LENGTH;
    const algorithm = view.getUint8(bodyEnd - 1);
    if (bodyEnd - start < HEADER_LENGTH + 58 || algorithm > 1)
      throw new CorruptDataError('The format description is damaged, or is not that of MariaDB 10 or later');
    this.hasChecksum = algorithm === 1;
    // The server clears this flag when it closes the file, and so leaves it out of the sum.
    const closed = Buffer.from(new Uint8Array(view.buffer, view.byteOffset + start, bodyEnd - start));
    closed[HeaderOffset.flags] &= ~EventFlag.inUse;
    if (this.hasChecksum && crc32(viewOf(closed), 0, closed.length) !== view.getUint32(bodyEnd, true))
      throw checksumError(view, start);
    return bodyEnd;
  }
}

function checksumError(view: DataView, start: number): CorruptDataError {
  return new CorruptDataError(
    `Wrong checksum in an event of type ${eventType(view, start)} that ends at ${eventNextPosition(view, start)}`,
  );
}
