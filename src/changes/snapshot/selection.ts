// Reads a table with SELECT so that its values become the Avro values that the log would give.
import { appendSized, putBigLong, putInt } from '../../avro/encoding.js';
import { avroTypeOf } from '../../avro/stream-schema.js';
import type { ByteWriter } from '../../base/byte-writer.js';
import type { Column } from '../../schema/table.js';
import { quoteName, quoteString } from '../../sql/quote.js';
import { hasCharset, labelWidth } from '../definitions/fit.js';
import { putDecimalText } from '../rows/decimal.js';
import { replaceSurrogates } from '../rows/strings.js';

type Encoder = (value: Buffer, out: ByteWriter) => void;

const ROOM_FOR_A_NUMBER = 64;
const isLabelled = ({ type }: Column): boolean => type === 'enum' || type === 'set';

export class Selection {
  readonly expressions: string[];
  private readonly encoders: Encoder[];

  constructor(columns: readonly Column[], legacyValues: boolean) {
    this.expressions = columns.map((column) => valueExpression(column, legacyValues));
    this.encoders = columns.map((column) => encoderOf(column, legacyValues));
  }

  /** The select list. It has no names, because the driver refuses some, such as `__proto__`. */
  list(more: readonly string[] = []): string {
    return [...this.expressions, ...more].map((expression) => `${expression} AS ''`).join(', ');
  }

  /** Appends the columns of a record. The row may have more values after them. */
  encode(row: readonly (Buffer | null)[], out: ByteWriter): void {
    for (let index = 0; index < this.encoders.length; index++) {
      const value = row[index];
      out.reserve(ROOM_FOR_A_NUMBER);
      out.bytes[out.length++] = value === null ? 0 : 2;
      if (value !== null) this.encoders[index](value, out);
    }
  }
}

/** SELECT rounds FLOAT to six digits, and gives BIT as bytes. */
function valueExpression(column: Column, labelsAsNumbers: boolean): string {
  const name = quoteName(column.name);
  if (column.type === 'float' || column.type === 'double') return `CAST(${name} AS DOUBLE)`;
  return column.type === 'bit' || (labelsAsNumbers && isLabelled(column)) ? `CAST(${name} AS UNSIGNED)` : name;
}

function encoderOf(column: Column, legacyValues: boolean): Encoder {
  const type = avroTypeOf(column);
  const text = (value: Buffer): string => value.toString('latin1');
  if (legacyValues && isLabelled(column))
    return (value, out) => {
      const bits = Buffer.alloc(8);
      bits.writeBigUInt64LE(BigInt(text(value)));
      appendSized(out, Buffer.from(bits.toString('hex', 0, labelWidth(column)).toUpperCase()));
    };
  switch (type) {
    case 'int':
      return (value, out) => void (out.length = putInt(out.view, out.length, Number(text(value))));
    case 'long':
      return (value, out) => void (out.length = putBigLong(out.view, out.length, BigInt(text(value))));
    case 'float':
      return (value, out) => void (out.length = out.bytes.writeFloatLE(Number(text(value)), out.length));
    case 'double':
      return (value, out) => void (out.length = out.bytes.writeDoubleLE(Number(text(value)), out.length));
    case 'bytes':
      return (value, out) => appendSized(out, value);
    case 'string':
      if (column.charset === 'binary') return (value, out) => appendSized(out, Buffer.from(value.toString()));
      return (value, out) => {
        appendSized(out, value);
        replaceSurrogates(out.bytes, out.length - value.length, out.length);
      };
    default:
      return (value, out) => void (out.length = putDecimalText(out.view, out.length, value));
  }
}

const isStoredAsBytes = (column: Column): boolean =>
  !isLabelled(column) && (hasCharset(column) || avroTypeOf(column) === 'bytes');

/** Selects what `keyLiteral` needs. Text goes by its stored bytes: not every charset survives a round trip. */
export function keyExpression(column: Column): string {
  return isStoredAsBytes(column) ? `HEX(${quoteName(column.name)})` : valueExpression(column, true);
}

/** A literal that compares with the column as its index orders it. */
export function keyLiteral(column: Column, selected: string): string {
  if (isStoredAsBytes(column)) return `_${column.charset ?? 'binary'} X'${selected}'`;
  return isLabelled(column) || avroTypeOf(column) !== 'string' ? selected : quoteString(selected);
}

/** The rows after a key, in a form that the server turns into index ranges. */
export function afterKey(key: readonly Column[], literals: readonly string[]): string {
  const compare = (index: number, operator: string): string =>
    `${quoteName(key[index].name)} ${operator} ${literals[index]}`;
  return key
    .map(
      (_, last) =>
        `(${[...key.slice(0, last).map((_, index) => compare(index, '=')), compare(last, '>')].join(' AND ')})`,
    )
    .join(' OR ');
}
