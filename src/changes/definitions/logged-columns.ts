// What a table map says about its columns, with whatever `binlog_row_metadata` adds.
import { ByteReader } from '../../base/byte-reader.js';
import { FieldType, type Field, type TableMap } from '../../binlog/table-map.js';
import { decodeLabels } from '../../schema/columns.js';
import { charsetOfCollation, type Charset } from '../../sql/charset.js';

/** Each addition is absent where it was not logged. */
export interface LoggedColumn extends Field {
  unsigned?: boolean;
  charset?: Charset;
  name?: string;
  labels?: readonly string[];
  labelBytes?: readonly string[];
}

const Metadata = {
  signedness: 1,
  usualCharset: 2,
  charsets: 3,
  names: 4,
  setLabels: 5,
  enumLabels: 6,
  key: 8,
  keyWithPrefixes: 9,
  usualLabelCharset: 10,
  labelCharsets: 11,
} as const;

const { tiny, short, int24, long, longlong, float, double, decimal, year } = FieldType;
const { string, varchar, varcharCompressed, blob, blobCompressed, geometry } = FieldType;
const NUMBERS: number[] = [tiny, short, int24, long, longlong, float, double, decimal, year];
const STRINGS: number[] = [string, varchar, varcharCompressed, blob, blobCompressed, geometry];

export function loggedColumns({ fields, metadata }: TableMap): LoggedColumn[] {
  const columns: LoggedColumn[] = fields.map((field) => ({ ...field }));
  const ofTypes = (...types: number[]): LoggedColumn[] => columns.filter(({ type }) => types.includes(type));
  const read = (kind: number, use: (reader: ByteReader) => void): void => {
    const bytes = metadata.get(kind);
    if (bytes !== undefined) use(new ByteReader(bytes, 0, bytes.length, 'table map'));
  };
  const readCharsets = (usual: number, each: number, targets: LoggedColumn[]): void => {
    read(each, (reader) => targets.forEach((column) => (column.charset = charsetOfCollation(reader.packedUint()))));
    read(usual, (reader) => {
      const collations = Array<number>(targets.length).fill(reader.packedUint());
      while (reader.remaining > 0) collations[Math.min(reader.packedUint(), targets.length)] = reader.packedUint();
      targets.forEach((column, index) => (column.charset = charsetOfCollation(collations[index])));
    });
  };
  const readLabels = (kind: number, type: number): void =>
    read(kind, (reader) => {
      for (const column of ofTypes(type)) {
        const labels: Buffer[] = [];
        for (let left = reader.packedUint(); left > 0; left--) labels.push(reader.takePacked());
        const { charset } = column;
        if (charset !== undefined) Object.assign(column, decodeLabels(labels, charset));
      }
    });

  read(Metadata.signedness, ({ bytes }) =>
    ofTypes(...NUMBERS).forEach((column, index) => (column.unsigned = (bytes[index >> 3] & (128 >> (index & 7))) > 0)),
  );
  readCharsets(Metadata.usualCharset, Metadata.charsets, ofTypes(...STRINGS));
  readCharsets(Metadata.usualLabelCharset, Metadata.labelCharsets, ofTypes(FieldType.enum, FieldType.set));
  read(Metadata.names, (reader) => columns.forEach((column) => (column.name = reader.takePacked().toString())));
  readLabels(Metadata.enumLabels, FieldType.enum);
  readLabels(Metadata.setLabels, FieldType.set);
  return columns;
}

/** The positions of the primary key's columns. Empty where there is none, or it was not logged. */
export function loggedKey({ metadata }: TableMap): number[] {
  const withPrefixes = metadata.get(Metadata.keyWithPrefixes);
  const reader = new ByteReader(withPrefixes ?? metadata.get(Metadata.key) ?? Buffer.alloc(0));
  const positions: number[] = [];
  while (reader.remaining > 0) {
    positions.push(reader.packedUint());
    if (withPrefixes !== undefined) reader.packedUint();
  }
  return positions;
}
