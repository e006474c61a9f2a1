// Log files on disk: plain, or compressed in Zstandard's seekable format, which the zstd command also reads.
import { readSync } from 'node:fs';
import { open, rename, rm, utimes, writeFile, type FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf, CorruptDataError, UserError } from '../../base/errors.js';
import { isDiskQuick, readInPlace, syncPath } from '../../base/files.js';

export const COMPRESSED_ENDING = '.zst';

export interface LogFile {
  /** Uncompressed. */
  size(): Promise<number>;
  /** Returns how many bytes it read. */
  read(target: Buffer, length: number, position: number): Promise<number>;
  close(): Promise<void>;
}

type Zstd = typeof import('@bokuweb/zstd-wasm');

// Small enough that one frame holds up the event loop for only a few milliseconds.
const FRAME_SIZE = 256 << 10;
const SKIPPABLE_MAGIC = 0x184d2a5e;
const SEEKABLE_MAGIC = 0x8f92eab1;
const FOOTER_SIZE = 9;
const ENTRY_SIZE = 8;

let zstd: Promise<Zstd> | undefined;
const loadZstd = (): Promise<Zstd> =>
  (zstd ??= import('@bokuweb/zstd-wasm').then(async (library) => {
    await library.init();
    return library;
  }));

/** Opens `path`, or its compressed successor. */
export async function openLogFile(path: string): Promise<LogFile> {
  if (path.endsWith(COMPRESSED_ENDING)) return openCompressed(path);
  try {
    return plainFile(await open(path, 'r'));
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
    return openCompressed(path + COMPRESSED_ENDING).catch((second: unknown) => {
      throw codeOf(second) === 'ENOENT' ? error : second;
    });
  }
}

function plainFile(handle: FileHandle): LogFile {
  return {
    size: async () => (await handle.stat()).size,
    async read(target, length, position) {
      if (isDiskQuick()) return readInPlace(() => readSync(handle.fd, target, 0, length, position));
      return (await handle.read(target, 0, length, position)).bytesRead;
    },
    close: () => handle.close(),
  };
}

async function openCompressed(path: string): Promise<LogFile> {
  const handle = await open(path, 'r');
  try {
    const [library, { offsets, size }] = [await loadZstd(), await readSeekTable(handle, path)];
    let cached: { index: number; plain: Uint8Array } | undefined;
    const frame = async (index: number): Promise<Uint8Array> => {
      if (cached?.index === index) return cached.plain;
      const packed = await readRange(handle, offsets[index], offsets[index + 1] - offsets[index]);
      const plain = decompress(library, packed);
      if (plain?.length !== Math.min(FRAME_SIZE, size - index * FRAME_SIZE))
        throw new CorruptDataError(`The compressed frame at byte ${offsets[index]} is damaged`);
      return (cached = { index, plain }).plain;
    };
    return {
      size: () => Promise.resolve(size),
      async read(target, length, position) {
        const end = Math.min(size, position + length);
        for (let at = position; at < end;) {
          const from = at % FRAME_SIZE;
          const part = (await frame(Math.floor(at / FRAME_SIZE))).subarray(from, from + end - at);
          target.set(part, at - position);
          at += part.length;
        }
        return Math.max(0, end - position);
      },
      close: () => handle.close(),
    };
  } catch (error) {
    await handle.close();
    throw error;
  }
}

function decompress(library: Zstd, packed: Uint8Array): Uint8Array | undefined {
  try {
    return library.decompress(packed);
  } catch {
    return undefined;
  }
}

async function readSeekTable(handle: FileHandle, path: string): Promise<{ offsets: number[]; size: number }> {
  const foreign = new UserError(`${path} is cut short, or Tailrace did not compress it. Unpack it with zstd -d.`);
  const footerAt = (await handle.stat()).size - FOOTER_SIZE;
  if (footerAt < 0) throw foreign;
  const footer = await readRange(handle, footerAt, FOOTER_SIZE);
  const tableSize = footer.readUInt32LE(0) * ENTRY_SIZE;
  if (footer.readUInt32LE(5) !== SEEKABLE_MAGIC || footer[4] !== 0 || tableSize > footerAt) throw foreign;
  const table = await readRange(handle, footerAt - tableSize, tableSize);
  const offsets = [0];
  let size = 0;
  for (let at = 0; at < tableSize; at += ENTRY_SIZE) {
    const [packedSize, plainSize] = [table.readUInt32LE(at), table.readUInt32LE(at + 4)];
    if (size % FRAME_SIZE !== 0 || plainSize > FRAME_SIZE || packedSize > 2 * FRAME_SIZE) throw foreign;
    offsets.push(offsets[offsets.length - 1] + packedSize);
    size += plainSize;
  }
  return { offsets, size };
}

async function readRange(handle: FileHandle, position: number, length: number): Promise<Buffer> {
  const bytes = Buffer.alloc(length);
  return bytes.subarray(0, (await handle.read(bytes, 0, length, position)).bytesRead);
}

/** Writes a durable compressed copy of `path` beside it, with the same time of change. */
export async function compressLogFile(path: string, signal: AbortSignal): Promise<void> {
  const library = await loadZstd();
  const draft = `${path}${COMPRESSED_ENDING}.tmp`;
  const source = await open(path, 'r');
  try {
    const { size, mtime, mode } = await source.stat();
    const frames = Math.ceil(size / FRAME_SIZE);
    const table = Buffer.alloc(8 + frames * ENTRY_SIZE + FOOTER_SIZE);
    table.writeUInt32LE(SKIPPABLE_MAGIC);
    table.writeUInt32LE(table.length - 8, 4);
    table.writeUInt32LE(frames, table.length - FOOTER_SIZE);
    table.writeUInt32LE(SEEKABLE_MAGIC, table.length - 4);
    const target = await open(draft, 'w', mode);
    try {
      for (let index = 0; index < frames; index++) {
        signal.throwIfAborted();
        const plain = await readRange(source, index * FRAME_SIZE, FRAME_SIZE);
        const packed = library.compress(plain, 3);
        table.writeUInt32LE(packed.length, 8 + index * ENTRY_SIZE);
        table.writeUInt32LE(plain.length, 12 + index * ENTRY_SIZE);
        await target.writeFile(packed);
      }
      await target.writeFile(table);
      await target.sync();
    } finally {
      await target.close();
    }
    await utimes(draft, mtime, mtime);
    await rename(draft, path + COMPRESSED_ENDING);
    await syncPath(dirname(path));
  } finally {
    await source.close();
  }
}

/** Turns the compressed successor of `path` back into a plain file. */
export async function unpackLogFile(path: string): Promise<void> {
  const source = await openCompressed(path + COMPRESSED_ENDING);
  async function* frames(): AsyncGenerator<Buffer> {
    for (let at = 0; at < (await source.size()); at += FRAME_SIZE) {
      const bytes = Buffer.alloc(FRAME_SIZE);
      yield bytes.subarray(0, await source.read(bytes, FRAME_SIZE, at));
    }
  }
  await writeFile(`${path}.tmp`, frames(), { mode: 0o640 }).finally(() => source.close());
  await syncPath(`${path}.tmp`);
  await rename(`${path}.tmp`, path);
  await syncPath(dirname(path));
  await rm(path + COMPRESSED_ENDING);
}
