import { closeSync, constants, ftruncateSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { ByteWriter } from '../base/byte-writer.js';
import { writeFully } from '../base/files.js';
import type { Gtid } from '../binlog/gtid.js';
import { appendBlock } from './container.js';
import type { GtidIndex } from './gtid-index.js';
import type { OpenFiles } from './open-files.js';
import type { StoredVersion } from './stored-version.js';

/** A block ends at the first of these, and also whenever readers have caught up. */
export interface BlockLimits {
  bytes: number;
  rows: number;
  transactions: number;
}

/** A place between two blocks that a transaction can be cut back to. */
export interface CutPoint {
  length: number;
  rows: number;
}

const KEPT_CAPACITY = 1 << 20;
const EARLY_WRITE = 4 << 20;

/**
 * Appends to one version's files. Records wait in `records`, become blocks in `blocks`, and are written from there.
 * An open transaction's blocks are written too, and cut off if it is rolled back, so its size costs no memory.
 * No block holds both committed and open records.
 */
export class VersionWriter {
  readonly records = new ByteWriter(0);
  /** Paths that have changed since they were last taken to be synced. */
  readonly unsynced = new Set<string>();
  private count = 0;
  private transactions = 0;
  /** The committed records at the start of `records`. */
  private prefixLength = 0;
  private prefixCount = 0;
  private readonly blocks = new ByteWriter(0);
  private writtenLength: number;
  private committedLength: number;
  private rows: number;
  private mustTruncate = false;

  constructor(
    readonly version: StoredVersion,
    private readonly files: OpenFiles,
    private readonly limits: BlockLimits,
    private exists: boolean,
  ) {
    this.writtenLength = exists ? version.length : 0;
    if (!exists) this.blocks.append(version.head.header.bytes);
    this.committedLength = this.sealedLength;
    this.rows = version.rows;
  }

  private get sealedLength(): number {
    return this.writtenLength + this.blocks.length;
  }

  private get isBlockFull(): boolean {
    return this.count >= this.limits.rows || this.records.length >= this.limits.bytes;
  }

  added(): void {
    this.rows++;
    this.count++;
    if (!this.isBlockFull) return;
    this.sealCommitted();
    if (this.isBlockFull) this.seal();
    if (this.blocks.length > EARLY_WRITE) this.writeEarly();
  }

  cutPoint(): CutPoint {
    this.seal();
    return { length: this.sealedLength, rows: this.rows };
  }

  /** Without a point, undoes the whole open transaction. */
  cut({ length, rows }: CutPoint = { length: this.committedLength, rows: this.version.rows }): void {
    this.records.length = this.prefixLength;
    this.count = this.prefixCount;
    this.rows = rows;
    this.blocks.length = Math.max(0, length - this.writtenLength);
    this.mustTruncate ||= length < this.writtenLength;
    this.writtenLength = Math.min(this.writtenLength, length);
  }

  commit(gtid: Gtid): void {
    const { version } = this;
    if (this.rows === version.rows) return;
    version.rows = this.rows;
    version.lastGtid = gtid;
    version.index.add(gtid);
    this.committedLength = this.sealedLength;
    this.prefixLength = this.records.length;
    this.prefixCount = this.count;
    const isSpanFull = version.index.isSpanFull(this.committedLength);
    if (++this.transactions >= this.limits.transactions || isSpanFull) this.sealCommitted();
    if (isSpanFull) version.index.closeSpan(this.committedLength);
  }

  /** Puts all that is committed in the files. After a failure it can be called again. */
  write(): void {
    const { version } = this;
    this.sealCommitted();
    this.writeBlocks();
    if (version.index.unwritten.length > 0) {
      writeIndex(version.index);
      this.unsynced.add(version.index.path);
    }
    if (version.length < this.committedLength) version.updatedAt = Date.now();
    version.length = this.committedLength;
    this.records.shrinkTo(KEPT_CAPACITY);
    this.blocks.shrinkTo(KEPT_CAPACITY);
  }

  /** Gives back the buffers, for a table that may stay quiet. */
  rest(): void {
    this.records.shrinkTo(this.records.length);
    this.blocks.shrinkTo(this.blocks.length);
  }

  /** Undoes the version's creation. */
  remove(): void {
    this.files.close(this.version.dataPath);
    if (this.exists) for (const path of this.version.paths) rmSync(path, { force: true });
  }

  private seal(): void {
    this.sealCommitted();
    if (this.count > 0) appendBlock(this.blocks, this.version.head.header, this.count, this.records.contents());
    this.records.length = this.count = 0;
  }

  private sealCommitted(): void {
    if (this.prefixCount === 0) return;
    const { records } = this;
    appendBlock(this.blocks, this.version.head.header, this.prefixCount, records.bytes.subarray(0, this.prefixLength));
    records.discard(this.prefixLength);
    this.count -= this.prefixCount;
    this.prefixLength = this.prefixCount = this.transactions = 0;
    this.committedLength = this.sealedLength;
  }

  /** Compressed events can make one batch arbitrarily large. */
  private writeEarly(): void {
    try {
      this.writeBlocks();
    } catch {
      // `write` meets the same failure, at a point where it can be waited out.
    }
  }

  private writeBlocks(): void {
    if (this.blocks.length === 0 && !this.mustTruncate) return;
    const { dataPath, schemaPath, head } = this.version;
    const fd = this.files.get(dataPath, this.exists ? 'r+' : 'wx');
    this.exists = true;
    if (this.writtenLength === 0) {
      writeFileSync(schemaPath, head.schemaText);
      this.unsynced.add(schemaPath);
    }
    if (this.mustTruncate) ftruncateSync(fd, this.writtenLength);
    this.mustTruncate = true; // Until the write below is known to be whole.
    writeFully(fd, this.blocks.bytes, this.writtenLength, 0, this.blocks.length);
    this.mustTruncate = false;
    this.unsynced.add(dataPath);
    this.writtenLength += this.blocks.length;
    this.blocks.length = 0;
  }
}

export function writeIndex(index: GtidIndex): void {
  const fd = openSync(index.path, constants.O_WRONLY | constants.O_CREAT);
  try {
    writeFully(fd, index.unwritten, index.length);
  } finally {
    closeSync(fd);
  }
  index.markWritten();
}
