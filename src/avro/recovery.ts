// Brings a folder back to its last checkpoint.
import { readdirSync, rmSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { CorruptDataError, UserError } from '../base/errors.js';
import type { StateChanges } from '../base/journal.js';
import type { Logger } from '../base/log.js';
import { STATE_FILE, type StoreContents, type StoredTable } from './contents.js';
import { parseFileName, type FileName } from './file-names.js';
import { readHead } from './stored-version.js';

export interface Strangers {
  /** Avro files that MaxScale wrote. */
  containers: FileName[];
  /** Schema files with no Avro file, which users supply. */
  schemas: FileName[];
}

/** Cuts tails and deletes later versions. Adds to `changes` what the next checkpoint must hold. */
export function recover(contents: StoreContents, changes: StateChanges, log: Logger): Strangers {
  const { folder } = contents;
  const present = new Set(readdirSync(folder));
  const known = new Set<string>();
  for (const table of contents.tables) {
    cutTail(table);
    while (!present.has(`${table.versions[0].name}.avro`) && table.versions.length > 1) {
      log.warn(`${table.versions[0].dataPath} was deleted, so its table's stream now starts later`);
      table.dropOldest(changes);
    }
    for (const { name } of table.versions) known.add(name);
  }
  const strangers: Strangers = { containers: [], schemas: [] };
  for (const file of [...present].map(parseFileName)) {
    if (file === undefined || known.has(file.name)) continue;
    const base = join(folder, file.name);
    if (file.extension === 'avsc' && !present.has(`${file.name}.avro`)) {
      // One with an earlier number was left behind when its Avro file was deleted by hand.
      const isNext = file.version > (contents.find(file.stem)?.latest.version ?? 0);
      if (isNext && statSync(`${base}.avsc`).size > 0) strangers.schemas.push(file);
    } else if (file.extension === 'avro') {
      if (!isOwnContainer(`${base}.avro`, contents.journal.exists)) strangers.containers.push(file);
      else if (contents.journal.exists)
        for (const extension of ['avsc', 'index', 'avro']) rmSync(`${base}.${extension}`, { force: true });
      else
        throw new UserError(
          `${folder} has Avro files but no ${STATE_FILE}. Restore that file from a backup, or empty the folder to convert again.`,
        );
    }
  }
  return strangers;
}

/** Leaves whatever else is in the folder. The state goes first, so that no crash leaves it naming missing files. */
export function deleteStore(folder: string): void {
  const states = [STATE_FILE, 'current_gtid.txt', 'avro-conversion.ini', 'avro.index'];
  for (const file of [...states, ...readdirSync(folder).filter((file) => parseFileName(file))])
    rmSync(join(folder, file), { force: true });
}

/** Only a table's latest version can have grown since the checkpoint. */
function cutTail({ latest }: StoredTable): void {
  if (latest.isForeign) return;
  for (const [path, length] of [
    [latest.dataPath, latest.length],
    [latest.index.path, latest.index.length],
  ] as const) {
    const size = statSync(path, { throwIfNoEntry: false })?.size ?? 0;
    if (size > length) truncateSync(path, length);
    if (size < length)
      throw new CorruptDataError(
        `${path} has ${size} bytes, but ${length} were stored. Restore its folder from a backup, or empty it to convert again.`,
      );
  }
}

/** Where Tailrace has been at work, a torn header is from its own crash. */
function isOwnContainer(path: string, hasJournal: boolean): boolean {
  try {
    return readHead(path).schema.change !== undefined;
  } catch (error) {
    if (hasJournal && error instanceof CorruptDataError) return true;
    throw error;
  }
}
