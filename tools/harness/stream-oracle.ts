// The main oracle: a table's stream, applied in order, must give exactly the rows that SELECT shows.
import assert from 'node:assert/strict';
import type { StoreContents, StoredTable } from '../../src/avro/contents.js';
import { parseRecord } from '../../src/avro/json-parse.js';
import { ENVELOPE_LENGTH, type StreamSchema } from '../../src/avro/stream-schema.js';
import { silentLogger } from '../../src/base/log.js';
import { PrimarySource } from '../../src/binlog/primary-source.js';
import { readChunk, Scratch } from '../../src/cdc/chunks.js';
import { AvroSink, type AvroSettings } from '../../src/changes/avro-sink.js';
import { Capture } from '../../src/changes/capture.js';
import { openStore } from '../../src/changes/open-store.js';
import { tableSelector, type CaptureOptions } from '../../src/changes/options.js';
import { connect, selectRows, streamRows, type Connection } from '../../src/mysql/connect.js';
import type { ScratchServer } from '../../src/mysql/scratch-server.js';
import { quoteName, quoteString } from '../../src/sql/quote.js';

/** Numbers are their JSON text, so that nothing is rounded. */
export type JsonRow = Record<string, string | null>;

export interface ReadVersion {
  schema: StreamSchema;
  rows: JsonRow[];
}

const SETTINGS: AvroSettings = {
  codec: 'null',
  block_size: 16 << 10,
  group_rows: 1000,
  group_trx: 1000,
  max_file_size: 0,
  max_data_age: 0,
};

/** Runs the real pipeline in this process to the log's end. Called again on the folder, it goes on from there. */
export async function convertLog(
  server: ScratchServer,
  folder: string,
  options: Partial<CaptureOptions & AvroSettings> & { asksServer?: boolean } = {},
): Promise<StoreContents> {
  const log = silentLogger();
  const { contents, supplied } = await openStore(folder, log);
  const source = new PrimarySource({ login: () => server.rootLogin, serverId: 0 });
  const login = options.asksServer === false ? undefined : server.rootLogin;
  const capture = new Capture({
    ...{ log, supplied, state: contents.journal.state, start: 'oldest', follow: false, onGap: 'stop' },
    ...{ isCaptured: tableSelector(), takesSnapshots: false, legacyValues: false },
    connect: (signal) => Promise.resolve({ name: 'server', source, server: () => login, signal }),
    ...options,
  });
  const { signal } = new AbortController();
  const sink = new AvroSink(contents, capture, { settings: { ...SETTINGS, ...options }, log, signal });
  await capture.run(sink, signal).finally(() => sink.close());
  return contents;
}

/** Every version of a table, with the rows as a CDC client gets them. */
export async function readStream(table: StoredTable | undefined): Promise<ReadVersion[]> {
  const versions: ReadVersion[] = [];
  for (const version of table?.versions ?? []) {
    const rows: JsonRow[] = [];
    for (let offset = version.head.header.bytes.length; offset < version.visibleLength;) {
      const chunk = await readChunk(version, offset, { format: 'JSON', size: 1 << 20, scratch: new Scratch() });
      for (const line of chunk.bytes.toString().split('\n').slice(0, -1)) rows.push(parseRecord(line));
      offset = chunk.end;
    }
    versions.push({ schema: version.head.schema, rows });
  }
  return versions;
}

/** A row by column name. A column that DDL added or changed after the row was written is absent. */
type Replayed = Map<string, string | null>;

/**
 * Applies every stream of a database, following renames. Rows are counted, so a duplicate shows, and an update or a
 * delete must find its row. A table whose rows changed with no row events (`rows_changed`) comes back undefined.
 */
async function replay(
  contents: StoreContents,
  stored: StoredTable,
  untilVersion = Infinity,
): Promise<Replayed[] | undefined> {
  let rows: Replayed[] | undefined = [];
  let previous: StreamSchema | undefined;
  let isUpsert = false;
  for (const { schema, rows: records } of await readStream(stored)) {
    if (schema.version >= untilVersion) break;
    if (schema.renamed_from !== undefined) {
      const source = contents.table(schema.renamed_from);
      const isPair = ({ head }: StoredTable['latest']): boolean =>
        head.schema.gtid === schema.gtid &&
        head.schema.renamed_to?.table === schema.table &&
        head.schema.renamed_to.database === schema.database;
      const rank = stored.versions.filter(
        ({ head, version }) =>
          version < schema.version &&
          head.schema.gtid === schema.gtid &&
          head.schema.renamed_from?.table === schema.renamed_from?.table,
      ).length;
      const pair = source?.versions.filter(isPair)[rank];
      rows = source && pair && (await replay(contents, source, pair.version));
      previous = pair?.head.schema;
    } else if (schema.rows_changed !== undefined) rows = undefined;
    else if (schema.change !== 'alter' && schema.change !== 'rotate')
      [rows, isUpsert] = [[], schema.change === 'snapshot'];
    const columns = schema.fields.slice(ENVELOPE_LENGTH);
    const isChanged = schema.change === 'alter' || JSON.stringify(previous?.fields) !== JSON.stringify(schema.fields);
    if (isChanged) for (const row of rows ?? []) row.clear();
    previous = schema;
    const key = columns
      .filter(({ name }) => schema.primary_key?.includes(name))
      .map(({ name, column = name }) => column);
    rows &&= applyRecords(rows, records, schema, isUpsert && key.length > 0 ? key : undefined);
  }
  return rows;
}

