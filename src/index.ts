export type { AvroType, Change, StreamField, StreamSchema } from './avro/stream-schema.js';
export { readChanges } from './cdc/client.js';
export type { CdcMessage, ColumnValue, RowMessage, SchemaMessage } from './cdc/client.js';
export { CdcConnectionError, CdcRefusedError } from './cdc/connection.js';
export type { CdcOptions } from './cdc/lines.js';
