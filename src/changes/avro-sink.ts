import type { Codec } from '../avro/container.js';
import type { StoreContents, StoredTable } from '../avro/contents.js';
import { StoreWriter } from '../avro/store-writer.js';
import type { StreamSchema } from '../avro/stream-schema.js';
import { asError, codeOf, messageOf, UserError } from '../base/errors.js';
import type { Logger } from '../base/log.js';
import { Backoff } from '../base/waiting.js';
import type { Capture } from './capture.js';
import type { ChangeSink, Commit, RecordTarget } from './sink.js';

/** Read at each use, so that they can be altered while running. */
export interface AvroSettings {
  readonly codec: Codec;
  readonly block_size: number;
  readonly group_rows: number;
  readonly group_trx: number;
  /** 0 is no limit, for both. */
  readonly max_file_size: number;
  readonly max_data_age: number;
}

export interface AvroSinkOptions {
  settings: AvroSettings;
  log: Logger;
  /** Ends a wait for room on the disk. */
  signal: AbortSignal;
}

/** A crash costs at most about this much work, which is then done again. */
const CHECKPOINT_MS = 1000;
const MAX_BLOCK_SIZE = 1 << 20;
const FULL_DISK = ['ENOSPC', 'EDQUOT', 'EFBIG'];

/** Stores a capture's records in Avro files. Readers see each commit at once, and checkpoints follow in groups. */
export class AvroSink implements ChangeSink {
  /** Set while it waits for room on the disk. */
  warning?: string;
  private readonly writer: StoreWriter;
  private readonly blockLimits = { bytes: 1, rows: 1, transactions: 1 };
  private checkpoint?: Promise<void>;
  private failure?: Error;
  private checkpointedAt = Date.now();
  private purgedAt = 0;
  private mustSaveFirst = false;
  private readonly rotating = new Set<StoredTable>();

  constructor(
    private readonly contents: StoreContents,
    private readonly capture: Capture,
    private readonly options: AvroSinkOptions,
  ) {
    this.writer = new StoreWriter(contents, options.settings.codec, this.blockLimits);
    this.readBlockLimits();
  }

  announce(schema: StreamSchema): void {
    this.writer.announce(schema);
  }

  target(schema: StreamSchema): RecordTarget {
    return this.writer.target(schema);
  }

  mark(): number {
    return this.writer.mark();
  }

  rollbackTo(mark: number): void {
    this.writer.rollbackTo(mark);
  }

  rollback(): void {
    this.writer.rollback();
  }

  commit({ gtid, isRepeatable }: Commit): undefined {
    this.writer.commit(gtid);
    // What a crash would not bring back must not be seen before it is durable.
    if (!isRepeatable) this.mustSaveFirst = true;
  }

  async flush(durable: boolean): Promise<void> {
    this.throwIfFailed();
    await this.untilRoom(() => this.writer.write());
    this.readBlockLimits();
    if (!this.mustSaveFirst) this.publish();
    if (durable) {
      await this.checkpoint;
      this.throwIfFailed();
      await this.save();
      this.throwIfFailed();
      this.mustSaveFirst = false;
      this.publish();
    } else if (this.checkpoint === undefined && Date.now() - this.checkpointedAt >= CHECKPOINT_MS) {
      this.checkpoint = this.save().then(() => (this.checkpoint = undefined));
    }
  }

  async close(): Promise<void> {
    await this.checkpoint;
    this.writer.close();
  }

  private throwIfFailed(): void {
    if (this.failure !== undefined) throw this.failure;
  }

  private readBlockLimits(): void {
    const { block_size, group_rows, group_trx } = this.options.settings;
    // A block is held in memory while it is made, and by each reader.
    this.blockLimits.bytes = Math.min(block_size, MAX_BLOCK_SIZE);
    this.blockLimits.rows = group_rows;
    this.blockLimits.transactions = group_trx;
  }

  private publish(): void {
    const limit = this.options.settings.max_file_size;
    const full = this.writer
      .publish()
      .filter(
        (table) => limit > 0 && table.latest.rows > 0 && table.latest.length >= limit && !this.rotating.has(table),
      );
    if (full.length === 0) return;
    for (const table of full) this.rotating.add(table);
    // If the request fails, the table's next commit makes it again.
    const done = (): void => full.forEach((table) => this.rotating.delete(table));
    this.capture.rotate(full).then(done, done);
  }

  /** Never rejects: a failure is kept for the next flush. */
  private async save(): Promise<void> {
    this.purgeOld();
    const changes = this.capture.takeStateChanges();
    try {
      if (changes.size > 0 || this.writer.hasUnsaved) await this.untilRoom(this.writer.prepareCheckpoint(changes));
      this.capture.stateSaved(changes);
    } catch (error) {
      this.failure = asError(error);
    }
    this.checkpointedAt = Date.now();
  }

  private purgeOld(): void {
    const maxAge = this.options.settings.max_data_age;
    const now = Date.now();
    if (maxAge === 0 || now - this.purgedAt < Math.min(maxAge / 2, 60_000)) return;
    this.purgedAt = now;
    for (const table of this.contents.tables)
      while (table.versions.length > 1 && now - table.versions[0].updatedAt > maxAge) this.writer.purgeOldest(table);
  }

  /** A full disk holds the stream back, and loses nothing. */
  private async untilRoom(write: () => void | Promise<void>): Promise<void> {
    const { log, signal } = this.options;
    for (const backoff = new Backoff(100, 2000); ; await backoff.wait(signal)) {
      try {
        await write();
        if (this.warning !== undefined) log.info(`There is room in ${this.contents.folder} again`);
        this.warning = undefined;
        return;
      } catch (error) {
        const problem = `Cannot write to ${this.contents.folder}: ${messageOf(error)}`;
        if (codeOf(error) === undefined) throw error;
        if (!FULL_DISK.includes(codeOf(error) ?? '') || signal.aborted)
          throw new UserError(`${problem}. Nothing is lost: mend that and start the service again.`);
        if (this.warning === undefined) log.error(`${problem}. Make room on the disk; the stream waits until then.`);
        this.warning = problem;
      }
    }
  }
}
