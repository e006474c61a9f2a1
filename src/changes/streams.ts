// The versions of each captured table's stream, and the table-level events that begin them.
import { isDeepStrictEqual } from 'node:util';
import { layoutOf, streamLayout, streamSchema } from '../avro/stream-schema.js';
import type { StreamLayout, StreamSchema, VersionCause } from '../avro/stream-schema.js';
import { formatGtid } from '../binlog/gtid.js';
import type { TableEvent } from '../schema/catalog.js';
import { Journal } from '../schema/journal.js';
import type { Table, TableName } from '../schema/table.js';
import type { CaptureOptions } from './options.js';
import type { Transaction } from './transaction.js';

export interface SnapshotProgress {
  /** Its `snapshot` version has begun, and has no records that the rows to be read would repeat. */
  readonly isAnnounced?: boolean;
  /** The last key that was read, as SQL literals. */
  readonly after?: readonly string[];
  /** The key's columns, types and collations: `after` means nothing under others. */
  readonly keyOrder?: string;
  readonly rows: number;
}

export interface StreamState {
  /** The latest version. */
  readonly schema: StreamSchema;
  /** Applying the stream gives the table's rows: it reaches back to an empty table or a snapshot, with no gap. */
  readonly isWhole: boolean;
  /** Present while a snapshot is due or under way. */
  readonly snapshot?: SnapshotProgress;
  /** Present while the settings leave the table out: what the stream must say if they take it in again. */
  readonly missed?: 'changes' | 'drop';
}

const STREAM_PREFIX = 'stream/';

export const nameOf = ({ database, table }: { database: string; table: string }): TableName => ({
  database,
  name: table,
});
export const describeTable = ({ database, name }: TableName): string => `${database}.${name}`;
const keyOf = ({ database, name }: TableName): string => JSON.stringify([database, name]);
/** A stream's key in a capture's state. */
export const streamStateKey = (name: TableName): string => STREAM_PREFIX + keyOf(name);
/** Whether the table was dropped or renamed away. */
export const hasEnded = (schema: StreamSchema): boolean => schema.change === 'drop' || schema.renamed_to !== undefined;

export class Streams {
  readonly journal: Journal<StreamState>;
  /** Set when a snapshot falls due. Whoever takes them clears it on finding none. */
  mayHaveSnapshots = true;

  constructor(
    private readonly options: CaptureOptions,
    private readonly transaction: Transaction,
  ) {
    this.journal = new Journal(STREAM_PREFIX, [...options.state]);
  }

  get(name: TableName): StreamState | undefined {
    return this.journal.get(keyOf(name));
  }

  /** Undefined also for a table that was dropped or renamed away. */
  liveState(name: TableName): StreamState | undefined {
    const state = this.get(name);
    return state === undefined || hasEnded(state.schema) ? undefined : state;
  }

  /** Those of tables that exist. */
  live(): StreamState[] {
    return [...this.journal.values()].filter(({ schema }) => !hasEnded(schema));
  }

  /** The version that the table's rows belong to. It begins one if the definition is new to the stream. */
  versionFor(table: Table): StreamSchema {
    const state = this.liveState(table);
    const layout = streamLayout(table, this.options);
    if (state === undefined) {
      const { takesSnapshots } = this.options;
      const snapshot = takesSnapshots ? { isAnnounced: true, rows: 0 } : undefined;
      return this.begin(table, { change: takesSnapshots ? 'snapshot' : 'create' }, layout, {
        isWhole: false,
        snapshot,
      });
    }
    if (isDeepStrictEqual(layoutOf(state.schema), layout)) return state.schema;
    // MaxScale's versions, and those from before `legacy_values` was changed, differ in form alone.
    const namesOf = ({ fields }: StreamLayout | StreamSchema): string => fields.map(({ name }) => name).join();
    const isOnlyForm = state.schema.change === undefined || state.schema.legacy_values !== layout.legacy_values;
    const change = isOnlyForm && namesOf(state.schema) === namesOf(layout) ? 'rotate' : 'alter';
    return this.begin(table, { change }, layout, state);
  }

  /** Like `versionFor`, where rows from the log will follow. */
  versionForChanges(table: Table): StreamSchema {
    const schema = this.versionFor(table);
    // Without a key, a snapshot's rows cannot replace those that the log gave.
    if (table.primaryKey.length === 0 && this.get(table)?.snapshot?.isAnnounced) this.requestSnapshot(table);
    return schema;
  }

  /** Begins a version with the latest one's layout, if the table has a stream. */
  beginLike(name: TableName, cause: VersionCause, standing?: Omit<StreamState, 'schema'>): void {
    const state = this.liveState(name);
    if (state !== undefined) this.begin(name, cause, layoutOf(state.schema), standing ?? state);
  }

