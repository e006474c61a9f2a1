// Walks a whole file and finds how far it can be trusted. Start-up and `tailrace binlog check` share this.
import { CorruptDataError, UserError } from '../../base/errors.js';
import type { EventBatch } from '../batch.js';
import { groupFlags, parseGtidEvent, parseGtidList } from '../control-events.js';
import { eventLength, eventTimestamp, EventType, eventType } from '../event.js';
import { endsGroup } from '../groups.js';
import type { Gtid } from '../gtid.js';
import { FileScanner, TornEventError } from './file-scanner.js';
import { openLogFile } from './log-file.js';

export interface Group {
  gtid: Gtid;
  offset: number;
  timestamp: number;
}

export interface Inspection {
  size: number;
  /** Absent if the head of the file is unreadable. */
  description?: Buffer;
  list?: Gtid[];
  listOffset: number;
  /** The end of the last whole transaction, or later event, before any problem. */
  safeOffset: number;
  /** Where the rotate event that closes the file starts. */
  rotateOffset?: number;
  fillerEnd: number;
  /** By event type. */
  eventCounts: number[];
  fault?: { offset: number; message: string; isTorn: boolean };
  unfinished?: Group;
}

/** `onGroup` is called for each whole transaction, with the offset of its end. */
export async function inspectFile(path: string, onGroup: (group: Group, end: number) => void): Promise<Inspection> {
  const file = await openLogFile(path);
  const scanner = new FileScanner(true);
  const found: Inspection = {
    size: 0,
    listOffset: 0,
    safeOffset: 0,
    fillerEnd: 0,
    eventCounts: new Array<number>(256).fill(0),
  };
  let flags = 0;
  let eventOffset: number | undefined;

  /** Returns false at a transaction that another one interrupts. */
  const walk = ({ bytes, view, count, starts, ends }: EventBatch): boolean => {
    for (let index = 0; index < count; index++) {
      const start = starts[index];
      const type = eventType(view, start);
      const offset = (eventOffset = scanner.batchOffset + start);
      const end = offset + eventLength(view, start);
      if (type === EventType.startEncryption) throw new UserError(`${path} is encrypted, so it cannot be checked.`);
      if (found.unfinished && (type === EventType.gtid || type === EventType.rotate || type === EventType.stop))
        return false;
      found.eventCounts[type]++;
      if (type === EventType.gtid) {
        const gtid = parseGtidEvent(view, start, ends[index]);
        found.unfinished = { gtid, offset, timestamp: eventTimestamp(view, start) };
        flags = groupFlags(view, start);
      } else if (found.unfinished && endsGroup(bytes, start, ends[index], flags)) {
        onGroup(found.unfinished, end);
        found.unfinished = undefined;
      } else if (type === EventType.gtidList && found.list === undefined) {
        found.list = parseGtidList(bytes, start, ends[index]);
        found.listOffset = offset;
      } else if (type === EventType.rotate) found.rotateOffset = offset;
      if (found.unfinished === undefined) found.safeOffset = end;
    }
    eventOffset = undefined;
    return true;
  };

  try {
    found.size = await file.size();
    found.description = await scanner.begin(file);
    found.eventCounts[EventType.formatDescription]++;
    found.safeOffset = scanner.offset;
    while (scanner.offset < found.size && walk(await scanner.nextBatch(found.size)));
  } catch (error) {
    if (!(error instanceof CorruptDataError)) throw error;
    const offset = eventOffset ?? scanner.offset;
    found.fault = { offset, message: error.message, isTorn: error instanceof TornEventError };
  } finally {
    await file.close();
  }
  const trusted = found.unfinished?.offset ?? found.fault?.offset ?? found.size;
  if (scanner.fillerEnd <= trusted) found.safeOffset = Math.max(found.safeOffset, scanner.fillerEnd);
  found.fillerEnd = Math.min(scanner.fillerEnd, found.safeOffset);
  return found;
}
