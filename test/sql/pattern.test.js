import assert from 'node:assert/strict';
import { test } from 'node:test';
import { connect } from '#src/mysql/connect';
import { compilePattern, compileSubstitution } from '#src/sql/pattern';
import { startMariadb } from '#tools/harness/mariadb';

const PATTERNS = String.raw`
^select   (?i)^select   ^(?i)SELECT   s(?i)ELECT   (?i:S)elect   (?i)s(?-i)ELECT   S((?i)ELE)ct   (?i:[r-t])elect
(?i:[^S])elect   (?x)sel\ ect#comment   (?x)se[ l]+ect   t1$   t1\z   t1\Z   \Atest   (?m)^from   (?m)1$   a.b   (?s)a.b
[[:alpha:]]+[[:digit:]]   [[:^alpha:]]+   [^[:space:][:punct:]]+   [[:upper:]_]+   [[:<:]]t1[[:>:]]   []a]+   [^]a]+
[a\]-]+   [\w.-]+   [\S]+   \s+\S   \h\H   a\Rb   a\Nb   \Qa.b\E   [\Q.]\E]   a{,x}   a{2}   a{1,}?   }   ]   \-   \_   \/
(?U)s.+e   (?U)s.+?e   (a)\1   (a)\g{1}   (?P<x>a)(?P=x)   (?<x>a)\k<x>   (?'x'a)\k{x}   (?<=test\.)\w+   (?<!s)e(?!c)
\x61\x{2e}\142   \cI   \p{Lu}+   \PL+   \p{Greek}+   (?i)É   t(?#note)1   a|t1|   \bfrom\b   [\t-\r]   😀.`
  .trim()
  .split(/ {3}|\n/);
const SUBJECTS = [
  ...['select a', 'SELECT 1\nfrom t', 'Select', 'sELECT', 'sel ect', 'test.t1', 'test.t1\n', 'a\nb', 'a\rb', 'a\r\nb'],
  ...['a.b', 'axb', 'aa]-}', 'a{,x}', 'A_B\t/', 'é λόγος', '😀😀', ''],
];

test("patterns match the same text as the server's PCRE", async (t) => {
  const server = await startMariadb();
  const connection = await connect(server.rootLogin);
  t.after(() => connection.end().then(() => server.stop()));
  for (const pattern of PATTERNS) {
    // The server gives classes their Unicode meaning, which MaxScale does not.
    const subjects = SUBJECTS.filter((subject) => !/[^\0-\x7f]/.test(subject) || /\\p|É|😀/i.test(pattern));
    const columns = subjects.map(
      () => 'IF(? COLLATE utf8mb4_bin REGEXP ?, REGEXP_SUBSTR(? COLLATE utf8mb4_bin, ?), NULL)',
    );
    const values = subjects.flatMap((subject) => [subject, pattern, subject, pattern]);
    const [[expected]] = await connection.query({ sql: `SELECT ${columns}`, values, rowsAsArray: true });
    const compiled = compilePattern(pattern);
    const actual = subjects.map((subject) => compiled.exec(subject)?.[0] ?? null);
    assert.deepEqual(actual, expected, pattern);
  }
});

test('options act like flags at the start, and the pattern can undo them', () => {
  assert.ok(compilePattern('a b', { ignoreCase: true, extended: true }).test('AB'));
  assert.ok(!compilePattern('(?-i)ab', { ignoreCase: true }).test('AB'));
});

test('a construct that cannot be honoured is an error that names it', () => {
  const faults = {
    'a++': /possessive/,
    '(?>a)': /\(\?>/,
    '(?R)': /\(\?R/,
    '(?(1)a|b)': /\(\?\(/,
    '(*SKIP)': /\(\*S/,
    'a\\Kb': /\\K/,
    '[[:nope:]]': /no POSIX class/,
    '[:alpha:]': /inside a class/,
    '[a': /ends inside/,
    '(a': /unterminated group/,
    '*a': /nothing to repeat/,
  };
  for (const [pattern, message] of Object.entries(faults))
    assert.throws(() => compilePattern(pattern), { name: 'UserError', message }, pattern);
});

test('substitution replaces every match', () => {
  const substitute = (pattern, replacement, text) => compileSubstitution(compilePattern(pattern), replacement)(text);
  assert.equal(substitute('(\\w)\\.(?<t>\\w)', '${t}.$1 ${1}0 $0 $$& \\1', 'a.b'), 'b.a a0 a.b $& \\1');
  assert.equal(substitute('a', 'x', 'banana'), 'bxnxnx');
  assert.throws(() => substitute('(a)', '$2', 'a'), /no such group/);
  assert.throws(() => substitute('a', '$&', 'a'), /lone/);
});
