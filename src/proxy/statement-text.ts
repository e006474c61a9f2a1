// Statements as people read them, for logs and reports.
import { isUtf8 } from 'node:buffer';
import { ByteReader } from '../base/byte-reader.js';
import { CorruptDataError } from '../base/errors.js';
import { Command } from '../mysql/protocol.js';
import { Lexer } from '../sql/lexer.js';
import { quoteString } from '../sql/quote.js';
import { SQL_MODE } from '../sql/sql-mode.js';
import { NULL_BITMAP, sendsTypes, typesOffset } from './prepared-statements.js';
import { ARGUMENTS, type Request } from './request.js';

const MAY_HOLD_PASSWORD = /\bIDENTIFIED\b|PASSWORD\b/i;
const LONGEST = 1 << 20;
const INTEGER_WIDTHS: Readonly<Record<number, number>> = { 1: 1, 2: 2, 3: 4, 8: 8, 9: 4, 13: 2 };
const Type = { FLOAT: 4, DOUBLE: 5, NULL: 6, TIMESTAMP: 7, DATE: 10, TIME: 11, DATETIME: 12, DECIMAL: 246 } as const;
const UNSIGNED = 0x80;

export function mayHoldPassword(sql: string): boolean {
  return MAY_HOLD_PASSWORD.test(sql);
}

/**
 * The request's SQL, with an execution's values in place. With `canonical`, or if a password may be among them, every
 * literal is `?`.
 */
export function readableText(request: Request, canonical = false): string {
  const { bytes } = request.prepare ?? request;
  const sql = bytes.length > LONGEST ? bytes.toString('utf8', ARGUMENTS, LONGEST) : (request.sql ?? '');
  const lexer = new Lexer(sql, { sqlMode: request.backslashEscapes ? 0n : SQL_MODE.NO_BACKSLASH_ESCAPES });
  if (canonical || mayHoldPassword(sql))
    return replaceTokens(lexer, () => (/^(string|number|hex|bits|unterminated)$/.test(lexer.kind) ? '?' : undefined));
  const values = request.command === Command.STMT_EXECUTE ? parameterLiterals(request) : [];
  return values.length === 0 ? sql : replaceTokens(lexer, () => (lexer.is('?') ? values.shift() : undefined));
}

function replaceTokens(lexer: Lexer, replacement: () => string | undefined): string {
  let text = '';
  let copied = 0;
  while (lexer.next() !== 'end') {
    const other = replacement();
    if (other === undefined) continue;
    text += lexer.sql.slice(copied, lexer.start) + other;
    copied = lexer.end;
  }
  return text + lexer.sql.slice(copied);
}

/** Values that came as long data stay `?`. */
function parameterLiterals(request: Request): string[] {
  const { bytes, types, longData = [] } = request;
  if (types === undefined || bytes.length > LONGEST) return [];
  const count = types.length / 2;
  const reader = new ByteReader(bytes, typesOffset(request, count) + (sendsTypes(request, count) ? types.length : 0));
  try {
    const sentApart = new Set(longData.map((part) => new ByteReader(part.bytes, ARGUMENTS + 4).uint(2)));
    return Array.from({ length: count }, (_, index) => {
      if (sentApart.has(index)) return '?';
      const isNull = bytes[NULL_BITMAP + (index >> 3)] & (1 << (index & 7));
      return isNull ? 'NULL' : literalOf(reader, types[2 * index], (types[2 * index + 1] & UNSIGNED) !== 0);
    });
  } catch (error) {
    if (error instanceof CorruptDataError) return [];
    throw error;
  }
}

function literalOf(reader: ByteReader, type: number, isUnsigned: boolean): string {
  const width = INTEGER_WIDTHS[type] as number | undefined;
  if (width !== undefined) {
    const value = width === 8 ? reader.uint64() : BigInt(reader.uint(width));
    return String(isUnsigned ? value : BigInt.asIntN(8 * width, value));
  }
  if (type === Type.NULL) return 'NULL';
  if (type === Type.FLOAT) return String(reader.take(4).readFloatLE());
  if (type === Type.DOUBLE) return String(reader.take(8).readDoubleLE());
  const value = reader.takePacked();
  if (type === Type.TIME || type === Type.DATE || type === Type.DATETIME || type === Type.TIMESTAMP)
    return `'${temporalText(Buffer.concat([value], 12), type)}'`;
  if (type === Type.DECIMAL && /^[-\d.]+$/.test(value.toString())) return value.toString();
  return isUtf8(value) ? quoteString(value.toString()) : `X'${value.toString('hex')}'`;
}

function temporalText(value: Buffer, type: number): string {
  const pad = (number: number, digits = 2): string => String(number).padStart(digits, '0');
  const clock = (hours: number, at: number): string => {
    const fraction = value.readUInt32LE(at + 2);
    return `${pad(hours)}:${pad(value[at])}:${pad(value[at + 1])}${fraction > 0 ? `.${pad(fraction, 6)}` : ''}`;
  };
  if (type === Type.TIME) return `${value[0] ? '-' : ''}${clock(value.readUInt32LE(1) * 24 + value[5], 6)}`;
  const date = `${pad(value.readUInt16LE(0), 4)}-${pad(value[2])}-${pad(value[3])}`;
  return type === Type.DATE ? date : `${date} ${clock(value[4], 5)}`;
}
