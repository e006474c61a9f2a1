import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, test } from 'node:test';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { runRandomStatements, runSize } from '#tools/harness/random-ddl';
import { SchemaOracle } from '#tools/harness/schema-oracle';

const NO_SYNCING = ['--debug-no-sync', '--innodb-flush-method=nosync'];

async function startOracle(flags) {
  const server = await startMariadb({ flags: [...NO_SYNCING, ...flags] });
  const oracle = await SchemaOracle.start(server);
  after(() => oracle.close().finally(() => server.stop()));
  return { server, oracle };
}

const [exact, folding] = await Promise.all([startOracle([]), startOracle(['--lower-case-table-names=1'])]);

const corners = readFileSync(new URL('corners.sql', import.meta.url), 'utf8');
for (const script of corners.split('\n\n')) {
  test(script.slice('-- '.length, script.indexOf('\n')), async () => {
    const { server, oracle } = exact;
    const before = oracle.counts.comparisons;
    await runSql(server, `CREATE OR REPLACE DATABASE d CHARSET latin1; USE d; SET sql_mode = '';\n${script}`);
    await oracle.check();
    assert.deepEqual(oracle.faults.splice(0), []);
    assert.ok(oracle.counts.comparisons > before && oracle.counts.unreadable === 0);
  });
}

for (const [title, { server, oracle }, share] of [
  ['random DDL: the tracked schema equals information_schema and the row images', exact, 1],
  ['random DDL under lower_case_table_names=1', folding, 0.3],
]) {
  test(title, async (t) => {
    const { seed, count } = runSize(600);
    for await (const step of runRandomStatements(server.rootLogin, { seed, count: count * share, writes: 0.25 })) {
      await oracle.check();
      assert.ok(oracle.faults.length === 0, `seed ${seed}: ${step.settings}; ${step.sql}\n${oracle.faults.join('\n')}`);
    }
    t.diagnostic(JSON.stringify(oracle.counts));
    assert.ok(oracle.counts.unreadable <= count / 2000);
    assert.ok(oracle.counts.comparisons > (count * share) / 5 && oracle.counts.tableMaps > 0);
  });
}
