// Kafka Connect's schemas of Debezium messages, as its JsonConverter writes them.
import { valueTypeOf, type StreamField } from '../../avro/stream-schema.js';

const TYPES: Record<string, string> = { int: 'int32', long: 'int64' };
const TIMES = ['ts_ms', 'ts_us', 'ts_ns'];

const member = (field: string, type: string, optional = false): object => ({ type, optional, field });

const SOURCE = {
  ...member('source', 'struct'),
  name: 'io.debezium.connector.mariadb.Source',
  fields: [
    ...['version', 'connector', 'name', 'db', 'file'].map((name) => member(name, 'string')),
    ...[...TIMES, 'server_id', 'pos'].map((name) => member(name, 'int64')),
    ...['snapshot', 'table', 'gtid', 'query'].map((name) => member(name, 'string', true)),
    member('row', 'int32'),
    member('thread', 'int64', true),
  ],
};

/** `prefix` is `service.database.table`. */
export function keySchema(prefix: string, columns: StreamField[], constants: string[]): object {
  const fields = [...constants.map((name) => member(name, 'string')), ...columns.map((it) => columnSchema(it, false))];
  return { type: 'struct', optional: false, name: `${prefix}.Key`, fields };
}

export function envelopeSchema(prefix: string, columns: StreamField[]): object {
  const row = { name: `${prefix}.Value`, fields: columns.map((column) => columnSchema(column, true)) };
  const fields = [
    ...['before', 'after'].map((name) => ({ ...member(name, 'struct', true), ...row })),
    SOURCE,
    member('op', 'string'),
    ...TIMES.map((name) => member(name, 'int64', true)),
  ];
  return { type: 'struct', optional: false, name: `${prefix}.Envelope`, fields };
}

function columnSchema(column: StreamField, optional: boolean): object {
  const type = valueTypeOf(column);
  if (typeof type === 'string') return member(column.name, TYPES[type] ?? type, optional);
  if (type.type === 'enum') return member(column.name, 'string', optional);
  const parameters = { scale: String(type.scale), 'connect.decimal.precision': String(type.precision) };
  const decimal = { name: 'org.apache.kafka.connect.data.Decimal', version: 1, parameters };
  return { ...member(column.name, 'bytes', optional), ...decimal };
}
