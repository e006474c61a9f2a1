// What a store holds, as its readers see it.
import { join } from 'node:path';
import { StateJournal, type StateChanges } from '../base/journal.js';
import { Wakeup } from '../base/waiting.js';
import { GtidPosition } from '../binlog/gtid.js';
import { fileStem, parseStem } from './file-names.js';
import { StoredVersion, type SavedVersion } from './stored-version.js';
import type { OtherTable } from './stream-schema.js';

export const STATE_FILE = 'tailrace.state';
const VERSION_KEY = 'file/';
const PURGED_KEY = 'purged/';

export function versionKey(version: StoredVersion): string {
  return VERSION_KEY + version.name;
}

export class StoredTable implements OtherTable {
  /** Oldest first. */
  readonly versions: StoredVersion[] = [];
  /** Wakes when more is visible. */
  readonly grown = new Wakeup();
  readers = 0;
  /** Each domain's highest GTID in the versions that were deleted. */
  purged = new GtidPosition();

  constructor(
    readonly database: string,
    readonly table: string,
  ) {}

  get latest(): StoredVersion {
    return this.versions[this.versions.length - 1];
  }

  version(number: number): StoredVersion | undefined {
    const guess = this.versions[number - this.versions[0].version] as StoredVersion | undefined;
    return guess?.version === number ? guess : this.versions.find(({ version }) => version === number);
  }

  /** Forgets the oldest version, which must not be the only one. Adds to `changes` what a checkpoint must hold. */
  dropOldest(changes: StateChanges): StoredVersion {
    const [version] = this.versions.splice(0, 1);
    for (const gtid of [...(version.gtid === undefined ? [] : [version.gtid]), ...version.index.highest()])
      if (gtid.sequence > (this.purged.get(gtid.domain)?.sequence ?? -1n)) this.purged.advance(gtid);
    changes.set(versionKey(version), undefined).set(PURGED_KEY + fileStem(this), this.purged.toString());
    return version;
  }
}

export class StoreContents {
  readonly journal: StateJournal;
  private readonly byStem = new Map<string, StoredTable>();

  /** As of the folder's last checkpoint. It changes nothing, so it may be used beside a running service. */
  constructor(readonly folder: string) {
    this.journal = StateJournal.open(join(folder, STATE_FILE));
    [...this.journal.state]
      .filter(([key]) => key.startsWith(VERSION_KEY))
      .map(([key, json]) => new StoredVersion(folder, key.slice(VERSION_KEY.length), JSON.parse(json) as SavedVersion))
      .sort((left, right) => left.version - right.version)
      .forEach((version) => this.add(version));
    for (const [stem, table] of this.byStem) {
      const purged = this.journal.state.get(PURGED_KEY + stem);
      if (purged !== undefined) table.purged = GtidPosition.parse(purged);
    }
  }

  get tables(): Iterable<StoredTable> {
    return this.byStem.values();
  }

  table(name: OtherTable): StoredTable | undefined {
    return this.byStem.get(fileStem(name));
  }

  /** The table that a client's `database.table` names. The text never becomes a path. */
  find(text: string): StoredTable | undefined {
    const dot = text.indexOf('.');
    const [asWritten, unescaped] = [{ database: text.slice(0, dot), table: text.slice(dot + 1) }, parseStem(text)];
    return this.byStem.get(text) ?? (unescaped && (this.table(asWritten) ?? this.table(unescaped)));
  }

  /** Adds a table's next version. */
  add(version: StoredVersion): StoredTable {
    const table = this.table(version) ?? new StoredTable(version.database, version.table);
    table.versions.push(version);
    this.byStem.set(fileStem(version), table);
    return table;
  }
}
