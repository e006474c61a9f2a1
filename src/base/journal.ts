import { open } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { ByteWriter } from './byte-writer.js';
import { CorruptDataError, UserError } from './errors.js';
import { readIfPresent, replaceFile } from './files.js';

/** New values by key. `undefined` deletes. */
export type StateChanges = Map<string, string | undefined>;

const FORMAT = 1;
const HEADER = `tailrace-state ${FORMAT}\n`;
const NEWLINE = 10;

export function applyChanges(state: Map<string, string>, changes: Iterable<[string, string | null | undefined]>): void {
  for (const [key, value] of changes) {
    if (typeof value === 'string') state.set(key, value);
    else state.delete(key);
  }
}

/**
 * Durable key-value state whose updates are atomic and cost what they change. The file is a header line, then a line
 * for each update: a CRC-32, and the changes as JSON. It is rewritten whole when the updates outgrow the first line.
 */
export class StateJournal {
  private constructor(
    readonly path: string,
    /** What is durable. */
    readonly state: Map<string, string>,
    private length: number,
    private compactLength: number,
  ) {}

  /** Changes nothing on disk, so it also suits a reader beside the writer. A missing file gives an empty state. */
  static open(path: string): StateJournal {
    const state = new Map<string, string>();
    const bytes = readIfPresent(path);
    if (bytes === undefined) return new StateJournal(path, state, 0, 0);
    checkHeader(path, bytes);
    const firstEnd = bytes.indexOf(NEWLINE, HEADER.length) + 1;
    let at = HEADER.length;
    for (let end = firstEnd; end > 0; at = end, end = bytes.indexOf(NEWLINE, at) + 1) {
      const changes = parseLine(bytes.subarray(at, end - 1));
      if (changes === undefined) break;
      applyChanges(state, changes);
    }
    // A crash can tear only the last update, and never the first, which is written by a rename.
    if (at === HEADER.length || hasValidLine(bytes.subarray(at)))
      throw new CorruptDataError(`${path} is damaged at offset ${at}. Restore its folder from a backup.`);
    return new StateJournal(path, state, at, firstEnd);
  }

  get exists(): boolean {
    return this.length > 0;
  }

  /** One call at a time. After a failure the same changes, or a superset, may be written again. */
  async write(changes: StateChanges): Promise<void> {
    if (!this.exists || this.length > 2 * this.compactLength + (256 << 10)) {
      const next = new Map(this.state);
      applyChanges(next, changes);
      const content = formatLine(next, HEADER);
      await replaceFile(this.path, content, 0o600);
      this.length = this.compactLength = content.length;
    } else if (changes.size > 0) await this.append(formatLine(changes));
    applyChanges(this.state, changes);
  }

  private async append(line: Buffer): Promise<void> {
    const file = await open(this.path, 'a');
    try {
      await file.truncate(this.length);
      await file.appendFile(line);
      await file.datasync();
    } finally {
      await file.close();
    }
    this.length += line.length;
  }
}

function checkHeader(path: string, bytes: Buffer): void {
  const format = /^tailrace-state (\d+)\n/.exec(bytes.toString('latin1', 0, 32))?.[1];
  if (format === undefined)
    throw new CorruptDataError(`${path} is not a state file. Restore its folder from a backup.`);
  if (Number(format) !== FORMAT)
    throw new UserError(`${path} has format ${format}, which a later Tailrace wrote. Upgrade Tailrace.`);
}

/** Entry by entry, because the state of many tables would otherwise be in memory several times over. */
function formatLine(changes: StateChanges, prefix = ''): Buffer {
  let size = 0;
  for (const [key, value] of changes) size += key.length + (value?.length ?? 0);
  const line = new ByteWriter(2 * size);
  line.appendText(`${prefix}00000000 [`);
  const jsonStart = line.length - 1;
  for (const entry of changes) line.appendText((line.length > jsonStart + 1 ? ',' : '') + JSON.stringify(entry));
  line.appendText(']\n');
  const checksum = crc32(line.bytes.subarray(jsonStart, line.length - 1));
  line.bytes.write(checksum.toString(16).padStart(8, '0'), prefix.length);
  return line.contents();
}

function parseLine(line: Buffer): [string, string | null][] | undefined {
  const json = line.subarray(9);
  if (json.length === 0 || parseInt(line.toString('latin1', 0, 8), 16) !== crc32(json)) return undefined;
  return JSON.parse(json.toString()) as [string, string | null][];
}

function hasValidLine(bytes: Buffer): boolean {
  for (let at = 0, end; (end = bytes.indexOf(NEWLINE, at)) >= 0; at = end + 1)
    if (parseLine(bytes.subarray(at, end)) !== undefined) return true;
  return false;
}
