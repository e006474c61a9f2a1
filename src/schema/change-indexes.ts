// The indexes of a table after CREATE or ALTER, with the names that the server gives them.
import type { Slot } from './change-columns.js';
import { blobCapacity, bytesPerCharacter, compact, isString } from './columns.js';
import { columnOf, isUnique, needsHashColumn, wholeKeyLength } from './keys.js';
import type { IndexSpec, TableChanges } from './parse/syntax.js';
import { LostTrack } from './statement.js';
import { findNamed, foldName, sameName } from './table.js';
import type { Column, Constraint, Index, IndexPart, Period, Table } from './table.js';

type Draft = Omit<Index, 'name'> & { readonly name?: string };

/** A prefix lasts only while it is shorter than the column. */
function fitPart(column: Column, prefix: number | undefined): IndexPart {
  if (column.declaredType === 'POINT') prefix = wholeKeyLength(column);
  const room = isString(column.type) ? (column.length ?? blobCapacity(column.type) + 1) : 0;
  const fits = prefix !== undefined && (prefix < room || column.type === 'geometry');
  return fits ? { column: column.name, prefix } : { column: column.name };
}

function carryOver(index: Index, old: readonly Column[], slots: readonly Slot[]): Index {
  let parts = index.parts.flatMap(({ column: name, prefix }) => {
    const slot = slots.find(({ origin, column }) => sameName((origin ?? column).name, name));
    if (slot === undefined || slot.column.period === 'end') return [];
    // The old length becomes a prefix of a geometry, and of a new column that takes the name of a dropped one.
    const was = columnOf(old, name);
    const keepsLength = was.type === 'geometry' || slot.origin === undefined;
    return fitPart(slot.column, prefix ?? (keepsLength ? wholeKeyLength(was) : undefined));
  });
  // With no other column, a period makes no key.
  if (index.withoutOverlaps && parts.length <= 2) parts = [];
  // The server decides anew whether a key needs a hash column, and forgets that USING HASH asked for one.
  return compact({
    ...index,
    parts,
    hash: index.hash === 'declared' ? 'declared' : index.hash === 'long' ? 'lapsed' : undefined,
  });
}

function draft(spec: IndexSpec, columns: readonly Column[], period: Period | undefined): Draft {
  let written = spec.parts;
  if (spec.withoutOverlaps && period)
    written = [...written.slice(0, -1), { column: period.end }, { column: period.start }];
  const parts = written
    .map(({ column: name, prefix }) => {
      const column = columnOf(columns, name);
      return fitPart(
        column,
        prefix && Math.min(prefix, Math.floor(blobCapacity(column.type) / bytesPerCharacter(column)) || prefix),
      );
    })
    .filter(({ column }) => !isUnique(spec) || columnOf(columns, column).period !== 'end');
  const { kind, implicit, withoutOverlaps } = spec;
  const name = kind === 'primary' ? 'PRIMARY' : spec.name;
  return { name, kind, parts, implicit, withoutOverlaps, hash: spec.usingHash ? 'declared' : undefined };
}

/** IF NOT EXISTS goes by name, and takes the first column for the name of an index that has none. */
export function effectiveIndexes(old: readonly Index[], specs: readonly IndexSpec[]): IndexSpec[] {
  const nameOf = (spec: IndexSpec): string =>
    spec.kind === 'primary' ? 'PRIMARY' : (spec.name ?? spec.parts[0].column);
  return specs.filter((spec, at) => {
    if (!spec.conditional) return true;
    if (findNamed(old, nameOf(spec))) return false;
    return !specs.slice(0, at).some((other) => other.kind === spec.kind && sameName(nameOf(other), nameOf(spec)));
  });
}

function startsWith(index: Draft, { parts }: Draft): boolean {
  return parts.every(({ column, prefix }, i) => index.parts[i]?.column === column && index.parts[i].prefix === prefix);
}

function withoutRedundant(drafts: readonly Draft[], isHashed: (index: Draft) => boolean): Draft[] {
  const kept: Draft[] = [];
  for (const index of drafts) {
    const givesWay = (a: Draft, b: Draft): boolean => a.implicit === true && startsWith(b, a) && !isHashed(b);
    const rival = kept.findIndex((other) => givesWay(other, index) || givesWay(index, other));
    if (rival !== -1 && !givesWay(kept[rival], index)) continue;
    if (rival !== -1) kept.splice(rival, 1);
    kept.push(index);
  }
  return kept;
}

