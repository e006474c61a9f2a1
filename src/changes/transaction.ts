import type { StreamSchema } from '../avro/stream-schema.js';
import type { Gtid } from '../binlog/gtid.js';
import type { Progress } from './progress.js';
import { EnvelopeWriter } from './rows/envelope.js';
import type { ChangeSink, RecordTarget } from './sink.js';

/** State that changes with a transaction. */
export interface Participant {
  commit(): void;
  rollback(): void;
}

interface Savepoint {
  mark: number;
  eventNumber: number;
  announcements: number;
}

/** The one open transaction, over the sink and the capture's own state. */
export class Transaction {
  readonly envelope = new EnvelopeWriter();
  isOpen = false;
  gtid: Gtid;
  committedTransactions = 0;
  committedRecords = 0;
  private kind: 'log' | 'own' | 'snapshot' = 'log';
  private isSinkOpen = false;
  private hasChangedState = false;
  private readonly savepoints = new Map<string, Savepoint>();
  private readonly announced: StreamSchema[] = [];

  constructor(
    private readonly sink: ChangeSink,
    private readonly progress: Progress,
    private readonly participants: Participant[],
  ) {
    this.gtid = progress.lastGtid;
  }

  /** Starts one of the log's groups. */
  begin(gtid: Gtid): void {
    this.isOpen = true;
    this.kind = 'log';
    this.gtid = gtid;
    this.envelope.eventNumber = 0;
  }

  /** Runs work of the capture's own between two groups, under the last one's GTID, and makes it durable. */
  async runOwn(kind: 'own' | 'snapshot', work: () => Promise<boolean> | boolean): Promise<boolean> {
    this.begin(this.progress.lastGtid);
    this.kind = kind;
    this.envelope.eventNumber = this.progress.lastRecords;
    this.changeState();
    if (!(await work())) {
      this.rollback();
      return false;
    }
    await this.commit();
    await this.sink.flush(true);
    return true;
  }

  /** Must precede any change to a participant. */
  changeState(): void {
    this.hasChangedState = true;
  }

  announce(schema: StreamSchema): void {
    this.openSink();
    this.announced.push(schema);
    this.sink.announce(schema);
  }

  target(schema: StreamSchema): RecordTarget {
    if (!this.isSinkOpen) this.openSink();
    return this.sink.target(schema, this.kind === 'snapshot');
  }

  savepoint(name: string): void {
    this.openSink();
    const { eventNumber } = this.envelope;
    this.savepoints.set(savepointKey(name), {
      mark: this.sink.mark(),
      eventNumber,
      announcements: this.announced.length,
    });
  }

  /** A savepoint that was set before the first logged change is not in the log. */
  rollbackTo(name: string): void {
    this.undoRecords(this.savepoints.get(savepointKey(name)));
  }

  /** Undoes the records since a savepoint, or all. Definitions and versions stay. */
  undoRecords(savepoint?: Savepoint): void {
    if (!this.isSinkOpen) return;
    if (savepoint !== undefined) this.sink.rollbackTo(savepoint.mark);
    else {
      this.sink.rollback();
      this.savepoints.clear();
      this.isSinkOpen = false;
    }
    this.envelope.eventNumber = savepoint?.eventNumber ?? 0;
    // Versions that were found on the way describe the table, not the rows that are undone.
    for (const schema of this.announced.splice(savepoint?.announcements ?? 0)) this.announce(schema);
  }

  commit(): Promise<void> | undefined {
    const { gtid, kind } = this;
    const pending = this.isSinkOpen
      ? this.sink.commit({ gtid, isSnapshot: kind === 'snapshot', isRepeatable: kind === 'log' })
      : undefined;
    if (pending !== undefined) return pending.then(() => this.finishCommit());
    this.finishCommit();
    return undefined;
  }

  rollback(): void {
    if (this.isSinkOpen) this.sink.rollback();
    if (this.hasChangedState) for (const participant of this.participants) participant.rollback();
    this.close();
  }

  private finishCommit(): void {
    const { progress, envelope } = this;
    if (this.hasChangedState) for (const participant of this.participants) participant.commit();
    if (this.kind === 'log') {
      progress.position.advance(this.gtid);
      progress.lastGtid = this.gtid;
      progress.lastRecords = 0;
      progress.isEstablished = true;
      this.committedTransactions++;
    }
    this.committedRecords += envelope.eventNumber - progress.lastRecords;
    progress.lastRecords = envelope.eventNumber;
    this.close();
  }

  private openSink(): void {
    if (!this.isSinkOpen) this.envelope.setGtid(this.gtid);
    this.isSinkOpen = true;
  }

  private close(): void {
    this.isOpen = this.isSinkOpen = this.hasChangedState = false;
    if (this.savepoints.size > 0) this.savepoints.clear();
    if (this.announced.length > 0) this.announced.length = 0;
  }
}

/** The server compares savepoints' names without regard to case or accents. */
function savepointKey(name: string): string {
  return name.normalize('NFD').replace(/\p{M}/gu, '').toLowerCase();
}
