import { UserError } from '../../base/errors.js';
import { syncPath } from '../../base/files.js';
import type { EventBatch } from '../batch.js';
import {
  GroupFlag,
  groupFlags,
  parseGtidEvent,
  parseGtidList,
  parseRotate,
  type Coordinates,
} from '../control-events.js';
import { eventLength, eventNextPosition, eventTimestamp, EventType, eventType, isArtificial, MAGIC } from '../event.js';
import { readGtidList } from '../file-reader.js';
import { endsGroup } from '../groups.js';
import type { Gtid, GtidPosition } from '../gtid.js';
import { LOG_FILE_NAME } from './catalog.js';
import { FileAppender } from './file-appender.js';
import { FileHead } from './file-head.js';
import { GtidState } from './gtid-state.js';
import { toStoredFile, type BinlogStore, type StoredFile } from './store.js';

export interface WriterOptions {
  ddlOnly: boolean;
  /** Where the stream starts, if that is not where the store ends. */
  jumpTo?: GtidPosition;
}

/** Stores the events of one connection to a primary, at the primary's own offsets. */
export class StoreWriter {
  transactions = 0;
  bytes = 0;
  private readonly appender = new FileAppender();
  private jumpTo?: GtidPosition;
  private file?: StoredFile;
  private head?: FileHead;
  /** The GTID list of the file that is being written. */
  private list: readonly Gtid[] = [];
  private sourceName = '';
  private group?: Gtid;
  private flags = 0;
  private timestamp = 0;
  /** Transactions that are whole, but that readers do not see yet, and where they end. */
  private readonly finished: Gtid[] = [];
  private finishedEnd = 0;

  constructor(
    private readonly store: BinlogStore,
    private readonly options: WriterOptions,
  ) {
    this.jumpTo = options.jumpTo;
  }

  async write(batch: EventBatch): Promise<void> {
    for (let index = this.take(batch, 0); index < batch.count; index = this.take(batch, index + 1))
      await this.takeControl(batch, batch.starts[index], batch.ends[index]);
    this.publish();
  }

  /** Returns how far the primary's log is now safe on disk. */
  async sync(): Promise<Coordinates | undefined> {
    const reached = this.file && { file: this.file.sourceName, offset: this.file.size };
    await this.appender.sync();
    return reached;
  }

  /** Drops an unfinished transaction, and makes the rest durable. */
  async close(): Promise<void> {
    try {
      this.appender.cut(this.file?.size ?? 0);
    } finally {
      await this.appender.close();
    }
  }

  /** The hot path: takes transactions from `index` on, and returns the index of the first other event. */
  private take(batch: EventBatch, index: number): number {
    const { bytes, view, count, starts, ends } = batch;
    for (; index < count; index++) {
      const start = starts[index];
      const type = eventType(view, start);
      if (type === EventType.gtid) {
        if (this.group !== undefined || this.head !== undefined) break;
        this.beginGroup(batch, start, ends[index]);
        continue;
      }
      if (this.group === undefined || type === EventType.rotate || type === EventType.heartbeat) break;
      this.append(batch, start, ends[index]);
      if (!endsGroup(bytes, start, ends[index], this.flags)) continue;
      this.finished.push(this.group);
      this.finishedEnd = this.appender.end;
      this.group = undefined;
    }
    return index;
  }

  private beginGroup(batch: EventBatch, start: number, end: number): void {
    this.group = parseGtidEvent(batch.view, start, end);
    this.flags = groupFlags(batch.view, start);
    this.timestamp = eventTimestamp(batch.view, start);
    this.fillGap(this.gapBefore(batch.view, start) >>> 0);
    this.append(batch, start, end);
  }

  private append(batch: EventBatch, start: number, end: number): void {
    this.bytes += eventLength(batch.view, start);
    if (!this.options.ddlOnly) this.appender.append(batch, start);
    else if (this.group === undefined || this.flags & GroupFlag.ddl) this.appender.appendMoved(batch, start, end);
  }

  private async takeControl(batch: EventBatch, start: number, end: number): Promise<void> {
    const { bytes, view } = batch;
    const type = eventType(view, start);
    const event = bytes.subarray(start, start + eventLength(view, start));
    const next = eventNextPosition(view, start);
    const offset = (next - event.length) >>> 0;
    if (type === EventType.heartbeat || (type === EventType.gtidList && isArtificial(view, start)))
      return this.head && this.beginFile(this.head, next);
    // A primary that crashed has left its last transaction unfinished.
    if (this.group !== undefined) this.dropGroup();
    switch (type) {
      case EventType.formatDescription:
        return this.takeDescription(event);
      case EventType.startEncryption: // What follows it arrives decrypted.
        return;
      case EventType.gtidList: {
        if (this.head === undefined) return;
        this.head.list = parseGtidList(bytes, start, end);
        this.head.hold(event, offset);
        // Only in a connection's first file can the primary skip ahead from here.
        return this.file && this.beginFile(this.head, 0);
      }
      case EventType.binlogCheckpoint:
        if (this.options.ddlOnly) return;
        if (this.head === undefined)
          return this.gapBefore(view, start) === 0 ? this.takeLone(batch, start, end) : undefined;
        return offset === this.head.end ? this.head.hold(event, offset) : undefined;
      case EventType.rotate:
        if (isArtificial(view, start)) return void (this.sourceName = parseRotate(bytes, start, end).file);
    }
    if (this.head !== undefined) await this.beginFile(this.head, offset);
    if (type === EventType.gtid) this.beginGroup(batch, start, end);
    else this.takeLone(batch, start, end);
  }

