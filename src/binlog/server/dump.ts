import { UserError } from '../../base/errors.js';
import { eofPacket } from '../../mysql/replies.js';
import type { EventBatch } from '../batch.js';
import { parseGtidEvent } from '../control-events.js';
import { EventFlag, eventTimestamp, EventType, eventType, MAGIC } from '../event.js';
import { openFilters } from '../filter/binlog-filter.js';
import type { EventTransform } from '../filter/event-filter.js';
import type { Gtid } from '../gtid.js';
import { PositionUnavailableError } from '../source.js';
import { LogCursor, type Step } from '../store/cursor.js';
import {
  artificialRotate,
  batchOf,
  gtidListEvent,
  makeEvent,
  resumedDescription,
  type Header,
} from '../store/made-events.js';
import { entryOf, fileAt, findBoundary, seekGtid, seekPatiently } from '../store/seek.js';
import type { DumpOutput } from './dump-output.js';
import type { DumpRequest } from './dump-request.js';
import { resumingAt, withoutGtids } from './dump-transforms.js';
import type { ServerContext } from './server-context.js';

const UNTIL_REACHED = 1 << 28;

/** Sends the stored log to one reader. */
export class Dump {
  /** The last transaction sent, and its time. */
  last?: { gtid: Gtid; timestamp: number };
  cursor?: LogCursor;
  private readonly transforms: EventTransform[] = [];
  /** Whether the reader takes the next artificial event to have a checksum. */
  private hasChecksum: boolean;
  private isFirstFile = true;
  /** Where the reader believes that it starts, if the cursor has to start earlier. */
  private resumeOffset = 0;
  private sentAt = 0;

  /** `isReplica` tells one that has registered from a tool. */
  constructor(
    private readonly server: ServerContext,
    private readonly request: DumpRequest,
    private readonly isReplica: boolean,
    private readonly output: DumpOutput,
  ) {
    this.hasChecksum = request.expectsChecksum === true;
  }

  /** Resolves when the dump is complete or the signal aborts. */
  async run(signal: AbortSignal): Promise<void> {
    const { request, output } = this;
    try {
      const cursor = await this.open(signal);
      while (!signal.aborted) {
        const step = await cursor.next();
        if (step !== undefined) await this.send(step, cursor);
        if (step === undefined ? !request.follows : step.kind === 'progress' && step.isFinal)
          return await output.end(eofPacket());
        const quietMs = request.heartbeatMs > 0 ? this.sentAt + request.heartbeatMs - performance.now() : Infinity;
        if (quietMs <= 0) await this.sendHeartbeat(cursor);
        else if (step === undefined && cursor.isAtEnd) await this.server.store.changed(quietMs, signal);
      }
    } finally {
      if (this.cursor !== undefined && this.isReplica) this.cursor.file.abandonedAt = Date.now();
      this.cursor?.close();
    }
  }

  private async open(signal: AbortSignal): Promise<LogCursor> {
    const { store, filters, replication, catchUpMs } = this.server;
    const { gtids, coordinates, follows, knowsGtids } = this.request;
    const countsBytes = this.isReplica && gtids === undefined;
    if (countsBytes && this.rewrites)
      throw new UserError('A filter rewrites this log, which changes its offsets. Use MASTER_USE_GTID=slave_pos.');
    // A reader that comes from the primary can be a little ahead.
    const deadline = Date.now() + catchUpMs;
    const mayWait = (): boolean => (follows && !store.newest) || (replication.isRunning && Date.now() < deadline);
    const mode = filters.length > 0 || !knowsGtids ? 'whole' : 'pieces';
    const seek = (): LogCursor => {
      if (gtids !== undefined) return new LogCursor(store, seekGtid(store, gtids), mode);
      if (coordinates.file === '') return new LogCursor(store, entryOf(store.oldestUnbroken), mode);
      return new LogCursor(store, { file: fileAt(store, coordinates), offset: coordinates.offset }, mode);
    };
    const cursor = (this.cursor = await seekPatiently(store, seek, mayWait, signal));
    if (filters.length > 0) this.transforms.push(openFilters(filters, countsBytes ? 'replica-by-position' : 'replica'));
    if (gtids === undefined && coordinates.file !== '') await this.checkOffset(cursor);
    if (!knowsGtids) this.transforms.push(withoutGtids());
    return cursor;
  }

