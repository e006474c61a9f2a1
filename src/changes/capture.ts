import type { OtherTable } from '../avro/stream-schema.js';
import { CorruptDataError, messageOf, UserError } from '../base/errors.js';
import type { StateChanges } from '../base/journal.js';
import { Backoff, Wakeup } from '../base/waiting.js';
import { parseGtidList } from '../binlog/control-events.js';
import { EventType, eventType } from '../binlog/event.js';
import { startsAtOrBefore } from '../binlog/gtid-seek.js';
import { GtidPosition, type Gtid } from '../binlog/gtid.js';
import { PositionUnavailableError, SourceUnavailableError, TornFileError } from '../binlog/source.js';
import type { TableName } from '../schema/table.js';
import { EventProcessor } from './event-processor.js';
import { GapError, Undeliverable } from './gap.js';
import type { CaptureOptions, Upstream } from './options.js';
import { Progress, PROGRESS_KEY } from './progress.js';
import { Reading, type Chore } from './reading.js';
import { ServerSession } from './server-session.js';
import type { CaptureControl, ChangeSink } from './sink.js';
import type { SnapshotStatus } from './snapshot/snapshotter.js';
import { describeTable, nameOf } from './streams.js';

export interface CaptureStatus {
  activity: 'connecting' | 'streaming' | 'snapshot' | 'stopped';
  warning?: string;
  source?: string;
  position: string;
  lagSeconds?: number;
  transactions: number;
  rows: number;
  bytes: number;
  gaps: number;
  reconnects: number;
  snapshot?: SnapshotStatus;
}

/**
 * Damage on the wire does not come twice, and damage in a file always does. A torn file does not either: the position
 * at its end leads the server to the next one.
 */
const CORRUPTION_RETRIES = 2;

/** Reads a log into a sink, from where the last run stopped, through any number of reconnections. */
export class Capture implements CaptureControl {
  private readonly progress: Progress;
  private savedProgress: string | undefined;
  private processor?: EventProcessor;
  private upstream?: Upstream;
  private reading?: Reading;
  private readonly chores: (Chore & { reject(error: Error): void })[] = [];
  private readonly wakeup = new Wakeup();
  /** What the source must keep once each position that was handed out is durable, oldest first. */
  private readonly neededPositions = new Map<string | undefined, GtidPosition>();
  private readonly totals = { bytes: 0, reconnects: 0 };
  private warning?: string;
  /** When the source last had nothing newer than what was read, in milliseconds since 1970. */
  private currentAt?: number;
  private isStopped = false;

  constructor(private readonly options: CaptureOptions) {
    this.savedProgress = options.state.get(PROGRESS_KEY);
    this.progress = new Progress(this.savedProgress);
  }

  get status(): CaptureStatus {
    const { reading, processor, currentAt } = this;
    const snapshot = reading?.snapshots?.status;
    const connected = snapshot === undefined ? 'streaming' : 'snapshot';
    return {
      activity: this.isStopped ? 'stopped' : reading === undefined ? 'connecting' : connected,
      warning: this.warning,
      source: this.upstream?.name,
      position: this.progress.position.toString(),
      lagSeconds: reading?.lagSeconds ?? (currentAt && Math.max(0, Math.floor((Date.now() - currentAt) / 1000))),
      transactions: processor?.transaction.committedTransactions ?? 0,
      rows: processor?.transaction.committedRecords ?? 0,
      bytes: this.totals.bytes + (reading?.bytes ?? 0),
      gaps: processor?.gaps ?? 0,
      reconnects: this.totals.reconnects,
      snapshot,
    };
  }

  /** Resolves once the signal aborts or the log ends, with all that was committed durable. Rejects at a gap. */
  async run(sink: ChangeSink, signal: AbortSignal): Promise<void> {
    try {
      await this.readUntilStopped(sink, signal);
    } catch (error) {
      const isOwn = [GapError, CorruptDataError, PositionUnavailableError].some((kind) => error instanceof kind);
      if (isOwn) await sink.flush(true);
      throw error;
    } finally {
      this.isStopped = true;
      for (const chore of this.chores.splice(0))
        chore.reject(new UserError('The service has stopped. Start it first.'));
    }
    await sink.flush(true);
  }

  takeStateChanges(): StateChanges {
    const changes = this.processor?.takeStateChanges() ?? new Map<string, string | undefined>();
    const saved = this.progress.isEstablished ? this.progress.save() : undefined;
    if (saved === this.savedProgress) return changes;
    changes.set(PROGRESS_KEY, (this.savedProgress = saved));
    this.neededPositions.set(saved, this.processor?.xa.neededPosition ?? new GtidPosition(this.progress.position));
    return changes;
  }

  stateSaved(changes: StateChanges): void {
    const saved = changes.get(PROGRESS_KEY);
    const position = this.neededPositions.get(saved);
    if (position === undefined) return;
    for (const key of this.neededPositions.keys()) if (this.neededPositions.delete(key) && key === saved) break;
    this.upstream?.source.retain?.(position);
  }

  reportGap(table: OtherTable, cause: string, wayOut: string): void {
    this.processor?.reportGap(nameOf(table), new Undeliverable(cause, wayOut));
  }

  /** Begins a new version of each table, or of all. Resolves when they are durable. */
  rotate(tables?: readonly OtherTable[]): Promise<void> {
    return this.schedule(({ streams }) => {
      for (const table of tables ?? streams.live().map(({ schema }) => schema))
        if (this.options.isCaptured(nameOf(table))) streams.beginLike(nameOf(table), { change: 'rotate' });
    });
  }

