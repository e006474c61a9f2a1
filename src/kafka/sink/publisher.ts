import { asError } from '../../base/errors.js';
import type { StateChanges } from '../../base/journal.js';
import { Wakeup } from '../../base/waiting.js';
import { BatchBuilder, type Compression } from '../client/record-batch.js';
import type { StateStore } from './state-store.js';

export interface PublisherOptions {
  readonly compression: Compression;
  readonly isTransactional: boolean;
  saved(changes: StateChanges): void;
  failed(error: Error): void;
}

/** Reading pauses when this much waits behind the round that is in flight. */
const ROUND_BYTES = 6 << 20;
/** How long the state may trail acknowledged messages, which are sent again after a crash. */
const SAVE_INTERVAL_MS = 200;
const AUDIT_INTERVAL_MS = 1000;

/**
 * Sends messages in rounds, one filling while the other is in flight, and saves the state behind them. Nothing
 * lingers: a round is whatever has gathered during the one before it.
 */
export class Publisher {
  /** Messages that the brokers have acknowledged. */
  messages = 0;
  private filling = new BatchBuilder();
  private sending = new BatchBuilder();
  /** Through the last `boundary`. */
  private changes: StateChanges = new Map();
  /** Whether `changes` accounts for every message that has been added. */
  private isAtBoundary = true;
  /** Changes whose messages are acknowledged. */
  private unsaved: StateChanges = new Map();
  /** A round has gone out that did not end at a boundary, and none since that did. */
  private isMidway = false;
  private hasOpenTransaction = false;
  /** Counts requests to save at once, and those that have been met. */
  private readonly saves = { wanted: 0, done: 0 };
  private savedAt = 0;
  private auditedAt = Date.now();
  private failure?: Error;
  private isClosed = false;
  private readonly work = new Wakeup();
  private readonly progress = new Wakeup();
  private readonly running: Promise<void>;

  constructor(
    private readonly store: StateStore,
    private readonly options: PublisherOptions,
  ) {
    this.running = this.run();
  }

  /** Takes committed messages, until the caller next waits. */
  get batches(): BatchBuilder {
    this.isAtBoundary = false;
    return this.filling;
  }

  get queuedBytes(): number {
    return this.filling.bytes + this.sending.bytes;
  }

  /** Says that a restart from the state with these changes would go on just after the messages added so far. */
  boundary(...changes: StateChanges[]): void {
    for (const some of changes) merge(this.changes, some);
    this.isAtBoundary = true;
    if (this.filling.bytes > 0 || this.isMidway) this.work.wake();
  }

  /** Whether the caller must wait for `room` now, even though it is not at a boundary. */
  get isOverfull(): boolean {
    return this.filling.bytes >= 2 * ROUND_BYTES;
  }

  /** Resolves when more may be added. A boundary that can end a Kafka transaction is not passed by. */
  room(): Promise<void> {
    return this.waitFor(() => this.filling.bytes < ROUND_BYTES && !(this.isAtBoundary && this.isMidway));
  }

  /** Resolves when all before the last boundary is stored. */
  settle(): Promise<void> {
    const request = ++this.saves.wanted;
    return this.waitFor(() => this.saves.done >= request);
  }

  /** Drops what is not yet sent. Close the client first, or this waits for the round in flight. */
  async close(): Promise<void> {
    this.isClosed = true;
    this.work.wake();
    await this.running;
  }

  private async waitFor(condition: () => boolean): Promise<void> {
    while (this.failure === undefined && !condition()) {
      this.work.wake();
      await this.progress.wait();
    }
    if (this.failure !== undefined) throw this.failure;
  }

  private async run(): Promise<void> {
    const ticker = setInterval(() => this.work.wake(), SAVE_INTERVAL_MS);
    try {
      while (!this.isClosed) {
        if (!this.hasUrgentWork) await this.work.wait();
        if (this.isClosed) break;
        if (this.isAtBoundary) await this.sendAndSave();
        else if (this.hasUrgentWork) await this.send(true);
      }
    } catch (error) {
      this.failure = asError(error);
      this.progress.wake();
      if (!this.isClosed) this.options.failed(this.failure);
    } finally {
      clearInterval(ticker);
    }
  }

  private get hasUrgentWork(): boolean {
    if (!this.isAtBoundary) return this.filling.bytes >= ROUND_BYTES;
    return this.filling.bytes > 0 || this.isMidway || this.saves.wanted > this.saves.done;
  }

  private async sendAndSave(): Promise<void> {
    const request = this.saves.wanted;
    merge(this.unsaved, this.changes);
    this.changes.clear();
    const wasMidway = this.isMidway;
    await this.send(false);
    const isDue = request > this.saves.done || Date.now() - this.savedAt >= SAVE_INTERVAL_MS;
    // A commit costs several round trips, so under a backlog a few rounds share one.
    const mustCommit = this.hasOpenTransaction && (isDue || wasMidway || this.filling.bytes < ROUND_BYTES);
    if (mustCommit || (isDue && this.unsaved.size > 0)) {
      const changes = this.unsaved;
      this.unsaved = new Map();
      await this.store.save(changes);
      this.hasOpenTransaction = false;
      this.savedAt = Date.now();
      this.options.saved(changes);
    }
    this.saves.done = request;
    this.progress.wake();
    if (Date.now() - this.auditedAt < AUDIT_INTERVAL_MS) return;
    await this.store.audit?.();
    this.auditedAt = Date.now();
  }

  private async send(isMidway: boolean): Promise<void> {
    this.isMidway = isMidway;
    [this.sending, this.filling] = [this.filling, this.sending];
    this.progress.wake();
    const { batches } = this.sending;
    if (batches.length === 0) return;
    this.hasOpenTransaction = this.options.isTransactional;
    if (this.options.compression === 'gzip') await Promise.all(batches.map((batch) => batch.compress()));
    await this.store.producer.send(batches);
    for (const { count } of batches) this.messages += count;
    this.sending.clear();
  }
}

function merge(into: StateChanges, changes: StateChanges): void {
  for (const [key, value] of changes) into.set(key, value);
}
