import { viewOf, type ByteWriter } from '../base/byte-writer.js';
import { putDigits } from '../base/digits.js';
import { CorruptDataError } from '../base/errors.js';
import { MAX_NUMBER_LENGTH, putDecimal, putDouble, putFloat, putVarint } from './json-numbers.js';
import { appendEncoded, appendText, appendTextOrHex } from './json-strings.js';
import { ENVELOPE_LENGTH, EVENT_TYPES, valueTypeOf, type StreamField, type StreamSchema } from './stream-schema.js';

export interface RenderOptions {
  /** No space after `:` and `,`. */
  compact?: boolean;
  /** Members to put after the envelope. */
  constants?: Record<string, string>;
  /** The names of the fields to render, which keep the schema's order. By default, all. */
  only?: readonly string[];
  /** Follows each record's closing brace. */
  terminator?: string;
}

const Op = { integer: 0, text: 1, eventType: 2, decimal: 3, double: 4, float: 5, base64: 6, textOrHex: 7 } as const;
const NULL = Buffer.from('null').readInt32LE();
const NOT_NULLABLE = -1;

interface Step {
  op: number;
  /** The encoded number of the union's null branch. */
  nullBranch: number;
  scale: number;
  isShown: boolean;
  /** What precedes the value. */
  key: Literal;
}

/** Fixed text, copied eight bytes at a time. Valid UTF-8 never has the bits of a NaN, so doubles carry it whole. */
class Literal {
  readonly length: number;
  private readonly words: Float64Array;

  constructor(text: string) {
    const bytes = Buffer.from(text);
    this.length = bytes.length;
    const padded = Buffer.concat([bytes], Math.ceil(bytes.length / 8) * 8);
    this.words = Float64Array.from({ length: padded.length / 8 }, (_, index) => padded.readDoubleLE(index * 8));
  }

  /** May overwrite seven bytes past its end. */
  put(out: DataView, at: number): number {
    const { words } = this;
    for (let index = 0; index < words.length; index++) out.setFloat64(at + index * 8, words[index], true);
    return at + this.length;
  }
}

const EVENT_TYPE_LITERALS = EVENT_TYPES.map((name) => new Literal(`"${name}"`));

/** Renders the Avro records of one schema as JSON, from bytes to bytes. */
export class JsonRenderer {
  private readonly steps: Step[];
  private readonly closing: Literal;
  /** Enough for a record but for its strings. */
  private readonly room: number;

  constructor(schema: StreamSchema, { compact = false, constants = {}, only, terminator = '' }: RenderOptions = {}) {
    const [colon, comma] = compact ? [':', ','] : [': ', ', '];
    let pending = '{';
    let separator = '';
    const addKey = (name: string): void => {
      pending += `${separator}${JSON.stringify(name)}${colon}`;
      separator = comma;
    };
    this.steps = schema.fields.map((field, index) => {
      const isShown = only?.includes(field.name) ?? true;
      if (isShown) addKey(field.name);
      const step = { ...describeField(schema, field), isShown, key: new Literal(pending) };
      pending = '';
      for (const [name, value] of index === ENVELOPE_LENGTH - 1 ? Object.entries(constants) : []) {
        addKey(name);
        pending += JSON.stringify(value);
      }
      return step;
    });
    this.closing = new Literal(`${pending}}${terminator}`);
    this.room = this.steps.reduce((sum, { key }) => sum + key.length + MAX_NUMBER_LENGTH, this.closing.length + 8);
  }

  /** Appends every record from `start` to the buffer's end. */
  renderAll(records: Buffer, out: ByteWriter, start = 0): void {
    const view = viewOf(records);
    for (let at = start; at < records.length;) at = this.render(records, view, at, out);
  }

  /** Appends the record at `start`, and returns where it ends. `source` is a view of `records`. */
  render(records: Buffer, source: DataView, start: number, writer: ByteWriter): number {
    const { steps, room } = this;
    writer.reserve(room);
    let out = writer.view;
    let at = writer.length;
    let from = start;
    for (let index = 0; index < steps.length; index++) {
      const step = steps[index];
      const valueStart = (at = step.key.put(out, at));
      if (step.nullBranch !== NOT_NULLABLE && source.getUint8(from++) === step.nullBranch) {
        out.setInt32(at, NULL, true);
        at += 4;
      } else if (step.op === Op.double) {
        at = putDouble(out, at, source.getFloat64(from, true));
        from += 8;
      } else if (step.op === Op.float) {
        at = putFloat(out, at, source.getFloat32(from, true));
        from += 4;
      } else {
        // All others start with a varint: the value, or a length. `zigzag` is exact up to 32 bits.
        const varintStart = from;
        let byte = source.getUint8(from++);
        let zigzag = byte & 0x7f;
        for (let shift = 7; byte >= 0x80; shift += 7) zigzag |= ((byte = source.getUint8(from++)) & 0x7f) << shift;
        if (step.op === Op.integer) {
          const isPlain = (zigzag & 1) === 0 && (from - varintStart <= 4 || (from - varintStart === 5 && byte < 16));
          at = isPlain ? putDigits(out, at, zigzag >>> 1) : putVarint(out, at, source, varintStart, from);
        } else if (step.op === Op.eventType) {
          at = EVENT_TYPE_LITERALS[(zigzag >> 1) & 3].put(out, at);
        } else {
          const end = from + (zigzag >>> 1);
          if (end > records.length) throw new CorruptDataError('An Avro value runs past its block');
          if (step.op === Op.decimal) at = putDecimal(out, at, source, from, end, step.scale);
          else if (step.isShown) {
            writer.length = at;
            if (step.op === Op.text) appendText(writer, source, from, end, room);
            else if (step.op === Op.base64) appendEncoded(writer, records.subarray(from, end), 'base64', room);
            else appendTextOrHex(writer, records.subarray(from, end), room);
            out = writer.view;
            at = writer.length;
          }
          from = end;
        }
      }
      if (!step.isShown) at = valueStart;
    }
    writer.length = this.closing.put(out, at);
    return from;
  }
}

function describeField(schema: StreamSchema, field: StreamField): Pick<Step, 'op' | 'nullBranch' | 'scale'> {
  const nullBranch = Array.isArray(field.type) ? 2 * field.type.indexOf('null') : NOT_NULLABLE;
  const type = valueTypeOf(field);
  if (typeof type === 'object')
    return type.type === 'enum'
      ? { op: Op.eventType, nullBranch, scale: 0 }
      : { op: Op.decimal, nullBranch, scale: type.scale };
  // MaxScale's own files hold text as bytes, and strings that were never converted to UTF-8.
  const isFromMaxScale = schema.change === undefined;
  const ops = {
    null: Op.integer,
    int: Op.integer,
    long: Op.integer,
    float: Op.float,
    double: Op.double,
    string: isFromMaxScale ? Op.textOrHex : Op.text,
    bytes: isFromMaxScale || schema.legacy_values ? Op.textOrHex : Op.base64,
  };
  return { op: ops[type], nullBranch, scale: 0 };
}
