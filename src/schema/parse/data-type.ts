import { encodeText } from '../../sql/encode.js';
import { SQL_MODE } from '../../sql/sql-mode.js';
import { LostTrack } from '../statement.js';
import type { ColumnType } from '../table.js';
import type { Reader } from './reader.js';
import type { ColumnSpec, Label } from './syntax.js';

const SPELLINGS: Partial<Record<ColumnType, string>> = {
  tinyint: 'TINYINT INT1 BOOL BOOLEAN',
  smallint: 'SMALLINT INT2',
  mediumint: 'MEDIUMINT MIDDLEINT INT3',
  int: 'INT INTEGER INT4',
  bigint: 'BIGINT INT8 SERIAL',
  year: 'YEAR SQL_TSI_YEAR',
  bit: 'BIT',
  decimal: 'DECIMAL DEC NUMERIC FIXED NUMBER',
  float: 'FLOAT FLOAT4',
  double: 'DOUBLE FLOAT8 REAL',
  date: 'DATE',
  time: 'TIME',
  datetime: 'DATETIME',
  timestamp: 'TIMESTAMP',
  char: 'CHAR CHARACTER NCHAR',
  varchar: 'VARCHAR VARCHARACTER NVARCHAR VARCHAR2',
  tinytext: 'TINYTEXT',
  text: 'TEXT',
  mediumtext: 'MEDIUMTEXT LONG',
  longtext: 'LONGTEXT JSON CLOB',
  binary: 'BINARY',
  varbinary: 'VARBINARY RAW VECTOR',
  tinyblob: 'TINYBLOB',
  blob: 'BLOB',
  mediumblob: 'MEDIUMBLOB',
  longblob: 'LONGBLOB',
  enum: 'ENUM',
  set: 'SET',
  uuid: 'UUID',
  inet4: 'INET4',
  inet6: 'INET6',
  geometry: 'GEOMETRY POINT LINESTRING POLYGON MULTIPOINT MULTILINESTRING MULTIPOLYGON GEOMETRYCOLLECTION',
};
const TYPES = new Map(
  Object.entries(SPELLINGS).flatMap(([type, names]) => names.split(' ').map((name) => [name, type as ColumnType])),
);
const FLOAT_MANTISSA_BITS = 24;

type DataType = Omit<ColumnSpec, 'name' | 'nullable'>;

/** A type's name means what its schema says: `oracle_schema.date` is DATETIME. The sql_mode sets the default schema. */
function readTypeSchema(reader: Reader): string {
  if (reader.peek(1).keyword === '.') {
    const schema = reader.name().toLowerCase();
    reader.expect('.');
    return schema;
  }
  if (reader.inMode(SQL_MODE.ORACLE)) return 'oracle_schema';
  return reader.inMode(SQL_MODE.MAXDB) ? 'maxdb_schema' : 'mariadb_schema';
}

function readTypeName(reader: Reader): DataType {
  const schema = readTypeSchema(reader);
  const national = reader.accept('NATIONAL');
  const declaredType = reader.name().toUpperCase();
  const type = TYPES.get(declaredType);
  if (type === undefined) throw new LostTrack(`the type ${declaredType.slice(0, 64)} is not known`);
  const result: DataType = { type, declaredType };
  if (national || declaredType === 'NCHAR' || declaredType === 'NVARCHAR') result.charset = 'utf8mb3';
  if (type === 'char' && reader.acceptOneOf('VARYING', 'VARCHAR', 'VARCHARACTER'))
    return { ...result, type: 'varchar', declaredType: 'VARCHAR' };
  if (declaredType === 'LONG') {
    if (reader.accept('VARBINARY')) return { type: 'mediumblob', declaredType: 'MEDIUMBLOB' };
    if (!reader.accept('CHAR', 'VARYING') && !reader.accept('CHARACTER', 'VARYING'))
      reader.acceptOneOf('VARCHAR', 'VARCHARACTER');
    result.declaredType = 'MEDIUMTEXT';
  } else if (declaredType === 'JSON') result.charset = 'utf8mb4';
  else if (declaredType === 'REAL' && reader.inMode(SQL_MODE.REAL_AS_FLOAT)) result.type = 'float';
  else if (type === 'double') reader.accept('PRECISION');
  else if (type === 'date' && schema === 'oracle_schema') result.type = 'datetime';
  else if (type === 'timestamp' && schema === 'maxdb_schema') result.type = 'datetime';
  else if (type === 'blob' && reader.inMode(SQL_MODE.ORACLE) && !reader.at('(')) result.type = 'longblob';
  else if (declaredType === 'NUMBER' && !reader.at('(')) result.type = 'double';
  return result;
}

function readLabel(reader: Reader): Label {
  const { kind, value } = reader.peek();
  if (kind !== 'string' && kind !== 'hex' && kind !== 'bits') throw reader.unexpected('a label');
  reader.take();
  if (kind === 'hex')
    return {
      bytes: Buffer.from(value.length % 2 === 0 ? value : `0${value}`, 'hex'),
      isStored: reader.author === 'show-create',
    };
  if (kind === 'bits') {
    const octets = value.padStart(Math.ceil(value.length / 8) * 8, '0').match(/.{8}/g) ?? [];
    return { bytes: Buffer.from(octets.map((octet) => parseInt(octet, 2))) };
  }
  const { clientCharset, connectionCharset } = reader;
  const bytes = Buffer.from(value, 'latin1');
  if (reader.author === 'log') return { bytes, charset: clientCharset, mayBeLossy: value.includes('?') };
  if (connectionCharset.kind === 'binary') return { bytes };
  if (clientCharset === connectionCharset || clientCharset.kind === 'binary')
    return { bytes, charset: connectionCharset };
  return { bytes: encodeText(clientCharset.decode(bytes), connectionCharset), charset: connectionCharset };
}

export function readDataType(reader: Reader): DataType {
  const named = readTypeName(reader);
  if (named.type === 'enum' || named.type === 'set')
    return { ...named, labels: reader.parenthesized(() => readLabel(reader)) };
  const [size, scale]: (number | undefined)[] = reader.at('(') ? reader.parenthesized(() => reader.integer()) : [];
  switch (named.type) {
    case 'decimal':
      return { ...named, length: size || 10, scale: scale ?? 0 };
    case 'float':
      if (scale === undefined && (size ?? 0) > FLOAT_MANTISSA_BITS) return { ...named, type: 'double' };
      return { ...named, scale: size ? scale : undefined };
    case 'double':
      return { ...named, scale: size ? scale : undefined };
    case 'year':
      return { ...named, length: size === 2 ? 2 : 4 };
    case 'bit':
      return { ...named, length: size || 1 };
    case 'time':
    case 'datetime':
    case 'timestamp':
      return { ...named, scale: size ?? 0 };
    case 'char':
    case 'binary':
    case 'varchar':
    case 'varbinary':
      return { ...named, length: (size ?? 1) * (named.declaredType === 'VECTOR' ? 4 : 1) };
    case 'text':
    case 'blob':
      return { ...named, length: size || undefined };
    default:
      return named;
  }
}
