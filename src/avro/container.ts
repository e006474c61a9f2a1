// Avro object container files: a header, then blocks of records that each end in the header's sync marker.
import { randomBytes } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { ByteWriter } from '../base/byte-writer.js';
import { CorruptDataError, UserError } from '../base/errors.js';
import { appendCount, appendSized, AvroEndsEarlyError, AvroReader } from './encoding.js';

export type Codec = 'null' | 'deflate';

export interface ContainerHeader {
  /** The schema as JSON. */
  schemaText: string;
  codec: Codec;
  sync: Buffer;
  /** The whole header, as it is in the file. */
  bytes: Buffer;
}

export interface Block {
  count: number;
  /** The records as stored, which `recordsOf` decodes. */
  data: Buffer;
  /** Where the block starts and ends in the buffer that it was found in. */
  start: number;
  end: number;
}

const MAGIC = Buffer.from('Obj\x01', 'latin1');
const SYNC_LENGTH = 16;

export function createHeader(schemaText: string, codec: Codec): ContainerHeader {
  const sync = randomBytes(SYNC_LENGTH);
  const out = new ByteWriter(schemaText.length + 80);
  out.append(MAGIC);
  appendCount(out, 2);
  for (const text of ['avro.codec', codec, 'avro.schema', schemaText]) appendSized(out, Buffer.from(text));
  appendCount(out, 0);
  out.append(sync);
  return { schemaText, codec, sync, bytes: out.contents() };
}

/** Throws an AvroEndsEarlyError if the buffer holds only part of a header. */
export function parseHeader(bytes: Buffer): ContainerHeader {
  const reader = new AvroReader(bytes);
  if (!MAGIC.equals(bytes.subarray(reader.skip(MAGIC.length), reader.position)))
    throw new CorruptDataError('It is not an Avro container');
  const metadata = new Map<string, string>();
  for (let count = reader.number(); count !== 0; count = reader.number()) {
    if (count < 0) reader.number(); // The entries' size in bytes.
    for (let left = Math.abs(count); left > 0; left--)
      metadata.set(reader.sized().toString(), reader.sized().toString());
  }
  const codec = metadata.get('avro.codec') ?? 'null';
  if (codec !== 'null' && codec !== 'deflate') throw new UserError(`Its codec, ${codec}, is not supported`);
  const syncStart = reader.skip(SYNC_LENGTH);
  const header = Buffer.from(bytes.subarray(0, reader.position));
  return { schemaText: metadata.get('avro.schema') ?? '', codec, sync: header.subarray(syncStart), bytes: header };
}

export function appendBlock(out: ByteWriter, header: ContainerHeader, count: number, records: Buffer): void {
  appendCount(out, count);
  appendSized(out, header.codec === 'deflate' ? deflateRawSync(records, { level: 3 }) : records);
  out.append(header.sync);
}

/** The whole blocks at the start of `bytes`, and how many bytes it would take to hold one more. */
export function splitBlocks(header: ContainerHeader, bytes: Buffer): { blocks: Block[]; neededLength: number } {
  const blocks: Block[] = [];
  const reader = new AvroReader(bytes);
  for (;;) {
    const start = reader.position;
    const sizes = readBlockSizes(reader);
    if (sizes === undefined) return { blocks, neededLength: bytes.length + 1 };
    const dataEnd = reader.position + sizes.length;
    const end = dataEnd + SYNC_LENGTH;
    if (!(sizes.count >= 0 && sizes.length >= 0)) throw new CorruptDataError('A block has a negative size');
    if (end > bytes.length) return { blocks, neededLength: end };
    if (header.sync.compare(bytes, dataEnd, end) !== 0) throw new CorruptDataError('A block lacks its sync marker');
    blocks.push({ count: sizes.count, data: bytes.subarray(reader.position, dataEnd), start, end });
    reader.position = end;
  }
}

function readBlockSizes(reader: AvroReader): { count: number; length: number } | undefined {
  if (reader.position + SYNC_LENGTH > reader.bytes.length) return undefined;
  try {
    return { count: reader.number(), length: reader.number() };
  } catch (error) {
    if (error instanceof AvroEndsEarlyError) return undefined;
    throw error;
  }
}

export function recordsOf(header: ContainerHeader, block: Block): Buffer {
  return header.codec === 'deflate' ? inflateRawSync(block.data, { chunkSize: 128 << 10 }) : block.data;
}
