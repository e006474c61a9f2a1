import type { Wakeup } from '../base/waiting.js';
import type { EventBatch } from '../binlog/batch.js';
import { CoordinateTracker } from '../binlog/coordinates.js';
import { EventType, eventType } from '../binlog/event.js';
import type { Gtid, GtidPosition } from '../binlog/gtid.js';
import { SourceUnavailableError, type EventStream } from '../binlog/source.js';
import { isComplete } from './definitions/fit.js';
import { ServerDefinitions } from './definitions/server-definitions.js';
import type { EventProcessor } from './event-processor.js';
import type { Upstream } from './options.js';
import type { Progress } from './progress.js';
import { ServerSession } from './server-session.js';
import type { ChangeSink } from './sink.js';
import { Snapshotter } from './snapshot/snapshotter.js';
import { describeTable } from './streams.js';

/** Work that must happen between two groups. */
export interface Chore {
  run(processor: EventProcessor): Promise<void>;
}

export interface ReadingParts {
  upstream: Upstream;
  stream: EventStream;
  processor: EventProcessor;
  progress: Progress;
  sink: ChangeSink;
  chores: Chore[];
  /** Wakes when a chore is added. */
  wakeup: Wakeup;
}

/** With no heartbeat for this long, a stream that was current is no longer known to be. */
const SILENCE_MS = 3000;

/** One connection's worth of a capture: feeds the processor, and fits the capture's own work in between groups. */
export class Reading {
  bytes = 0;
  /** It committed something or heard a heartbeat, so the source works. */
  hasAdvanced = false;
  readonly snapshots?: Snapshotter;
  private readonly server?: ServerDefinitions;
  private readonly coordinates = new CoordinateTracker();
  private readonly lastGroupEnd = { file: '', offset: 0 };
  /** Where the log ended at about the time of connecting. */
  private initialEnd?: GtidPosition;
  private isCaughtUp = false;
  private isSurveyed = false;
  private pending: Promise<void> | undefined;
  private lag?: { seconds: number; measuredAt: number };

  constructor(private readonly parts: ReadingParts) {
    const { upstream, processor, progress, sink } = parts;
    const login = upstream.server?.();
    const place = {
      get position(): GtidPosition {
        return progress.position;
      },
      get openGtid(): Gtid | undefined {
        return processor.transaction.isOpen ? processor.transaction.gtid : undefined;
      },
    };
    const { lowerCaseTableNames = 0 } = progress;
    this.server =
      login && new ServerDefinitions(new ServerSession(login, upstream.signal), place, { lowerCaseTableNames });
    this.snapshots =
      this.server && upstream.isDirect ? new Snapshotter(processor, sink, this.server, place) : undefined;
    processor.connected(upstream, this.server);
  }

  get lagSeconds(): number | undefined {
    const age = Date.now() - (this.lag?.measuredAt ?? 0);
    return this.lag && this.lag.seconds + (age > SILENCE_MS ? Math.floor(age / 1000) : 0);
  }

  /** Reads until the stream ends. `onFirstBatch` is called once the source has accepted the position. */
  async run(onFirstBatch: () => void): Promise<void> {
    const { stream, processor, sink, upstream } = this.parts;
    try {
      let batch = await stream.next();
      if (batch === undefined) return;
      onFirstBatch();
      await processor.transaction.runOwn('own', () => processor.streams.reconcileWithSettings());
      if (this.server !== undefined)
        upstream.source.endPosition().then(
          (end) => (this.initialEnd = end),
          () => undefined,
        );
      for (; batch !== undefined; batch = await this.nextBatch()) {
        const committed = processor.transaction.committedTransactions;
        for (let index = 0; index < batch.count;) {
          index = this.processUntilPause(batch, index);
          const { pending } = this;
          this.pending = undefined;
          if (pending !== undefined) await pending;
          if (!processor.transaction.isOpen && index < batch.count && this.hasWork()) await this.work();
        }
        this.noteBatch(batch, processor.transaction.committedTransactions > committed);
        await sink.flush(false);
      }
    } finally {
      this.server?.session.close();
    }
  }