function applyRecords(before: Replayed[], records: JsonRow[], schema: StreamSchema, upsertKey?: string[]): Replayed[] {
  const columns = schema.fields.slice(ENVELOPE_LENGTH);
  const identify = (row: Replayed): string =>
    JSON.stringify(upsertKey?.map((name) => row.get(name)) ?? [...row.values()]);
  const altered = before.filter((row) => row.size === 0);
  const known = new Map<string, Replayed[]>();
  const add = (row: Replayed): unknown =>
    known.set(identify(row), [...((!upsertKey && known.get(identify(row))) || []), row]);
  for (const row of before) if (row.size > 0) add(row);
  for (const record of records) {
    const row: Replayed = new Map(columns.map(({ name, column = name }) => [column, record[name]]));
    if (record.event_type === 'insert' || record.event_type === 'update_after') add(row);
    else if ((known.get(identify(row))?.pop() ?? altered.pop()) === undefined && !upsertKey)
      assert.fail(`${schema.database}.${schema.table} removes a row that it never had: ${JSON.stringify(record)}`);
  }
  return [...altered, ...[...known.values()].flat()];
}

/** The live rows, in the spelling that the stream's contract gives each type. */
export async function selectAsJson(
  connection: Connection,
  database: string,
  table: string,
): Promise<{ names: string[]; types: string[]; rows: (string | null)[][] }> {
  const columns = await selectRows(
    connection,
    `SELECT column_name AS name, data_type AS type FROM information_schema.columns
     WHERE table_schema = ${quoteString(database)} AND table_name = ${quoteString(table)} ORDER BY ordinal_position`,
  );
  const [names, types] = [columns.map(({ name }) => name ?? ''), columns.map(({ type }) => type ?? '')];
  const list = names.map((name, index) => {
    if (/^(float|double)$/.test(types[index])) return `CAST(${quoteName(name)} AS DOUBLE)`;
    return types[index] === 'bit' ? `CAST(${quoteName(name)} AS UNSIGNED)` : quoteName(name);
  });
  const spell = (value: Buffer, type: string): string => {
    if (/binary|blob|geom|point|linestring|polygon/.test(type)) return value.toString('base64');
    if (/^(.*int|year|decimal)$/.test(type)) return value.toString().replace(/^0+(?=\d)/, '');
    return Buffer.from(
      value.toString('latin1').replace(/\xed[\xa0-\xbf][\x80-\xbf]/g, '\xef\xbf\xbd'),
      'latin1',
    ).toString();
  };
  const rows: (string | null)[][] = [];
  for await (const row of streamRows(
    connection,
    `SELECT ${list.map((item) => `${item} AS ''`).join(', ')} FROM ${quoteName(database, table)}`,
  ))
    rows.push(row.map((value, index) => value && spell(value, types[index])));
  return { names, types, rows };
}

/** Text that is equal for equal rows, however their floating-point numbers are spelt. */
export function canonicalRow(values: (string | null)[], types: string[]): string {
  return JSON.stringify(
    values.map((value, index) => {
      if (value === null || !/^(float|double)$/.test(types[index])) return value;
      return types[index] === 'float' ? Math.fround(Number(value)) : Number(value);
    }),
  );
}

/**
 * Fails unless each table of the database has a stream with its columns and its rows. ALTER may change values with no
 * row events, so a row last written before one only has to be there. Returns how many rows were compared by value.
 */
export async function assertStreamsEqualSelect(
  server: ScratchServer,
  contents: StoreContents,
  database: string,
  only?: string[],
): Promise<number> {
  const connection = await connect(server.rootLogin);
  let compared = 0;
  try {
    await connection.query("SET sql_mode='', time_zone='+00:00'");
    const tables = await selectRows(
      connection,
      `SELECT table_name AS name FROM information_schema.tables WHERE table_schema = ${quoteString(database)}
       AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED')`,
    );
    for (const table of only ?? tables.map(({ name }) => name ?? '')) {
      const stored = contents.table({ database, table });
      assert.ok(stored, `${database}.${table} has no stream`);
      const { names, types, rows } = await selectAsJson(connection, database, table);
      const fields = stored.latest.head.schema.fields.slice(ENVELOPE_LENGTH);
      assert.deepEqual(
        fields.map(({ name, column = name }) => column),
        names,
        `The columns of ${database}.${table}`,
      );
      const replayed = await replay(contents, stored);
      if (replayed === undefined) continue;
      const canonical = (values: (string | null)[]): string => canonicalRow(values, types);
      const unmatched = new Map<string, number>();
      for (const row of rows.map(canonical)) unmatched.set(row, (unmatched.get(row) ?? 0) + 1);
      for (const row of replayed.filter(({ size }) => size > 0).map((row) => canonical([...row.values()]))) {
        const count = unmatched.get(row) ?? 0;
        const selected = (): string =>
          [...unmatched]
            .filter(([, left]) => left > 0)
            .slice(0, 5)
            .map(([text]) => text.slice(0, 2000))
            .join('\n');
        if (count === 0)
          assert.fail(
            `${database}.${table} (${names.join(', ')}) streams\n${row.slice(0, 2000)}\nbut SELECT shows\n${selected()}`,
          );
        unmatched.set(row, count - 1);
        compared++;
      }
      assert.equal(replayed.length, rows.length, `The number of rows in ${database}.${table}`);
    }
  } finally {
    await connection.end();
  }
  return compared;
}
