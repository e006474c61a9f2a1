// The columns of a table after CREATE or ALTER. Clauses do not run in turn: each names a column of the old table.
import { compact, convertColumn, resolveColumn } from './columns.js';
import { isHashColumn } from './keys.js';
import type { ColumnSpec, TableChanges } from './parse/syntax.js';
import { LostTrack } from './statement.js';
import { findNamed, foldName, sameName, type Column } from './table.js';

/** A column of the new table. */
export interface Slot {
  column: Column;
  /** The old column whose values it takes. */
  readonly origin?: Column;
  /** The clause that defined it anew. */
  readonly spec?: ColumnSpec;
}

export interface Charsets {
  readonly tableDefault: string | undefined;
  /** Present for CONVERT TO, even where the target is not known. */
  readonly conversion?: { readonly to: string | undefined };
}

function implicitPeriodColumn(period: 'start' | 'end', like?: Column): Column {
  const type = like ?? { type: 'timestamp', declaredType: 'TIMESTAMP', nullable: false, scale: 6 };
  return compact({ ...type, name: `row_${period}`, period, invisible: undefined, hidden: true });
}

/** IF EXISTS and IF NOT EXISTS look at the old table, hidden columns too, and at the clauses before them. */
export function effectiveColumns(columns: readonly Column[], specs: readonly ColumnSpec[]): ColumnSpec[] {
  const old = new Set(columns.map((column) => foldName(column.name)));
  const named = new Set<string>();
  return specs.filter(({ name, replaces, conditional }) => {
    const isPresent = old.has(foldName(replaces ?? name));
    const isEffective = !conditional || (replaces === undefined ? !isPresent && !named.has(foldName(name)) : isPresent);
    if (isEffective) named.add(foldName(name));
    return isEffective;
  });
}

function takeFirst<T>(list: T[], test: (item: T) => boolean): T | undefined {
  const at = list.findIndex(test);
  return at === -1 ? undefined : list.splice(at, 1)[0];
}

function place(slots: Slot[], slot: Slot, position: ColumnSpec['position']): void {
  if (position === undefined) slots.push(slot);
  else if (position === 'first') slots.unshift(slot);
  else {
    const at = slots.findIndex(({ column }) => sameName(column.name, position.after));
    if (at === -1) throw new LostTrack(`the tracked definition has no column ${position.after}`);
    slots.splice(at + 1, 0, slot);
  }
}

export function changeColumns(old: readonly Column[], changes: TableChanges, charsets: Charsets): Slot[] {
  const { tableDefault, conversion } = charsets;
  const specs = effectiveColumns(old, changes.columns);
  const unmatched = specs.filter((spec) => spec.replaces !== undefined);
  const removals = changes.removals.filter((removal) => removal.kind === 'column');
  const renamings = [...changes.columnRenamings];
  const define = (spec: ColumnSpec): Column => {
    if (conversion === undefined || spec.charset === 'binary') return resolveColumn(spec, tableDefault);
    return resolveColumn({ ...spec, charset: undefined }, conversion.to);
  };

  const slots: Slot[] = [];
  const tail: Slot[] = [];
  const replaced = new Map<ColumnSpec, Slot>();
  for (const origin of old) {
    if (isHashColumn(origin)) continue;
    if (origin.hidden) {
      if (changes.versioned !== false) tail.push({ column: origin, origin });
    } else if (takeFirst(removals, ({ name }) => sameName(name, origin.name))) {
      // While the table stays versioned, dropping a column of its period only hides it.
      if (origin.period && changes.versioned !== false)
        slots.push({ column: implicitPeriodColumn(origin.period, origin), origin });
    } else {
      const spec = takeFirst(unmatched, ({ replaces = '' }) => sameName(replaces, origin.name));
      const name = takeFirst(renamings, ({ from }) => sameName(from, origin.name))?.to;
      const kept = conversion === undefined ? origin : convertColumn(origin, conversion.to);
      const slot = { column: spec ? define(spec) : name ? { ...kept, name } : kept, origin, spec };
      if (spec) replaced.set(spec, slot);
      slots.push(slot);
    }
  }
  const missing = removals.find((each) => !each.conditional)?.name ?? renamings.find((each) => !each.conditional)?.from;
  if (missing !== undefined) throw new LostTrack(`the tracked definition has no column ${missing}`);

  for (const spec of specs) {
    const slot = replaced.get(spec);
    if (slot !== undefined) {
      if (spec.position === undefined) continue;
      slots.splice(slots.indexOf(slot), 1);
    } else if (spec.replaces !== undefined) {
      // MODIFY can name a column that this statement adds.
      if (!takeFirst(slots, ({ column, origin }) => origin === undefined && sameName(column.name, spec.name)))
        throw new LostTrack(`the tracked definition has no column ${spec.replaces}`);
    }
    place(slots, slot ?? { column: define(spec), spec }, spec.position);
  }
  slots.push(...tail);
  if (changes.versioned && !slots.some(({ column }) => column.period))
    slots.push({ column: implicitPeriodColumn('start') }, { column: implicitPeriodColumn('end') });

  const columns = slots.map((slot) => slot.column);
  if (columns.length === 0) throw new LostTrack('it does not list the columns');
  if (new Set(columns.map((column) => foldName(column.name))).size < columns.length) {
    const twice = columns.find((column) => findNamed(columns, column.name) !== column);
    throw new LostTrack(`the tracked definition already has a column ${twice?.name}`);
  }
  return slots;
}