function named(drafts: readonly Draft[]): Index[] {
  const taken = new Set(['primary']);
  return drafts.map((index) => {
    const stem = index.parts[0].column;
    let name = index.name ?? stem;
    for (let number = 2; index.name === undefined && taken.has(foldName(name)); number++) name = `${stem}_${number}`;
    taken.add(foldName(name));
    return compact({ ...index, name });
  });
}

function withColumnsAmong(constraint: Constraint, columns: readonly Column[]): Constraint {
  if (constraint.columns === undefined) return constraint;
  const names = new Set(constraint.columns.map(foldName));
  return { ...constraint, columns: columns.map(({ name }) => name).filter((name) => names.has(foldName(name))) };
}

/** Dropping any column also drops each check that reads none of the others. */
function carryChecksOver(
  constraints: readonly Constraint[],
  old: readonly Column[],
  slots: readonly Slot[],
): Constraint[] {
  const newNames = new Map(slots.map(({ origin, column }) => [origin?.name, column.name]));
  const dropsColumns = old.some(({ name, hidden }) => !hidden && !newNames.has(name));
  return constraints.flatMap((constraint) => {
    const columns = constraint.columns?.flatMap((name) => newNames.get(name) ?? []);
    return dropsColumns && columns?.length === 0 ? [] : compact({ ...constraint, columns });
  });
}

/** `period` is that of the new table. */
export function changeIndexes(
  table: Table,
  changes: TableChanges,
  slots: readonly Slot[],
  period: Period | undefined,
): { indexes: Index[]; constraints: Constraint[] } {
  const parts = table.primaryKey.map((column) => ({ column }));
  const old: readonly Index[] =
    table.indexes ?? (parts.length === 0 ? [] : [{ name: 'PRIMARY', kind: 'primary', parts }]);
  let constraints = table.constraints ?? [];
  let kept = old;
  for (const { kind, name, conditional } of changes.removals) {
    if (kind === 'column' || kind === 'period') continue;
    const isMeant = (each: Constraint): boolean =>
      sameName(each.name, name) && (kind === 'constraint' || each.kind === kind);
    const constraint = constraints.find(isMeant);
    const index = findNamed(kept, name);
    if (constraint !== undefined) constraints = constraints.filter((each) => each !== constraint);
    else if (index !== undefined && (kind === 'index' || (kind === 'constraint' && isUnique(index))))
      kept = kept.filter((each) => each !== index);
    else if (kind === 'index' && !conditional && !name.includes('_ibfk_') && old.some(({ kind }) => kind === 'unique'))
      // InnoDB names some indexes of foreign keys itself. Any other stranger may be a unique key by another name.
      throw new LostTrack(`the tracked definition has no index ${name}`);
  }

  const columns = slots.map((slot) => slot.column);
  const carried = kept.map((index) => {
    const name = changes.indexRenamings.find(({ from }) => sameName(from, index.name))?.to;
    return carryOver(name === undefined ? index : { ...index, name, implicit: undefined }, table.columns, slots);
  });
  const added = effectiveIndexes(old, changes.indexes)
    // With foreign_key_checks off, a foreign key can outlive its columns.
    .filter((spec) => !spec.implicit || spec.parts.every((part) => findNamed(columns, part.column)))
    .map((spec) => draft(spec, columns, period));
  const drafts = [...carried, ...added].filter((index) => index.parts.length > 0);
  const engine = changes.engine ?? table.engine ?? 'innodb';
  const isHashed = (index: Draft): boolean => index.hash === 'declared' || needsHashColumn(index, columns, engine);
  return {
    indexes: named(withoutRedundant(drafts, isHashed)),
    // Other engines make the index of a foreign key, and forget the rest.
    constraints: [
      ...carryChecksOver(constraints, table.columns, slots),
      ...changes.constraints.map((added) => withColumnsAmong(added, columns)),
    ].filter(({ kind }) => kind === 'check' || engine === 'innodb'),
  };
}
