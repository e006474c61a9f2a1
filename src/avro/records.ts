// Walking Avro records without rendering them.
import type { Gtid } from '../binlog/gtid.js';
import { AvroReader } from './encoding.js';
import { ENVELOPE_LENGTH, type AvroType, type StreamField, type StreamSchema } from './stream-schema.js';

export interface Envelope extends Gtid {
  eventNumber: number;
  timestamp: number;
  /** A RecordType. */
  type: number;
}

export function readEnvelope(reader: AvroReader): Envelope {
  return {
    // MaxScale wrote these two as signed 32-bit numbers.
    domain: reader.number() >>> 0,
    serverId: reader.number() >>> 0,
    sequence: BigInt.asUintN(64, reader.bigint()),
    eventNumber: reader.number(),
    timestamp: reader.number(),
    type: reader.number(),
  };
}

function skipField(reader: AvroReader, { type }: StreamField): void {
  const branch: AvroType = Array.isArray(type) ? type[reader.number()] : type;
  if (branch === 'null') return;
  if (branch === 'float') reader.skip(4);
  else if (branch === 'double') reader.skip(8);
  else if (branch === 'string' || branch === 'bytes' || (typeof branch === 'object' && branch.type === 'bytes'))
    reader.skip(reader.number());
  else reader.number();
}

/** Each record of a block: its envelope, where it starts, and where its columns start. */
export function* walkRecords(
  schema: StreamSchema,
  records: Buffer,
): Generator<{ envelope: Envelope; start: number; columnsStart: number }> {
  const reader = new AvroReader(records);
  while (reader.position < records.length) {
    const start = reader.position;
    yield { envelope: readEnvelope(reader), start, columnsStart: reader.position };
    for (let index = ENVELOPE_LENGTH; index < schema.fields.length; index++) skipField(reader, schema.fields[index]);
  }
}
