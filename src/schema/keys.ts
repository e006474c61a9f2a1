// What follows from a table's indexes: their order, the primary key, and the hidden columns of long unique keys.
import { blobCapacity, bytesPerCharacter, compact, isString } from './columns.js';
import { LostTrack } from './statement.js';
import { findNamed, type Column, type ColumnType, type Index, type IndexPart, type Table } from './table.js';

/** In bytes. A longer unique key is enforced through a hash. Other engines refuse it. */
const LONGEST_KEY = new Map([
  ['innodb', 3072],
  ['myisam', 1000],
]);
const POINT_BYTES = 25;
const OTHER_GEOMETRY_BYTES = 8;
const FIXED_BYTES: Partial<Record<ColumnType, number>> = {
  ...{ tinyint: 1, smallint: 2, mediumint: 3, int: 4, bigint: 8, float: 4, double: 8 },
  ...{ year: 1, date: 3, time: 3, datetime: 5, timestamp: 4, uuid: 16, inet4: 4, inet6: 16 },
};

export const isUnique = (index: Pick<Index, 'kind'>): boolean => index.kind === 'primary' || index.kind === 'unique';
export const isHashColumn = (column: Column): boolean => column.hidden === true && column.period === undefined;

export function columnOf(columns: readonly Column[], name: string): Column {
  const column = findNamed(columns, name);
  if (column === undefined) throw new LostTrack(`the tracked definition has no column ${name}`);
  return column;
}

/** Infinite for a whole TEXT or BLOB. */
function keyBytes(column: Column, prefix?: number): number {
  const { type, length = 0, scale = 0, labels = [] } = column;
  const digitBytes = (digits: number): number => 4 * Math.floor(digits / 9) + Math.ceil((digits % 9) / 2);
  if (prefix !== undefined) return prefix * bytesPerCharacter(column);
  if (column.declaredType === 'POINT') return POINT_BYTES;
  if (type === 'geometry' || blobCapacity(type) > 0) return Infinity;
  if (isString(type)) return length * bytesPerCharacter(column);
  if (type === 'decimal') return digitBytes(length - scale) + digitBytes(scale);
  if (type === 'bit') return Math.ceil(length / 8);
  if (type === 'enum') return labels.length < 256 ? 1 : 2;
  if (type === 'set') return labels.length > 32 ? 8 : Math.ceil(labels.length / 8);
  return (FIXED_BYTES[type] ?? 0) + (type === 'float' || type === 'double' ? 0 : Math.ceil(scale / 2));
}

/** The length that the server notes for a key on the whole column, in characters. */
export function wholeKeyLength(column: Column): number | undefined {
  const bytes = keyBytes(column);
  if (bytes === Infinity) return column.type === 'geometry' ? OTHER_GEOMETRY_BYTES : undefined;
  return Math.floor(bytes / bytesPerCharacter(column));
}

function indexBytes(index: Pick<Index, 'parts'>, columns: readonly Column[]): number {
  const rowEnd = columns.find((column) => column.period === 'end');
  const parts = index.parts.map((part) => keyBytes(columnOf(columns, part.column), part.prefix));
  return parts.reduce((sum, bytes) => sum + bytes, rowEnd === undefined ? 0 : keyBytes(rowEnd));
}

export function needsHashColumn(index: Omit<Index, 'name'>, columns: readonly Column[], engine = 'innodb'): boolean {
  if (index.kind !== 'unique' || engine === 'memory') return false;
  return (
    index.hash === 'declared' || index.hash === 'long' || indexBytes(index, columns) > (LONGEST_KEY.get(engine) ?? 3072)
  );
}

function coversColumn({ column: name, prefix }: IndexPart, columns: readonly Column[]): boolean {
  const column = columnOf(columns, name);
  return prefix === undefined || prefix * bytesPerCharacter(column) === blobCapacity(column.type);
}

