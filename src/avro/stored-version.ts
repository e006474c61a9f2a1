import { closeSync, openSync, readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { ByteWriter } from '../base/byte-writer.js';
import { CorruptDataError, messageOf } from '../base/errors.js';
import { isDiskQuick, readIfPresent, readInPlace } from '../base/files.js';
import { formatGtid, parseGtid, type Gtid } from '../binlog/gtid.js';
import { parseHeader, splitBlocks, type Block, type ContainerHeader } from './container.js';
import { AvroEndsEarlyError } from './encoding.js';
import { GtidIndex, type SavedIndex } from './gtid-index.js';
import type { OtherTable, StreamSchema } from './stream-schema.js';

/** What a checkpoint holds for one version. */
export interface SavedVersion extends OtherTable {
  version: number;
  /** Of the statement that began it. */
  gtid?: string;
  length: number;
  rows: number;
  lastGtid?: string;
  /** When it last grew, in milliseconds since 1970. */
  updatedAt: number;
  index: SavedIndex;
  /** MaxScale wrote it, and it is never changed. */
  isForeign?: true;
}

export interface VersionHead {
  header: ContainerHeader;
  schema: StreamSchema;
  /** The schema as JSON clients get it. */
  schemaText: string;
}

/** Data this fresh is in the page cache, and a live reader is waiting for it. */
const FRESH_MS = 2000;
const FRESH_BYTES = 256 << 10;

/** One version of a table: its `.avro`, `.avsc` and `.index` files. */
export class StoredVersion implements OtherTable {
  readonly database: string;
  readonly table: string;
  readonly version: number;
  readonly gtid?: Gtid;
  readonly isForeign: boolean;
  readonly dataPath: string;
  readonly schemaPath: string;
  readonly index: GtidIndex;
  /** The committed part of the data file. */
  length: number;
  /** How much of that readers may see. */
  visibleLength: number;
  rows: number;
  lastGtid?: Gtid;
  updatedAt: number;

  constructor(
    folder: string,
    /** The files' name without an extension. */
    readonly name: string,
    saved: SavedVersion,
    private loadedHead?: VersionHead,
  ) {
    ({ database: this.database, table: this.table, version: this.version } = saved);
    ({ length: this.length, length: this.visibleLength, rows: this.rows, updatedAt: this.updatedAt } = saved);
    this.gtid = saved.gtid === undefined ? undefined : parseGtid(saved.gtid);
    this.lastGtid = saved.lastGtid === undefined ? undefined : parseGtid(saved.lastGtid);
    this.isForeign = saved.isForeign === true;
    this.dataPath = join(folder, `${name}.avro`);
    this.schemaPath = join(folder, `${name}.avsc`);
    this.index = new GtidIndex(join(folder, `${name}.index`), saved.index);
  }

  get paths(): string[] {
    return [this.schemaPath, this.index.path, this.dataPath];
  }

  get head(): VersionHead {
    return (this.loadedHead ??= readHead(this.dataPath));
  }

  save(): SavedVersion {
    const { database, table, version, length, rows, updatedAt } = this;
    return {
      ...{ database, table, version, length, rows, updatedAt },
      gtid: this.gtid && formatGtid(this.gtid),
      lastGtid: this.lastGtid && formatGtid(this.lastGtid),
      index: this.index.save(),
      ...(this.isForeign && { isForeign: true }),
    };
  }

  /**
   * Reads at least one of the blocks between `offset` and `limit`, and no more than `size` bytes unless one block is
   * larger. The blocks lie in `scratch`, at their offset less `offset`.
   */
  async readBlocks(offset: number, limit: number, size: number, scratch = new ByteWriter(0)): Promise<Block[]> {
    scratch.length = 0;
    for (let wanted = Math.min(size, limit - offset); ;) {
      scratch.reserve(wanted - scratch.length);
      await this.fill(scratch, offset, wanted);
      const { blocks, neededLength } = this.locating(offset, () => splitBlocks(this.head.header, scratch.contents()));
      if (blocks.length > 0) return blocks;
      if (scratch.length < wanted || offset + neededLength > limit)
        throw new TornBlockError(`${this.dataPath} has an unfinished block at offset ${offset}`);
      wanted = neededLength;
    }
  }

  /** Each block from `start` to `end`, with its offset. A block is valid until the next is asked for. */
  async *blocks(start: number, end: number): AsyncGenerator<{ block: Block; offset: number }> {
    const scratch = new ByteWriter(0);
    for (let offset = start; offset < end;) {
      const blocks = await this.readBlocks(offset, end, 256 << 10, scratch);
      for (const block of blocks) yield { block, offset: offset + block.start };
      offset += blocks[blocks.length - 1].end;
    }
  }

  private locating<T>(offset: number, read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw new CorruptDataError(`${this.dataPath} is damaged after offset ${offset}: ${messageOf(error)}`);
    }
  }

  private async fill(scratch: ByteWriter, offset: number, wanted: number): Promise<void> {
    const range = [scratch.bytes, scratch.length, wanted - scratch.length, offset + scratch.length] as const;
    const isFresh = this.length - offset <= FRESH_BYTES && Date.now() - this.updatedAt < FRESH_MS;
    // A reader that is catching up lets the others have their turn.
    if (!isFresh) await setImmediate();
    if (isFresh || isDiskQuick()) {
      scratch.length += readInPlace(() => withFile(this.dataPath, (fd) => readSync(fd, ...range)));
      return;
    }
    const file = await open(this.dataPath, 'r');
    try {
      scratch.length += (await file.read(...range)).bytesRead;
    } finally {
      await file.close();
    }
  }
}

export class TornBlockError extends CorruptDataError {}

function withFile<T>(path: string, use: (fd: number) => T): T {
  const fd = openSync(path, 'r');
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}

/** Throws a CorruptDataError if the file has no whole header. */
export function readHead(dataPath: string): VersionHead {
  try {
    const header = withFile(dataPath, readHeader);
    // MaxScale's headers spell `"int"` as `{"type":"int"}`, and leave the attributes to the .avsc file.
    const simplified = header.schemaText.replace(/\{"type":("\w+")\}/g, '$1');
    const schema = JSON.parse(simplified) as StreamSchema;
    if (schema.change !== undefined) return { header, schema, schemaText: header.schemaText };
    const full = JSON.parse(readIfPresent(dataPath.replace(/avro$/, 'avsc'))?.toString() ?? simplified) as StreamSchema;
    const fields = schema.fields.map((field, index) => ({ ...full.fields[index], ...field }));
    return { header, schema: { ...full, fields }, schemaText: JSON.stringify(full) };
  } catch (error) {
    if (!(error instanceof CorruptDataError || error instanceof SyntaxError)) throw error;
    throw new CorruptDataError(`${dataPath} has a damaged header: ${error.message}`);
  }
}

function readHeader(fd: number): ContainerHeader {
  for (let size = 4096; ; size *= 8) {
    const bytes = Buffer.allocUnsafe(size);
    const length = readSync(fd, bytes, 0, size, 0);
    try {
      return parseHeader(bytes.subarray(0, length));
    } catch (error) {
      if (!(error instanceof AvroEndsEarlyError) || length < size || size > 8 << 20) throw error;
    }
  }
}
