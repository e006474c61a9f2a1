// The store as an `EventSource`, for services that name a binlogrouter in `source=`.
import type { EventBatch } from '../batch.js';
import { EventType, eventType } from '../event.js';
import { GtidPosition } from '../gtid.js';
import {
  SourceUnavailableError,
  type EventSource,
  type EventStream,
  type OpenOptions,
  type StartPoint,
} from '../source.js';
import { splitName } from './catalog.js';
import { LogCursor } from './cursor.js';
import { batchOf, gtidListEvent, makeEvent } from './made-events.js';
import { entryOf, NotYetStoredError, seekGtid, seekPatiently, type Place } from './seek.js';
import type { BinlogStore } from './store.js';

const HEARTBEAT_MS = 1000;
const CATCH_UP_MS = 3000;

export class StoreSource implements EventSource {
  constructor(
    private readonly store: BinlogStore,
    private readonly consumer: string,
    private readonly firstFile?: string,
  ) {}

  async open(start: StartPoint, options: OpenOptions): Promise<EventStream> {
    const { store } = this;
    const deadline = Date.now() + CATCH_UP_MS;
    const mayWait = (): boolean => options.follow && (!store.newest || Date.now() < deadline);
    const seek = (): LogCursor =>
      new LogCursor(store, start === 'oldest' ? this.oldest(store) : seekGtid(store, { position: start }), 'verified');
    try {
      return new StoreStream(store, await seekPatiently(store, seek, mayWait, options.signal), options);
    } catch (error) {
      throw error instanceof NotYetStoredError ? new SourceUnavailableError(error.message) : error;
    }
  }

  endPosition(): Promise<GtidPosition> {
    if (!this.store.newest) return Promise.reject(new SourceUnavailableError('No log is stored yet'));
    return Promise.resolve(new GtidPosition(this.store.state.position));
  }

  retain(position: GtidPosition): void {
    // It is saved with the catalog's next change. An older position only spares more.
    this.store.consumers.set(this.consumer, position.toString());
  }

  private oldest(store: BinlogStore): Place {
    const unbroken = entryOf(store.oldestUnbroken).file;
    const first = splitName(this.firstFile ?? '');
    const isTooEarly = ({ stem, number } = first): boolean => stem === first.stem && number < first.number;
    const file = store.files.slice(store.files.indexOf(unbroken)).find(({ name }) => !isTooEarly(splitName(name)));
    if (file === undefined) throw new NotYetStoredError(`${this.firstFile} is not stored yet.`);
    return entryOf(file);
  }
}

class StoreStream implements EventStream {
  private readonly ending = new AbortController();
  private heartbeatAt = 0;
  private isAtHead = false;

  constructor(
    private readonly store: BinlogStore,
    private readonly cursor: LogCursor,
    private readonly options: OpenOptions,
  ) {
    options.signal?.addEventListener('abort', () => this.close(), { signal: this.ending.signal });
    if (options.signal?.aborted) this.close();
  }

  async next(): Promise<EventBatch | undefined> {
    const { cursor, ending } = this;
    while (!ending.signal.aborted) {
      const step = await cursor.next().catch((error: unknown) => {
        if (!ending.signal.aborted) throw error;
      });
      const { hasChecksum } = cursor.scanner;
      if (ending.signal.aborted) break;
      if (step?.kind === 'file') {
        this.isAtHead = true;
        return batchOf([step.description, gtidListEvent(step.state ?? [], { hasChecksum })], hasChecksum);
      }
      if (step?.kind === 'events' && this.withoutStoredList(step.batch).count > 0) return step.batch;
      if (step !== undefined || !cursor.isAtEnd) continue;
      if (!this.options.follow) break;
      if (performance.now() >= this.heartbeatAt) {
        this.heartbeatAt = performance.now() + HEARTBEAT_MS;
        return batchOf([makeEvent(EventType.heartbeat, Buffer.alloc(0), { hasChecksum })], hasChecksum);
      }
      await this.store.changed(this.heartbeatAt - performance.now(), ending.signal);
    }
    this.close();
    return undefined;
  }

  close(): void {
    this.ending.abort();
    this.cursor.close();
  }

  /** The list that was sent in its place also knows of the transactions that fillers stand for. */
  private withoutStoredList(batch: EventBatch): EventBatch {
    if (this.isAtHead && batch.count > 0 && eventType(batch.view, batch.starts[0]) === EventType.gtidList) {
      batch.starts.copyWithin(0, 1, batch.count);
      batch.ends.copyWithin(0, 1, batch.count--);
    }
    this.isAtHead = false;
    return batch;
  }
}
