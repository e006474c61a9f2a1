import { appendCount, appendSized, putCount, putInt, putLong } from '../../avro/encoding.js';
import type { ByteWriter } from '../../base/byte-writer.js';
import { uncompress } from '../../binlog/compression.js';
import type { Field } from '../../binlog/table-map.js';
import type { Table } from '../../schema/table.js';
import { encodeText } from '../../sql/encode.js';
import { SUPPLY_DEFINITION, Undeliverable } from '../gap.js';
import { putInet4, putInet6, putUuid } from './addresses.js';
import { Op, planColumn, type ColumnPlan, type PlanOptions } from './column-plan.js';
import { putStoredDecimal, putUnsigned64 } from './decimal.js';
import { appendText, LONG_STRING, putShort, replaceSurrogates } from './strings.js';
import * as temporal from './temporal.js';

/** Enough for any value that is written without reserving: a short string is the longest. */
const COLUMN_ROOM = LONG_STRING + 8;

/** Turns the row images of one table into the columns of Avro records, from bytes to bytes. */
export class RowTranscoder {
  readonly isVersioned: boolean;
  /** Whether the last row was history in a system-versioned table. */
  wasHistory = false;
  private readonly plans: ColumnPlan[];
  private readonly room: number;

  constructor(table: Table, fields: readonly Field[], options: PlanOptions) {
    this.plans = table.columns.map((column, index) => planColumn(column, fields[index], options));
    this.isVersioned = this.plans.some((plan) => plan.isPeriodEnd);
    this.room = this.plans.length * COLUMN_ROOM;
  }

  get columnCount(): number {
    return this.plans.length;
  }

  /** Appends the row at `start` and returns where it ends. Throws a RangeError if that is past `limit`. */
  transcode(bytes: Buffer, source: DataView, start: number, limit: number, writer: ByteWriter): number {
    const { plans } = this;
    writer.reserve(this.room);
    let out = writer.view;
    let at = writer.length;
    let from = start + ((plans.length + 7) >> 3);
    let nulls = 0;
    for (let index = 0; index < plans.length; index++, nulls >>= 1) {
      const plan = plans[index];
      const fieldStart = at;
      if ((index & 7) === 0) nulls = source.getUint8(start + (index >> 3));
      out.setUint8(at++, nulls & 1 ? 0 : 2);
      if (nulls & 1) {
        if (plan.isHidden) at = fieldStart;
        continue;
      }
      const { op, width } = plan;
      if (op >= Op.text) {
        const valueStart = from + width;
        from = valueStart + (width === 1 ? source.getUint8(from) : temporal.littleEndian(source, from, width));
        if (from > limit) throw new RangeError('A value runs past its event');
        const end = plan.isPlain && from - valueStart < LONG_STRING ? putShort(out, at, source, valueStart, from) : 0;
        if (end > 0) at = end;
        else if (end < 0 && (op === Op.bytes || plan.charset?.kind === 'utf8')) {
          at = -end;
          if (op === Op.text) replaceSurrogates(writer.bytes, at - (from - valueStart), at);
        } else if (op === Op.uuid) at = putUuid(out, at, source, valueStart, from);
        else {
          writer.length = at;
          appendSizedValue(writer, plan, bytes, source, valueStart, from);
          writer.reserve(this.room);
          out = writer.view;
          at = writer.length;
        }
        continue;
      }
      if (op >= Op.enum) {
        const label = op === Op.enum ? enumLabel(plan, source, from) : undefined;
        if (label !== undefined && label.length < 64) {
          out.setUint8(at++, label.length * 2);
          for (let offset = 0; offset < label.length; offset++) out.setUint8(at++, label[offset]);
        } else {
          writer.length = at;
          appendSized(writer, label ?? (op === Op.set ? setLabels(plan, source, from) : legacyHex(bytes, from, width)));
          writer.reserve(this.room);
          out = writer.view;
          at = writer.length;
        }
      } else at = putFixed(out, at, plan, source, from);
      if (plan.isPeriodEnd) this.wasHistory = !isEndOfTime(plan, source, from);
      if (plan.isHidden) at = fieldStart;
      from += width;
    }
    if (from > limit) throw new RangeError('A row runs past its event');
    writer.length = at;
    return from;
  }
}

