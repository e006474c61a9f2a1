// A column as the server stores it, once its charset is known.
import { charsetByName, type Charset } from '../sql/charset.js';
import { encodeText } from '../sql/encode.js';
import { resolveCharset } from './parse/charset-clauses.js';
import type { ColumnSpec, Label } from './parse/syntax.js';
import type { Column, ColumnType, Mutable } from './table.js';

const TEXT_TYPES: ColumnType[] = ['char', 'varchar', 'tinytext', 'text', 'mediumtext', 'longtext'];
const BINARY_TWINS: ColumnType[] = ['binary', 'varbinary', 'tinyblob', 'blob', 'mediumblob', 'longblob'];
/** In bytes, in the order of the lists above. */
const CAPACITIES = [0, 0, 2 ** 8 - 1, 2 ** 16 - 1, 2 ** 24 - 1, 2 ** 32 - 1];
const LONGEST_VARCHAR = 65_532;

function hasCharset(type: ColumnType): boolean {
  return TEXT_TYPES.includes(type) || type === 'enum' || type === 'set';
}

export function isString(type: ColumnType): boolean {
  return TEXT_TYPES.includes(type) || BINARY_TWINS.includes(type);
}

/** The most bytes that a TEXT or BLOB type holds. 0 for other types. */
export function blobCapacity(type: ColumnType): number {
  return CAPACITIES[Math.max(TEXT_TYPES.indexOf(type), BINARY_TWINS.indexOf(type))] ?? 0;
}

export function bytesPerCharacter(column: Pick<Column, 'charset'>): number {
  return charsetByName(column.charset ?? 'binary')?.maxBytes ?? 1;
}

/** Drops what is absent or false, so that a definition equals its own JSON. */
export function compact<T extends object>(value: T): T {
  const isKept = ([key, field]: [string, unknown]): boolean =>
    field !== undefined && (field !== false || key === 'nullable');
  return Object.fromEntries(Object.entries(value).filter(isKept)) as T;
}

/** TEXT(n), and a VARCHAR that is too long, take the smallest type that holds them. */
function settleType(column: Mutable<Column>): Column {
  const family = TEXT_TYPES.includes(column.type) ? TEXT_TYPES : BINARY_TWINS;
  let rank = family.indexOf(column.type);
  if (rank === -1) return compact(column);
  const bytes = (column.length ?? 0) * bytesPerCharacter(column);
  if (rank === 1 ? bytes > LONGEST_VARCHAR : rank > 1 && column.length !== undefined) {
    rank = CAPACITIES.findIndex((capacity) => capacity >= Math.min(Math.max(bytes, 1), 2 ** 32 - 1));
    column.length = undefined;
  }
  const isBinary = family === BINARY_TWINS || column.charset === 'binary';
  const type = (isBinary ? BINARY_TWINS : TEXT_TYPES)[rank];
  if (type !== column.type && (column.declaredType !== 'JSON' || isBinary)) column.declaredType = type.toUpperCase();
  return compact({ ...column, type, charset: isBinary ? undefined : column.charset });
}

/** The server pads a label to whole characters, and cuts its trailing spaces unless the charset is binary. */
function settleLabels(stored: Label[], charset: Charset): Pick<Column, 'labels' | 'labelBytes'> {
  const space = encodeText(' ', charset);
  const bytes = stored.map(({ bytes: label, isStored }) => {
    const padding = isStored ? 0 : (space.length - (label.length % space.length)) % space.length;
    const whole = Buffer.concat([Buffer.alloc(padding), label]);
    let end = whole.length;
    while (charset.kind !== 'binary' && end > 0 && space.equals(whole.subarray(end - space.length, end)))
      end -= space.length;
    return whole.subarray(0, end);
  });
  return decodeLabels(bytes, charset);
}

export function decodeLabels(bytes: Buffer[], charset: Charset): Pick<Column, 'labels' | 'labelBytes'> {
  const labels = bytes.map((label) => charset.decode(label));
  const isReversible = labels.every((label, i) => encodeText(label, charset).equals(bytes[i]));
  return { labels, labelBytes: isReversible ? undefined : bytes.map((label) => label.toString('hex')) };
}

/** sjis has two codes for a backslash, and the server converts to the longer. */
function encodeLabel(text: string, charset: Charset): Buffer {
  if (charset.name !== 'sjis') return encodeText(text, charset);
  return Buffer.concat([...text].map((each) => (each === '\\' ? Buffer.of(0x81, 0x5f) : encodeText(each, charset))));
}

function resolveLabels(labels: Label[], charset: Charset | undefined): Pick<Column, 'labels' | 'labelBytes'> {
  if (charset === undefined) {
    // Every charset has ASCII, and what the column's charset makes of anything else is not known.
    const texts = labels.map(({ bytes, charset: source }) => source?.decode(bytes) ?? bytes.toString('latin1'));
    const isAscii = texts.every((text) => Buffer.byteLength(text) === text.length);
    return isAscii && !labels.some((label) => label.mayBeLossy)
      ? { labels: texts.map((text) => text.replace(/(?<! ) +$/, '')) }
      : {};
  }
  if (charset.maxBytes === 4 && labels.some((label) => label.mayBeLossy)) return {};
  const stored = labels.map((label) => {
    const { bytes, charset: source = charset } = label;
    return source === charset || charset.kind === 'binary'
      ? label
      : { bytes: encodeLabel(source.decode(bytes), charset) };
  });
  return settleLabels(stored, charset);
}

export function resolveColumn(spec: ColumnSpec, tableCharset: string | undefined): Column {
  const { name, type, declaredType, nullable, unsigned, length, scale, compressed, invisible, generated, period } =
    spec;

  const charset = hasCharset(type) ? resolveCharset(spec.charset, tableCharset) : undefined;
  return settleType({
    ...{ name, type, declaredType, nullable, length, scale, charset, compressed, invisible, generated, period },
    unsigned: unsigned && type !== 'year',
    ...(spec.labels && resolveLabels(spec.labels, charsetByName(charset ?? ''))),
  });
}

/** CONVERT TO CHARACTER SET. A TEXT grows to hold as many characters as before; labels keep their bytes. */
export function convertColumn(column: Column, charset: string | undefined): Column {
  if (!hasCharset(column.type) || column.charset === 'binary') return column;
  const converted: Mutable<Column> = { ...column, charset };
  const capacity = blobCapacity(column.type);
  if (capacity > 0) converted.length = Math.floor(capacity / bytesPerCharacter(column));
  if (column.labels !== undefined) {
    const [from, to] = [column.charset, charset].map((name) => charsetByName(name ?? ''));
    const stored =
      column.labelBytes?.map((hex) => Buffer.from(hex, 'hex')) ??
      column.labels.map((label) => (from ? encodeText(label, from) : Buffer.from(label)));
    const labels = stored.map((bytes) => ({ bytes, isStored: true }));
    Object.assign(converted, { labels: undefined, labelBytes: undefined }, resolveLabels(labels, to));
  }
  return settleType(converted);
}
