// Other implementations must read our files, and find in the log what we find.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { after, test } from 'node:test';
import ZongJi from '@vlasky/zongji';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { convertLog, readStream } from '#tools/harness/stream-oracle';
import { until } from '#tools/harness/until';
import { streamOf } from '../support/streams.js';

const server = await startMariadb();
after(() => server.stop());

/** Prints each file's records with every value as text, in the stream's spelling, but floats as their bits. */
const READ_WITH_APACHE_AVRO = `
import base64, decimal, json, struct, sys
from avro.datafile import DataFileReader
from avro.io import DatumReader
def spell(value):
    if isinstance(value, bytes): return base64.b64encode(value).decode()
    if isinstance(value, decimal.Decimal): return format(value, 'f')
    return value if value is None or isinstance(value, float) else str(value)
files = [DataFileReader(open(path, 'rb'), DatumReader()) for path in sys.argv[1:]]
print(json.dumps([[{name: spell(value) for name, value in row.items()} for row in rows] for rows in files]))
`;

test("Apache Avro's Python reader finds the same values, with both codecs", async () => {
  const cases = [
    'integers-and-bits',
    'decimals-and-floats',
    'labels',
    'addresses',
    'awkward-names',
    'latin1-is-cp1252',
    'truncate',
    'zero-dates',
  ];
  for (const [index, name] of cases.entries())
    await runSql(
      server,
      `CREATE DATABASE d${index}; USE d${index};\n${readFileSync(new URL(`cases/${name}.sql`, import.meta.url))}`,
    );
  for (const codec of ['null', 'deflate']) {
    const tables = [...(await convertLog(server, scratchFolder(), { codec })).tables];
    const paths = tables.flatMap(({ versions }) => versions.map(({ dataPath }) => dataPath));
    assert.ok(readFileSync(paths[0]).includes(codec));
    const theirs = JSON.parse(
      execFileSync('/usr/bin/python3', ['-c', READ_WITH_APACHE_AVRO, ...paths], { maxBuffer: 1 << 28 }),
    );
    const ours = (await Promise.all(tables.map(readStream))).flat();
    for (const { schema, rows } of ours)
      for (const { name, type } of schema.fields.filter(({ type }) => /^(float|double)$/.test(type[1])))
        for (const row of rows) row[name] = type[1] === 'float' ? Math.fround(row[name]) : Number(row[name]);
    assert.deepEqual(
      theirs,
      ours.map(({ rows }) => rows),
    );
  }
});

test('zongji finds the same changes in the common types', async (context) => {
  await runSql(
    server,
    `RESET MASTER; CREATE DATABASE z; USE z;
     CREATE TABLE t (i INT PRIMARY KEY, u SMALLINT UNSIGNED, b BIGINT, f DOUBLE, v VARCHAR(300), x TEXT, e ENUM('a', 'b'), d DATE, dt DATETIME(6));
     INSERT INTO t SELECT CAST(seq AS SIGNED) - 50, seq * 600, CRC32(seq) * 1000, seq / 7, REPEAT('é', seq), IF(seq % 3, SHA1(seq), NULL), 1 + seq % 2,
       '2000-01-01' + INTERVAL seq * 99 DAY, '2000-01-01' + INTERVAL CRC32(seq) * 1001 MICROSECOND FROM seq_1_to_100;
     UPDATE t SET u = u + 1 WHERE i > 0; DELETE FROM t WHERE i < -40`,
  );
  const [{ rows }] = await streamOf(await convertLog(server, scratchFolder()), 't', 'z');
  const theirs = [];
  const zongji = new ZongJi({ ...server.rootLogin, dateStrings: true });
  context.after(() => zongji.stop());
  zongji.on('binlog', (event) =>
    theirs.push(...(event.rows ?? []).flatMap((row) => (row.before ? [row.before, row.after] : [row]))),
  );
  zongji.start({
    filename: 'binlog.000001',
    position: 4,
    includeEvents: ['tablemap', 'writerows', 'updaterows', 'deleterows'],
  });
  await until('zongji', () => theirs.length >= rows.length);
  const spell = (row) =>
    Object.keys(theirs[0]).map((name) =>
      row[name] === null ? null : String(name === 'f' ? Number(row.f) : row[name]),
    );
  assert.equal(rows.length, 209);
  assert.deepEqual(rows.map(spell), theirs.map(spell));
});
