// The schema of one version of a table's stream: the schema line, the .avsc file and the container's header.
import type { Column, Table } from '../schema/table.js';

export const EVENT_TYPES = ['insert', 'update_before', 'update_after', 'delete'] as const;
export const RecordType = { insert: 0, updateBefore: 1, updateAfter: 2, delete: 3 } as const;

export type Change = 'create' | 'alter' | 'rename' | 'truncate' | 'drop' | 'snapshot' | 'rotate';

export type AvroType =
  | 'null'
  | 'int'
  | 'long'
  | 'float'
  | 'double'
  | 'string'
  | 'bytes'
  | { type: 'bytes'; logicalType: 'decimal'; precision: number; scale: number }
  | { type: 'enum'; name: string; symbols: readonly string[] };

export interface StreamField {
  name: string;
  /** `['null', type]` for a column. */
  type: AvroType | AvroType[];
  real_type?: string;
  length?: number;
  unsigned?: boolean;
  /** The column's name, where the field's differs. */
  column?: string;
}

export interface OtherTable {
  database: string;
  table: string;
}

/** Why a version begins. */
export interface VersionCause {
  change: Change;
  renamed_from?: OtherTable;
  renamed_to?: OtherTable;
  /** What removed or moved rows without logging them, such as `DROP PARTITION`. */
  rows_changed?: string;
}

/** The part of a schema that follows from the table's definition. */
export interface StreamLayout {
  primary_key: string[];
  legacy_values?: true;
  fields: StreamField[];
}

/** MaxScale's files lack `change` and `primary_key`. */
export interface StreamSchema extends Partial<VersionCause>, Partial<StreamLayout> {
  namespace: string;
  type: 'record';
  name: string;
  table: string;
  database: string;
  version: number;
  gtid?: string;
  fields: StreamField[];
}

export interface LayoutOptions {
  legacyValues: boolean;
  /** Names that a sink adds to each record, which columns must avoid as they do the envelope's. */
  reservedNames?: readonly string[];
}

const ENVELOPE: StreamField[] = [
  ...['domain', 'server_id', 'sequence', 'event_number', 'timestamp'].map((name) => ({ name, type: 'long' as const })),
  { name: 'event_type', type: { type: 'enum', name: 'EVENT_TYPES', symbols: EVENT_TYPES } },
];
export const ENVELOPE_LENGTH = ENVELOPE.length;

export function streamedColumns(table: Table): Column[] {
  return table.columns.filter((column) => !column.hidden);
}

export function streamLayout(table: Table, { legacyValues, reservedNames = [] }: LayoutOptions): StreamLayout {
  const columns = streamedColumns(table);
  const names = fieldNames(columns, [...ENVELOPE.map(({ name }) => name), ...reservedNames]);
  const fields = columns.map((column, index): StreamField => ({
    name: names[index],
    type: ['null', avroTypeOf(column)],
    real_type: column.declaredType,
    length: column.length ?? -1,
    unsigned: column.unsigned ?? false,
    ...(names[index] !== column.name && { column: column.name }),
  }));
  return {
    primary_key: streamedKey(table).map((column) => names[columns.indexOf(column)]),
    ...(legacyValues && { legacy_values: true }),
    fields: [...ENVELOPE, ...fields],
  };
}

/** The key of a table's present rows: system versioning adds the period's end, which is the same in all of them. */
export function streamedKey(table: Table): Column[] {
  return table.primaryKey.flatMap((name) =>
    table.columns.filter((column) => column.name === name && !column.hidden && column.period !== 'end'),
  );
}

export function layoutOf({ primary_key = [], legacy_values, fields }: StreamSchema): StreamLayout {
  return { primary_key, ...(legacy_values && { legacy_values }), fields };
}

export function streamSchema(
  { database, table }: OtherTable,
  header: { version: number; gtid: string } & VersionCause,
  layout: StreamLayout,
): StreamSchema {
  const namespace = 'MaxScaleChangeDataSchema.avro';
  return { namespace, type: 'record', name: 'ChangeRecord', table, database, ...header, ...layout };
}

/** A field's type without its union with null. */
export function valueTypeOf({ type }: StreamField): AvroType {
  return Array.isArray(type) ? (type.find((branch) => branch !== 'null') ?? 'null') : type;
}

export function avroTypeOf(column: Column): AvroType {
  switch (column.type) {
    case 'tinyint':
    case 'smallint':
    case 'mediumint':
    case 'year':
      return 'int';
    case 'int':
      return column.unsigned ? 'long' : 'int';
    case 'bigint':
      return column.unsigned ? decimal(20, 0) : 'long';
    case 'bit':
      return (column.length ?? 1) < 32 ? 'int' : column.length === 64 ? decimal(20, 0) : 'long';
    case 'decimal':
      return decimal(column.length ?? 10, column.scale ?? 0);
    case 'float':
    case 'double':
      return column.type;
    default:
      return /binary|blob|geometry/.test(column.type) ? 'bytes' : 'string';
  }
}

function decimal(precision: number, scale: number): AvroType {
  return { type: 'bytes', logicalType: 'decimal', precision, scale };
}

/** A column whose own name is valid keeps it. The others gain trailing underscores until they are distinct. */
function fieldNames(columns: Column[], reserved: string[]): string[] {
  const valid = columns.map(({ name }) =>
    Buffer.from(name)
      .toString('latin1')
      .replace(/\W/g, '_')
      .replace(/^(?=\d|$)/, '_'),
  );
  const isKept = valid.map((name, index) => name === columns[index].name && !reserved.includes(name.toLowerCase()));
  const taken = new Set(valid.filter((_, index) => isKept[index]));
  return valid.map((name, index) => {
    if (isKept[index]) return name;
    while (taken.has(name) || reserved.includes(name.toLowerCase())) name += '_';
    taken.add(name);
    return name;
  });
}
