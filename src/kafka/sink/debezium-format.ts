import { AvroReader } from '../../avro/encoding.js';
import { JsonRenderer } from '../../avro/json-renderer.js';
import { readEnvelope } from '../../avro/records.js';
import { ENVELOPE_LENGTH, RecordType, type StreamSchema } from '../../avro/stream-schema.js';
import type { ByteWriter } from '../../base/byte-writer.js';
import { formatGtid } from '../../binlog/gtid.js';
import { productVersion } from '../../config/package.js';
import { envelopeSchema, keySchema } from './connect-schema.js';
import { isSameKey, MessageStream, type StreamContext, type TableMessage } from './format.js';
import type { Route } from './routes.js';

/** What Debezium's router adds to the keys of tables that share a topic. */
const TABLE_IDENTIFIER = '__dbz__physicalTableIdentifier';
const NEW_KEY = Buffer.from('__debezium.newkey');
const OLD_KEY = Buffer.from('__debezium.oldkey');
const AFTER = Buffer.from(',"after":');
const NULL = Buffer.from('null');
/** In place of where a record starts. */
const NO_ROW = -1;

/** What follows a change's two images, on either side of its row number. */
interface Ending {
  readonly op: string;
  readonly seconds: number;
  readonly beforeRow: Buffer;
  readonly afterRow: Buffer;
}

let version: string | undefined;

/** A message for each change, in Debezium's envelope. */
export class DebeziumStream extends MessageStream {
  private readonly row: JsonRenderer;
  private readonly primaryKey?: JsonRenderer;
  private readonly keyHead: Buffer;
  private readonly valueHead: Buffer;
  /** Closes the object that holds schema and payload. */
  private readonly tail: string;
  private readonly sourceHead: string;
  /** An update's before image stays at the buffer's start until its after image has come, which starts here. */
  private afterStart = 0;
  /** The last change's, which suits most of the others in a run of records. */
  private ending?: Ending;

  constructor(schema: StreamSchema, route: Route, context: StreamContext) {
    super(schema, route, context);
    // Columns go by their real names, so the envelope's fields need names that no column can have.
    const fields = schema.fields.map((field, index) => ({
      ...field,
      name: index < ENVELOPE_LENGTH ? '' : (field.column ?? field.name),
    }));
    const columns = fields.slice(ENVELOPE_LENGTH);
    const keyColumns = fields.filter((_, index) => schema.primary_key?.includes(schema.fields[index].name));
    const prefix = `${context.service}.${schema.database}.${schema.table}`;
    const identifier: Record<string, string> = context.template.namesTheTable ? {} : { [TABLE_IDENTIFIER]: prefix };
    const rendererOf = (shown: typeof fields, constants = {}): JsonRenderer =>
      new JsonRenderer({ ...schema, fields }, { compact: true, only: shown.map(({ name }) => name), constants });
    const headFor = (connectSchema: object): string =>
      context.sendSchema ? `{"schema":${JSON.stringify(connectSchema)},"payload":` : '';

    this.row = rendererOf(columns);
    if (keyColumns.length > 0) this.primaryKey = rendererOf(keyColumns, identifier);
    this.keyHead = Buffer.from(headFor(keySchema(prefix, keyColumns, Object.keys(identifier))));
    this.valueHead = Buffer.from(`${headFor(envelopeSchema(prefix, columns))}{"before":`);
    this.tail = context.sendSchema ? '}' : '';
    version ??= `tailrace-${productVersion()}`;
    const source = { version, connector: 'mariadb', name: context.service, db: schema.database, table: schema.table };
    this.sourceHead = `,"source":${JSON.stringify(source).slice(0, -1)},"file":"","pos":0,"thread":null,"query":null`;
  }

  announcement(): TableMessage | undefined {
    const { change, gtid = '' } = this.schema;
    if (change !== 'truncate') return undefined;
    const ending = this.endingOf('t', gtid, Number(gtid.split('-')[1] ?? 0), Math.floor(Date.now() / 1000));
    const parts = [this.valueHead, NULL, AFTER, NULL, ending.beforeRow, Buffer.from('0'), ending.afterRow];
    return { key: null, value: Buffer.concat(parts) };
  }

  description(): undefined {
    return undefined;
  }

  added(): void {
    const { key, oldKey } = this.context;
    const start = this.afterStart;
    const type = this.readEnvelope(start);
    if (type === RecordType.updateBefore) {
      this.renderKey(start, oldKey);
      this.afterStart = this.records.length;
      return;
    }
    this.renderKey(start, key);
    if (type === RecordType.insert) this.change(this.isSnapshot ? 'r' : 'c', key, NO_ROW, start);
    else if (type === RecordType.delete) this.deletion(key);
    else if (isSameKey(key, oldKey)) this.change('u', key, 0, start);
    else {
      this.deletion(oldKey, [NEW_KEY, key.contents()]);
      this.change('c', key, NO_ROW, start, [OLD_KEY, oldKey.contents()]);
    }
    this.records.length = this.afterStart = 0;
  }

  override open(isSnapshot: boolean): this {
    this.afterStart = 0;
    this.ending = undefined;
    return super.open(isSnapshot);
  }

  private renderKey(start: number, key: ByteWriter): void {
    key.length = 0;
    if (this.primaryKey === undefined) return;
    key.append(this.keyHead);
    this.render(this.primaryKey, start, key);
    if (this.tail !== '') key.appendText(this.tail);
  }

  private deletion(key: ByteWriter, header?: [Buffer, Buffer]): void {
    this.change('d', key, 0, NO_ROW, header);
    if (this.primaryKey !== undefined) this.tombstone(key);
  }

  private change(op: string, key: ByteWriter, before: number, after: number, header?: [Buffer, Buffer]): void {
    const { outbox, route } = this;
    const { out } = outbox;
    if (this.ending?.op !== op || this.ending.seconds !== this.timestamp) {
      const envelope = readEnvelope(new AvroReader(this.records.bytes));
      this.ending = this.endingOf(op, formatGtid(envelope), envelope.serverId, this.timestamp);
    }
    outbox.begin();
    outbox.field(this.primaryKey === undefined ? null : key.contents());
    outbox.beginField(2);
    this.appendImage(this.valueHead, before);
    this.appendImage(AFTER, after);
    out.append(this.ending.beforeRow);
    out.appendText(String(this.eventNumber));
    out.append(this.ending.afterRow);
    outbox.endField();
    outbox.end(route.id, this.primaryKey === undefined ? route.hash : this.hashOf(key), this.eventNumber, header);
  }

  private appendImage(label: Buffer, start: number): void {
    const { out } = this.outbox;
    out.append(label);
    if (start === NO_ROW) out.append(NULL);
    else this.render(this.row, start, out);
  }

  private endingOf(op: string, gtid: string, serverId: number, seconds: number): Ending {
    const origin = `"snapshot":"${op === 'r'}","server_id":${serverId},"gtid":"${gtid}"`;
    const beforeRow = Buffer.from(`${this.sourceHead},${origin},"row":`);
    const afterRow = Buffer.from(`,${times(seconds * 1000)}},"op":"${op}",${times(Date.now())}}${this.tail}`);
    return { op, seconds, beforeRow, afterRow };
  }
}

function times(milliseconds: number): string {
  const zeros = milliseconds === 0 ? '' : '000';
  return `"ts_ms":${milliseconds},"ts_us":${milliseconds}${zeros},"ts_ns":${milliseconds}${zeros}${zeros}`;
}
