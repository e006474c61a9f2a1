// What the store knows beyond its files' own bytes. It lives in `catalog.json`.
import { join } from 'node:path';
import { messageOf, UserError } from '../../base/errors.js';
import { readIfPresent, replaceFile } from '../../base/files.js';
import type { Coordinates } from '../control-events.js';
import type { Gtid } from '../gtid.js';
import { formatGtidList, parseGtidListText } from './gtid-state.js';

export const CATALOG_NAME = 'catalog.json';
export const LOG_FILE_NAME = /^([^/\\\0]{1,200})\.(\d{6,15})$/;
const VERSION = 1;

export interface FileRecord {
  /** The primary's name for it, unless that was taken. */
  readonly name: string;
  readonly sourceName: string;
  /** Who began the file and when. With `sourceName`, this tells it from another primary's. */
  readonly serverId: number;
  readonly createdAt: number;
  /** The GTIDs before its first stored transaction. */
  readonly start: readonly Gtid[];
  /** Whether it does not continue the file before it, because an operator moved the position. */
  followsGap: boolean;
  /** Where a reader that comes from the file before goes on: 4, or the end of the filler at its head. */
  readonly entry: number;
  /** From here on, no transaction of the primary's file is missing. */
  wholeFrom: number;
  /** Up to the end of its last whole transaction. The newest file's is found again at start-up. */
  size: number;
  readonly isDdlOnly: boolean;
}

/** Where an operator wants replication to go on. */
export type RequestedStart = Coordinates | { gtid: string };

export interface Catalog<File extends FileRecord = FileRecord> {
  files: File[];
  /** For each stem, the highest number among purged files. A name never gets a second meaning. */
  purged: Map<string, number>;
  /** The GTID position that each reading service has made durable. */
  consumers: Map<string, string>;
  requestedStart?: RequestedStart;
}

interface Stored {
  version: number;
  files: (Omit<FileRecord, 'start'> & { start: string })[];
  purged: Record<string, number>;
  consumers: Record<string, string>;
  requestedStart?: RequestedStart;
}

export function splitName(name: string): { stem: string; number: number } {
  const [, stem = name, digits = '0'] = LOG_FILE_NAME.exec(name) ?? [];
  return { stem, number: Number(digits) };
}

export function readCatalog(folder: string): Catalog | undefined {
  const path = join(folder, CATALOG_NAME);
  const content = readIfPresent(path);
  if (content === undefined) return undefined;
  try {
    const { version, files, purged, consumers, requestedStart } = JSON.parse(content.toString()) as Stored;
    if (version !== VERSION) throw new Error(`its format is version ${version}, and this Tailrace reads ${VERSION}`);
    if (files.some(({ name }) => !LOG_FILE_NAME.test(name))) throw new Error('it names a file that is no log');
    return {
      files: files.map((file) => ({ ...file, start: parseGtidListText(file.start) })),
      purged: new Map(Object.entries(purged)),
      consumers: new Map(Object.entries(consumers)),
      requestedStart,
    };
  } catch (error) {
    throw new UserError(`Cannot read ${path}: ${messageOf(error)}. Restore it, or start with an empty datadir.`);
  }
}

export function writeCatalog(folder: string, { files, purged, consumers, requestedStart }: Catalog): Promise<void> {
  const records = files.map((file) => {
    const { name, sourceName, serverId, createdAt, followsGap, entry, wholeFrom, size, isDdlOnly } = file;
    const start = formatGtidList(file.start);
    return { name, sourceName, serverId, createdAt, start, followsGap, entry, wholeFrom, size, isDdlOnly };
  });
  const stored: Stored = {
    version: VERSION,
    files: records,
    purged: Object.fromEntries(purged),
    consumers: Object.fromEntries(consumers),
    requestedStart,
  };
  return replaceFile(join(folder, CATALOG_NAME), JSON.stringify(stored));
}
