// XA transactions that are prepared but not yet decided. Their changes are delivered with the commit.
import { ByteWriter } from '../base/byte-writer.js';
import { EventBatch } from '../binlog/batch.js';
import { GroupFlag, groupFlags, parseGroupDetails, parseGtidEvent } from '../binlog/control-events.js';
import { EventType, eventType } from '../binlog/event.js';
import { formatGtid, GtidPosition, isSameGtid, parseGtid, type Gtid } from '../binlog/gtid.js';
import { PositionUnavailableError, SourceUnavailableError, type StartPoint } from '../binlog/source.js';
import { Journal } from '../schema/journal.js';
import { Undeliverable } from './gap.js';
import type { Upstream } from './options.js';

/** A small group's events in base64, each after its length; for a large one, where to read it again. */
type Prepared = { events: string } | { gtid: string; after: string };

const INLINE_LIMIT = 256 << 10;

export class PreparedXa {
  readonly journal: Journal<Prepared>;
  private readonly events = new ByteWriter();
  private isTooLarge = false;

  constructor(state: ReadonlyMap<string, string>) {
    this.journal = new Journal('xa/', [...state]);
  }

  /** The position that the source must keep for the oldest large group. */
  get neededPosition(): GtidPosition | undefined {
    for (const prepared of this.journal.values()) if ('after' in prepared) return GtidPosition.parse(prepared.after);
    return undefined;
  }

  startCollecting(): void {
    this.events.length = 0;
    this.isTooLarge = false;
  }

  collect(bytes: Buffer, start: number, end: number): void {
    const { events } = this;
    this.isTooLarge ||= events.length + end - start > INLINE_LIMIT;
    if (this.isTooLarge) return;
    events.reserve(4);
    events.length = events.bytes.writeUInt32LE(end - start, events.length);
    events.append(bytes, start, end);
  }

  keep(xid: string, gtid: Gtid, before: GtidPosition): void {
    const reference = { gtid: formatGtid(gtid), after: before.toString() };
    this.journal.set(xid, this.isTooLarge ? reference : { events: this.events.contents().toString('base64') });
  }

  /** The events between a prepared group's GTID and its end. Throws an Undeliverable if they are lost. */
  async *replay(xid: string, commit: Gtid, upstream: Upstream): AsyncGenerator<EventBatch, void, void> {
    const prepared = this.journal.get(xid);
    if (prepared !== undefined && 'events' in prepared) return yield unpack(Buffer.from(prepared.events, 'base64'));
    try {
      const gtid = prepared === undefined ? await findPrepare(upstream, xid, commit) : parseGtid(prepared.gtid);
      const start = prepared === undefined ? 'oldest' : GtidPosition.parse(prepared.after);
      if (gtid !== undefined) return yield* readGroup(upstream, start, gtid);
    } catch (error) {
      if (!(error instanceof PositionUnavailableError)) throw error;
    }
    throw new Undeliverable('it commits an XA transaction whose XA PREPARE is no longer in the log', 'Take a snapshot');
  }
}

function unpack(bytes: Buffer): EventBatch {
  const batch = new EventBatch();
  batch.reset(bytes);
  for (let at = 0; at < bytes.length; at += 4 + bytes.readUInt32LE(at))
    batch.add(at + 4, at + 4 + bytes.readUInt32LE(at));
  return batch;
}

async function* batchesOf({ source, signal }: Upstream, start: StartPoint): AsyncGenerator<EventBatch, void, void> {
  const stream = await source.open(start, { follow: false, signal });
  try {
    for (let batch = await stream.next(); batch !== undefined; batch = await stream.next()) yield batch;
  } finally {
    stream.close();
  }
  throw new SourceUnavailableError('The log ended while a prepared XA transaction was read again');
}

/** For one that was prepared before the capture began. An XA id may be used again, so the last before the commit counts. */
async function findPrepare(upstream: Upstream, xid: string, commit: Gtid): Promise<Gtid | undefined> {
  let found: Gtid | undefined;
  for await (const { bytes, view, starts, ends, count } of batchesOf(upstream, 'oldest')) {
    for (let index = 0; index < count; index++) {
      if (eventType(view, starts[index]) !== EventType.gtid) continue;
      const gtid = parseGtidEvent(view, starts[index], ends[index]);
      if (isSameGtid(gtid, commit)) return found;
      const isPrepare = (groupFlags(view, starts[index]) & GroupFlag.preparedXa) !== 0;
      if (isPrepare && parseGroupDetails(bytes, starts[index], ends[index]).xid === xid) found = gtid;
    }
  }
  return undefined;
}

async function* readGroup(upstream: Upstream, start: StartPoint, gtid: Gtid): AsyncGenerator<EventBatch, void, void> {
  const part = new EventBatch();
  let isInside = false;
  for await (const { bytes, view, starts, ends, count } of batchesOf(upstream, start)) {
    part.reset(bytes);
    for (let index = 0; index < count; index++) {
      const type = eventType(view, starts[index]);
      if (isInside && type === EventType.xaPrepare) return yield part;
      if (isInside && type === EventType.gtid) throw new PositionUnavailableError('The prepared group is unfinished');
      if (isInside) part.add(starts[index], ends[index]);
      else isInside = type === EventType.gtid && isSameGtid(parseGtidEvent(view, starts[index], ends[index]), gtid);
    }
    yield part;
  }
}