  /** `lookUp` gives a table's definition after the statement. */
  follow(event: TableEvent, lookUp: (name: TableName) => Table | undefined): void {
    switch (event.kind) {
      case 'create':
        // A table that is created again after an unlogged drop starts empty too.
        if (this.isWanted(event.table)) this.beginLike(event.table, { change: 'drop' });
        return this.beginFor(event.table, { change: 'create' }, { isWhole: true });
      case 'alter': {
        const state = this.liveState(event.table);
        if (state !== undefined) this.beginFor(event.table, { change: 'alter' }, state);
        else if (this.isWanted(event.table)) this.versionFor(event.table);
        return;
      }
      case 'unknown':
        return;
      case 'truncate':
      case 'drop':
        if (this.options.isCaptured(event.name)) this.beginLike(event.name, { change: event.kind }, { isWhole: true });
        else if (event.kind === 'drop') this.noteMissedDrop(event.name);
        return;
      case 'drop-database':
        for (const { schema } of this.live())
          if (schema.database === event.database) this.follow({ kind: 'drop', name: nameOf(schema) }, lookUp);
        return;
      case 'rows-moved':
        if (this.options.isCaptured(event.name))
          this.beginLike(event.name, { change: 'alter', rows_changed: event.cause }, this.incomplete());
        return;
      case 'rename':
        return this.followRename(event.from, event.to, event.table ?? lookUp(event.to));
    }
  }

  /** Notes that the stream lacks some of the table's changes. */
  markIncomplete(name: TableName): void {
    const state = this.liveState(name);
    if (state !== undefined && state.missed === undefined)
      this.set(name, { schema: state.schema, ...this.incomplete() });
  }

  requestSnapshot(name: TableName): void {
    this.update(name, { snapshot: { rows: 0 } });
  }

  update(name: TableName, changes: Partial<Omit<StreamState, 'schema'>>): void {
    const state = this.get(name);
    if (state !== undefined) this.set(name, { ...state, ...changes });
  }

  /** Brings the state in line with this run's settings. Returns whether that changed anything. */
  reconcileWithSettings(): boolean {
    let hasChanged = false;
    for (const { schema, isWhole, snapshot, missed } of this.live()) {
      const name = nameOf(schema);
      const isCaptured = this.options.isCaptured(name);
      if (!isCaptured && missed === undefined) this.set(name, { schema, isWhole: false, missed: 'changes' });
      else if (isCaptured && missed === 'drop') this.beginLike(name, { change: 'drop' }, { isWhole: true });
      else if (isCaptured && missed === 'changes')
        this.beginLike(name, { change: 'alter', rows_changed: 'writes while it was not captured' }, this.incomplete());
      else if (isCaptured && this.options.takesSnapshots && !isWhole && snapshot === undefined)
        this.requestSnapshot(name);
      else continue;
      hasChanged = true;
    }
    return hasChanged;
  }

  private noteMissedDrop(name: TableName): void {
    if (this.liveState(name) !== undefined) this.update(name, { missed: 'drop' });
  }

  private followRename(from: TableName, to: TableName, table: Table | undefined): void {
    if (!this.options.isCaptured(from)) this.noteMissedDrop(from);
    const source = this.options.isCaptured(from) ? this.liveState(from) : undefined;
    const isCarried = source !== undefined;
    const renamed_from = { database: from.database, table: from.name };
    if (isCarried)
      this.beginLike(
        from,
        { change: 'rename', renamed_to: { database: to.database, table: to.name } },
        { isWhole: true },
      );
    if (!this.isWanted(table ?? to)) return;
    const fallback = isCarried ? source : this.get(to);
    const layout = table === undefined ? fallback && layoutOf(fallback.schema) : streamLayout(table, this.options);
    const standing = isCarried ? { isWhole: source.isWhole, snapshot: source.snapshot } : this.incomplete();
    if (layout !== undefined) this.begin(to, { change: 'rename', renamed_from }, layout, standing);
  }

  private isWanted(table: TableName & { isSequence?: boolean }): boolean {
    return table.isSequence !== true && this.options.isCaptured(table);
  }

  private incomplete(): Omit<StreamState, 'schema'> {
    return { isWhole: false, snapshot: this.options.takesSnapshots ? { rows: 0 } : undefined };
  }

  private beginFor(table: Table, cause: VersionCause, standing: Omit<StreamState, 'schema'>): void {
    if (this.isWanted(table)) this.begin(table, cause, streamLayout(table, this.options), standing);
  }

  private begin(
    name: TableName,
    cause: VersionCause,
    layout: StreamLayout,
    { isWhole, snapshot }: Omit<StreamState, 'schema'>,
  ): StreamSchema {
    const header = {
      version: (this.get(name)?.schema.version ?? 0) + 1,
      gtid: formatGtid(this.transaction.gtid),
      ...cause,
    };
    const schema = streamSchema({ database: name.database, table: name.name }, header, layout);
    this.set(name, { schema, isWhole, snapshot });
    this.transaction.announce(schema);
    return schema;
  }

  private set(name: TableName, state: StreamState): void {
    this.transaction.changeState();
    this.journal.set(keyOf(name), state);
    this.mayHaveSnapshots ||= state.snapshot !== undefined;
  }
}