  /** An event outside any transaction. A dump by GTID sends again those that are already stored. */
  private takeLone(batch: EventBatch, start: number, end: number): void {
    const gap = this.gapBefore(batch.view, start);
    const isRotate = eventType(batch.view, start) === EventType.rotate;
    if (gap < 0 || (this.options.ddlOnly && !isRotate)) return;
    this.fillGap(gap);
    this.append(batch, start, end);
    // Readers see a rotate event only once the file that it names exists.
    if (!isRotate) this.finishedEnd = this.appender.end;
  }

  /** How much of the primary's file lies between the end of ours and this event. Offsets wrap at 4 GiB. */
  private gapBefore(view: DataView, start: number): number {
    const next = eventNextPosition(view, start);
    return next === 0 || this.options.ddlOnly ? 0 : (next - eventLength(view, start) - this.appender.end) | 0;
  }

  /** The primary has passed over transactions that are stored in an earlier file. */
  private fillGap(length: number): void {
    if (length === 0 || this.file === undefined) return;
    this.appender.fill(length, this.store.hasChecksum);
    this.finishedEnd = this.file.wholeFrom = this.appender.end;
  }

  private dropGroup(): void {
    this.publish();
    this.appender.cut(this.finishedEnd);
    this.group = undefined;
  }

  private async takeDescription(description: Buffer): Promise<void> {
    if (!LOG_FILE_NAME.test(this.sourceName))
      throw new UserError(`The primary names its log '${this.sourceName.slice(0, 80)}', not NAME.NUMBER`);
    const head = new FileHead(this.sourceName, description);
    const { newest } = this.store;
    const isResumed =
      this.file === undefined &&
      this.jumpTo === undefined &&
      newest?.sourceName === head.sourceName &&
      newest.serverId === head.serverId &&
      newest.createdAt === head.createdAt &&
      newest.isDdlOnly === this.options.ddlOnly;
    this.head = isResumed ? undefined : head;
    if (!isResumed) return;
    await this.appender.open(this.store.pathOf(newest), newest.size);
    this.list = (await readGtidList(this.store.pathOf(newest))) ?? [];
    this.file = newest;
    this.finishedEnd = newest.size;
  }

  /** `offset` is where the primary's next event starts, or 0 if that follows the head. */
  private async beginFile(head: FileHead, offset: number): Promise<void> {
    const { store, appender, jumpTo, file: previous, options } = this;
    this.publish();
    const previousSize = appender.end;
    await appender.close();
    const entry = offset > head.end && !options.ddlOnly ? offset : MAGIC.length;
    const file = toStoredFile({
      name: store.nameFor(head.sourceName, head.serverId),
      sourceName: head.sourceName,
      serverId: head.serverId,
      createdAt: head.createdAt,
      start: head.startState(jumpTo ? new GtidState(jumpTo) : store.state, this.list),
      followsGap: jumpTo !== undefined || (store.newest?.isDdlOnly === true && !options.ddlOnly),
      entry,
      wholeFrom: entry,
      size: Math.max(entry, head.end),
      isDdlOnly: options.ddlOnly,
    });
    this.file = undefined;
    await appender.open(store.pathOf(file), 0);
    head.writeTo(appender, entry);
    await appender.sync();
    await syncPath(store.folder);
    await store.changeCatalog(async (write) => {
      const files = store.files.map((known) => (known === previous ? { ...known, size: previousSize } : known));
      await write({ files: [...files, file], purged: store.purged, consumers: store.consumers });
      if (previous !== undefined) previous.size = previousSize;
      store.requestedStart = undefined;
      store.addFile(file, head.hasChecksum);
    });
    this.file = file;
    this.finishedEnd = file.size;
    this.list = head.list ?? this.list;
    this.head = this.jumpTo = undefined;
  }

  private publish(): void {
    const { store, file, finished } = this;
    this.appender.flush();
    if (file === undefined || (finished.length === 0 && this.finishedEnd === file.size)) return;
    for (const gtid of finished) store.state.advance(gtid);
    if (finished.length > 0) store.lastTimestamp = this.timestamp;
    this.transactions += finished.length;
    finished.length = 0;
    store.publish(file, this.finishedEnd);
  }
}
