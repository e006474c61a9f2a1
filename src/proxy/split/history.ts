import { Command } from '../../mysql/protocol.js';
import type { Repeatable } from '../classify/traits.js';
import type { Request } from '../request.js';

export interface Entry extends Repeatable {
  /** Rises by one with each entry. A connection remembers the last that it has been given. */
  readonly serial: number;
  readonly request: Request;
}

const MAX_BYTES = 16 << 20;

/** The commands that give a new connection this session's state, in order. */
export class History {
  /** Never changed in place, so holding on to it keeps the history of that moment. */
  entries: readonly Entry[] = [];
  serial = 0;
  /** That of the last entry which changed how statements are read. */
  contextSerial = 0;
  /** False once entries have been dropped that a new connection would need. */
  isWhole = true;
  private lastUse: Entry | undefined;

  add(request: Request, repeatable: Repeatable): void {
    if (repeatable.setsContext && repeatable.needs === 'nothing') {
      // Pools set the same database or charset again at each use.
      const last = this.entries.findLast(({ setsContext }) => setsContext);
      if (last?.serial === this.contextSerial && last.request.bytes.equals(request.bytes)) return;
    }
    const entry = { ...repeatable, request, serial: ++this.serial };
    if (entry.setsContext) this.contextSerial = entry.serial;
    if (entry.key === 'USE') this.lastUse = entry;
    this.entries = entry.key === undefined ? [...this.entries, entry] : compact([...this.entries, entry]);
  }

  remove(isObsolete: (entry: Entry) => boolean): void {
    this.entries = this.entries.filter((entry) => !isObsolete(entry));
  }

  /** COM_RESET_CONNECTION undoes everything but the choice of database. */
  reset(request: Request): void {
    this.entries = this.lastUse === undefined ? [] : [this.lastUse];
    this.isWhole = true;
    this.add(request, { setsContext: false, needs: 'nothing' });
    this.contextSerial = this.serial;
  }

  /** The oldest entries that do not fit. Binary prepared statements do not count: servers limit those. */
  excess(maxCount: number): Entry[] {
    let [count, bytes] = [0, 0];
    return this.entries.toReversed().filter(({ request }) => {
      if (request.command === Command.STMT_PREPARE || request.command === Command.RESET_CONNECTION) return false;
      bytes += request.bytes.length;
      return ++count > maxCount || bytes > MAX_BYTES;
    });
  }
}

/** Drops each entry that a later one overwrites before anything has depended on it. */
function compact(entries: readonly Entry[]): Entry[] {
  const overwritten = new Set<string>();
  const overwrittenContext = new Set<string>();
  const kept: Entry[] = [];
  for (const entry of entries.toReversed()) {
    const keys = entry.setsContext ? overwrittenContext : overwritten;
    if (entry.key !== undefined && keys.has(entry.key)) continue;
    kept.push(entry);
    if (entry.key !== undefined) keys.add(entry.key);
    if (entry.needs !== 'nothing') overwrittenContext.clear();
    if (entry.needs === 'everything') overwritten.clear();
  }
  return kept.reverse();
}