/** The server's order, which decides the unique key that stands in for a missing primary key. */
function rank(index: Index, columns: readonly Column[]): number {
  if (index.kind === 'primary') return 0;
  if (index.hash === 'long') return 5;
  if (index.kind !== 'unique') return index.kind === 'fulltext' ? 10 : 9;
  const isNullable = index.parts.some((part) => columnOf(columns, part.column).nullable);
  const sortsAsWhole = (part: IndexPart): boolean =>
    coversColumn(part, columns) ||
    (columnOf(columns, part.column).type === 'geometry' && part.prefix === OTHER_GEOMETRY_BYTES);
  const isPartial = !index.parts.every(sortsAsWhole);
  return 1 + (isNullable ? 2 : 0) + (isPartial ? 1 : 0);
}

function primaryKeyOf([first]: readonly Index[], columns: readonly Column[]): string[] {
  if (first === undefined || !isUnique(first) || first.hash === 'long') return [];
  const standsIn = (part: IndexPart): boolean =>
    !columnOf(columns, part.column).nullable && coversColumn(part, columns);
  return first.kind === 'primary' || first.parts.every(standsIn) ? first.parts.map((part) => part.column) : [];
}

type Keys = Pick<Table, 'columns' | 'indexes' | 'primaryKey'>;

/**
 * Puts indexes in the server's order. It goes through them in turn, so to those that come before the primary key,
 * its columns are still as they were `written`, which may be nullable.
 */
function sorted(indexes: readonly Index[], columns: readonly Column[], written: readonly Column[]): Index[] {
  const primaryAt = indexes.findIndex((index) => index.kind === 'primary');
  const ranks = new Map(indexes.map((index, at) => [index, rank(index, at < primaryAt ? written : columns)]));
  return indexes.toSorted((a, b) => (ranks.get(a) ?? 0) - (ranks.get(b) ?? 0));
}

/** `declared` are the columns without hash columns. Without `sortBy`, the indexes keep their order. */
export function settleKeys(
  drafts: readonly Index[],
  declared: readonly Column[],
  engine: string | undefined,
  sortBy?: readonly Column[],
): Keys {
  const hashed = drafts.map((index): Index =>
    needsHashColumn(index, declared, engine) ? { ...index, hash: 'long' } : index,
  );
  const indexes = sortBy === undefined ? hashed : sorted(hashed, declared, sortBy);
  const columns = [...declared];
  let number = 1;
  for (const index of indexes) {
    if (index.hash !== 'long') continue;
    while (findNamed(columns, `DB_ROW_HASH_${number}`)) number++;
    const name = `DB_ROW_HASH_${number}`;
    columns.push({ name, type: 'bigint', declaredType: 'BIGINT', nullable: true, unsigned: true, hidden: true });
  }
  return { columns, indexes, primaryKey: primaryKeyOf(indexes, columns) };
}

/**
 * Which unique keys have a hash column depends on two things that the log does not say: the default engine, and
 * whether an ALTER with nothing to do wrote the definition anew. Gives the reading that has `columnCount` columns.
 */
export function withHashColumnsThatFit(table: Table, columnCount: number): Table | undefined {
  const { indexes } = table;
  if (indexes === undefined) return undefined;
  const declared = table.columns.filter((column) => !isHashColumn(column));
  const turn = (from: Index['hash'], to: Index['hash']): Index[] =>
    indexes.map((index) => (index.hash === from ? { ...index, hash: to } : index));
  const readings: [readonly Index[], engine: string | undefined][] = [
    [turn('lapsed', 'long'), table.engine],
    [indexes, table.engine ?? 'myisam'],
    [turn('long', 'lapsed'), table.engine],
    [turn('long', 'declared'), table.engine ?? 'memory'],
  ];
  return readings
    .map(([reading, engine]): Table =>
      compact({ ...table, ...settleKeys(reading, declared, engine, declared), engine }),
    )
    .find((reading) => reading.columns.length === columnCount);
}
