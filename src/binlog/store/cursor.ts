import { CorruptDataError } from '../../base/errors.js';
import type { EventBatch } from '../batch.js';
import { parseGtidEvent, parseRotate } from '../control-events.js';
import { EventType, eventType, MAGIC } from '../event.js';
import { GtidPosition, type Gtid } from '../gtid.js';
import { PositionUnavailableError } from '../source.js';
import { FileScanner, LargeEvent } from './file-scanner.js';
import type { GtidGate } from './gtid-gate.js';
import { openLogFile, type LogFile } from './log-file.js';
import { entryOf, type Place } from './seek.js';
import type { BinlogStore, StoredFile } from './store.js';

export type Step =
  /** A file begins, at `offset`. Its format description is in no batch. */
  | { kind: 'file'; description: Buffer; offset: number; state?: readonly Gtid[] }
  /** Valid until the next step. It may be empty. */
  | { kind: 'events'; batch: EventBatch }
  | { kind: 'large'; event: LargeEvent }
  /** Transactions were passed over up to here, or the reader's `until` position is reached. */
  | { kind: 'progress'; state: Gtid[]; isFinal: boolean };

/** Whether large events come in pieces or whole, and whether checksums are also checked. */
export type CursorMode = 'pieces' | 'whole' | 'verified';

const LONE_TYPES: number[] = [
  EventType.gtidList,
  EventType.binlogCheckpoint,
  EventType.incident,
  EventType.rotate,
  EventType.stop,
];

/** One reader's way through the store. */
export class LogCursor {
  file: StoredFile;
  readonly scanner: FileScanner;
  private place?: Place;
  private readonly gate?: GtidGate;
  private opened?: LogFile;
  private isSkipping = false;
  private hasSkipped = false;
  private isProgressDue = false;
  private isClosed = false;

  constructor(
    private readonly store: BinlogStore,
    place: Place,
    private readonly mode: CursorMode,
  ) {
    this.scanner = new FileScanner(mode === 'verified');
    this.place = place;
    this.gate = place.gate;
    this.file = place.file;
    this.file.readers++;
  }

  get offset(): number {
    return this.place?.offset ?? this.scanner.offset;
  }

  get isAtEnd(): boolean {
    return this.file === this.store.newest && this.offset >= this.file.size;
  }

  get bytesBehind(): number {
    const { files } = this.store;
    return files.slice(files.lastIndexOf(this.file)).reduce((sum, file) => sum + file.size, -this.offset);
  }

  /** Moves the start within its file. Call it before `next`. */
  startAt(offset: number): void {
    this.place = { file: this.file, offset };
  }

  /** Gives undefined at the end of what is stored now. */
  async next(): Promise<Step | undefined> {
    try {
      return await this.step();
    } catch (error) {
      if (!(error instanceof CorruptDataError)) throw error;
      const where = `${this.store.pathOf(this.file)} is damaged at offset ${this.scanner.offset}`;
      throw new CorruptDataError(`${where}: ${error.message}. Replace it with a good copy.`);
    }
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.file.readers--;
    void this.opened?.close().catch(() => undefined);
  }

  private async step(): Promise<Step | undefined> {
    const { scanner, store, gate, file } = this;
    scanner.release();
    if (this.place !== undefined) return this.enter(this.place);
    const left = file.size - scanner.offset;
    if (gate && (this.isProgressDue || (left <= 0 && (this.hasSkipped || gate.isFinished)))) {
      this.isProgressDue = this.hasSkipped = false;
      return { kind: 'progress', state: gate.passed.toList(), isFinal: gate.isFinished };
    }
    if (left <= 0) {
      const next = store.after(file);
      return next && this.cross(next);
    }
    let found = await scanner.next(file.size);
    if (found instanceof LargeEvent) {
      if (this.isSkipping) return this.step();
      if (this.mode === 'pieces') return { kind: 'large', event: found };
      found = await scanner.load(found);
    }
    if (gate && (gate.isActive || this.hasSkipped || this.isSkipping)) this.pass(found, gate);
    this.dropFalseRotate(found);
    return { kind: 'events', batch: found };
  }

  private cross(next: StoredFile): Promise<Step> {
    if (next.followsGap)
      throw new PositionUnavailableError(
        `The stored log breaks off after ${this.file.name}, and goes on in ${next.name} from the position ` +
          `'${new GtidPosition(next.start).toString()}'. Connect again from there or later.`,
      );
    this.gate?.enter(next);
    this.file.readers--;
    (this.file = next).readers++;
    return this.enter((this.place = entryOf(next)));
  }

  private async enter({ file, offset, state }: Place): Promise<Step> {
    await this.opened?.close();
    this.opened = await openLogFile(this.store.pathOf(file));
    if (this.isClosed) await this.opened.close();
    const description = await this.scanner.begin(this.opened);
    if (offset > MAGIC.length) this.scanner.offset = offset;
    this.place = undefined;
    this.isSkipping = false;
    return { kind: 'file', description, offset, state };
  }

  /** Takes out the transactions that the gate holds back. The batch ends early where progress is to be told. */
  private pass(batch: EventBatch, gate: GtidGate): void {
    const { view, count, starts, ends } = batch;
    batch.count = 0;
    for (let index = 0; index < count; index++) {
      const start = starts[index];
      const type = eventType(view, start);
      if (type === EventType.gtid || LONE_TYPES.includes(type)) {
        if (gate.isFinished || (this.hasSkipped && !gate.isActive)) {
          this.scanner.offset = this.scanner.batchOffset + start;
          this.isProgressDue = true;
          return;
        }
        this.isSkipping = type === EventType.gtid && !gate.admits(parseGtidEvent(view, start, ends[index]), this.file);
        this.hasSkipped ||= this.isSkipping;
      }
      if (!this.isSkipping) batch.add(start, ends[index]);
    }
  }

  /** A stored rotate event has the primary's name for the next file, which may not be ours. */
  private dropFalseRotate(batch: EventBatch): void {
    const last = batch.count - 1;
    if (last < 0 || eventType(batch.view, batch.starts[last]) !== EventType.rotate) return;
    const { file } = parseRotate(batch.bytes, batch.starts[last], batch.ends[last]);
    if (file !== this.store.after(this.file)?.name) batch.count--;
  }
}