  private async checkOffset(cursor: LogCursor): Promise<void> {
    const { file, offset } = this.request.coordinates;
    const boundary = await findBoundary(this.server.store, cursor.file, offset);
    if (boundary === undefined) throw new PositionUnavailableError(`No event starts at offset ${offset} of ${file}.`);
    if (this.server.filters.length === 0 || boundary.groupOffset === offset) return;
    cursor.startAt(boundary.groupOffset);
    this.resumeOffset = offset;
    this.transforms.push(resumingAt(offset));
  }

  private get rewrites(): boolean {
    return this.server.filters.some((filter) => filter.rules.rewrites);
  }

  private async send(step: Step, cursor: LogCursor): Promise<void> {
    switch (step.kind) {
      case 'events': {
        if (this.transforms.length > 0 && this.isReplica && !this.request.gtids && this.rewrites)
          throw new UserError('A filter now rewrites this log. Use MASTER_USE_GTID=slave_pos.');
        this.noteLast(step.batch);
        const batch = this.transform(step.batch);
        if (batch.count === 0) return;
        await this.output.send(batch);
        break;
      }
      case 'large': {
        const { offset, length, type, flags } = step.event;
        if (!this.output.wants(type, flags)) return;
        await this.output.sendInPieces(length, (done, most) => cursor.scanner.piece(offset + done, most));
        break;
      }
      case 'file':
        await this.sendFileStart(step, cursor);
        break;
      case 'progress':
        this.addGtidList(step.state, cursor.offset, step.isFinal ? UNTIL_REACHED : 0);
        await this.output.flush();
    }
    this.sentAt = performance.now();
  }

  private async sendFileStart(step: Extract<Step, { kind: 'file' }>, cursor: LogCursor): Promise<void> {
    const { output, request, isFirstFile } = this;
    const offset = isFirstFile ? Math.max(step.offset, this.resumeOffset) : step.offset;
    if (cursor.scanner.hasChecksum && request.expectsChecksum === undefined)
      throw new UserError('The log has checksums, and the reader has not set @master_binlog_checksum.');
    output.add(artificialRotate({ file: cursor.file.name, offset }, this.header()));
    this.hasChecksum = cursor.scanner.hasChecksum;
    let { description } = step;
    if (offset > MAGIC.length) description = resumedDescription(description, 0);
    else if (isFirstFile && request.gtids?.position.size) description = resumedDescription(description, cursor.offset);
    // The filters need to see it, and never change it.
    this.transforms[0]?.apply(batchOf([description], this.hasChecksum));
    output.add(description);
    if (offset > MAGIC.length && request.gtids && step.state) this.addGtidList(step.state, offset);
    this.isFirstFile = false;
    await output.flush();
  }

  private addGtidList(state: readonly Gtid[], nextPosition: number, listFlags = 0): void {
    const header = { ...this.header(), nextPosition, flags: EventFlag.artificial };
    if (this.request.knowsGtids) this.output.add(gtidListEvent(state, header, listFlags));
  }

  private async sendHeartbeat(cursor: LogCursor): Promise<void> {
    // A replica stops if a heartbeat lies before the offset that it has counted to, and rewritten events can grow.
    const mayHaveGrown = this.isReplica && this.request.gtids !== undefined && this.server.filters.length > 0;
    const nextPosition = mayHaveGrown ? 0xffffffff : Math.max(cursor.offset, this.resumeOffset);
    this.output.add(makeEvent(EventType.heartbeat, Buffer.from(cursor.file.name), { ...this.header(), nextPosition }));
    await this.output.flush();
    this.sentAt = performance.now();
  }

  private transform(batch: EventBatch): EventBatch {
    return this.transforms.reduce((input, transform) => transform.apply(input), batch);
  }

  private noteLast({ view, starts, ends, count }: EventBatch): void {
    let index = count - 1;
    while (index >= 0 && eventType(view, starts[index]) !== EventType.gtid) index--;
    if (index >= 0)
      this.last = {
        gtid: parseGtidEvent(view, starts[index], ends[index]),
        timestamp: eventTimestamp(view, starts[index]),
      };
  }

  private header(): Header {
    return { hasChecksum: this.hasChecksum, serverId: this.server.serverId };
  }
}
