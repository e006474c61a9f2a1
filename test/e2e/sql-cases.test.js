// Each file of cases/ runs in a fresh database `d`, and every table's stream must then agree with SELECT.
// A line `-- stream TABLE: create +2 ~ -` also fixes its versions and its runs of inserts, updates and deletes.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { assertStreamsEqualSelect, convertLog, readStream } from '#tools/harness/stream-oracle';
import { outline } from '../support/streams.js';

const folder = new URL('cases/', import.meta.url);
const server = await startMariadb();
after(() => server.stop());

for (const metadata of ['NO_LOG', 'FULL']) {
  for (const file of readdirSync(folder)) {
    test(`${file} with binlog_row_metadata=${metadata}`, async () => {
      const script = readFileSync(new URL(file, folder), 'utf8');
      await runSql(
        server,
        `SET GLOBAL binlog_row_metadata=${metadata}, GLOBAL log_bin_compress=OFF;
         DROP DATABASE IF EXISTS d; RESET MASTER; CREATE DATABASE d; USE d;\n${script}`,
      );
      const store = await convertLog(server, scratchFolder(), { asksServer: false });
      const compared = await assertStreamsEqualSelect(server, store, 'd');
      const expectations = [...script.matchAll(/^-- stream (\S+): ?(.*)$/gm)];
      assert.ok(compared + expectations.length > 0, 'The case checks nothing');
      for (const [, table, expected] of expectations)
        assert.equal(outline(await readStream(store.table({ database: 'd', table }))), expected);
    });
  }
}
