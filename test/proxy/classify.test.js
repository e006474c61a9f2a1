import assert from 'node:assert/strict';
import { test } from 'node:test';
import { traitsOf } from '#src/proxy/classify/cache';
import { classify } from '#src/proxy/classify/classify';
import { Random } from '#tools/harness/random';

const KINDS = {
  read: [
    'SELECT 1',
    "select count(*), concat(a, 'FOR UPDATE') from t where b in (1, 2) /* for update */",
    '(SELECT a FROM t) UNION (SELECT b FROM u)',
    'WITH RECURSIVE c(n) AS (SELECT 1) SELECT * FROM c',
    'SELECT CAST(a AS DECIMAL(5, 2)), ROW_NUMBER() OVER (ORDER BY a) FROM t USE INDEX (i)',
    'SELECT * FROM t FOR SYSTEM_TIME ALL',
    'SET STATEMENT max_statement_time=1 FOR SELECT 1',
    'SHOW TABLES',
    'EXPLAIN SELECT 1',
    'SELECT 1;',
  ],
  diagnostic: ['SHOW WARNINGS', 'SHOW COUNT(*) ERRORS', 'SELECT FOUND_ROWS()', 'SELECT @@session.warning_count'],
  'primary-read': ['SELECT LAST_INSERT_ID()', 'SELECT @@identity', "DO GET_LOCK('a', 1)", 'SHOW MASTER STATUS'],
  write: [
    'INSERT INTO t VALUES (1)',
    'SELECT a FROM t FOR UPDATE',
    'SELECT a FROM t /*!50000 LOCK IN SHARE MODE */',
    'SELECT NEXT VALUE FOR s',
    'SELECT NEXTVAL(s)',
    'SELECT s.nextval',
    'SELECT mine(1)',
    'SELECT db.concat(1)',
    'SELECT `concat2`(1)',
    "SELECT 1 INTO OUTFILE 'f'",
    'SELECT 1; SELECT 2',
    'ROLLBACK TO SAVEPOINT a',
    'SET @a = mine()',
    'SET STATEMENT sql_mode=1 FOR UPDATE t SET a = 1',
  ],
  state: ['SET NAMES utf8', 'USE d', 'SET @a = 1', 'SET autocommit = 0', "PREPARE s FROM 'DELETE FROM t'"],
  begin: ['BEGIN', 'begin work', 'START TRANSACTION WITH CONSISTENT SNAPSHOT'],
  'begin-read-only': ['START TRANSACTION READ ONLY'],
  commit: ['COMMIT AND CHAIN', "EXECUTE IMMEDIATE 'COMMIT'"],
  other: [
    'SET autocommit = 1',
    'SET GLOBAL max_connections = 5',
    'CALL p()',
    'BEGIN NOT ATOMIC SELECT 1; END',
    'INSERT INTO t VALUES (1); COMMIT',
    "SELECT 'a'; DROP TABLE t",
    "SELECT 'never closed",
    'TRUNCATE t',
    'XA START 1',
    'EXECUTE IMMEDIATE @sql',
    'nonsense',
    '',
  ],
};

for (const [kind, statements] of Object.entries(KINDS))
  test(`statements of the kind ${kind}`, () => {
    for (const sql of statements) assert.equal(traitsOf(Buffer.from(sql), 0, true).kind, kind, sql);
  });

test('only state that comes out the same elsewhere is repeatable', () => {
  for (const sql of [
    'SET @a = 1, @b = CONCAT("x", @a)',
    "SET sql_mode = CONCAT(@@sql_mode, ',ANSI')",
    'SET @m = @@sql_mode',
    'SET ROLE r; USE d',
  ])
    assert.ok(classify(sql).repeatable, sql);
  for (const sql of [
    'SET @a = NOW()',
    'SET @a = CURRENT_DATE',
    'SET @a = (SELECT a FROM t)',
    'SET @a = @@server_id',
    'SET @a = ?',
    'SET insert_id = 5',
    "SET @@tx_isolation = 'SERIALIZABLE'",
    'SET a = 1, GLOBAL b = 2',
  ])
    assert.equal(classify(sql).repeatable, undefined, sql);
});

test('variables that are read and assigned', () => {
  const { readsVariables, assignsVariables } = classify('SELECT @A := @b, @`c d` INTO @e, @f FROM t WHERE a = @g');
  assert.deepEqual(readsVariables, ['b', 'c d', 'g']);
  assert.deepEqual(assignsVariables, ['a', 'e', 'f']);
});

test("a routine's body has no effect on the session, but a batch has", () => {
  assert.deepEqual(
    classify('CREATE DEFINER=a@b PROCEDURE p() BEGIN SET NAMES utf8; LOCK TABLES t READ; END').effects,
    [],
  );
  assert.deepEqual(classify('CREATE TEMPORARY TABLE IF NOT EXISTS d.Event (a INT); SELECT 1').effects, [
    { type: 'create-temporary', table: { database: 'd', name: 'event' } },
    { type: 'multi-statement' },
  ]);
});

test('a backslash ends a string where the sql_mode says so', () => {
  const sql = Buffer.from(String.raw`SELECT 'a\' FOR UPDATE -- '`);
  assert.equal(traitsOf(sql, 0, true).kind, 'read');
  assert.equal(traitsOf(sql, 0, false).kind, 'write');
});

test('the cache agrees with classifying afresh, on any text', () => {
  const pieces = [
    ...`SELECT INSERT SET FOR UPDATE INTO FROM KILL USE PREPARE EXECUTE DROP TABLE f( COUNT( ( ) , ; := @a @1 @a.1 @ @@b 1 23 1e5 0x1f t1 . x' N'`.split(
      ' ',
    ),
    ...[
      "'",
      "'a'",
      "''",
      '"',
      '`',
      '\\',
      '/*',
      '*/',
      '/*!',
      '/*M!',
      '/* a */',
      '"a"',
      '-- ',
      '#',
      '\n',
      ' ',
      ' ',
      ' ',
      ' ',
      'é',
    ],
  ];
  const random = new Random(8);
  for (let round = 0; round < 30_000; round++) {
    const tail = Array.from({ length: random.int(0, 9) }, () => random.pick(pieces) + random.pick(['', ' ']));
    const bytes = Buffer.from(random.pick(['SELECT ', 'SELECT ', 'UPDATE ', '']) + tail.join(''));
    assert.deepEqual(traitsOf(bytes, 0, true), classify(bytes.toString('latin1')), bytes.toString());
  }
});

test('a statement too long to read is taken for the worst, but a bulk insert is known for one', () => {
  const values = Array(100_000).fill("(1,'a;@b')").join();
  assert.deepEqual(traitsOf(Buffer.from(`/* c */ INSERT INTO t VALUES ${values}`), 0, true), classify('DELETE FROM t'));
  const { kind, effects } = traitsOf(Buffer.from(`INSERT INTO t VALUES ${values}; DO 1`), 0, true);
  assert.deepEqual([kind, effects], ['other', [{ type: 'call' }, { type: 'settings' }]]);
});