  /** Has a table read again. Resolves when the request is durable, not when the table is read. */
  requestSnapshot(name: TableName): Promise<void> {
    return this.schedule(({ streams }) => {
      if (this.reading?.snapshots === undefined)
        throw new UserError('A snapshot needs a service that reads from its servers directly, with no filter.');
      if (streams.liveState(name) === undefined || !this.options.isCaptured(name))
        throw new UserError(`${describeTable(name)} is not a captured table. Check its name, match and exclude.`);
      streams.requestSnapshot(name);
    });
  }

  /** Runs `work` between two groups. If it throws, only the request fails. */
  private schedule(work: (processor: EventProcessor) => void): Promise<void> {
    if (this.isStopped || this.reading === undefined)
      return Promise.reject(new UserError('The service is not reading its source. Try again when it is.'));
    return new Promise((resolve, reject) => {
      const run = async (processor: EventProcessor): Promise<void> => {
        const attempt = (): boolean => {
          try {
            work(processor);
            return true;
          } catch (error) {
            if (!(error instanceof UserError)) throw error;
            reject(error);
            return false;
          }
        };
        await processor.transaction.runOwn('own', attempt).catch((error: Error) => {
          reject(error);
          throw error;
        });
        resolve();
      };
      this.chores.push({ run, reject });
      this.wakeup.wake();
    });
  }

  private async readUntilStopped(sink: ChangeSink, signal: AbortSignal): Promise<void> {
    const { options } = this;
    const backoff = new Backoff();
    for (let corruptions = 0; !signal.aborted; this.totals.reconnects++) {
      const before = this.progress.position.toString();
      let upstream: Upstream | undefined;
      try {
        upstream = this.upstream = await options.connect(signal);
        if (upstream === undefined) return;
        await this.read(upstream, sink, backoff);
        if (!options.follow) return;
      } catch (error) {
        corruptions = this.progress.position.toString() === before ? corruptions : 0;
        const isDamage = error instanceof TornFileError || (error instanceof CorruptDataError && upstream?.isDirect);
        const mayPass = isDamage
          ? corruptions++ < CORRUPTION_RETRIES
          : error instanceof SourceUnavailableError && options.follow;
        if (mayPass) {
          if (!upstream?.signal.aborted) this.warn(messageOf(error));
        } else if (error instanceof PositionUnavailableError && upstream)
          await this.handleLostPosition(upstream, error);
        else throw error;
      }
      if (signal.aborted) return;
      await sink.flush(true);
      await backoff.wait(signal);
    }
  }

  private warn(message: string): void {
    if (message !== this.warning) this.options.log.warn(`${message}. Trying again.`);
    this.warning = message;
  }

  private async read(upstream: Upstream, sink: ChangeSink, backoff: Backoff): Promise<void> {
    const { options, progress } = this;
    const { source, signal } = upstream;
    if (!progress.isEstablished && options.start !== 'oldest')
      progress.establish(options.start === 'newest' ? await source.endPosition() : options.start);
    const processor = (this.processor ??= await this.createProcessor(upstream, sink));
    const stream = await source.open(progress.isEstablished ? progress.position : 'oldest', {
      follow: options.follow,
      signal,
    });
    const reading = new Reading({
      upstream,
      stream,
      processor,
      progress,
      sink,
      chores: this.chores,
      wakeup: this.wakeup,
    });
    try {
      await reading.run(() => {
        this.reading = reading;
        this.warning = undefined;
        options.log.info(`Reading from ${upstream.name} after position '${progress.position.toString()}'`);
      });
    } finally {
      stream.close();
      processor.transaction.rollback();
      this.reading = undefined;
      this.totals.bytes += reading.bytes;
      if (reading.lagSeconds !== undefined) this.currentAt = Date.now() - reading.lagSeconds * 1000;
      if (reading.hasAdvanced) backoff.reset();
    }
  }

  private async createProcessor({ server, signal, isDirect }: Upstream, sink: ChangeSink): Promise<EventProcessor> {
    const { options, progress } = this;
    const login = server?.();
    progress.lowerCaseTableNames ??= options.lowerCaseTableNames;
    if (progress.lowerCaseTableNames === undefined && login !== undefined) {
      const session = new ServerSession(login, signal);
      try {
        progress.lowerCaseTableNames = Number(await session.variable('lower_case_table_names')) as 0 | 1 | 2;
      } catch (error) {
        // A stored log can be read while its server is down.
        if (isDirect) throw error;
      } finally {
        session.close();
      }
    }
    progress.lowerCaseTableNames ??= 0;
    return new EventProcessor(options, sink, progress);
  }

  /** Purged logs are a gap. Any other reason, such as a position that the source never had, cannot be skipped. */
  private async handleLostPosition(upstream: Upstream, error: PositionUnavailableError): Promise<void> {
    const list = await oldestGtidList(upstream).catch(() => undefined);
    if (list === undefined || this.processor === undefined || startsAtOrBefore(list, this.progress.position))
      throw new PositionUnavailableError(
        `${error.message}. The stream is at '${this.progress.position.toString()}'. ` +
          'Point the service at a server whose log holds that position.',
      );
    await this.processor.skipMissing(list, 'the logs that follow it have been purged');
  }
}

async function oldestGtidList({ source, signal }: Upstream): Promise<Gtid[] | undefined> {
  const stream = await source.open('oldest', { follow: false, signal });
  try {
    for (let batch = await stream.next(); batch !== undefined; batch = await stream.next()) {
      const { bytes, view, starts, ends, count } = batch;
      const index = starts.subarray(0, count).findIndex((start) => eventType(view, start) === EventType.gtidList);
      if (index >= 0) return parseGtidList(bytes, starts[index], ends[index]);
    }
    return undefined;
  } finally {
    stream.close();
  }
}
