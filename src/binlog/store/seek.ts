// From what a reader asks for to a place in the store.
import { groupFlags, parseGtidEvent, type Coordinates } from '../control-events.js';
import { eventLength, EventType, eventType, MAGIC } from '../event.js';
import { endsGroup } from '../groups.js';
import { startsAtOrBefore } from '../gtid-seek.js';
import { formatGtid, GtidPosition, type Gtid } from '../gtid.js';
import { PositionUnavailableError } from '../source.js';
import { FileScanner, LargeEvent } from './file-scanner.js';
import { GtidGate, notInLog, type GtidRequest } from './gtid-gate.js';
import { openLogFile } from './log-file.js';
import type { BinlogStore, StoredFile } from './store.js';

export interface Place {
  file: StoredFile;
  /** 4 for the head of the file. */
  offset: number;
  /** The GTIDs before it, for a reader by GTID. */
  state?: readonly Gtid[];
  gate?: GtidGate;
}

/** The store has not come that far, but may yet. */
export class NotYetStoredError extends PositionUnavailableError {}

export function entryOf(file: StoredFile | undefined): Place {
  if (file === undefined) throw new NotYetStoredError('No log is stored yet. Run CHANGE MASTER TO and START SLAVE.');
  return { file, offset: file.entry, state: file.start };
}

/** The newest file that holds, with those after it, all that follows `position`. */
export function fileBefore(store: BinlogStore, position: GtidPosition): StoredFile | undefined {
  return store.files.findLast((file) => startsAtOrBefore(file.start, position));
}

export function seekGtid(store: BinlogStore, request: GtidRequest): Place {
  const { position, until } = request;
  const oldest = entryOf(store.files[0]).file;
  for (const gtid of position) {
    // A domain that is not in this log comes to the reader from elsewhere.
    const latest = store.state.position.get(gtid.domain);
    if (latest === undefined || store.state.covers(gtid)) continue;
    if (latest.sequence >= gtid.sequence) throw notInLog(gtid);
    if (!request.mayBeAhead)
      throw new NotYetStoredError(
        `GTID ${formatGtid(gtid)} is not in the stored log, which ends at ${formatGtid(latest)}.`,
      );
  }
  const file = fileBefore(store, position);
  if (file === undefined)
    throw new PositionUnavailableError(
      `The stored log starts after '${new GtidPosition(oldest.start).toString()}', too late for the position ` +
        `'${position.toString()}'. What lies between was purged or never fetched: load the reader from a newer backup.`,
    );
  const mark = until ? undefined : file.marks.findLast(({ state }) => startsAtOrBefore(state, position));
  const { offset, state } = mark ?? { offset: file.entry, state: file.start };
  return { file, offset, state, gate: new GtidGate(store, request, state) };
}

/** The file of these coordinates, if the log is whole from there on. */
export function fileAt(store: BinlogStore, { file: name, offset }: Coordinates): StoredFile {
  const file = store.files.find((stored) => stored.name === name);
  if (file === undefined) {
    const held = `It holds ${entryOf(store.files[0]).file.name} to ${store.newest?.name}.`;
    throw new PositionUnavailableError(`Could not find the file '${name.slice(0, 200)}' in the stored log. ${held}`);
  }
  if (offset < MAGIC.length || offset > file.size) {
    const Failure = offset > file.size && file === store.newest ? NotYetStoredError : PositionUnavailableError;
    throw new Failure(`Offset ${offset} is an impossible position in ${name}, which has ${file.size} bytes.`);
  }
  // Only Tailrace gives out a name of its own, and whoever got it has what the fillers stand for.
  const from = file.name === file.sourceName ? file.wholeFrom : file.entry;
  if (offset < from)
    throw new PositionUnavailableError(`${name} is stored only from offset ${from} on. Start there, or use GTIDs.`);
  return file;
}

export interface Boundary {
  /** The GTIDs of the transactions that begin before it. */
  position: GtidPosition;
  /** Where the transaction that it lies in begins. Between transactions, the offset itself. */
  groupOffset: number;
}

/** Scans up to `offset`. Gives undefined if no event starts there. */
export async function findBoundary(
  store: BinlogStore,
  file: StoredFile,
  offset: number,
): Promise<Boundary | undefined> {
  const from = file.marks.findLast((mark) => mark.offset <= offset) ?? { offset: file.entry, state: file.start };
  const position = new GtidPosition(from.state);
  if (offset === from.offset) return { position, groupOffset: offset };
  const scanner = new FileScanner(false);
  let group: { offset: number; flags: number } | undefined;
  const opened = await openLogFile(store.pathOf(file));
  try {
    await scanner.begin(opened);
    scanner.offset = Math.max(scanner.offset, from.offset);
    while (scanner.offset < offset) {
      let batch = await scanner.next(file.size);
      // Of the large events, only a statement can end a transaction.
      if (batch instanceof LargeEvent && batch.type !== EventType.query && batch.type !== EventType.queryCompressed)
        continue;
      if (batch instanceof LargeEvent) batch = await scanner.load(batch);
      const { bytes, view, starts, ends } = batch;
      for (let index = 0; index < batch.count; index++) {
        const [start, at] = [starts[index], scanner.batchOffset + starts[index]];
        if (at >= offset) {
          // A reader may stand where a filler starts.
          const previousEnd =
            index > 0 ? scanner.batchOffset + starts[index - 1] + eventLength(view, starts[index - 1]) : -1;
          return at === offset || previousEnd === offset
            ? { position, groupOffset: group?.offset ?? offset }
            : undefined;
        }
        if (eventType(view, start) === EventType.gtid) {
          position.advance(parseGtidEvent(view, start, ends[index]));
          group = { offset: at, flags: groupFlags(view, start) };
        } else if (group !== undefined && endsGroup(bytes, start, ends[index], group.flags)) group = undefined;
      }
    }
    return scanner.offset === offset ? { position, groupOffset: group?.offset ?? offset } : undefined;
  } finally {
    await opened.close();
  }
}

/** Tries `seek` again whenever the log grows, for as long as it is only not yet stored and `mayWait` says so. */
export async function seekPatiently<T>(
  store: BinlogStore,
  seek: () => T,
  mayWait: () => boolean,
  signal?: AbortSignal,
): Promise<T> {
  for (;;) {
    try {
      return seek();
    } catch (error) {
      if (!(error instanceof NotYetStoredError) || !mayWait() || signal?.aborted) throw error;
      await store.changed(200, signal);
    }
  }
}
