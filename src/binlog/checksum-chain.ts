// Checks the checksums of many small events with one call into zlib, which is several times faster than one for each.
//
// The CRC-32 of any bytes followed by their own CRC-32 is one constant. The five bytes that a dump has between two
// events are replaced by those that take this constant back to the CRC's initial state. So a whole run of sound
// events sums to the constant, and damage to any one of them does not.
import { crc32 } from 'node:zlib';
import { CorruptDataError } from '../base/errors.js';
import type { EventBatch, EventChecker } from './batch.js';
import { CHECKSUM_LENGTH, eventLength, EventType, eventType, HEADER_LENGTH } from './event.js';

const RESIDUE = 0x2144df1c;
/** A zero byte, then this word. */
const LINK = 0xabfbfd80;
const LINK_LENGTH = 5;

/** Adds events to a batch. None may be used before `verify` has returned. */
export class ChecksumChain {
  /** The batch's first event that is not verified yet. */
  private first = -1;
  private end = 0;

  constructor(
    private readonly batch: EventBatch,
    private readonly checker: EventChecker,
  ) {}

  /** Overwrites the bytes between the last event and this one. */
  add(start: number, end: number): void {
    const { batch, checker } = this;
    const { view } = batch;
    const isPlain =
      checker.hasChecksum &&
      end - start >= HEADER_LENGTH + CHECKSUM_LENGTH &&
      eventLength(view, start) === end - start &&
      eventType(view, start) !== EventType.formatDescription;
    if (this.first >= 0 && isPlain && start === this.end + LINK_LENGTH) {
      view.setUint8(this.end, 0);
      view.setUint32(this.end + 1, LINK, true);
    } else {
      this.verify();
      if (!isPlain) return batch.add(start, checker.check(view, start, end));
      this.first = batch.count;
    }
    this.end = end;
    batch.add(start, end - CHECKSUM_LENGTH);
  }

  verify(): void {
    const { first } = this;
    if (first < 0) return;
    const { bytes, view, starts, ends, count } = this.batch;
    this.first = -1;
    if (crc32(bytes.subarray(starts[first], this.end)) === RESIDUE) return;
    // This finds the event to name.
    for (let index = first; index < count; index++)
      this.checker.check(view, starts[index], ends[index] + CHECKSUM_LENGTH);
    throw new CorruptDataError('Wrong checksum in a run of events');
  }
}
