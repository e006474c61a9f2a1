import { createHash } from 'node:crypto';
import type { OtherTable } from './stream-schema.js';

/** File systems allow 255 bytes, which two names of 64 characters can exceed. */
const MAX_STEM_BYTES = 200;

function escapeName(name: string): string {
  return name.replace(/[^ -~\x80-\uffff]|[/\\.%:*?"<>|~]/g, (unsafe) =>
    `%${unsafe.charCodeAt(0).toString(16).padStart(2, '0')}`.toUpperCase(),
  );
}

/** `database.table`, safe as the start of a file name and different for every table. */
export function fileStem({ database, table }: OtherTable): string {
  const stem = `${escapeName(database)}.${escapeName(table)}`;
  if (Buffer.byteLength(stem) <= MAX_STEM_BYTES) return stem;
  return `${[...stem].slice(0, 50).join('')}~${createHash('sha256').update(stem).digest('hex').slice(0, 24)}`;
}

/** A version's file name without its extension. */
export function versionName(table: OtherTable, version: number): string {
  return `${fileStem(table)}.${String(version).padStart(6, '0')}`;
}

export interface FileName {
  /** Without the extension. */
  name: string;
  stem: string;
  version: number;
  extension: 'avro' | 'avsc' | 'index';
}

export function parseFileName(file: string): FileName | undefined {
  const match = /^((.+)\.(\d{6,}))\.(avro|avsc|index)$/s.exec(file);
  if (match === null) return undefined;
  return { name: match[1], stem: match[2], version: Number(match[3]), extension: match[4] as FileName['extension'] };
}

/** The table that `database.table` names, with or without escapes. */
export function parseStem(stem: string): OtherTable | undefined {
  const unescape = (name: string): string =>
    name.replace(/%([0-7][\da-f])/gi, (_, code: string) => String.fromCharCode(parseInt(code, 16)));
  const dot = stem.indexOf('.');
  return dot < 0 ? undefined : { database: unescape(stem.slice(0, dot)), table: unescape(stem.slice(dot + 1)) };
}
