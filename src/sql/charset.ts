import { CODE_PAGES, type CodePage } from './code-pages.js';
import { copyBytes, ucs2ToUtf8, utf16ToUtf8, utf32ToUtf8, codePageToUtf8, type Transcoder } from './transcode.js';

export interface Charset {
  readonly name: string;
  readonly kind: 'utf8' | 'single-byte' | 'multi-byte' | 'wide' | 'binary';
  /** Of one character. */
  readonly maxBytes: number;
  /** Text made of bytes under 0x80 is ASCII. */
  readonly asciiCompatible: boolean;
  /**
   * Converts as the server does, which gives `?` for a code with no character. The caller reserves
   * `3 * (end - start)` bytes at `at`. Returns the end of what was written. `binary` is copied as it is.
   */
  readonly toUtf8: Transcoder;
  /** `binary` is read as UTF-8. */
  decode(bytes: Buffer): string;
  /** Only in charsets where a character's second byte can be ASCII: whether these two bytes are one character. */
  readonly isAmbiguousPair?: (lead: number, trail: number) => boolean;
}

/** The ids under 1024. A NO PAD twin has 1024 more. */
const COLLATION_IDS: Record<string, string> = {
  armscii8: '32 64',
  ascii: '11 65',
  big5: '1 84',
  binary: '63',
  cp1250: '26 34 44 66 99',
  cp1251: '14 23 50-52',
  cp1256: '57 67',
  cp1257: '29 58 59',
  cp850: '4 80',
  cp852: '40 81',
  cp866: '36 68',
  cp932: '95 96',
  dec8: '3 69',
  eucjpms: '97 98',
  euckr: '19 85',
  gb2312: '24 86',
  gbk: '28 87',
  geostd8: '92 93',
  greek: '25 70',
  hebrew: '16 71',
  hp8: '6 72',
  keybcs2: '37 73',
  koi8r: '7 74',
  koi8u: '22 75',
  latin1: '5 8 15 31 47-49 94',
  latin2: '2 9 21 27 77',
  latin5: '30 78',
  latin7: '20 41 42 79',
  macce: '38 43',
  macroman: '39 53',
  sjis: '13 88',
  swe7: '10 82',
  tis620: '18 89',
  ucs2: '35 90 128-151 159 640-671',
  ujis: '12 91',
  utf16: '54 55 101-124 672-703',
  utf16le: '56 62',
  utf32: '60 61 160-183 736-767',
  utf8mb3: '33 83 192-215 223 576-607',
  utf8mb4: '45 46 224-247 255-323 608-639',
};
/** From id 2048 on, each of these has a block of 256 UCA 14.0 collations. */
const UCA1400_BLOCKS = ['utf8mb3', 'utf8mb4', 'ucs2', 'utf16', 'utf32'];

function define(name: string, kind: Charset['kind'], maxBytes: number, toUtf8: Transcoder): Charset {
  const decode = (bytes: Buffer): string => {
    if (toUtf8 === copyBytes) return bytes.toString();
    const converted = Buffer.allocUnsafe(3 * bytes.length);
    return converted.toString('utf8', 0, toUtf8(bytes, 0, bytes.length, converted, 0));
  };
  return { name, kind, maxBytes, asciiCompatible: kind !== 'wide' && name !== 'swe7', toUtf8, decode };
}

function defineCodePage(name: string, page: CodePage): Charset {
  const { isPair, hasThirdPlane } = page;
  if (isPair === undefined) return define(name, 'single-byte', 1, codePageToUtf8(page));
  const charset = define(name, 'multi-byte', hasThirdPlane ? 3 : 2, codePageToUtf8(page));
  return isPair(0xe0, 0x61) ? { ...charset, isAmbiguousPair: isPair } : charset;
}

export const CHARSETS: readonly Charset[] = [
  define('binary', 'binary', 1, copyBytes),
  define('utf8mb3', 'utf8', 3, copyBytes),
  define('utf8mb4', 'utf8', 4, copyBytes),
  define('ucs2', 'wide', 2, ucs2ToUtf8),
  define('utf16', 'wide', 4, utf16ToUtf8('big-endian')),
  define('utf16le', 'wide', 4, utf16ToUtf8('little-endian')),
  define('utf32', 'wide', 4, utf32ToUtf8),
  ...Object.entries(CODE_PAGES).map(([name, page]) => defineCodePage(name, page)),
];

const BY_NAME = new Map(CHARSETS.map((charset) => [charset.name, charset]));
const BY_COLLATION = new Map<number, string>();
for (const [name, list] of Object.entries(COLLATION_IDS)) {
  for (const range of list.split(' ')) {
    const [first, last = first] = range.split('-').map(Number);
    for (let id = first; id <= last; id++) BY_COLLATION.set(id, name);
  }
}

/** In any case. `utf8` is `utf8mb3`. */
export function charsetByName(name: string): Charset | undefined {
  const lower = name.toLowerCase();
  return BY_NAME.get(lower === 'utf8' ? 'utf8mb3' : lower);
}

export function charsetOfCollation(id: number): Charset | undefined {
  const name = id >= 2048 ? UCA1400_BLOCKS[(id - 2048) >> 8] : BY_COLLATION.get(id % 1024);
  return name === undefined ? undefined : BY_NAME.get(name);
}

/** Gives nothing for a name that suits several charsets, such as `uca1400_ai_ci`. */
export function charsetOfCollationName(name: string): Charset | undefined {
  return charsetByName(name.split('_', 1)[0]);
}
