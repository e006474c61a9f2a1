// Random column definitions, and values at the edges of each type.
import { CHARSETS } from '../../src/sql/charset.js';
import type { Random } from './random.js';

/** A column as information_schema describes it. */
export interface LiveColumn {
  name: string;
  dataType: string;
  /** With its length, such as `year(2)`. */
  fullType: string;
  isGenerated: boolean;
}

const INTEGERS = 'TINYINT SMALLINT MEDIUMINT INT BIGINT INTEGER INT1 INT2 INT3 INT4 INT8 MIDDLEINT'.split(' ');
const LABELS = [
  "'a'",
  "'b '",
  "'it''s'",
  "'é'",
  "'ж'",
  "'表'",
  "'ソ'",
  "'😀'",
  "'x\\\\y'",
  "'2'",
  "'?'",
  '0x4142',
  "''",
];
const TEXTS = ["''", "'a'", "' a  '", "'it''s \"q\"'", "'é€ß'", "'жук'", "'表ソ'", "'😀'", 'CHAR(0,10,92,127)'];
const INTEGER_EDGES = [7, 8, 15, 16, 23, 24, 31, 32, 53, 63, 64].flatMap((bits) => {
  const power = 1n << BigInt(bits);
  return [power - 1n, -power, power + 1n].map(String);
});
const DATES = ['0000-00-00', '2020-00-00', '1000-01-01', '1969-12-31', '2024-02-29', '2038-01-19', '9999-12-31'];
const CLOCKS = ['00:00:00', '00:00:01.000001', '03:14:07.999999', '23:59:59.5', '12:34:56.123456'];
const SHAPES: Record<string, string> = {
  point: 'POINT(1.5 -2)',
  linestring: 'LINESTRING(0 0,1 1)',
  polygon: 'POLYGON((0 0,0 1,1 1,0 0))',
  geometry: 'GEOMETRYCOLLECTION(POINT(1 2))',
};

export function randomCharset(random: Random): string {
  return random.chance(0.5) ? random.pick(['utf8mb4', 'latin1', 'utf8']) : random.pick(CHARSETS).name;
}

function charsetClause(random: Random): string {
  if (random.chance(0.5)) return '';
  const charset = randomCharset(random);
  const collation = charset === 'binary' ? charset : `${charset}_bin`;
  const rare = random.pick([' BINARY', ' ASCII', ' UNICODE', ' BYTE', ' COLLATE uca1400_ai_ci']);
  return random.pick([` CHARACTER SET ${charset}`, ` CHARSET '${charset}'`, ` COLLATE ${collation}`, rare]);
}

function randomType(random: Random): string {
  const pick = (names: string): string => random.pick(names.split('|'));
  const maybe = (text: string, probability = 0.5): string => (random.chance(probability) ? text : '');
  const sign = (): string => pick('||| UNSIGNED| ZEROFILL| SIGNED');
  const length = (): number => random.pick([0, 1, 5, 20, 63, 64, 255, 256, 334, 768, 769, 1001, 3072, 3073]);
  const labels = (): string => LABELS.filter((_, i) => i === 0 || random.chance(0.3)).join(', ');
  const manyLabels = (count: number): string => Array.from({ length: count }, (_, i) => `'l${i}'`).join();
  const digits = random.int(1, 65);
  return random.pick([
    () => random.pick(INTEGERS) + maybe(`(${random.int(1, 20)})`, 0.2) + sign(),
    () => random.pick(INTEGERS),
    () => pick('BOOL|BOOLEAN|YEAR|YEAR(4)|YEAR(2)|BIT|DATE|oracle_schema.DATE|mariadb_schema.DATE|SERIAL'),
    () => `BIT(${random.int(1, 64)})`,
    () =>
      pick('DECIMAL|DEC|NUMERIC|FIXED') + maybe(`(${digits}, ${random.int(0, Math.min(digits, 38))})`, 0.8) + sign(),
    () => pick('FLOAT|FLOAT4|FLOAT8|DOUBLE|DOUBLE PRECISION|REAL|FLOAT(24)|FLOAT(25)|FLOAT(9,3)|DOUBLE(20,5)') + sign(),
    () => pick('TIME|DATETIME|TIMESTAMP') + maybe(`(${random.int(0, 6)})`, 0.7),
    () => `${pick('CHAR|CHARACTER')}(${Math.min(length(), 255)})${charsetClause(random)}`,
    () => `${pick('VARCHAR|CHAR VARYING')}(${length()})${maybe(' COMPRESSED', 0.1)}${charsetClause(random)}`,
    () => `${pick('NCHAR|NATIONAL CHAR|NVARCHAR|NCHAR VARYING|NATIONAL VARCHAR|BINARY|VARBINARY')}(${length()})`,
    () => pick('TINYTEXT|TEXT|MEDIUMTEXT|LONGTEXT|LONG|LONG VARCHAR|TEXT(64)|TEXT(30000)') + charsetClause(random),
    () => pick('TINYBLOB|BLOB|MEDIUMBLOB|LONGBLOB|BLOB(255)|BLOB(65536)|TEXT') + maybe(' COMPRESSED=zlib', 0.2),
    () => `${pick('ENUM|SET')}(${labels()})${charsetClause(random)}`,
    () => (random.chance(0.3) ? `ENUM(${manyLabels(300)})` : `SET(${manyLabels(random.pick([9, 17, 33, 64]))})`),
    () => pick('JSON|UUID|INET4|INET6|POINT|LINESTRING|POLYGON|GEOMETRY|LONG VARBINARY|VARCHAR(70000)'),
    () => (random.chance(0.3) ? pick('NUMBER|NUMBER(9,2)|VARCHAR2(9)|RAW(9)|CLOB|VARCHAR(20000)') : 'INT'),
  ])();
}

