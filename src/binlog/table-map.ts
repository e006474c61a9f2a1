import { ByteReader } from '../base/byte-reader.js';
import { CorruptDataError } from '../base/errors.js';
import { bodyReader } from './control-events.js';
import { HEADER_LENGTH } from './event.js';

/** The server's numbers for the ways that a value is stored. */
export const FieldType = {
  tiny: 1,
  short: 2,
  long: 3,
  float: 4,
  double: 5,
  timestamp: 7,
  longlong: 8,
  int24: 9,
  date: 10,
  time: 11,
  datetime: 12,
  year: 13,
  varchar: 15,
  bit: 16,
  timestamp2: 17,
  datetime2: 18,
  time2: 19,
  blobCompressed: 140,
  varcharCompressed: 141,
  decimal: 246,
  enum: 247,
  set: 248,
  blob: 252,
  string: 254,
  geometry: 255,
} as const;

/** How one column's values are stored in row events. */
export interface Field {
  type: number;
  /**
   * Bytes at most of a string or varchar; bytes of an enum, a set, or a blob's length prefix; digits of a decimal;
   * bits of a bit field.
   */
  size: number;
  /** Digits after the point of a decimal, and of the temporal types whose names end in 2. */
  scale: number;
  nullable: boolean;
}

export interface TableMap {
  database: string;
  name: string;
  fields: Field[];
  /** What `binlog_row_metadata` adds, by the server's number for each kind. */
  metadata: Map<number, Buffer>;
}

export const TABLE_ID_LENGTH = 6;
/** Where the database's name starts in a table map, and the column count in a rows event. */
export const AFTER_TABLE_ID = HEADER_LENGTH + TABLE_ID_LENGTH + 2;
const MAX_FIELDS = 4096 + 128;

/** The number by which a table map and its rows events name their table. */
export function tableId(view: DataView, start: number, end: number): number {
  if (start + AFTER_TABLE_ID >= end) throw new CorruptDataError('A table map or rows event ends too early');
  return view.getUint32(start + HEADER_LENGTH, true) + view.getUint16(start + HEADER_LENGTH + 4, true) * 2 ** 32;
}

/** The names alone, which can be read whatever the column types, and where they end. */
export function parseMappedName(
  bytes: Buffer,
  start: number,
  end: number,
): { database: string; name: string; namesEnd: number } {
  const reader = bodyReader(bytes, start, end);
  reader.skip(TABLE_ID_LENGTH + 2);
  const readName = (): string =>
    reader
      .take(reader.uint(1) + 1)
      .toString('utf8')
      .slice(0, -1);
  return { database: readName(), name: readName(), namesEnd: reader.position };
}

export function parseTableMap(bytes: Buffer, start: number, end: number): TableMap {
  const { database, name, namesEnd } = parseMappedName(bytes, start, end);
  const reader = new ByteReader(bytes, namesEnd, end, 'table map');
  const types = reader.takePacked();
  if (types.length === 0 || types.length > MAX_FIELDS)
    throw new CorruptDataError(`A table map claims ${types.length} columns`);
  const details = reader.takePacked();
  const nullable = reader.take((types.length + 7) >> 3);
  const detailReader = new ByteReader(details, 0, details.length, 'table map');
  const fields = Array.from(types, (type, index) => ({
    ...readField(type, detailReader),
    nullable: (nullable[index >> 3] & (1 << (index & 7))) !== 0,
  }));
  const metadata = new Map<number, Buffer>();
  while (reader.remaining > 0) metadata.set(reader.uint(1), Buffer.from(reader.takePacked()));
  return { database, name, fields, metadata };
}

function readField(type: number, details: ByteReader): Omit<Field, 'nullable'> {
  switch (type) {
    case FieldType.float:
    case FieldType.double:
    case FieldType.blob:
    case FieldType.blobCompressed:
    case FieldType.geometry:
      return { type, size: details.uint(1), scale: 0 };
    case FieldType.varchar:
    case FieldType.varcharCompressed:
      return { type, size: details.uint(2), scale: 0 };
    case FieldType.decimal:
      return { type, size: details.uint(1), scale: details.uint(1) };
    case FieldType.bit:
      return { type, size: details.uint(1) + details.uint(1) * 8, scale: 0 };
    case FieldType.timestamp2:
    case FieldType.datetime2:
    case FieldType.time2:
      return { type, size: 0, scale: details.uint(1) };
    case FieldType.string: {
      // The first byte is the real type, with the length's bits 8 and 9 folded into its bits 4 and 5.
      const realType = details.uint(1);
      return { type: realType | 0x30, size: details.uint(1) | (((realType & 0x30) ^ 0x30) << 4), scale: 0 };
    }
    default:
      return { type, size: 0, scale: 0 };
  }
}
