import { join } from 'node:path';
import { Turns } from '../../base/turns.js';
import type { Gtid } from '../gtid.js';
import { splitName, writeCatalog, type Catalog, type FileRecord, type RequestedStart } from './catalog.js';
import { GtidState } from './gtid-state.js';

/** A place between two transactions, with the GTIDs before it. It saves scanning a file from its start. */
export interface Mark {
  readonly offset: number;
  readonly state: readonly Gtid[];
}

export interface StoredFile extends FileRecord {
  /** Open cursors. They keep the file, and so all later ones, from being purged. */
  readers: number;
  /** When the last cursor left the store here. */
  abandonedAt: number;
  marks: Mark[];
}

const MARK_SPACING = 8 << 20;
const FILES_WITH_MARKS = 4;

export function toStoredFile(record: FileRecord): StoredFile {
  return { ...record, readers: 0, abandonedAt: 0, marks: [] };
}

/** The stored log as its readers see it: whole transactions only. `openStore` makes one. */
export class BinlogStore implements Catalog<StoredFile> {
  readonly files: StoredFile[];
  readonly purged: Map<string, number>;
  readonly consumers: Map<string, string>;
  requestedStart?: RequestedStart;
  /** The GTIDs up to the end of the newest file. */
  state = new GtidState();
  /** Of the newest file. */
  hasChecksum = true;
  /** The primary's time of the newest transaction, in seconds. */
  lastTimestamp = 0;
  private readonly waiters = new Set<() => void>();
  private readonly saves = new Turns();

  constructor(
    readonly folder: string,
    catalog?: Catalog,
  ) {
    this.files = catalog?.files.map(toStoredFile) ?? [];
    this.purged = catalog?.purged ?? new Map<string, number>();
    this.consumers = catalog?.consumers ?? new Map<string, string>();
    this.requestedStart = catalog?.requestedStart;
  }

  get newest(): StoredFile | undefined {
    return this.files.at(-1);
  }

  /** The oldest file from which the log runs unbroken to its end. */
  get oldestUnbroken(): StoredFile | undefined {
    return this.files.findLast((file) => file.followsGap) ?? this.files[0];
  }

  pathOf(file: FileRecord): string {
    return join(this.folder, file.name);
  }

  after(file: StoredFile): StoredFile | undefined {
    return this.files[this.files.lastIndexOf(file) + 1];
  }

  /** Shows readers the newest file up to `size`. `state` must have come that far. */
  publish(file: StoredFile, size: number): void {
    file.size = size;
    if (size - (file.marks.at(-1)?.offset ?? file.entry) >= MARK_SPACING)
      file.marks.push({ offset: size, state: this.state.toList() });
    for (const waiter of this.waiters) waiter();
  }

  addFile(file: StoredFile, hasChecksum: boolean): void {
    this.files.push(file);
    this.files.at(-1 - FILES_WITH_MARKS)?.marks.splice(0);
    this.state = new GtidState(file.start);
    this.hasChecksum = hasChecksum;
    this.publish(file, file.size);
  }

  /** Takes a file off the list, and keeps its name from being used again. */
  forget(file: StoredFile): void {
    const { stem, number } = splitName(file.name);
    this.purged.set(stem, Math.max(number, this.purged.get(stem) ?? 0));
    this.files.splice(this.files.indexOf(file), 1);
  }

  /**
   * The primary's name for a file, if it comes after all names of its stem so far. A new primary that uses the old
   * one's names gets a stem of its own, `binlog_2`, so that a file and offset never mean two things.
   */
  nameFor(sourceName: string, serverId: number): string {
    const { stem, number } = splitName(sourceName);
    const highest = new Map(this.purged);
    for (const used of this.files.map((file) => splitName(file.name))) highest.set(used.stem, used.number);
    const { newest } = this;
    const continues = newest?.serverId === serverId && splitName(newest.sourceName).stem === stem;
    let chosen = continues ? splitName(newest.name).stem : stem;
    if (number <= (highest.get(chosen) ?? -1))
      for (let generation = 2; highest.has(chosen); generation++) chosen = `${stem}_${generation}`;
    return chosen + sourceName.slice(stem.length);
  }

  /** Resolves when the log grows, the time is up, or the signal aborts. */
  changed(timeoutMs: number, signal?: AbortSignal): Promise<void> {
    if (signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const done = (): void => {
        clearTimeout(timer);
        this.waiters.delete(done);
        signal?.removeEventListener('abort', done);
        resolve();
      };
      const timer = setTimeout(done, Math.min(timeoutMs, 2 ** 31 - 1));
      this.waiters.add(done);
      signal?.addEventListener('abort', done);
    });
  }

  /** Runs `change` with no other write of the catalog under way. It is given the means to write one. */
  changeCatalog(change: (write: (catalog: Catalog) => Promise<void>) => Promise<void>): Promise<void> {
    return this.saves.take(() => change((catalog) => writeCatalog(this.folder, catalog)));
  }

  save(): Promise<void> {
    return this.changeCatalog((write) => write(this));
  }
}
