// Finding where MaxScale stopped. It keys each message by GTID and event number, and may stop inside a transaction.
import { join } from 'node:path';
import { readIfPresent } from '../../base/files.js';
import { parseGtidEvent, parseGtidList } from '../../binlog/control-events.js';
import { eventType, EventType } from '../../binlog/event.js';
import { GtidPosition, isSameGtid, parseGtid, type Gtid } from '../../binlog/gtid.js';
import { PositionUnavailableError, type EventSource, type StartPoint } from '../../binlog/source.js';
import type { KafkaClient } from '../client/client.js';
import { PartitionReader } from '../client/partition-reader.js';
import { countPartitions } from '../client/topics.js';

/** The messages of the last transaction in a topic, or in one of its partitions. */
export interface Tail {
  readonly gtid: Gtid;
  readonly eventNumbers: Set<number>;
  timestamp: number;
}

export const POSITION_FILE = 'current_gtid.txt';

const GTID_KEY = /^(\d{1,10}-\d{1,10}-\d{1,20})(?::(\d{1,10}))?$/;

/** Undefined if the topic is missing or empty, or does not end in keys that are GTIDs. */
export async function readTail(client: KafkaClient, topic: string): Promise<Tail | undefined> {
  const tails: Tail[] = [];
  for (let partition = (await countPartitions(client, topic)) - 1; partition >= 0; partition--) {
    const tail = await readPartitionTail(client, topic, partition);
    if (tail !== undefined) tails.push(tail);
  }
  // Sequence numbers can go backwards, so they only settle what the messages' own times cannot.
  tails.sort((left, right) => right.timestamp - left.timestamp || Number(right.gtid.sequence - left.gtid.sequence));
  const [last, ...others] = tails;
  for (const { gtid, eventNumbers } of others)
    if (isSameGtid(gtid, last.gtid)) eventNumbers.forEach((number) => last.eventNumbers.add(number));
  return tails.at(0);
}

/** Reads ever further back, until it sees where the last transaction begins. */
async function readPartitionTail(client: KafkaClient, topic: string, partition: number): Promise<Tail | undefined> {
  const bounds = new PartitionReader(client, topic, partition);
  const [start, end] = [await bounds.boundary('start'), await bounds.boundary('end')];
  for (let count = 256; ; count *= 8) {
    let tail: Tail | undefined;
    let lastGtid: string | undefined;
    let runs = 0;
    await new PartitionReader(client, topic, partition, Math.max(start, end - count)).readOn(({ key, timestamp }) => {
      const [, gtid, eventNumber] = GTID_KEY.exec(key?.toString('latin1') ?? '') ?? [];
      if (gtid !== lastGtid || gtid === undefined) {
        runs++;
        tail = gtid === undefined ? undefined : { gtid: parseGtid(gtid), eventNumbers: new Set(), timestamp };
      }
      lastGtid = gtid;
      if (tail !== undefined) tail.timestamp = timestamp;
      if (eventNumber !== undefined) tail?.eventNumbers.add(Number(eventNumber));
    });
    if (runs > 1 || end - count <= start) return tail;
  }
}

/** How many records of the last transaction the topic has. MaxScale also numbers the rows that it filters out. */
export function recordsHeld({ eventNumbers }: Tail, isFiltered: boolean): number {
  if (isFiltered) return eventNumbers.size;
  let count = 0;
  while (eventNumbers.has(count + 1)) count++;
  return count;
}

/**
 * The position in every domain just before a transaction, or just after it if that is where the oldest log begins.
 * Undefined if the log has neither.
 */
export async function positionAt(
  source: EventSource,
  gtid: Gtid,
  signal: AbortSignal,
): Promise<GtidPosition | undefined> {
  // In a log of one domain the transaction before is nearly always the obvious one, which spares reading it all.
  if ((await source.endPosition()).size === 1 && gtid.sequence > 1n) {
    const guess = new GtidPosition([{ ...gtid, sequence: gtid.sequence - 1n }]);
    const found = await scan(source, guess, gtid, signal).catch((error: unknown) => {
      if (error instanceof PositionUnavailableError) return undefined;
      throw error;
    });
    if (found !== undefined) return found;
  }
  return scan(source, 'oldest', gtid, signal);
}

async function scan(
  source: EventSource,
  start: StartPoint,
  wanted: Gtid,
  signal: AbortSignal,
): Promise<GtidPosition | undefined> {
  let position = start === 'oldest' ? undefined : new GtidPosition(start);
  const stream = await source.open(start, { follow: false, signal });
  try {
    for (let batch; (batch = await stream.next()) !== undefined;) {
      const { bytes, view, starts, ends } = batch;
      for (let index = 0; index < batch.count; index++) {
        const type = eventType(view, starts[index]);
        if (type === EventType.gtidList && position === undefined) {
          position = new GtidPosition(parseGtidList(bytes, starts[index], ends[index]));
          if (isSameGtid(wanted, position.get(wanted.domain))) return position;
        } else if (type === EventType.gtid) {
          const gtid = parseGtidEvent(view, starts[index], ends[index]);
          if (isSameGtid(gtid, wanted)) return position ?? new GtidPosition();
          (position ??= new GtidPosition()).advance(gtid);
        }
      }
    }
    signal.throwIfAborted();
    return undefined;
  } finally {
    stream.close();
  }
}

/** The position that MaxScale saved in the service's folder. */
export function readPositionFile(folder: string): GtidPosition | undefined {
  const [text] = readIfPresent(join(folder, POSITION_FILE))?.toString().split('\0') ?? [''];
  return text.trim() === '' ? undefined : GtidPosition.parse(text);
}
