import { rm } from 'node:fs/promises';
import { syncPath } from '../base/files.js';
import type { StateChanges } from '../base/journal.js';
import type { Gtid } from '../binlog/gtid.js';
import { createHeader, type Codec } from './container.js';
import { versionKey, type StoreContents, type StoredTable } from './contents.js';
import { versionName } from './file-names.js';
import { GtidIndex } from './gtid-index.js';
import { OpenFiles } from './open-files.js';
import { StoredVersion } from './stored-version.js';
import type { StreamSchema } from './stream-schema.js';
import { VersionWriter, type BlockLimits, type CutPoint } from './version-writer.js';

/** A writer, and where it stands in the store's bookkeeping. */
interface Slot {
  readonly schema: StreamSchema;
  readonly writer: VersionWriter;
  /** Set once readers know the version. */
  table?: StoredTable;
  isCommitted: boolean;
  isDirty: boolean;
  /** The stretch between savepoints in which it was last written to. */
  epoch: number;
}

/** How to undo a slot's part in a stretch: remove it if it was created there, else cut it. */
interface Undo {
  slot: Slot;
  isCreation: boolean;
  point?: CutPoint;
}

/** The thread pool has four threads, and readers need some. */
const PARALLEL_SYNCS = 2;
const MAX_BUFFERED_TABLES = 32;

/** Transactions over all tables of a store. What is committed goes through `write`, `publish` and `checkpoint`. */
export class StoreWriter {
  private readonly files = new OpenFiles();
  /** The capture lets go of a version's schema when the next begins. */
  private readonly slots = new WeakMap<StreamSchema, Slot>();
  private undoLog: Undo[] = [];
  private lastTarget?: Slot;
  private epoch = 1;
  private hasMarks = false;
  private dirty: Slot[] = [];
  private readonly unpublished = new Set<Slot>();
  private readonly unsaved = new Set<Slot>();
  private readonly buffered = new Set<Slot>();
  private readonly purged: StoredVersion[] = [];
  private readonly purgeChanges: StateChanges = new Map();

  constructor(
    readonly contents: StoreContents,
    /** For new versions. A file keeps the codec that it began with. */
    private readonly codec: Codec,
    private readonly blockLimits: BlockLimits,
  ) {}

  get hasUnsaved(): boolean {
    return this.unsaved.size > 0 || this.purged.length > 0;
  }

  announce(schema: StreamSchema): void {
    const { database, table, version, gtid } = schema;
    const schemaText = JSON.stringify(schema);
    const header = createHeader(schemaText, this.codec);
    const { length } = header.bytes;
    const saved = { database, table, version, gtid, length, rows: 0, updatedAt: Date.now() };
    const stored = new StoredVersion(
      this.contents.folder,
      versionName(schema, version),
      { ...saved, index: GtidIndex.empty(length) },
      { header, schema, schemaText },
    );
    this.touch(this.addSlot(schema, stored), true);
  }

  target(schema: StreamSchema): VersionWriter {
    const slot = this.lastTarget?.schema === schema ? this.lastTarget : (this.slots.get(schema) ?? this.reopen(schema));
    this.lastTarget = slot;
    if (slot.epoch !== this.epoch) this.touch(slot, false);
    if (!slot.isDirty) this.markDirty(slot);
    return slot.writer;
  }

  mark(): number {
    this.hasMarks = true;
    this.epoch++;
    return this.undoLog.length;
  }

  rollbackTo(mark: number): void {
    for (const { slot, isCreation, point } of this.undoLog.splice(mark).reverse()) {
      if (isCreation) this.remove(slot);
      else {
        slot.writer.cut(point);
        this.markDirty(slot);
      }
    }
    this.epoch++;
  }

  rollback(): void {
    this.rollbackTo(0);
    this.hasMarks = false;
  }

  commit(gtid: Gtid): void {
    for (const { slot } of this.undoLog) {
      slot.writer.commit(gtid);
      slot.isCommitted = true;
      if (!slot.isDirty) this.markDirty(slot);
    }
    this.undoLog = [];
    this.hasMarks = false;
    this.epoch++;
  }

