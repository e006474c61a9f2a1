// Taking over a folder in MaxScale's format, which this test writes with avsc.
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import avsc from 'avsc';
import { readChanges } from '#src/index';
import { AvroService } from '#tools/harness/avro-service';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { collect } from '../support/streams.js';

const server = await startMariadb();
after(() => server.stop());
await runSql(
  server,
  `CREATE DATABASE d; USE d; CREATE TABLE t (id INT PRIMARY KEY, e ENUM('a', 'b'), x TEXT);
   INSERT INTO t VALUES (1, 'a', 'één'); INSERT INTO t VALUES (2, 'b', NULL); INSERT INTO t VALUES (3, 'b', 'new')`,
);

const symbols = ['insert', 'update_before', 'update_after', 'delete'];
const fields = [
  ...['domain', 'server_id', 'sequence', 'event_number', 'timestamp'].map((name) => ({ name, type: 'int' })),
  { name: 'event_type', type: { type: 'enum', name: 'EVENT_TYPES', symbols } },
  ...[
    ['id', 'int', 'INT'],
    ['e', 'string', 'ENUM'],
    ['x', 'bytes', 'TEXT'],
  ].map(([name, type, real_type]) => ({ name, type: ['null', type], real_type, length: -1, unsigned: false })),
];
const schema = {
  namespace: 'MaxScaleChangeDataSchema.avro',
  type: 'record',
  name: 'ChangeRecord',
  table: 't',
  database: 'd',
  version: 1,
  gtid: '0-3000-2',
  fields,
};

/** One block for each row. The third was written, but MaxScale died before it noted that, and in a fourth block. */
function writeMaxScaleFolder(folder) {
  const wrap = (type) => (Array.isArray(type) ? type.map(wrap) : typeof type === 'string' ? { type } : type);
  const inHeader = {
    type: 'record',
    name: 'ChangeRecord',
    fields: fields.map(({ name, type }) => ({ name, type: wrap(type) })),
  };
  const sync = Buffer.alloc(16, 7);
  const metadata = { 'avro.codec': 'null', 'avro.schema': JSON.stringify(inHeader) };
  const parts = [
    Buffer.from('Obj\x01'),
    avsc.Type.forSchema({ type: 'map', values: 'string' }).toBuffer(metadata),
    sync,
  ];
  for (const [id, e, x] of [
    [1, '01', Buffer.from('één')],
    [2, '02', null],
    [3, '02', Buffer.from('new')],
  ]) {
    const record = {
      domain: 0,
      server_id: 3000,
      sequence: id + 2,
      event_number: 1,
      timestamp: 1,
      event_type: 'insert',
      id,
      e,
      x,
    };
    parts.push(Buffer.of(2), avsc.Type.forSchema('bytes').toBuffer(avsc.Type.forSchema(schema).toBuffer(record)), sync);
  }
  mkdirSync(folder);
  writeFileSync(join(folder, 'd.t.000001.avro'), Buffer.concat([...parts, Buffer.of(2, 60, 0)]));
  writeFileSync(join(folder, 'd.t.000001.avsc'), JSON.stringify(schema));
  writeFileSync(join(folder, 'current_gtid.txt'), '0-3000-4\0');
}

async function read(service, gtid) {
  const messages = await collect(readChanges({ ...service.client('d.t'), gtid }), ({ values }) => values?.id === 3);
  return messages.map(({ kind, schema, values }) =>
    kind === 'row' ? Object.values(values) : `${schema.version} ${schema.change}`,
  );
}

test("MaxScale's files are served unchanged, and the stream goes on after them with nothing twice", async (context) => {
  const service = await AvroService.create(server, 'legacy_values=true');
  context.after(() => service.stop());
  writeMaxScaleFolder(service.avrodir);
  const contentsOf = (files) => files.map((file) => readFileSync(join(service.avrodir, file)));
  const files = readdirSync(service.avrodir);
  const before = contentsOf(files);
  for (let run = 0; run < 2; run++) {
    await (await service.start()).catchUp();
    assert.deepEqual(await read(service), [
      '1 undefined',
      [1, '01', 'één'],
      [2, '02', null],
      '2 rotate',
      [3, '02', 'new'],
    ]);
    assert.deepEqual(await read(service, '0-3000-4'), ['1 undefined', [2, '02', null], '2 rotate', [3, '02', 'new']]);
    await service.stop();
  }
  assert.deepEqual(contentsOf(files), before);
});

test("with no server, MaxScale's schema defines a table until DDL changes it", async (context) => {
  const files = `binlogdir=${server.dataFolder}\nfilestem=binlog\nlegacy_values=true`;
  const [kept, altered] = [await AvroService.create(undefined, files), await AvroService.create(undefined, files)];
  context.after(() => Promise.all([kept.stop(), altered.stop()]));
  writeMaxScaleFolder(kept.avrodir);
  await (await kept.start()).catchUp(server);
  assert.deepEqual((await read(kept)).at(-1), [3, '02', 'new']);

  await runSql(
    server,
    "ALTER TABLE d.t RENAME COLUMN x TO y; INSERT INTO d.t VALUES (4, 'a', ''); ALTER TABLE d.t RENAME COLUMN y TO x",
  );
  writeMaxScaleFolder(altered.avrodir);
  writeFileSync(join(altered.avrodir, 'current_gtid.txt'), '0-3000-5');
  await (await altered.start()).waitForLog(/Gap at GTID 0-3000-7 in table d\.t/);
});

test('without its position, the folder needs gtid_start_pos', async (context) => {
  const service = await AvroService.create(server);
  context.after(() => service.stop());
  writeMaxScaleFolder(service.avrodir);
  rmSync(join(service.avrodir, 'current_gtid.txt'));
  await (await service.start()).waitForLog(/no current_gtid\.txt\. Set gtid_start_pos/);
  await service.stop();
  service.set('gtid_start_pos=0-3000-4');
  await (await service.start()).catchUp();
  assert.deepEqual((await read(service)).slice(-2), ['2 rotate', [3, 'b', 'new']]);
});
