// The store against a model: random transactions, savepoints and crashes must leave exactly what was committed.
import assert from 'node:assert/strict';
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import avsc from 'avsc';
import { recordsOf } from '#src/avro/container';
import { walkRecords } from '#src/avro/records';
import { seek } from '#src/avro/seek';
import { StoreWriter } from '#src/avro/store-writer';
import { streamLayout, streamSchema } from '#src/avro/stream-schema';
import { silentLogger } from '#src/base/log';
import { openStore } from '#src/changes/open-store';
import { scratchFolder } from '#tools/harness/paths';
import { Random } from '#tools/harness/random';

const columns = [{ name: 'v', type: 'text', declaredType: 'TEXT' }];
const layout = streamLayout({ columns, primaryKey: [] }, { legacyValues: false });
const schemaOf = (table, version, gtid) =>
  streamSchema({ database: 'd', table }, { version, gtid, change: 'create' }, layout);
const type = avsc.Type.forSchema(schemaOf('t', 1, ''));

function append(writer, schema, sequence, v) {
  const target = writer.target(schema);
  target.records.append(
    type.toBuffer({ domain: 0, server_id: 1, sequence, event_number: 1, timestamp: 0, event_type: 'insert', v }),
  );
  target.added();
}

async function open(folder, codec = 'null', limits = { bytes: 4000, rows: 7, transactions: 3 }) {
  return new StoreWriter((await openStore(folder, silentLogger())).contents, codec, limits);
}

/** By file name, as an outside reader sees whole files. */
async function readAll({ contents }) {
  const files = {};
  for (const { name, dataPath } of [...contents.tables].flatMap(({ versions }) => versions))
    files[name] = (await avsc.createFileDecoder(dataPath).toArray()).map(({ v }) => v);
  return files;
}

for (const [seed, codec] of [
  [1, 'null'],
  [2, 'deflate'],
  [3, 'null'],
]) {
  test(`random transactions and crashes, seed ${seed}, codec ${codec}`, async () => {
    const [random, folder] = [new Random(seed), scratchFolder()];
    let writer = await open(folder, codec);
    // The model is the list of what was done: { schema } for a version, { schema, v } for a row.
    let [committed, durable] = [[], []];
    const filesOf = (steps) => {
      const files = {};
      for (const { schema, v } of steps)
        (files[`d.${schema.table}.${String(schema.version).padStart(6, '0')}`] ??= []).push(...(v ? [v] : []));
      return files;
    };
    for (let sequence = 1; sequence <= 250; sequence++) {
      let [steps, marks] = [[...committed], []];
      for (let left = random.int(1, 12); left > 0; left--) {
        const table = random.pick(['a', 'b', 'c']);
        const schema = steps.findLast((step) => step.schema.table === table)?.schema;
        if (schema === undefined || random.chance(0.02)) {
          steps.push({ schema: schemaOf(table, (schema?.version ?? 0) + 1, `0-1-${sequence}`) });
          writer.announce(steps.at(-1).schema);
        } else if (random.chance(0.15)) marks.push([writer.mark(), steps.length]);
        else if (marks.length > 0 && random.chance(0.2)) {
          marks = marks.slice(0, random.int(1, marks.length));
          writer.rollbackTo(marks.at(-1)[0]);
          steps = steps.slice(0, marks.at(-1)[1]);
        } else if (random.chance(0.1)) writer.write();
        else {
          steps.push({ schema, v: `${sequence}:${'x'.repeat(random.pick([0, 10, 5000]))}` });
          append(writer, schema, sequence, steps.at(-1).v);
        }
      }
      if (random.chance(0.1)) {
        writer.write();
        await writer.prepareCheckpoint(new Map())();
        durable = committed;
      }
      if (random.chance(0.04)) {
        writer.close();
        [writer, committed] = [await open(folder, codec), durable];
        assert.deepEqual(await readAll(writer), filesOf(committed));
      } else if (random.chance(0.2)) writer.rollback();
      else [committed] = [steps, writer.commit({ domain: 0, serverId: 1, sequence: BigInt(sequence) })];
      if (random.chance(0.3)) [writer.write(), writer.publish()];
    }
    writer.write();
    writer.publish();
    assert.deepEqual(await readAll(writer), filesOf(committed));
  });
}

test('a seek finds each GTID through the index, also after a restart', async () => {
  const [folder, schema] = [scratchFolder(), schemaOf('t', 1, '0-1-1')];
  const writer = await open(folder);
  writer.announce(schema);
  for (let sequence = 2; sequence <= 4000; sequence += 2) {
    append(writer, schema, sequence, 'x'.repeat(2000));
    writer.commit({ domain: 0, serverId: 1, sequence: BigInt(sequence) });
  }
  writer.write();
  await writer.prepareCheckpoint(new Map())();
  const { versions, latest } = (await open(folder)).contents.table(schema);
  let bytesRead = 0;
  const readBlocks = latest.readBlocks.bind(latest);
  latest.readBlocks = (...args) => readBlocks(...args).then((blocks) => ((bytesRead += blocks.at(-1).end), blocks));
  for (const wanted of [2, 3, 1999, 2000, 3999, 4000]) {
    bytesRead = 0;
    const { offset, from } = await seek(versions, { domain: 0, serverId: 1, sequence: BigInt(wanted) });
    assert.ok(bytesRead < latest.length / 6, `It read ${bytesRead} of ${latest.length} bytes`);
    const [block] = await latest.readBlocks(offset, latest.length, 1);
    const first = [...walkRecords(schema, recordsOf(latest.head.header, block))].find(({ envelope }) => from(envelope));
    assert.equal(Number(first.envelope.sequence), wanted + (wanted % 2));
  }
});

test('files with no state file are refused, not deleted', async () => {
  const folder = scratchFolder();
  const writer = await open(folder);
  writer.announce(schemaOf('t', 1, '0-1-1'));
  writer.commit({ domain: 0, serverId: 1, sequence: 1n });
  writer.write();
  rmSync(join(folder, 'tailrace.state'));
  await assert.rejects(open(folder), /has Avro files but no tailrace\.state/);
  assert.ok(existsSync(join(folder, 'd.t.000001.avro')));
});
