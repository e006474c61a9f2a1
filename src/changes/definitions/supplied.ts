// Definitions that users supply as .avsc files, for tables that are older than the log.
import { crc32 } from 'node:zlib';
import { ENVELOPE_LENGTH, type StreamField } from '../../avro/stream-schema.js';
import { UserError } from '../../base/errors.js';
import type { ColumnType } from '../../schema/table.js';
import type { ColumnHint } from './from-table-map.js';

export interface SuppliedDefinition {
  /** Tells one content of the file from another: each is used once. */
  fingerprint: number;
  /** The attribute `create_table`, which says all that the fields cannot. */
  createTable?: string;
  /** It was written for one version of a stream, so DDL on the table ends its use. */
  isOfVersion?: boolean;
  columns: ColumnHint[];
  primaryKey: string[];
}

interface SuppliedField extends Partial<StreamField> {
  labels?: unknown;
}

/** `source` names the file, for errors. */
export function parseSupplied(text: string, source: string): SuppliedDefinition {
  const refuse = (fault: string): never => {
    throw new UserError(`${source} ${fault}. Correct the file or remove it.`);
  };
  let schema: { create_table?: unknown; fields?: unknown; primary_key?: unknown; version?: unknown } | null;
  try {
    schema = JSON.parse(text.replace(/^\ufeff/, '')) as typeof schema;
  } catch {
    return refuse('is not JSON');
  }
  const fingerprint = crc32(text);
  if (typeof schema?.create_table === 'string')
    return { fingerprint, createTable: schema.create_table, columns: [], primaryKey: [] };
  if (!Array.isArray(schema?.fields)) return refuse('has neither "create_table" nor "fields"');
  const fields = schema.fields as (SuppliedField | null)[];
  const hasEnvelope = fields[0]?.name === 'domain' && fields[ENVELOPE_LENGTH - 1]?.name === 'event_type';
  const columns = fields
    .slice(hasEnvelope ? ENVELOPE_LENGTH : 0)
    .map((field) => (typeof field?.name === 'string' ? hintOf(field, field.name) : refuse('has a field with no name')));
  return {
    fingerprint,
    isOfVersion: schema.version !== undefined,
    columns,
    primaryKey: textsOf(schema.primary_key) ?? [],
  };
}

function hintOf(field: SuppliedField, name: string): ColumnHint {
  const realType = String(field.real_type ?? '').toLowerCase();
  const [word] = realType.split(/\W/);
  const { length } = field;
  return {
    name: typeof field.column === 'string' ? field.column : name,
    type: (word === 'json' ? 'longtext' : word) as ColumnType,
    unsigned: field.unsigned === true || realType.includes('unsigned'),
    labels: textsOf(field.labels),
    // Of a temporal type, the length is the precision.
    scale: Number.isInteger(length) && Number(length) <= 6 ? Math.max(0, Number(length)) : undefined,
  };
}

function textsOf(value: unknown): string[] | undefined {
  return Array.isArray(value) ? value.map(String) : undefined;
}
