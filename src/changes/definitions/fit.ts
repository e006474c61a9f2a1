// Whether a definition describes the rows that a table map announces.
import { isDeepStrictEqual } from 'node:util';
import { FieldType } from '../../binlog/table-map.js';
import type { Column, ColumnType, Table } from '../../schema/table.js';
import { charsetByName } from '../../sql/charset.js';
import type { LoggedColumn } from './logged-columns.js';

const VARCHARS = [FieldType.varchar, FieldType.varcharCompressed];
const BLOBS = [FieldType.blob, FieldType.blobCompressed];

/** The ways that each type is stored, and the field's size where the type alone decides it. */
export const STORAGE: Record<ColumnType, [types: number[], size?: number]> = {
  tinyint: [[FieldType.tiny]],
  smallint: [[FieldType.short]],
  mediumint: [[FieldType.int24]],
  int: [[FieldType.long]],
  bigint: [[FieldType.longlong]],
  year: [[FieldType.year]],
  bit: [[FieldType.bit]],
  decimal: [[FieldType.decimal]],
  float: [[FieldType.float]],
  double: [[FieldType.double]],
  date: [[FieldType.date]],
  time: [[FieldType.time2, FieldType.time]],
  datetime: [[FieldType.datetime2, FieldType.datetime]],
  timestamp: [[FieldType.timestamp2, FieldType.timestamp]],
  char: [[FieldType.string]],
  binary: [[FieldType.string]],
  varchar: [VARCHARS],
  varbinary: [VARCHARS],
  tinytext: [BLOBS, 1],
  tinyblob: [BLOBS, 1],
  text: [BLOBS, 2],
  blob: [BLOBS, 2],
  mediumtext: [BLOBS, 3],
  mediumblob: [BLOBS, 3],
  longtext: [BLOBS, 4],
  longblob: [BLOBS, 4],
  enum: [[FieldType.enum]],
  set: [[FieldType.set]],
  uuid: [[FieldType.string], 16],
  inet4: [[FieldType.string], 4],
  inet6: [[FieldType.string], 16],
  geometry: [[FieldType.geometry], 4],
};

export const hasCharset = ({ type }: Pick<Column, 'type'>): boolean => /char|text|enum|set/.test(type);

/** Whether every value can be read without an assumption. */
export function isComplete(table: Table): boolean {
  return table.columns.every((column) =>
    column.type === 'enum' || column.type === 'set'
      ? column.labels !== undefined
      : column.charset !== undefined || !hasCharset(column),
  );
}

/** Says how the table differs from the map, if it does. */
export function findMismatch(table: Table, logged: readonly LoggedColumn[]): string | undefined {
  if (table.columns.length !== logged.length)
    return `the log has ${logged.length} columns, not ${table.columns.length}`;
  const column = table.columns.find((column, index) => !fits(column, logged[index]));
  return column && `column ${column.name} is not logged as the ${column.declaredType} that it is defined as`;
}

export function fits(column: Column, logged: LoggedColumn): boolean {
  const agrees = <T>(known: T | undefined, seen: T | undefined): boolean =>
    known === undefined || seen === undefined || isDeepStrictEqual(known, seen);
  const charset = hasCharset(column) ? column.charset : 'binary';
  return (
    fitsStorage(column, logged) &&
    (column.hidden === true || agrees(column.name, logged.name)) &&
    (!column.type.endsWith('int') || agrees(column.unsigned ?? false, logged.unsigned)) &&
    agrees(charset, logged.charset?.name) &&
    agrees(column.labels, logged.labels)
  );
}

function fitsStorage(column: Column, { type, size, scale }: LoggedColumn): boolean {
  const [types, fixedSize] = STORAGE[column.type];
  if (!types.includes(type)) return false;
  // TEXT(n) takes its size from the charset, so with that unknown the size is too.
  if (hasCharset(column) && column.charset === undefined && type !== FieldType.enum && type !== FieldType.set)
    return fixedSize === undefined || (size >= 1 && size <= 4);
  switch (type) {
    case FieldType.decimal:
      return size === column.length && scale === (column.scale ?? 0) && size >= 1 && size <= 65 && scale <= size;
    case FieldType.bit:
      return size === (column.length ?? 1) && size >= 1 && size <= 64;
    case FieldType.time2:
    case FieldType.datetime2:
    case FieldType.timestamp2:
      return scale === (column.scale ?? 0) && scale <= 6;
    case FieldType.enum:
    case FieldType.set:
      if (column.labels !== undefined) return size === labelWidth(column);
      return size >= 1 && size <= (type === FieldType.enum ? 2 : 8);
    case FieldType.string:
    case FieldType.varchar:
    case FieldType.varcharCompressed: {
      const bytes = (column.length ?? 1) * (charsetByName(column.charset ?? 'binary')?.maxBytes ?? 1);
      return size === (fixedSize ?? bytes + (type === FieldType.varcharCompressed ? 1 : 0));
    }
    default:
      return fixedSize === undefined || size === fixedSize;
  }
}

/** The bytes that a value of an ENUM or SET takes. */
export function labelWidth({ type, labels = [] }: Column): number {
  if (type === 'enum') return labels.length < 256 ? 1 : 2;
  return labels.length > 32 ? 8 : (labels.length + 7) >> 3;
}
