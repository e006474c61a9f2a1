import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { charsetByName, charsetOfCollation, charsetOfCollationName, CHARSETS } from '#src/sql/charset';
import { quoteName, quoteString } from '#src/sql/quote';
import { connect, selectRows } from '#src/mysql/connect';
import { queryRows, runSql, startMariadb } from '#tools/harness/mariadb';

const server = await startMariadb();
after(() => server.stop());

function toUtf8(charset, bytes) {
  const source = Buffer.concat([Buffer.of(0xe0), bytes, Buffer.of(0xa1, 0xa1)]);
  const target = Buffer.alloc(1 + 3 * bytes.length);
  return target.subarray(1, charset.toUtf8(source, 1, 1 + bytes.length, target, 1));
}

/** Queries that give every code of the charset, in hex, among other byte strings. */
function candidates({ name, kind, maxBytes }) {
  const range = (first, last, digits) =>
    `SELECT seq, LPAD(HEX(seq), ${digits}, '0') code FROM mysql.seq_${first}_to_${last}`;
  if (kind === 'single-byte') return [range(0, 0xff, 2)];
  if (kind === 'multi-byte')
    return [range(0, 0xff, 2), range(0x8000, 0xffff, 4), ...(maxBytes === 3 ? [range(0x8f8000, 0x8fffff, 6)] : [])];
  const last = name === 'ucs2' || name === 'utf8mb3' ? 0xffff : 0x10ffff;
  return [`SELECT seq, HEX(CONVERT(CHAR(seq USING utf32) USING ${name})) code FROM mysql.seq_0_to_${last}`];
}

test('knows every charset and collation of the server', async () => {
  const rows = await queryRows(
    server,
    `SELECT id, full_collation_name collation, character_set_name name, maxlen
     FROM information_schema.collation_character_set_applicability JOIN information_schema.character_sets USING (character_set_name)`,
  );
  assert.deepEqual(new Set(rows.map((row) => row.name)), new Set(CHARSETS.map((charset) => charset.name)));
  for (const { id, collation, name, maxlen } of rows) {
    assert.equal(charsetOfCollation(Number(id))?.name, name, collation);
    assert.equal(charsetOfCollationName(collation)?.name, name, collation);
    assert.equal(charsetByName(name.toUpperCase()).maxBytes, Number(maxlen), name);
  }
  assert.equal(charsetOfCollation(0), undefined);
  assert.equal(charsetByName('constructor'), undefined);
});

for (const charset of CHARSETS.filter(({ kind }) => kind !== 'binary')) {
  test(`converts every code of ${charset.name} as CONVERT does`, async () => {
    for (const codes of candidates(charset)) {
      const text = `CONVERT(UNHEX(code) USING ${charset.name})`;
      const output = await runSql(
        server,
        `SET group_concat_max_len = 1 << 28;
         SELECT HEX(s), HEX(CONVERT(s USING utf8mb4)) FROM (
           SELECT CONVERT(UNHEX(GROUP_CONCAT(code SEPARATOR '')) USING ${charset.name}) s FROM (${codes}) codes
           ${charset.kind === 'multi-byte' ? `WHERE HEX(${text}) = code AND CHAR_LENGTH(${text}) = 1` : ''}) joined`,
      );
      const [source, expected] = output.split('\t').map((hex) => Buffer.from(hex, 'hex'));
      assert.ok(source.length >= 128);
      const actual = toUtf8(charset, source);
      const at = actual.findIndex((byte, i) => byte !== expected[i]);
      assert.equal(at, -1, `${actual.toString('hex', at, at + 9)} is not ${expected.toString('hex', at, at + 9)}`);
      assert.equal(actual.length, expected.length);
    }
    const ascii = Buffer.from(Array.from({ length: 128 }, (_, byte) => byte));
    assert.equal(charset.decode(ascii) === ascii.toString(), charset.asciiCompatible);
  });
}

test('a character that is cut short takes no byte from past the end', () => {
  for (const name of ['sjis', 'gbk', 'big5', 'ujis', 'euckr'])
    assert.equal(toUtf8(charsetByName(name), Buffer.of(0x61, 0xe0)).toString(), 'a?');
  assert.equal(toUtf8(charsetByName('ujis'), Buffer.of(0x8f, 0xb0)).toString(), '??');
});

test('labels that a change of charset left ill-formed read as SELECT shows them', async () => {
  for (const name of ['ucs2', 'utf16', 'utf16le', 'utf32']) {
    const output = await runSql(
      server,
      `CREATE OR REPLACE DATABASE d; CREATE TABLE d.t (e ENUM('a', 'abc', 'abcde', 0x61d8d86162, 0x00006162)) CHARSET latin1;
       ALTER TABLE d.t CONVERT TO CHARSET ${name}; INSERT INTO d.t VALUES (1), (2), (3), (4), (5); SELECT HEX(e), e FROM d.t`,
      ['--raw'],
    );
    for (const [hex, shown] of output.split('\n').map((line) => line.split('\t')))
      if (name !== 'ucs2' || !hex.includes('D8'))
        assert.equal(charsetByName(name).decode(Buffer.from(hex, 'hex')), shown, name + hex);
  }
});

test('quoted text and names mean the same under every sql_mode', async (t) => {
  const connection = await connect(server.rootLogin);
  t.after(() => connection.end());
  for (const mode of ['', 'ANSI', 'NO_BACKSLASH_ESCAPES', 'ORACLE,EMPTY_STRING_IS_NULL', 'MSSQL']) {
    await connection.query(`SET sql_mode = '${mode}'`);
    for (const text of ['', "it's", '\\', "\\' OR 1 -- ", 'a\0\n"', '😀?']) {
      const rows = await selectRows(connection, `SELECT ${quoteString(text)} AS ${quoteName('a`\\"b')}`);
      assert.deepEqual({ ...rows[0] }, { 'a`\\"b': text });
    }
  }
});