/** A type with attributes. `other` is the quoted name of a column that a generated one may use. */
export function randomDefinition(random: Random, other: string | undefined): string {
  if (other !== undefined && random.chance(0.06))
    return `${random.pick(['INT', 'VARCHAR(9)'])} AS (ISNULL(${other})) ${random.pick(['', 'VIRTUAL', 'PERSISTENT', 'STORED'])}`;
  const attributes: [probability: number, text: string][] = [
    [0.3, random.pick(['NOT NULL', 'NOT NULL', 'NULL', 'DEFAULT NULL'])],
    [0.05, 'NULL INVISIBLE'],
    [0.08, random.pick(['UNIQUE', 'UNIQUE KEY'])],
    [0.02, random.pick(['PRIMARY KEY', 'KEY'])],
    [0.1, "COMMENT 'not null, first) \\\\'"],
    [0.05, '/* UNSIGNED, */ /*!999999 NOT NULL */'],
    [0.03, '/*M!100100 NOT NULL */'],
    [0.03, 'CHECK (1 IS NOT NULL)'],
  ];
  return [randomType(random), ...attributes.flatMap(([chance, text]) => (random.chance(chance) ? [text] : []))].join(
    ' ',
  );
}

/** An expression for a column. It may be out of range: IGNORE turns that into the type's limit. */
export function randomValue(random: Random, { dataType }: LiveColumn): string {
  if (random.chance(0.1)) return 'NULL';
  const digits = (most: number): string => Array.from({ length: random.int(1, most) }, () => random.int(0, 9)).join('');
  const bytes = (count: number): string => `X'${random.bytes(count).toString('hex')}'`;
  const sign = random.pick(['', '-']);
  if (dataType in SHAPES) return `ST_GeomFromText('${SHAPES[dataType]}', ${random.pick([0, 4326])})`;
  if (/int$|^bit$/.test(dataType)) return random.chance(0.5) ? random.pick(INTEGER_EDGES) : sign + digits(3);
  if (/blob|binary/.test(dataType))
    return random.pick([bytes(random.int(0, 20)), "X'610000'", `REPEAT(${bytes(3)}, 99)`]);
  switch (dataType) {
    case 'decimal':
      return `${sign}${random.pick(['0', digits(4), digits(40)])}.${digits(25)}`;
    case 'float':
    case 'double':
      return sign + random.pick(['0', '0.1', '1e-45', '3.4028234e38', '1.7976931348623157e308', `${digits(17)}e-9`]);
    case 'year':
      return random.pick(['0', '1901', '1970', '2000', '2069', '2155']);
    case 'date':
      return `'${random.pick(DATES)}'`;
    case 'datetime':
    case 'timestamp':
      return `'${random.pick(DATES)} ${random.pick(CLOCKS)}'`;
    case 'time':
      return `'${sign}${random.pick([...CLOCKS, '838:59:59.999999', '00:00:00.01', '100:00:00.0001'])}'`;
    case 'enum':
    case 'set':
      return random.pick([String(random.int(0, 7)), '1', '256', '18446744073709551615']);
    case 'uuid':
      return random.pick([
        bytes(16),
        "'00000000-0000-0000-0000-000000000000'",
        "'6ccd780c-baba-1026-9564-5b8c65602400'",
      ]);
    case 'inet4':
      return random.pick([bytes(4), "'0.0.0.0'", "'127.0.0.0'"]);
    case 'inet6':
      return random.pick([bytes(16), "'::'", "'::1'", "'::ffff:127.0.0.1'", "'::127.0.0.1'", "'2001:db8:0:1::'"]);
    default:
      if (dataType === 'longtext' && random.chance(0.7)) return `JSON_ARRAY(${random.pick(TEXTS)}, 1.50)`;
      return random.chance(0.2) ? `REPEAT(${random.pick(TEXTS)}, ${random.int(2, 200)})` : random.pick(TEXTS);
  }
}
