import { readFileSync, writeSync } from 'node:fs';
import { open, rename } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf } from './errors.js';

const SLOW_READ_MS = 1;
/** So waiting for the disk takes no more than about a twentieth of this thread's time. */
const SLOW_PENALTY = 20;
let slowUntil = 0;

/** Replaces a file so that a crash leaves the old or the new content, never a mixture. */
export async function replaceFile(path: string, content: string | Buffer, mode = 0o644): Promise<void> {
  const temporary = `${path}.tmp`;
  const file = await open(temporary, 'w', mode);
  try {
    await file.writeFile(content);
    await file.sync();
  } finally {
    await file.close();
  }
  await rename(temporary, path);
  await syncPath(dirname(path));
}

/** Makes a file's content, or a folder's entries, durable. */
export async function syncPath(path: string): Promise<void> {
  const file = await open(path, 'r');
  try {
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Writes every byte or throws: a nearly full disk first shows as a short write. */
export function writeFully(fd: number, bytes: Buffer, position: number, start = 0, end = bytes.length): void {
  for (let at = start; at < end;) at += writeSync(fd, bytes, at, end - at, position + at - start);
}

export function readIfPresent(path: string): Buffer | undefined {
  try {
    return readFileSync(path);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Whether `readInPlace` may be used now. */
export const isDiskQuick = (): boolean => performance.now() >= slowUntil;

/**
 * Reading cached pages on this thread takes half the time of a trip through the thread pool. A read that had to wait
 * for the disk sends all reads there for a while, so that a reader far behind does not hold up the others.
 */
export function readInPlace(read: () => number): number {
  const began = performance.now();
  const count = read();
  const took = performance.now() - began;
  if (took > SLOW_READ_MS) slowUntil = began + SLOW_PENALTY * Math.min(took, 1000);
  return count;
}
