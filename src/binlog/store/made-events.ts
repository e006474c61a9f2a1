// Events that Tailrace makes up or changes.
import { viewOf, type ByteWriter } from '../../base/byte-writer.js';
import { crc32 } from '../../base/checksum.js';
import { EventBatch, EventChecker } from '../batch.js';
import type { Coordinates } from '../control-events.js';
import { CHECKSUM_LENGTH, EventFlag, eventLength, EventType, HEADER_LENGTH, HeaderOffset } from '../event.js';
import type { Gtid } from '../gtid.js';

/** The server's "ignorable" event. In a stored file it stands for bytes that the primary did not send. */
export const FILLER_TYPE = 28;
const CREATED_OFFSET = HEADER_LENGTH + 52;
// From this size a call into native code is faster than a loop.
const NATIVE_COPY_FROM = 256;

export interface Header {
  hasChecksum: boolean;
  serverId?: number;
  timestamp?: number;
  nextPosition?: number;
  flags?: number;
}

export function makeEvent(type: number, body: Buffer, header: Header): Buffer {
  const event = Buffer.alloc(HEADER_LENGTH + body.length + (header.hasChecksum ? CHECKSUM_LENGTH : 0));
  event.writeUInt32LE(header.timestamp ?? 0, HeaderOffset.timestamp);
  event[HeaderOffset.type] = type;
  event.writeUInt32LE(header.serverId ?? 0, HeaderOffset.serverId);
  event.writeUInt32LE(event.length, HeaderOffset.length);
  event.writeUInt32LE((header.nextPosition ?? 0) >>> 0, HeaderOffset.nextPosition);
  event.writeUInt16LE(header.flags ?? 0, HeaderOffset.flags);
  body.copy(event, HEADER_LENGTH);
  seal(viewOf(event), 0, HEADER_LENGTH + body.length);
  return event;
}

/** The header of an event, for one that takes its place. */
export function headerOf(bytes: Buffer, start: number, bodyEnd: number): Required<Header> {
  return {
    hasChecksum: start + bytes.readUInt32LE(start + HeaderOffset.length) > bodyEnd,
    timestamp: bytes.readUInt32LE(start),
    serverId: bytes.readUInt32LE(start + HeaderOffset.serverId),
    nextPosition: bytes.readUInt32LE(start + HeaderOffset.nextPosition),
    flags: bytes.readUInt16LE(start + HeaderOffset.flags),
  };
}

/** Renews the checksum of a changed event, if it has one. */
export function seal(view: DataView, start: number, bodyEnd: number): void {
  if (start + eventLength(view, start) > bodyEnd) view.setUint32(bodyEnd, crc32(view, start, bodyEnd), true);
}

/** For an event that is about to be changed or dropped, and so will not be checked by its receiver. */
export function verify(view: DataView, start: number, bodyEnd: number): void {
  new EventChecker(start + eventLength(view, start) > bodyEnd).check(view, start, start + eventLength(view, start));
}

export function artificialRotate({ file, offset }: Coordinates, header: Header): Buffer {
  const body = Buffer.concat([Buffer.alloc(8), Buffer.from(file)]);
  body.writeBigUInt64LE(BigInt(offset));
  return makeEvent(EventType.rotate, body, { ...header, flags: EventFlag.artificial });
}

export function gtidListEvent(list: readonly Gtid[], header: Header, listFlags = 0): Buffer {
  const body = Buffer.alloc(4 + Math.max(2, 16 * list.length));
  body.writeUInt32LE(list.length + listFlags);
  list.forEach(({ domain, serverId, sequence }, index) => {
    body.writeUInt32LE(domain, 4 + 16 * index);
    body.writeUInt32LE(serverId, 8 + 16 * index);
    body.writeBigUInt64LE(sequence, 12 + 16 * index);
  });
  return makeEvent(EventType.gtidList, body, header);
}

export const describesChecksums = (description: Buffer): boolean =>
  description[description.length - CHECKSUM_LENGTH - 1] === 1;

/**
 * A copy of a format description for a reader that joins its file later on. It loses its time of creation,
 * which would tell a replica that the primary has just restarted and has dropped its temporary tables.
 */
export function resumedDescription(description: Buffer, nextPosition: number): Buffer {
  const copy = Buffer.from(description);
  copy[HeaderOffset.flags] &= ~EventFlag.inUse;
  copy.writeUInt32LE(nextPosition, HeaderOffset.nextPosition);
  copy.writeUInt32LE(0, CREATED_OFFSET);
  seal(viewOf(copy), 0, copy.length - CHECKSUM_LENGTH);
  return copy;
}

export function batchOf(events: Buffer[], hasChecksum: boolean): EventBatch {
  const batch = new EventBatch();
  batch.reset(Buffer.concat(events));
  let start = 0;
  for (const event of events) {
    const hasTrailer = hasChecksum || event[HeaderOffset.type] === EventType.formatDescription;
    batch.add(start, start + event.length - (hasTrailer ? CHECKSUM_LENGTH : 0));
    start += event.length;
  }
  return batch;
}

/** Appends an event of a batch, without the object that `Buffer.copy` makes for each call. */
export function appendEvent(target: ByteWriter, { bytes, view }: EventBatch, start: number, length: number): void {
  target.reserve(length);
  const at = target.length;
  target.length += length;
  if (length >= NATIVE_COPY_FROM) return void bytes.copy(target.bytes, at, start, start + length);
  const into = target.view;
  for (let done = 0; done < length; done += 16) {
    // The last step overlaps the one before.
    const step = Math.min(done, length - 16);
    const from = start + step;
    const to = at + step;
    into.setInt32(to, view.getInt32(from, true), true);
    into.setInt32(to + 4, view.getInt32(from + 4, true), true);
    into.setInt32(to + 8, view.getInt32(from + 8, true), true);
    into.setInt32(to + 12, view.getInt32(from + 12, true), true);
  }
}
