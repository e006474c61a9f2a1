import { isDeepStrictEqual } from 'node:util';
import { changeColumns, effectiveColumns, type Slot } from './change-columns.js';
import { changeIndexes, effectiveIndexes } from './change-indexes.js';
import { compact } from './columns.js';
import { isHashColumn, settleKeys } from './keys.js';
import { resolveCharset } from './parse/charset-clauses.js';
import type { Removal, TableChanges } from './parse/syntax.js';
import { LostTrack } from './statement.js';
import { findNamed, sameName, type Period, type Table, type TableName } from './table.js';

export interface Changed {
  readonly table: Table;
  /** Columns or the primary key differ, or columns that look the same hold other values. */
  readonly differs: boolean;
}

function changePeriod(old: Period | undefined, changes: TableChanges, slots: readonly Slot[]): Period | undefined {
  const isDropped = changes.removals.some(({ kind, name }) => kind === 'period' && sameName(name, old?.name ?? ''));
  const period = (isDropped ? undefined : old) ?? changes.period;
  if (period === undefined) return undefined;
  const [start, end] = [period.start, period.end].map((name) => {
    const slot = slots.find(({ origin, column }) =>
      sameName((period === old ? (origin ?? column) : column).name, name),
    );
    if (slot === undefined) throw new LostTrack(`the tracked definition has no column ${name}`);
    return slot.column.name;
  });
  return { name: period.name, start, end };
}

/** The server sorts indexes anew only if one is added, or if the key that served as the primary one is spoilt. */
function disturbsOrder(old: Table, changes: TableChanges, slots: readonly Slot[]): boolean {
  const { indexes = [] } = old;
  const isDropped = changes.removals.some(
    ({ kind, name }) => kind !== 'column' && sameName(name, indexes[0]?.name ?? ''),
  );
  const isSpoilt = (name: string): boolean => {
    const slot = slots.find(({ origin, column }) => sameName((origin ?? column).name, name));
    return slot === undefined || (slot.column.nullable && indexes[0]?.kind !== 'primary');
  };
  return effectiveIndexes(indexes, changes.indexes).length > 0 || (!isDropped && old.primaryKey.some(isSpoilt));
}

/** Whether any clause is left once IF EXISTS and IF NOT EXISTS have been decided. */
export function hasWork(table: Table, changes: TableChanges): boolean {
  const { columns, indexes, constraints = [] } = table;
  if (changes.isUnconditional || changes.unreadable !== undefined || indexes === undefined) return true;
  const isPresent = ({ kind, name }: Removal): boolean =>
    kind === 'column'
      ? columns.some((column) => !column.hidden && sameName(column.name, name))
      : kind === 'index'
        ? findNamed(indexes, name) !== undefined
        : findNamed(constraints, name) !== undefined || name.includes('_ibfk_');
  return (
    changes.removals.some(isPresent) ||
    changes.defaultsOf.some((name) => findNamed(columns, name)) ||
    changes.columns.some((column) => column.position !== undefined) ||
    effectiveColumns(columns, changes.columns).length + effectiveIndexes(indexes, changes.indexes).length > 0
  );
}

/** Throws `LostTrack` where the clauses do not fit the table. */
export function changeTable(old: Table, changes: TableChanges, databaseCharset: string | undefined): Changed {
  if (changes.unreadable !== undefined) throw new LostTrack(changes.unreadable);
  if (old.indexes === undefined && old.columns.some(isHashColumn))
    throw new LostTrack('it has long unique keys whose definitions are not known');
  const written = changes.charset ?? (changes.namesCollation ? undefined : changes.convertTo);
  const charset = written === undefined ? old.charset : resolveCharset(written, databaseCharset);
  const conversion =
    changes.convertTo === undefined ? undefined : { to: resolveCharset(changes.convertTo, databaseCharset) };
  const slots = changeColumns(old.columns, changes, { tableDefault: charset, conversion });
  const period = changePeriod(old.period, changes, slots);
  const { indexes, constraints } = changeIndexes(old, changes, slots, period);

  const primary = indexes.find((index) => index.kind === 'primary');
  const required = [period?.start, period?.end, ...(primary?.parts.map((part) => part.column) ?? [])];
  const columns = slots.map(({ column }) => (required.includes(column.name) ? { ...column, nullable: false } : column));
  const engine = changes.engine ?? old.engine;
  const sorts = changes.sortsIndexes ?? disturbsOrder(old, changes, slots);
  const keys = settleKeys(indexes, columns, engine, sorts ? slots.map((slot) => slot.column) : undefined);
  const table = compact({
    database: old.database,
    name: old.name,
    ...keys,
    indexes: old.indexes && keys.indexes,
    isSequence: changes.isSequence ?? old.isSequence,
    charset,
    engine,
    constraints: constraints.length === 0 ? undefined : constraints,
    period,
    hasHistoryPartitions: changes.hasHistoryPartitions ?? old.hasHistoryPartitions,
  });
  const differs =
    !isDeepStrictEqual([table.columns, table.primaryKey], [old.columns, old.primaryKey]) ||
    table.isSequence !== old.isSequence ||
    slots.some(({ origin, spec }, at) => origin !== old.columns[at] || spec?.generated !== undefined);
  return { table, differs };
}

export function createTable(name: TableName, changes: TableChanges, databaseCharset: string | undefined): Table {
  const empty = { ...name, columns: [], primaryKey: [], indexes: [], charset: databaseCharset };
  return changeTable(empty, changes, databaseCharset).table;
}
