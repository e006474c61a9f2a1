import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const PROJECT_FOLDER = fileURLToPath(new URL('../../..', import.meta.url));
export const CACHE_FOLDER = join(PROJECT_FOLDER, '.cache');
export const TAILRACE_BIN = join(PROJECT_FOLDER, 'bin/tailrace.js');

const folders: string[] = [];
process.on('exit', () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true, maxRetries: 3 })));

/** A new folder that is deleted when the process exits. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'tailrace-test-'));
  folders.push(folder);
  return folder;
}
