// Compares a replayed stream with a table's rows, in bounded memory.
import { recordsOf } from '../../avro/container.js';
import { AvroReader } from '../../avro/encoding.js';
import { parseRecord } from '../../avro/json-parse.js';
import { JsonRenderer } from '../../avro/json-renderer.js';
import { readEnvelope } from '../../avro/records.js';
import { ENVELOPE_LENGTH, RecordType, type StreamSchema } from '../../avro/stream-schema.js';
import { ByteWriter, viewOf } from '../../base/byte-writer.js';
import type { Gtid } from '../../binlog/gtid.js';
import type { Lineage } from './lineage.js';
import { Partitions } from './partitions.js';

export interface Difference {
  /** `missing`: in the table but not the stream. `extra`: the other way round, or in the stream twice. */
  kind: 'missing' | 'extra' | 'differing';
  /** The key, or the whole row where there is none, as JSON. */
  row: string;
  /** Of a differing row: each column with its value in the stream and in the table. */
  columns?: { name: string; stream: string | null; table: string | null }[];
}

export interface Tally {
  /** In the table. */
  rows: number;
  missing: number;
  extra: number;
  differing: number;
  /** Rows of the table that a stream which does not reach back to its start has never seen. */
  unseen: number;
}

interface KeyState {
  /** How many such rows the stream leaves, and the table has. */
  streamed: number;
  selected: number;
  isSeen: boolean;
  streamJson?: string;
  tableJson?: string;
}

/** Renders a record as a key and its values. Each key part is rendered apart, because ALTER may reorder them. */
class Projection {
  private readonly key: JsonRenderer[];
  private readonly values: JsonRenderer;
  private readonly out = new ByteWriter();

  constructor(schema: StreamSchema, key: string[], values: string[]) {
    this.key = key.map((name) => new JsonRenderer(schema, { compact: true, only: [name] }));
    this.values = new JsonRenderer(schema, { compact: true, only: values });
  }

  /** With no key, the values are the key. Returns where the record ends. */
  add(partitions: Partitions, mark: string, records: Buffer, view: DataView, start: number): number {
    const { out } = this;
    out.length = 0;
    for (const part of this.key) part.render(records, view, start, out);
    const keyEnd = out.length;
    const end = this.values.render(records, view, start, out);
    const values = out.bytes.toString('utf8', keyEnd, out.length);
    if (keyEnd > 0) partitions.add(out.bytes.toString('utf8', 0, keyEnd), mark + values);
    else partitions.add(JSON.stringify(Object.entries(parseRecord(values)).sort()), mark);
    return end;
  }
}

export class Comparison {
  private readonly partitions = new Partitions();
  private readonly key: string[];
  private readonly live: Projection;

  /** Live rows are records of `schema`, which has the columns of the lineage's last version. */
  constructor(
    schema: StreamSchema,
    private readonly lineage: Lineage,
  ) {
    this.key = lineage.ancestors.at(-1)?.version.head.schema.primary_key ?? [];
    this.live = this.projection(
      schema,
      schema.fields.slice(ENVELOPE_LENGTH).map(({ name }) => name),
    );
  }

  addLive(record: Buffer): void {
    this.live.add(this.partitions, '=', record, viewOf(record), 0);
  }

  /** Replays the lineage up to the first record that `isTooLate`. */
  async addStream(isTooLate: (gtid: Gtid) => boolean): Promise<void> {
    for (const { version, stable } of this.lineage.ancestors.filter(({ version }) => version.rows > 0)) {
      const { header, schema } = version.head;
      const projection = this.projection(schema, stable);
      for await (const { block } of version.blocks(header.bytes.length, version.length)) {
        const records = recordsOf(header, block);
        const view = viewOf(records);
        for (let at = 0; at < records.length;) {
          const envelope = readEnvelope(new AvroReader(records, at));
          if (isTooLate(envelope)) return;
          const isAdded = envelope.type === RecordType.insert || envelope.type === RecordType.updateAfter;
          at = projection.add(this.partitions, isAdded ? '+' : '-', records, view, at);
        }
      }
    }
  }

  async tally(isWhole: boolean, report: (difference: Difference) => void): Promise<Tally> {
    const tally: Tally = { rows: 0, missing: 0, extra: 0, differing: 0, unseen: 0 };
    for await (const group of this.partitions.groups()) {
      for (const [key, state] of await this.replay(group, isWhole)) {
        const surplus = state.streamed - state.selected;
        const row =
          this.key.length > 0 ? key.replaceAll('}{', ',') : JSON.stringify(Object.fromEntries(JSON.parse(key) as []));
        const columns = surplus === 0 ? differingColumns(state) : [];
        tally.rows += state.selected;
        if (surplus < 0 && !isWhole && (!state.isSeen || this.key.length === 0)) tally.unseen -= surplus;
        else if (surplus !== 0 || columns.length > 0) {
          const kind = surplus === 0 ? 'differing' : surplus > 0 ? 'extra' : 'missing';
          tally[kind] += Math.max(1, Math.abs(surplus));
          report({ kind, row, ...(surplus === 0 && { columns }) });
        }
      }
    }
    return tally;
  }

  close(): void {
    this.partitions.remove();
  }

  /** Rows with no key are told apart by the columns that all their versions share. */
  private projection(schema: StreamSchema, fields: string[]): Projection {
    const shared = this.lineage.ancestors.find(({ version }) => version.rows > 0)?.stable ?? fields;
    return new Projection(schema, this.key, this.key.length > 0 ? fields : shared);
  }

  private async replay(group: AsyncIterable<string[]>, isWhole: boolean): Promise<Map<string, KeyState>> {
    const states = new Map<string, KeyState>();
    const replacesByKey = this.key.length > 0 && (this.lineage.isFromSnapshot || !isWhole);
    for await (const lines of group) {
      for (const line of lines) {
        const tab = line.indexOf('\t');
        const [key, mark, json] = [line.slice(0, tab), line[tab + 1], line.slice(tab + 2)];
        const state = states.get(key) ?? { streamed: 0, selected: 0, isSeen: false };
        states.set(key, state);
        state.isSeen ||= mark !== '=';
        if (mark === '=') [state.selected, state.tableJson] = [state.selected + 1, json];
        else if (mark === '+') [state.streamed, state.streamJson] = [replacesByKey ? 1 : state.streamed + 1, json];
        else state.streamed = Math.max(0, state.streamed - 1);
      }
    }
    return states;
  }
}

function differingColumns({ streamed, streamJson, tableJson }: KeyState): NonNullable<Difference['columns']> {
  if (streamed === 0 || !streamJson || !tableJson || streamJson === tableJson) return [];
  const inTable = parseRecord(tableJson);
  return Object.entries(parseRecord(streamJson))
    .filter(([name, value]) => value !== inTable[name])
    .map(([name, value]) => ({ name, stream: value, table: inTable[name] }));
}
