import { existsSync, readdirSync, watch, type FSWatcher } from 'node:fs';
import { join } from 'node:path';
import { UserError } from '../base/errors.js';
import { Wakeup } from '../base/waiting.js';
import { EventBatch } from './batch.js';
import { groupFlags, parseGtidEvent } from './control-events.js';
import { EventType, eventType, HEADER_LENGTH, HeaderOffset } from './event.js';
import { BinlogFileReader, readGtidList } from './file-reader.js';
import { endsGroup } from './groups.js';
import { GtidSkipper, startsAtOrBefore } from './gtid-seek.js';
import { GtidPosition, type Gtid } from './gtid.js';
import {
  PositionUnavailableError,
  type EventSource,
  type EventStream,
  type OpenOptions,
  type StartPoint,
} from './source.js';

/** Binary log files on disk, oldest first. */
export interface FileSeries {
  list(): string[];
  /** Where new files and new events appear, if they do. */
  folder?: string;
  onProgress?(path: string, offset: number): void;
  /** A file ends inside an event, as after a crash of its server. */
  onTornTail?(path: string, offset: number): void;
}

/** The files `<stem>.<number>` of a folder, from a number on. */
export function numberedFiles(folder: string, stem: string, firstNumber: number): FileSeries {
  const numberOf = (name: string): number =>
    name.startsWith(`${stem}.`) && /^\d+$/.test(name.slice(stem.length + 1)) ? Number(name.slice(stem.length + 1)) : -1;
  const list = (): string[] => {
    if (!existsSync(folder)) throw new UserError(`The folder ${folder} does not exist. Correct binlogdir.`);
    return readdirSync(folder)
      .filter((name) => numberOf(name) >= firstNumber)
      .sort((left, right) => numberOf(left) - numberOf(right))
      .map((name) => join(folder, name));
  };
  return { list, folder };
}

export class FolderSource implements EventSource {
  constructor(private readonly series: FileSeries) {}

  async open(start: StartPoint, options: OpenOptions): Promise<EventStream> {
    const paths = this.series.list();
    if (start === 'oldest') return new FolderStream(this.series, options, paths[0]);
    let isAnyReadable = false;
    for (const path of paths.toReversed()) {
      const list = await readGtidList(path);
      isAnyReadable ||= list !== undefined;
      if (list !== undefined && startsAtOrBefore(list, start))
        return new FolderStream(this.series, options, path, new GtidSkipper(start, list));
    }
    if (!isAnyReadable) return new FolderStream(this.series, options, undefined, new GtidSkipper(start, []));
    throw new PositionUnavailableError(`The oldest file, ${paths[0]}, starts after position '${start.toString()}'`);
  }

  async endPosition(): Promise<GtidPosition> {
    for (const path of this.series.list().reverse()) {
      const list = await readGtidList(path);
      if (list !== undefined) return positionAfter(path, list);
    }
    return new GtidPosition();
  }
}

async function positionAfter(path: string, list: Gtid[]): Promise<GtidPosition> {
  const position = new GtidPosition(list);
  const reader = await BinlogFileReader.open(path);
  let group: { gtid: Gtid; flags: number } | undefined;
  try {
    for (let batch = await reader.next(); batch !== undefined; batch = await reader.next()) {
      for (let index = 0; index < batch.count; index++) {
        const [start, end] = [batch.starts[index], batch.ends[index]];
        if (eventType(batch.view, start) === EventType.gtid)
          group = { gtid: parseGtidEvent(batch.view, start, end), flags: groupFlags(batch.view, start) };
        else if (group !== undefined && endsGroup(batch.bytes, start, end, group.flags)) position.advance(group.gtid);
      }
    }
  } finally {
    await reader.close();
  }
  return position;
}

const HEARTBEAT_MS = 1000;

