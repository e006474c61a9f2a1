import { putVarint as putLongAsText } from '../../avro/json-numbers.js';
import { JsonRenderer } from '../../avro/json-renderer.js';
import { RecordType, type StreamSchema } from '../../avro/stream-schema.js';
import { endOfVarint, isSameKey, MessageStream, type StreamContext, type TableMessage } from './format.js';
import type { Route } from './routes.js';

/** Members of every row, which no column may overwrite. */
export const RESERVED_NAMES = ['table_schema', 'table_name'];

/** What follows the domain, the server id and the sequence number in a key. */
const SEPARATORS = Buffer.from('--:');
const LONGEST_GTID_KEY = 96;

/** A message for each record: the CDC stream's row, with the table's name. */
export class MaxScaleStream extends MessageStream {
  private readonly row: JsonRenderer;
  /** Absent where messages are keyed by GTID. */
  private readonly primaryKey?: JsonRenderer;

  constructor(schema: StreamSchema, route: Route, context: StreamContext) {
    super(schema, route, context);
    const constants = { table_schema: schema.database, table_name: schema.table };
    this.row = new JsonRenderer(schema, { compact: true, constants });
    if (context.partitionBy === 'primary_key' && schema.primary_key?.length)
      this.primaryKey = new JsonRenderer(schema, {
        compact: true,
        only: schema.primary_key,
        constants: context.template.namesTheTable ? {} : constants,
      });
  }

  announcement(): TableMessage | undefined {
    return this.description();
  }

  description(): TableMessage | undefined {
    if (!this.context.sendSchema) return undefined;
    const { database, table, version, gtid = '' } = this.schema;
    // A key of its own for each version, so that compaction keeps the schema of every row that it keeps.
    const key = this.context.partitionBy === 'table' ? gtid : JSON.stringify({ schema: { database, table, version } });
    return { key: Buffer.from(key), value: Buffer.from(JSON.stringify(this.schema)) };
  }

  added(): void {
    const type = this.readEnvelope(0);
    if (this.primaryKey === undefined) this.addByGtid();
    else this.addByKey(this.primaryKey, type);
    this.records.length = 0;
  }

  private addByGtid(): void {
    const { outbox, records } = this;
    const { out } = outbox;
    outbox.begin();
    outbox.beginField(1);
    out.reserve(LONGEST_GTID_KEY);
    for (let part = 0, from = 0; part < 4; part++) {
      if (part > 0) out.bytes[out.length++] = SEPARATORS[part - 1];
      out.length = putLongAsText(out.view, out.length, records.view, from, (from = endOfVarint(records.bytes, from)));
    }
    outbox.endField();
    this.endWithRow(this.route.hash);
  }

  private addByKey(primaryKey: JsonRenderer, type: number): void {
    const { oldKey } = this.context;
    const key = type === RecordType.updateBefore ? oldKey : this.context.key;
    key.length = 0;
    this.render(primaryKey, 0, key);
    if (type === RecordType.updateAfter && !isSameKey(key, oldKey)) this.tombstone(oldKey);
    this.outbox.begin();
    this.outbox.field(key.contents());
    this.endWithRow(this.hashOf(key));
    if (type === RecordType.delete) this.tombstone(key);
  }

  private endWithRow(hash: number): void {
    const { outbox } = this;
    outbox.beginField(2);
    this.render(this.row, 0, outbox.out);
    outbox.endField();
    outbox.end(this.route.id, hash, this.eventNumber);
  }
}