  /** The hot loop. It stops after an event that needs waiting for, or after a group if there is work to fit in. */
  private processUntilPause({ bytes, view, starts, ends, count }: EventBatch, first: number): number {
    const { coordinates, lastGroupEnd, snapshots } = this;
    const { processor } = this.parts;
    const { transaction } = processor;
    const isWatching = snapshots?.isWaiting === true;
    const wantsPause = !isWatching && this.hasWork();
    for (let index = first; index < count;) {
      const [start, end] = [starts[index], ends[index++]];
      coordinates.pass(bytes, view, start, end);
      if (transaction.isOpen) {
        lastGroupEnd.file = coordinates.file;
        lastGroupEnd.offset = coordinates.offset;
      }
      const pending = processor.handle(bytes, view, start, end);
      if (pending !== undefined) this.pending = pending;
      else if (transaction.isOpen || !(wantsPause || (isWatching && snapshots.isDue(coordinates)))) continue;
      return index;
    }
    return count;
  }

  private noteBatch({ view, starts, ends, count }: EventBatch, hasCommitted: boolean): void {
    if (count === 0) return;
    const { processor, progress } = this.parts;
    const isIdle = eventType(view, starts[count - 1]) === EventType.heartbeat;
    const now = Date.now();
    if (!isIdle || count > 1) this.bytes += ends[count - 1] - starts[0];
    this.hasAdvanced ||= isIdle || hasCommitted;
    if (isIdle || hasCommitted)
      this.lag = {
        seconds: isIdle ? 0 : Math.max(0, Math.floor(now / 1000) - processor.lastTimestamp - 1),
        measuredAt: now,
      };
    const isReached = (end: Gtid): boolean => (progress.position.get(end.domain)?.sequence ?? -1n) >= end.sequence;
    this.isCaughtUp ||= isIdle || (this.initialEnd !== undefined && [...this.initialEnd].every(isReached));
  }

  /** Does the capture's own work while the source has nothing. */
  private async nextBatch(): Promise<EventBatch | undefined> {
    const { stream, processor, wakeup, upstream } = this.parts;
    const next = stream.next();
    let hasArrived = false;
    const arrive = (): void => {
      hasArrived = true;
      wakeup.wake();
    };
    next.then(arrive, arrive);
    do {
      if (!processor.transaction.isOpen && !upstream.signal.aborted && this.hasWork()) await this.work();
      else await wakeup.wait();
    } while (!hasArrived);
    return next;
  }

  private hasWork(): boolean {
    if (this.parts.chores.length > 0) return true;
    if (!this.isCaughtUp || this.server === undefined) return false;
    return !this.isSurveyed || this.snapshots?.isDue(this.coordinates) === true;
  }

  private async work(): Promise<void> {
    const { chores, processor } = this.parts;
    const chore = chores.shift();
    if (chore !== undefined) return chore.run(processor);
    if (this.isSurveyed) return this.snapshots?.step(this.coordinates, this.lastGroupEnd);
    this.isSurveyed = true;
    try {
      await processor.transaction.runOwn('own', () => this.survey());
    } catch (error) {
      // A stored log can be read while its server is down.
      if (this.parts.upstream.isDirect || !(error instanceof SourceUnavailableError)) throw error;
      processor.transaction.rollback();
    }
  }

  /**
   * Learns the captured tables that are older than the log while their definitions are known to be current. Then they
   * can be followed before they have rows, and their DDL can be tracked however far the stream falls behind.
   */
  private async survey(): Promise<boolean> {
    const { catalog, streams, options } = this.parts.processor;
    const names = ((await this.server?.session.listTables()) ?? []).filter((name) => options.isCaptured(name));
    const unknown = names.filter((name) => {
      const table = catalog.table(name);
      return table === undefined || !isComplete(table);
    });
    const found = unknown.length === 0 ? [] : ((await this.server?.tables(unknown)) ?? []);
    for (const [index, table] of found.entries()) {
      if (typeof table !== 'string') catalog.adoptDefinition(table);
      else options.log.debug(`The definition of ${describeTable(unknown[index])} is not known yet: ${table}`);
    }
    let hasChanged = found.length > 0;
    for (const table of [...catalog.tables()]) {
      if (table.isSequence || !options.isCaptured(table) || streams.liveState(table) !== undefined) continue;
      streams.versionFor(table);
      hasChanged = true;
    }
    return hasChanged;
  }
}