  /** Puts all that is committed in the files. After a failure it can be called again. */
  write(): void {
    for (const slot of this.dirty) {
      slot.writer.write();
      this.keepBuffers(slot);
      if (!slot.isCommitted) continue;
      this.unpublished.add(slot);
      this.unsaved.add(slot);
    }
    for (const slot of this.dirty) slot.isDirty = false;
    this.dirty.length = 0;
  }

  /** Shows readers what is written, and returns the tables that grew. */
  publish(): StoredTable[] {
    const slots = [...this.unpublished].sort((left, right) => left.schema.version - right.schema.version);
    this.unpublished.clear();
    const tables = slots.map((slot) => {
      const { version } = slot.writer;
      version.visibleLength = version.length;
      if (slot.table !== undefined) return slot.table;
      const superseded = this.contents.table(version)?.latest;
      if (superseded !== undefined) this.files.close(superseded.dataPath);
      return (slot.table = this.contents.add(version));
    });
    for (const table of tables) table.grown.wake();
    return tables;
  }

  /** Deletes a table's oldest version, which must not be its only one. The files go after the next checkpoint. */
  purgeOldest(table: StoredTable): void {
    this.purged.push(table.dropOldest(this.purgeChanges));
  }

  /**
   * Notes what is written now, and returns the step that makes it durable together with `changes`. Writing can go on
   * meanwhile. Only one such step may run at a time, and one that failed for lack of room may be run again.
   */
  prepareCheckpoint(changes: StateChanges): () => Promise<void> {
    const { folder, journal } = this.contents;
    const paths = new Set<string>();
    for (const { writer } of this.unsaved) {
      changes.set(versionKey(writer.version), JSON.stringify(writer.version.save()));
      for (const path of writer.unsynced) paths.add(path).add(path === writer.version.dataPath ? path : folder);
      writer.unsynced.clear();
    }
    this.unsaved.clear();
    const purged = this.purged.splice(0);
    for (const [key, value] of this.purgeChanges) changes.set(key, value);
    this.purgeChanges.clear();
    const queue = [...paths];
    let synced: Promise<unknown> | undefined;
    const syncQueued = async (): Promise<void> => {
      for (let path = queue.pop(); path !== undefined; path = queue.pop()) await syncPath(path);
    };
    return async () => {
      // A failed sync may have dropped the data, so it is never tried again.
      await (synced ??= Promise.all(Array.from({ length: PARALLEL_SYNCS }, syncQueued)).catch((cause: unknown) => {
        throw new Error(`Cannot sync the files in ${folder}: ${String(cause)}. Mend the disk and start again.`);
      }));
      await journal.write(changes);
      for (const path of purged.flatMap((version) => version.paths)) await rm(path, { force: true });
    };
  }

  close(): void {
    this.files.closeAll();
  }

  private addSlot(schema: StreamSchema, version: StoredVersion, table?: StoredTable): Slot {
    const exists = table !== undefined;
    const writer = new VersionWriter(version, this.files, this.blockLimits, exists);
    const slot = { schema, writer, table, isCommitted: exists, isDirty: false, epoch: 0 };
    this.slots.set(schema, slot);
    return slot;
  }

  private reopen(schema: StreamSchema): Slot {
    const table = this.contents.table(schema);
    if (table?.latest.version !== schema.version)
      throw new Error(`${versionName(schema, schema.version)} is not the store's latest version of its table`);
    return this.addSlot(schema, table.latest, table);
  }

  private touch(slot: Slot, isCreation: boolean): void {
    slot.epoch = this.epoch;
    this.undoLog.push({ slot, isCreation, point: this.hasMarks ? slot.writer.cutPoint() : undefined });
  }

  private markDirty(slot: Slot): void {
    if (!slot.isDirty) this.dirty.push(slot);
    slot.isDirty = true;
  }

  private remove(slot: Slot): void {
    slot.writer.remove();
    this.slots.delete(slot.schema);
    this.lastTarget = undefined;
    this.dirty = this.dirty.filter((other) => other !== slot);
  }

  /** Only the tables written to most recently keep their buffers. */
  private keepBuffers(slot: Slot): void {
    this.buffered.delete(slot);
    this.buffered.add(slot);
    if (this.buffered.size <= MAX_BUFFERED_TABLES) return;
    const [oldest] = this.buffered;
    oldest.writer.rest();
    this.buffered.delete(oldest);
  }
}