/** The cases are literals, which the compiler turns into a jump table. */
function putFixed(out: DataView, at: number, plan: ColumnPlan, source: DataView, from: number): number {
  switch (plan.op) {
    case 0 satisfies typeof Op.int8:
      return putInt(out, at, source.getInt8(from));
    case 1 satisfies typeof Op.int16:
      return putInt(out, at, source.getInt16(from, true));
    case 2 satisfies typeof Op.int24:
      return putInt(out, at, source.getUint16(from, true) | (source.getInt8(from + 2) << 16));
    case 3 satisfies typeof Op.int32:
      return putInt(out, at, source.getInt32(from, true));
    case 4 satisfies typeof Op.int64:
      return putLong(out, at, source.getInt32(from, true), source.getInt32(from + 4, true));
    case 5 satisfies typeof Op.unsigned:
      return putCount(out, at, temporal.littleEndian(source, from, plan.width));
    case 6 satisfies typeof Op.uint64:
      return putUnsigned64(out, at, source.getUint32(from, true), source.getUint32(from + 4, true));
    case 7 satisfies typeof Op.year: {
      const stored = source.getUint8(from);
      return putInt(out, at, plan.scale === 2 ? stored % 100 : stored && 1900 + stored);
    }
    case 8 satisfies typeof Op.bit: {
      const highWidth = Math.max(0, plan.width - 4);
      const low = temporal.bigEndian(source, from + highWidth, plan.width - highWidth);
      return putLong(out, at, low | 0, temporal.bigEndian(source, from, highWidth) | 0);
    }
    case 9 satisfies typeof Op.bit64:
      return putUnsigned64(out, at, source.getUint32(from + 4), source.getUint32(from));
    case 10 satisfies typeof Op.decimal:
      return putStoredDecimal(out, at, source, from, plan.groups);
    case 11 satisfies typeof Op.float:
      out.setInt32(at, source.getInt32(from, true), true);
      return at + 4;
    case 12 satisfies typeof Op.double:
      out.setFloat64(at, source.getFloat64(from, true), true);
      return at + 8;
    case 13 satisfies typeof Op.date:
      return temporal.putDate(out, at, source, from);
    case 14 satisfies typeof Op.time:
      return temporal.putTime(out, at, source, from, plan.scale);
    case 15 satisfies typeof Op.datetime:
      return temporal.putDatetime(out, at, source, from, plan.scale);
    case 16 satisfies typeof Op.timestamp:
      return temporal.putTimestamp(out, at, source, from, plan.scale);
    case 17 satisfies typeof Op.oldTime:
      return temporal.putOldTime(out, at, source, from, plan.scale);
    case 18 satisfies typeof Op.oldDatetime:
      return temporal.putOldDatetime(out, at, source, from, plan.scale);
    default:
      return temporal.putOldTimestamp(out, at, source, from, plan.scale);
  }
}

function appendSizedValue(
  writer: ByteWriter,
  plan: ColumnPlan,
  bytes: Buffer,
  source: DataView,
  start: number,
  end: number,
): void {
  if (plan.op === Op.inet4 || plan.op === Op.inet6) {
    writer.length = (plan.op === Op.inet4 ? putInet4 : putInet6)(writer.view, writer.length, source, start, end);
    return;
  }
  if (plan.isCompressed && start < end) {
    // A first byte of zero says that the value was too short to compress.
    bytes = bytes[start] === 0 ? bytes.subarray(start + 1, end) : uncompress(bytes.subarray(start, end));
    [start, end] = [0, bytes.length];
  }
  if (plan.op === Op.text && plan.charset !== undefined) return appendText(writer, plan.charset, bytes, start, end);
  // Text in a wide charset holds zero bytes wherever it is ASCII.
  if (plan.op === Op.text && bytes.subarray(start, end).some((byte) => byte > 127 || byte < 9))
    throw new Undeliverable(
      `the charset of column ${plan.column.name} is not known, and a value is not plain ASCII`,
      'Set default_charset to the charset that the column has',
    );
  const padding = Math.max(0, plan.paddedSize - (end - start));
  appendCount(writer, end - start + padding);
  writer.append(bytes, start, end);
  writer.reserve(padding);
  for (let left = padding; left > 0; left--) writer.bytes[writer.length++] = 0;
}

const NO_LABEL = Buffer.alloc(0);
const COMMA = Buffer.from(',');

function enumLabel(plan: ColumnPlan, source: DataView, from: number): Buffer {
  const number = plan.width === 1 ? source.getUint8(from) : source.getUint16(from, true);
  return number === 0 ? NO_LABEL : labelAt(plan, number - 1);
}

/** Like the server, this puts no comma after a first label that is empty. */
function setLabels(plan: ColumnPlan, source: DataView, from: number): Buffer {
  const { joinedCharset } = plan;
  const comma = joinedCharset === undefined ? COMMA : encodeText(',', joinedCharset);
  const parts: Buffer[] = [];
  for (let bit = 0; bit < plan.width * 8; bit++) {
    if ((source.getUint8(from + (bit >> 3)) & (1 << (bit & 7))) === 0) continue;
    const label = labelAt(plan, bit);
    if (parts.length > 0) parts.push(comma, label);
    else if (label.length > 0) parts.push(label);
  }
  return joinedCharset === undefined ? Buffer.concat(parts) : Buffer.from(joinedCharset.decode(Buffer.concat(parts)));
}

function labelAt({ labels, column }: ColumnPlan, index: number): Buffer {
  if (labels !== undefined && index < labels.length) return labels[index];
  throw new Undeliverable(`label ${index + 1} of column ${column.name} is not known`, SUPPLY_DEFINITION);
}

function legacyHex(bytes: Buffer, from: number, width: number): Buffer {
  return Buffer.from(bytes.toString('hex', from, from + width).toUpperCase());
}

/** A present row ends at the type's highest value, which for TIMESTAMP moved from 2038 to 2106 in MariaDB 11.5. */
function isEndOfTime(plan: ColumnPlan, source: DataView, from: number): boolean {
  if (plan.op === Op.uint64) return source.getInt32(from) === -1 && source.getInt32(from + 4) === -1;
  return (source.getInt32(from) & 0x7fffffff) === 0x7fffffff && temporal.bigEndian(source, from + 4, 3) === 999_999;
}
