// How each column of a row image becomes its Avro value.
import { avroTypeOf } from '../../avro/stream-schema.js';
import { FieldType, type Field } from '../../binlog/table-map.js';
import type { Column } from '../../schema/table.js';
import { charsetByName, type Charset } from '../../sql/charset.js';
import { decimalGroups, decimalWidth } from './decimal.js';
import { FRACTION_WIDTHS, OLD_DATETIME_WIDTHS, OLD_TIME_WIDTHS } from './temporal.js';

export const Op = {
  int8: 0,
  int16: 1,
  int24: 2,
  int32: 3,
  int64: 4,
  unsigned: 5,
  uint64: 6,
  year: 7,
  bit: 8,
  bit64: 9,
  decimal: 10,
  float: 11,
  double: 12,
  date: 13,
  time: 14,
  datetime: 15,
  timestamp: 16,
  oldTime: 17,
  oldDatetime: 18,
  oldTimestamp: 19,
  enum: 20,
  set: 21,
  hex: 22,
  // Those below have a length before them.
  text: 23,
  bytes: 24,
  uuid: 25,
  inet4: 26,
  inet6: 27,
} as const;

export interface PlanOptions {
  legacyValues: boolean;
  /** For text whose charset is not known. Without it, only ASCII can be delivered from such a column. */
  defaultCharset?: Charset;
}

export interface ColumnPlan {
  readonly column: Column;
  readonly op: number;
  /** Bytes of the value, or of the length before it. */
  readonly width: number;
  readonly scale: number;
  /** The size that BINARY values are filled to with zeros. */
  readonly paddedSize: number;
  readonly groups: Uint8Array;
  readonly charset: Charset | undefined;
  readonly labels: readonly Buffer[] | undefined;
  /** Set where a SET's labels are in the column's charset, not UTF-8, because they must be converted after joining. */
  readonly joinedCharset: Charset | undefined;
  readonly isCompressed: boolean;
  /** Short values that are ASCII, or bytes, are copied as they are. */
  readonly isPlain: boolean;
  readonly isHidden: boolean;
  readonly isPeriodEnd: boolean;
}

const NO_GROUPS = new Uint8Array(0);

/** The column must fit the field: see `findMismatch`. */
export function planColumn(column: Column, field: Field, options: PlanOptions): ColumnPlan {
  const scale = column.type === 'year' ? (column.length ?? 4) : (column.scale ?? 0);
  const groups = field.type === FieldType.decimal ? decimalGroups(field.size, field.scale) : NO_GROUPS;
  const [op, width] = operationOf(column, field, options) ?? [Op.decimal, decimalWidth(groups)];
  const charset = column.charset === undefined ? options.defaultCharset : charsetByName(column.charset);
  const paddedSize = column.type === 'binary' ? field.size : 0;
  const isCompressed = field.type === FieldType.blobCompressed || field.type === FieldType.varcharCompressed;
  const isCopied = op === Op.text ? charset?.asciiCompatible === true : op === Op.bytes && paddedSize === 0;
  // CONVERT TO CHARACTER SET can leave a label ending inside a wide character, which shifts all that follows it.
  const storedLabels = op === Op.set && charset?.kind === 'wide' ? column.labelBytes : undefined;
  return {
    column,
    op,
    width,
    scale,
    paddedSize,
    groups,
    charset,
    labels: storedLabels?.map((hex) => Buffer.from(hex, 'hex')) ?? column.labels?.map((label) => Buffer.from(label)),
    joinedCharset: storedLabels && charset,
    isCompressed,
    isPlain: isCopied && !isCompressed,
    isHidden: column.hidden === true,
    isPeriodEnd: column.period === 'end',
  };
}

function operationOf(column: Column, field: Field, options: PlanOptions): [op: number, width: number] | undefined {
  const scale = column.scale ?? 0;
  const integer = (signed: number, width: number): [number, number] => [
    column.unsigned ? (width === 8 ? Op.uint64 : Op.unsigned) : signed,
    width,
  ];
  switch (field.type) {
    case FieldType.tiny:
      return integer(Op.int8, 1);
    case FieldType.short:
      return integer(Op.int16, 2);
    case FieldType.int24:
      return integer(Op.int24, 3);
    case FieldType.long:
      return integer(Op.int32, 4);
    case FieldType.longlong:
      return integer(Op.int64, 8);
    case FieldType.year:
      return [Op.year, 1];
    case FieldType.bit:
      return [field.size === 64 ? Op.bit64 : Op.bit, (field.size + 7) >> 3];
    case FieldType.float:
      return [Op.float, 4];
    case FieldType.double:
      return [Op.double, 8];
    case FieldType.date:
      return [Op.date, 3];
    case FieldType.time2:
      return [Op.time, 3 + FRACTION_WIDTHS[scale]];
    case FieldType.datetime2:
      return [Op.datetime, 5 + FRACTION_WIDTHS[scale]];
    case FieldType.timestamp2:
      return [Op.timestamp, 4 + FRACTION_WIDTHS[scale]];
    case FieldType.time:
      return [Op.oldTime, OLD_TIME_WIDTHS[scale]];
    case FieldType.datetime:
      return [Op.oldDatetime, OLD_DATETIME_WIDTHS[scale]];
    case FieldType.timestamp:
      return [Op.oldTimestamp, 4 + FRACTION_WIDTHS[scale]];
    case FieldType.enum:
      return [options.legacyValues ? Op.hex : Op.enum, field.size];
    case FieldType.set:
      return [options.legacyValues ? Op.hex : Op.set, field.size];
    case FieldType.string:
    case FieldType.varchar:
    case FieldType.varcharCompressed:
      return [stringOperation(column), field.size > 255 ? 2 : 1];
    case FieldType.blob:
    case FieldType.blobCompressed:
    case FieldType.geometry:
      return [stringOperation(column), field.size];
    default:
      return undefined;
  }
}

function stringOperation(column: Column): number {
  if (column.type === 'uuid' || column.type === 'inet4' || column.type === 'inet6') return Op[column.type];
  return avroTypeOf(column) === 'bytes' ? Op.bytes : Op.text;
}