class FolderStream implements EventStream {
  private reader?: BinlogFileReader;
  private readonly changed = new Wakeup();
  private hasChanged = false;
  private isHeartbeatDue = true;
  private isSkipping = false;
  private isClosed = false;
  private readonly watcher?: FSWatcher;
  private readonly timer?: NodeJS.Timeout;
  private readonly onAbort = (): void => this.close();

  constructor(
    private readonly series: FileSeries,
    private readonly options: OpenOptions,
    private path: string | undefined,
    private readonly skipper?: GtidSkipper,
  ) {
    options.signal?.addEventListener('abort', this.onAbort);
    this.isClosed = options.signal?.aborted === true;
    if (!options.follow || this.isClosed) return;
    // The timer also covers file systems that send no notice of changes.
    this.timer = setInterval(() => {
      this.isHeartbeatDue = true;
      this.noteChange();
    }, HEARTBEAT_MS);
    if (series.folder !== undefined)
      this.watcher = watch(series.folder, () => this.noteChange()).on('error', () => undefined);
  }

  async next(): Promise<EventBatch | undefined> {
    while (!this.isClosed) {
      this.hasChanged = false;
      const batch = await this.read().catch((error: unknown) => {
        if (!this.isClosed) throw error;
      });
      if (this.isClosed) break;
      if (batch !== undefined) return this.withoutSkipped(batch);
      if (!this.options.follow) break;
      if (this.isHeartbeatDue) {
        this.isHeartbeatDue = false;
        return heartbeat();
      }
      if (!this.hasChanged) await this.changed.wait();
    }
    this.close();
    return undefined;
  }

  close(): void {
    this.isClosed = true;
    this.options.signal?.removeEventListener('abort', this.onAbort);
    clearInterval(this.timer);
    this.watcher?.close();
    void this.reader?.close().catch(() => undefined);
    this.changed.wake();
  }

  private noteChange(): void {
    this.hasChanged = true;
    this.changed.wake();
  }

  private async read(): Promise<EventBatch | undefined> {
    this.path ??= this.series.list()[0];
    while (this.path !== undefined) {
      this.reader ??= await BinlogFileReader.open(this.path);
      let batch = await this.reader.next();
      const successor: string | undefined = batch === undefined ? this.successorOf(this.path) : undefined;
      // Once the next file exists this one is complete, but it may have grown since the read above.
      if (successor !== undefined) batch = await this.reader.next();
      this.series.onProgress?.(this.path, this.reader.offset);
      if (batch !== undefined || (successor === undefined && this.options.follow)) return batch;
      if (await this.reader.hasTornTail()) this.series.onTornTail?.(this.path, this.reader.offset);
      await this.reader.close();
      [this.reader, this.path] = [undefined, successor];
    }
    return undefined;
  }

  /** If the file was purged, the oldest: its GTID list shows the reader whether anything is missing. */
  private successorOf(path: string): string | undefined {
    const paths = this.series.list();
    return paths[paths.indexOf(path) + 1];
  }

  private withoutSkipped(batch: EventBatch): EventBatch {
    if (this.skipper === undefined || (this.skipper.pending.size === 0 && !this.isSkipping)) return batch;
    const { count, view } = batch;
    batch.count = 0;
    for (let index = 0; index < count; index++) {
      const [start, end] = [batch.starts[index], batch.ends[index]];
      const type = eventType(view, start);
      if (type === EventType.gtid) this.isSkipping = this.skipper.skips(parseGtidEvent(view, start, end));
      else if (type === EventType.formatDescription || type === EventType.incident) this.isSkipping = false;
      if (!this.isSkipping) batch.add(start, end);
    }
    return batch;
  }
}

function heartbeat(): EventBatch {
  const bytes = Buffer.alloc(HEADER_LENGTH);
  bytes[HeaderOffset.type] = EventType.heartbeat;
  bytes[HeaderOffset.length] = HEADER_LENGTH;
  const batch = new EventBatch();
  batch.reset(bytes);
  batch.add(0, HEADER_LENGTH);
  return batch;
}
