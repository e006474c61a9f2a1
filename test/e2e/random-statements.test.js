// Each random write is checked on its own: its records must be the difference between SELECT before and after it.
// That holds across an ALTER too, which changes stored values without logging them.
import assert from 'node:assert/strict';
import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { ENVELOPE_LENGTH } from '#src/avro/stream-schema';
import { connect, selectRows } from '#src/mysql/connect';
import { startMariadb } from '#tools/harness/mariadb';
import { runRandomStatements, runSize } from '#tools/harness/random-ddl';
import { DATABASES } from '#tools/harness/random-ddl-statements';
import {
  assertStreamsEqualSelect,
  canonicalRow,
  convertLog,
  readStream,
  selectAsJson,
} from '#tools/harness/stream-oracle';

/** Statements between two fresh starts, so that a long run stays linear and a failure is short to repeat. */
const EPISODE = 250;

const server = await startMariadb({ flags: ['--debug-no-sync', '--innodb-flush-method=nosync'] });
const connection = await connect(server.rootLogin);
await connection.query("SET sql_mode = ''");
after(() => connection.end().finally(() => server.stop()));

const newFolder = () => mkdtempSync(join(server.folder, 'stream-'));
const lastSequence = async () => (await selectRows(connection, 'SELECT @@gtid_binlog_pos pos'))[0].pos.split('-')[2];

/** How often each row came, less how often it went. */
function balance(came, went) {
  const counts = new Map();
  for (const row of came) counts.set(row, (counts.get(row) ?? 0) + 1);
  for (const row of went) counts.set(row, (counts.get(row) ?? 0) - 1);
  return new Map([...counts].filter(([, count]) => count !== 0));
}

/** Gives what each write did, by the sequence number of its GTID. */
async function runEpisode(seed, afterStep) {
  const writes = new Map();
  const aroundWrite = async ({ database, name, columns }, step, write) => {
    const select = () => selectAsJson(connection, database, name);
    const [before, previous] = [await select(), await lastSequence()];
    await write();
    const [{ names, types, rows }, sequence] = [await select(), await lastSequence()];
    const [came, went] = [rows, before.rows].map((list) => list.map((row) => canonicalRow(row, types)));
    const title = `seed ${seed}: ${step.settings}; ${step.sql.slice(0, 1000)}`;
    if (sequence !== previous)
      writes.set(sequence, {
        title,
        database,
        name,
        names,
        types,
        change: balance(came, went),
        hasShortYear: columns.some(({ fullType }) => fullType === 'year(2)'),
      });
  };
  for await (const step of runRandomStatements(server.rootLogin, { seed, count: EPISODE, writes: 0.55, aroundWrite }))
    await afterStep(step);
  return writes;
}

/** Returns how many rows were compared. With `gaps`, rows may be left out, but none delivered wrongly. */
async function compareWrites(contents, writes, { gaps = false } = {}) {
  const streams = new Map();
  let compared = 0;
  for (const [sequence, { title, database, name, names, types, change, hasShortYear }] of writes) {
    const stored = contents.table({ database, table: name });
    if (!streams.has(stored)) streams.set(stored, await readStream(stored));
    const [came, went] = [[], []];
    for (const { schema, rows } of streams.get(stored)) {
      const fields = schema.fields.slice(ENVELOPE_LENGTH);
      for (const record of rows.filter((row) => row.sequence === sequence)) {
        assert.deepEqual(
          fields.map(({ name, column = name }) => column),
          names,
          title,
        );
        const row = canonicalRow(
          fields.map((field) => record[field.name]),
          types,
        );
        (record.event_type === 'insert' || record.event_type === 'update_after' ? came : went).push(row);
      }
    }
    // A definition from a table map takes YEAR(2) for YEAR, since the log does not tell them apart.
    if (gaps && hasShortYear) continue;
    const streamed = balance(came, went);
    const only = (a, b) =>
      [...a]
        .filter(([row, count]) => b.get(row) !== count)
        .join('\n')
        .slice(0, 3000);
    const [extra, missing] = [only(streamed, change), only(change, streamed)];
    assert.ok(!extra && (gaps || !missing), `${title}\n${names} ${types}\nstreamed ${extra}\nselected ${missing}`);
    compared += came.length + went.length;
  }
  return compared;
}

const { seed: firstSeed, count } = runSize(2 * EPISODE);
for (let episode = 0; episode < count / EPISODE; episode++) {
  const seed = firstSeed + episode;
  // The log lacks some charsets and labels of CREATE ... SELECT. They come from the metadata, or else from the server.
  const metadata = seed % 2 === 0 ? 'FULL' : 'NO_LOG';
  const asksServer = metadata === 'NO_LOG';

  test(`the stream equals SELECT for seed ${seed}, with binlog_row_metadata=${metadata}`, async (t) => {
    for (const database of DATABASES) await connection.query('DROP DATABASE IF EXISTS ??', [database]);
    await connection.query(`SET GLOBAL binlog_row_metadata = ${metadata}`);
    await connection.query('RESET MASTER');
    const folder = newFolder();
    let done = 0;
    const writes = await runEpisode(seed, async ({ sql, error }) => {
      if (++done === EPISODE / 2) await connection.query('FLUSH BINARY LOGS');
      if (done % 100 === 0 || (asksServer && !error && /^(SET .*)?CREATE .* SELECT /.test(sql)))
        await convertLog(server, folder, { asksServer });
    });
    const contents = await convertLog(server, folder, { asksServer });
    const compared = await compareWrites(contents, writes);
    for (const database of DATABASES) await assertStreamsEqualSelect(server, contents, database);
    assert.ok(compared > 0);

    // A reader that starts halfway has not seen the tables made, and today's definitions often do not fit their rows.
    while ((await selectRows(connection, 'SHOW BINARY LOGS')).length > 1)
      await connection.query("PURGE BINARY LOGS TO 'binlog.000002'");
    const late = await compareWrites(await convertLog(server, newFolder(), { onGap: 'skip' }), writes, { gaps: true });
    t.diagnostic(`rows compared: ${compared}, and ${late} from halfway`);
  });
}
