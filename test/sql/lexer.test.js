import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Lexer, tokenize } from '#src/sql/lexer';
import { parseSqlMode } from '#src/sql/sql-mode';
import { Random } from '#tools/harness/random';

const show = (sql, options) =>
  tokenize(sql, options)
    .map(({ kind, value }) => (kind === 'word' || kind === 'symbol' ? value : `${kind}(${value})`))
    .join(' ');
const mode = (names) => ({ sqlMode: parseSqlMode(names) });

const CASES = [
  ['a<=>b||c:=-1;', 'a <=> b || c := - number(1) ;'],
  ['1st 1e 1e5 1.e-3 .5 1..2 $é', '1st 1e number(1e5) number(1.e-3) number(.5) number(1) . number(.2) $é'],
  ['d.1e5 d.123 1d.t', 'd . 1e5 d . 123 1d . t'],
  ["0x1F x'1f' 0b10 B'1' 0xZ 0X1", 'hex(1F) hex(1f) bits(10) bits(1) 0xZ 0X1'],
  ["_latin1'a' N'b''c' \"d\\n\\%\\q\"", "_latin1 string(a) string(b'c) string(d\n\\%q)"],
  ['`a``b\\`', 'name(a`b\\)'],
  ['"a""b\\" \'c\'', 'name(a"b\\) string(c)', mode('ANSI')],
  ["'a\\' b", 'string(a\\) b', mode('NO_BACKSLASH_ESCAPES')],
  ['[a]]b[]', 'name(a]b[)', mode('MSSQL')],
  [
    "@a.b @'c d' @@session.x @@`y`",
    'user-variable(a.b) user-variable(c d) system-variable(session.x) system-variable(y)',
  ],
  ['a -- b\nc # d\n/* e /* */ f --g --', 'a c f - - g'],
  ['a /* hint */ # b', 'a comment(/* hint */) comment(# b)', { comments: true }],
  ['/*! a */ /*!50100 b*/ /*M!101119c */ /*!12 */', 'a b c number(12)', { serverVersion: 101119 }],
  [
    '/*!110000 a /* b */ c */ /*!80000 d */ /*M!80000 e */ 2*/*x*/3',
    'e number(2) * number(3)',
    { serverVersion: 101119 },
  ],
  ["/*! '*/' */ a", 'string(*/) a'],
  ["a 'b\\'", "a unterminated('b\\')"],
  ['a /*/', 'a unterminated(/*/)'],
  ["'\x95\x5c' `\x83\x60` \x95\x5cx", 'string(\x95\x5c) name(\x83\x60) \x95\x5cx', { charset: 'sjis' }],
];
for (const [sql, expected, options] of CASES)
  test(`splits ${JSON.stringify(sql)}`, () => assert.equal(show(sql, options), expected));

test('a keyword matches in any case, but not in quotes', () => {
  const lexer = new Lexer('sElect `select` selects');
  assert.deepEqual(
    [1, 2, 3].map(() => lexer.next() && lexer.is('SELECT')),
    [true, false, false],
  );
});

test('on any text, tokens advance and only blanks lie between them', () => {
  const random = new Random(1);
  const pieces = [...'\'"`\\/*-#@.[]01exnb \n\0é\x95', '/*', '*/', '-- '];
  for (let round = 0; round < 20_000; round++) {
    const sql = Array.from({ length: random.int(0, 12) }, () => random.pick(pieces)).join('');
    const options = { ...mode(random.pick(['', 'MSSQL'])), comments: true, charset: random.pick(['gbk', 'latin1']) };
    let end = 0;
    for (const token of tokenize(sql, options)) {
      assert.ok(token.start >= end && token.end > token.start && token.end <= sql.length, JSON.stringify(sql));
      assert.equal(sql.slice(end, token.start).trim(), '');
      end = token.end;
    }
    assert.equal(sql.slice(end).trim(), '');
  }
});
