// The typed client that the package exports.
import { parseRecord } from '../avro/json-parse.js';
import { ENVELOPE_LENGTH, valueTypeOf, type EVENT_TYPES, type StreamSchema } from '../avro/stream-schema.js';
import { readLines, type CdcOptions } from './lines.js';

/** `int`, `float` and `double` are numbers, `long` is a bigint, a decimal is its digits, and `bytes` are bytes. */
export type ColumnValue = number | bigint | string | Uint8Array | null;

export interface SchemaMessage {
  kind: 'schema';
  schema: StreamSchema;
}

export interface RowMessage {
  kind: 'row';
  schema: StreamSchema;
  /** `domain-server-sequence`. */
  gtid: string;
  eventNumber: number;
  /** Seconds since 1970. */
  timestamp: number;
  eventType: (typeof EVENT_TYPES)[number];
  /** By field name. */
  values: Record<string, ColumnValue>;
}

export type CdcMessage = SchemaMessage | RowMessage;

/**
 * A table's changes from a CDC listener: a schema message for each version, then its rows. It waits for new changes,
 * and reconnects without repeating or missing one, until the signal aborts or the loop is left.
 */
export async function* readChanges(options: CdcOptions): AsyncGenerator<CdcMessage, void> {
  let parse: ((line: string) => RowMessage) | undefined;
  for await (const { schema, schemaLine, rows } of readLines(options)) {
    if (schemaLine !== undefined || parse === undefined) {
      parse = rowParser(schema);
      yield { kind: 'schema', schema };
    }
    for (const line of rows) yield parse(line);
  }
}

function rowParser(schema: StreamSchema): (line: string) => RowMessage {
  const isBase64 = schema.change !== undefined && !schema.legacy_values;
  const columns = schema.fields.slice(ENVELOPE_LENGTH).map((field): [string, (text: string) => ColumnValue] => {
    const type = valueTypeOf(field);
    if (type === 'int' || type === 'float' || type === 'double') return [field.name, Number];
    if (type === 'bytes' && isBase64) return [field.name, (text) => Buffer.from(text, 'base64')];
    return [field.name, type === 'long' ? BigInt : String];
  });
  return (line) => {
    const row = parseRecord(line) as Record<string, string>;
    return {
      kind: 'row',
      schema,
      gtid: `${row.domain}-${row.server_id}-${BigInt.asUintN(64, BigInt(row.sequence))}`,
      eventNumber: Number(row.event_number),
      timestamp: Number(row.timestamp),
      eventType: row.event_type as RowMessage['eventType'],
      values: Object.fromEntries(
        columns.map(([name, convert]) => [name, row[name] === null ? null : convert(row[name])]),
      ),
    };
  };
}
