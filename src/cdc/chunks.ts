// Runs of blocks, read and put in a client's format.
import { appendBlock, recordsOf } from '../avro/container.js';
import { AvroReader } from '../avro/encoding.js';
import { JsonRenderer } from '../avro/json-renderer.js';
import { readEnvelope, walkRecords, type Envelope } from '../avro/records.js';
import type { StoredVersion } from '../avro/stored-version.js';
import { ByteWriter } from '../base/byte-writer.js';
import type { Gtid } from '../binlog/gtid.js';

export type Format = 'JSON' | 'AVRO';

export interface Chunk {
  readonly bytes: Buffer;
  /** The offset after its last block. */
  readonly end: number;
  /** Of its first record. */
  readonly first?: Envelope;
}

/** Buffers that a chunk lives in until they are used again. */
export class Scratch {
  readonly input = new ByteWriter(0);
  readonly output = new ByteWriter(0);

  shrinkTo(capacity: number): void {
    this.input.length = this.output.length = 0;
    this.input.shrinkTo(capacity);
    this.output.shrinkTo(capacity);
  }
}

const renderers = new WeakMap<StoredVersion, JsonRenderer>();

function rendererOf(version: StoredVersion): JsonRenderer {
  const renderer = renderers.get(version) ?? new JsonRenderer(version.head.schema, { terminator: '\n' });
  renderers.set(version, renderer);
  return renderer;
}

/** About `size` bytes of records from `offset` on. With `from`, it starts at the first record that passes. */
export async function readChunk(
  version: StoredVersion,
  offset: number,
  { format, size, scratch, from }: { format: Format; size: number; scratch: Scratch; from?: (gtid: Gtid) => boolean },
): Promise<Chunk> {
  const { header, schema } = version.head;
  const { input, output } = scratch;
  const blocks = await version.readBlocks(
    offset,
    version.visibleLength,
    header.codec === 'null' ? size : size >> 2,
    input,
  );
  let first: Envelope | undefined;
  let end = offset;
  output.length = 0;
  for (const block of blocks) {
    // Well-compressed blocks can be a thousand times their size.
    if (output.length > 8 * size) break;
    end = offset + block.end;
    if (format === 'AVRO' && first !== undefined) {
      output.append(input.bytes, block.start, block.end);
      continue;
    }
    const records = recordsOf(header, block);
    let [start, count] = [0, block.count];
    for (const record of first === undefined && from !== undefined ? walkRecords(schema, records) : []) {
      start = record.start;
      if (from?.(record.envelope)) break;
      count--;
    }
    if (count === 0) continue;
    first ??= readEnvelope(new AvroReader(records, start));
    if (format === 'JSON') rendererOf(version).renderAll(records, output, start);
    else if (start === 0) output.append(input.bytes, block.start, block.end);
    else appendBlock(output, header, count, records.subarray(start));
  }
  return { bytes: output.contents(), end, first };
}

const SHARED_BYTES = 16 << 20;
const SHARED_CHUNKS = 4096;
const SHARED_READ = 64 << 10;

/** Recent chunks, so that the readers of one table read and render each row once. */
export class SharedChunks {
  /** How many chunks were made, not found. */
  made = 0;
  private readonly chunks = new Map<string, { chunk: Promise<Chunk>; size: number }>();
  private size = 0;
  private readonly spares: Scratch[] = [];

  get(version: StoredVersion, offset: number, format: Format): Promise<Chunk> {
    const key = `${format}${offset} ${version.name}`;
    const known = this.chunks.get(key);
    if (known !== undefined) return known.chunk;
    const entry = { chunk: this.make(version, offset, format), size: 0 };
    this.chunks.set(key, entry);
    entry.chunk.then(
      ({ bytes }) => {
        if (this.chunks.get(key) === entry) this.size += entry.size = bytes.length;
        this.evict();
      },
      () => this.chunks.delete(key),
    );
    return entry.chunk;
  }

  private async make(version: StoredVersion, offset: number, format: Format): Promise<Chunk> {
    this.made++;
    const scratch = this.spares.pop() ?? new Scratch();
    const chunk = await readChunk(version, offset, { format, size: SHARED_READ, scratch });
    const bytes = Buffer.from(chunk.bytes);
    scratch.shrinkTo(1 << 20);
    if (this.spares.length < 4) this.spares.push(scratch);
    return { ...chunk, bytes };
  }

  private evict(): void {
    for (const [key, { size }] of this.chunks) {
      if (this.size <= SHARED_BYTES && this.chunks.size <= SHARED_CHUNKS) return;
      this.chunks.delete(key);
      this.size -= size;
    }
  }
}
