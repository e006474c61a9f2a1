import assert from 'node:assert/strict';
import { test } from 'node:test';
import { definitionBefore, touchedTables } from '#src/schema/catalog';
import { tokenize } from '#src/sql/lexer';
import { Random } from '#tools/harness/random';
import { runSize } from '#tools/harness/random-ddl';
import { StatementMaker } from '#tools/harness/random-ddl-statements';
import { catalogAfter, statement, T } from './statements.js';

const CREATE = "CREATE TABLE t (id INT KEY, a TEXT UNIQUE, b ENUM('é'), c POINT, KEY (c)) WITH SYSTEM VERSIONING";
const LIVE = { ...T, columns: ['id', 'a', 'b', 'c'].map((name) => ({ name, dataType: 'int' })), indexes: ['a', 'c'] };

function mutate(random, sql, donor) {
  const [tokens, spare] = [sql, donor].map((text) => tokenize(text).map((token) => token.text));
  for (let edits = random.int(0, 3); edits > 0; edits--) {
    const odd = random.pick(['(', ')', ',', "'", '`', '/*!', '1e999', '99999999999999999999', "''", '``', '.', '0x']);
    const inserted = random.pick([[], [random.pick(spare)], [odd], spare.slice(random.int(0, spare.length))]);
    tokens.splice(random.int(0, tokens.length), random.int(0, 2), ...inserted);
  }
  const bytes = Buffer.from(tokens.join(' '));
  if (random.chance(0.2)) bytes[random.int(0, bytes.length)] = random.int(0, 255);
  return random.chance(0.1) ? bytes.subarray(0, random.int(0, bytes.length)) : bytes;
}

test('mutated DDL never throws, and leaves definitions that are whole and can be stored', () => {
  const { seed, count } = runSize(3000);
  const random = new Random(seed);
  const maker = new StatementMaker(random);
  const catalog = catalogAfter(CREATE);
  const original = catalog.table(T);
  const seen = new Set();
  for (let round = 0; round < count; round++) {
    const [sql, donor] = [0, 1].map(() =>
      random.chance(0.05) ? maker.write(LIVE) : maker.definition([LIVE, LIVE, LIVE]),
    );
    const mutant = statement(mutate(random, sql, donor), {
      sqlMode: random.chance(0.2) ? BigInt(random.int(0, 2 ** 21)) : 0n,
      clientCollation: random.chance(0.2) ? random.int(0, 100) : 45,
      connectionCollation: random.chance(0.2) ? random.int(0, 100) : 45,
    });
    touchedTables(mutant);
    definitionBefore(original, mutant);
    for (const { kind, table } of catalog.apply(mutant).events ?? []) {
      seen.add(kind);
      if (table === undefined) continue;
      const names = table.columns.map((column) => column.name);
      assert.deepEqual(JSON.parse(JSON.stringify(table)), table, mutant.sql.toString());
      assert.equal(new Set(names).size, names.length, mutant.sql.toString());
      assert.ok(
        table.primaryKey.every((name) => names.includes(name)),
        mutant.sql.toString(),
      );
    }
    if (random.chance(0.7)) catalog.rollback();
  }
  catalog.rollback();
  assert.equal(catalog.table(T), original);
  for (const kind of ['create', 'alter', 'rename', 'drop', 'unknown']) assert.ok(seen.has(kind), kind);
});

test('huge and deeply nested statements get an answer', () => {
  const causeOf = (sql) => catalogAfter(CREATE).apply(statement(sql)).events[0].cause;
  const columns = Array.from({ length: 5000 }, (_, i) => `c${i} INT`);
  assert.match(causeOf(`ALTER TABLE t ADD x INT DEFAULT ${'('.repeat(200_000)}`), /ends too soon/);
  assert.match(causeOf(`CREATE TABLE u (${columns})`), /more columns/);
  assert.match(causeOf(`ALTER TABLE t ${'ADD KEY (a),'.repeat(3000)} FORCE`), /more indexes/);
  assert.match(causeOf(`ALTER TABLE t ${'FORCE,'.repeat(20_000)} FORCE`), /clauses/);
  assert.match(causeOf(`ALTER TABLE t COMMENT '${'x'.repeat(17 << 20)}', DROP a`), /16 MiB/);
  assert.deepEqual(catalogAfter().apply(statement(`INSERT t VALUES ('${'x'.repeat(17 << 20)}')`)).tables, [T]);
});
