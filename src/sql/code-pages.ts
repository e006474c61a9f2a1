// MariaDB's charsets that are not Unicode, each as its differences from an encoding that iconv-lite knows.
import { createRequire } from 'node:module';
import type iconvLite from 'iconv-lite';

type PairTest = (lead: number, trail: number) => boolean;

export interface CodePage {
  readonly base: string;
  /** Whether two bytes are one character. Absent in single-byte charsets. */
  readonly isPair?: PairTest;
  /** Has three-byte codes, which start with `THIRD_PLANE_LEAD`. */
  readonly hasThirdPlane?: boolean;
  /** In hex, `code:character`, or `first-last:character` where the characters count up. `?` is no character. */
  readonly changes?: string;
}

export const THIRD_PLANE_LEAD = 0x8f;

function pairsOf(leads: string, trails: string): PairTest {
  const [isLead, isTrail] = [leads, trails].map((ranges) => {
    const member = new Uint8Array(256);
    for (const range of ranges.split(' ')) member.fill(1, parseInt(range, 16), parseInt(range.slice(3), 16) + 1);
    return member;
  });
  return (lead, trail) => isLead[lead] === 1 && isTrail[trail] === 1;
}

const SHIFT_JIS = pairsOf('81-9f e0-fc', '40-7e 80-fc');
const EUC_JP: PairTest = (lead, trail) =>
  trail >= 0xa1 && (lead === 0x8e ? trail <= 0xdf : trail <= 0xfe && lead >= 0xa1 && lead <= 0xfe);

export const CODE_PAGES: Record<string, CodePage> = {
  armscii8: { base: 'armscii8', changes: 'a1:2741 a2:a7 ad:55f fe:2019 ff:27' },
  ascii: { base: 'ascii' },
  cp1250: { base: 'cp1250' },
  cp1251: { base: 'cp1251' },
  cp1256: { base: 'cp1256', changes: '8a:? 8f:? 98:? 9a:? 9f:? aa:? c0:? ff:?' },
  cp1257: { base: 'cp1257' },
  cp850: { base: 'cp850' },
  cp852: { base: 'cp852' },
  cp866: { base: 'cp866', changes: 'fc:207f fd:b2' },
  dec8: {
    base: 'latin1',
    changes: 'a4:? a6:? a8:a4 ac-af:? b4:? b8:? be:? d0:? d7:152 dd:178 de:? f0:? f7:153 fd:ff fe-ff:?',
  },
  geostd8: {
    base: 'georgianps',
    changes: '80:20ac 81:? 83:? 88:? 8a:? 8c-90:? 98-9a:? 9c-9f:? e6-fc:? fd:2116 fe-ff:?',
  },
  greek: { base: 'iso88597', changes: 'a1:2bd a2:2bc a4-a5:? aa:?' },
  hebrew: { base: 'iso88598', changes: 'af:203e' },
  hp8: { base: 'hproman8' },
  keybcs2: {
    base: 'cp437',
    changes:
      '80:10c 83:10f 85:10e 86:164 87:10d 88:11b 89:11a 8a:139 8b:cd 8c:13e 8d:13a 8f:c1 91:17e 92:17d 95:d3 ' +
      '96:16f 97:da 98:fd 9b:160 9c:13d 9d:dd 9e:158 9f:165 a4:148 a5:147 a6:16e a7:d4 a8:161 a9:159 aa:155 ' +
      'ab:154',
  },
  koi8r: { base: 'koi8r' },
  koi8u: { base: 'koi8u', changes: '95:2022' },
  latin1: { base: 'cp1252', changes: '81:81 8d:8d 8f-90:8f 9d:9d' },
  latin2: { base: 'latin2' },
  latin5: { base: 'latin5' },
  latin7: { base: 'iso885913' },
  macce: { base: 'maccenteuro' },
  macroman: { base: 'macintosh', changes: 'bd:3a9 db:20ac f0:f8ff' },
  swe7: { base: 'ascii', changes: '40:c9 5b:c4 5c:d6 5d:c5 5e:dc 60:e9 7b:e4 7c:f6 7d:e5 7e:fc 7f:?' },
  tis620: {
    base: 'tis620',
    changes: '80-9f:80 a0:fffd db:fffd dc:fffd dd:fffd de:fffd fc:fffd fd:fffd fe:fffd ff:fffd',
  },
  big5: {
    base: 'cp950',
    isPair: pairsOf('a1-f9', '40-7e a1-fe'),
    changes:
      'a145:2022 a14e:ff64 a15a:fffd a1c2:203e a1c3:fffd a1c5:fffd a1e3:223c a1f2:2641 a1f3:2609 a1fe:fffd ' +
      'a240:fffd a241:ff0f a242:ff3c a244:a5 a246-a247:a2 a2cc:fffd a2ce:fffd a3e1:? c6a1:30fe c6a2-c6a3:309d ' +
      'c6a4:3005 c6a5-c6f7:3041 c6f8-c7b0:30a1 c7b1-c7b2:414 c7b3:401 c7b4-c7ba:416 c7bb-c7cd:423 c7ce:451 ' +
      'c7cf-c7e8:436 c7e9-c7f2:2460 c7f3-c7fc:2474 f9dd-f9fe:?',
  },
  cp932: { base: 'cp932', isPair: SHIFT_JIS, changes: 'f941-f9fc:e69d' },
  sjis: {
    base: 'cp932',
    isPair: SHIFT_JIS,
    changes: '815f:5c 8160:301c 8161:2016 817c:2212 8191-8192:a2 81ca:ac 8740-879c:? ed40-fc4b:?',
  },
  euckr: { base: 'cp949', isPair: pairsOf('81-fe', '41-5a 61-7a 81-fe') },
  gb2312: {
    base: 'cp936',
    isPair: pairsOf('a1-f7', 'a1-fe'),
    changes: 'a1a4:30fb a1aa:2015 a2a1-a2aa:? a6e0-a6f5:? a8bb-a8c0:?',
  },
  gbk: { base: 'cp936', isPair: pairsOf('81-fe', '40-7e 80-fe') },
  ujis: {
    base: 'eucjp',
    isPair: EUC_JP,
    hasThirdPlane: true,
    changes:
      'a1c0:5c a1c1:301c a1c2:2016 a1dd:2212 a1f1-a1f2:a2 a2cc:ac ada1-adfc:? f5a1-fefe:e000 8fa2b7:7e ' +
      '8ff5a1-8ffefe:e3ac',
  },
  eucjpms: {
    base: 'eucjp',
    isPair: EUC_JP,
    hasThirdPlane: true,
    changes:
      'f5a1-fefe:e000 8fa2c3:ffe4 8ff3f3-8ff3fc:2170 8ff3fd-8ff4a8:2160 8ff4a9:ff07 8ff4aa:ff02 8ff4ab:3231 ' +
      '8ff4ac:2116 8ff4ad:2121 8ff4ae:70bb 8ff4af:4efc 8ff4b0:50f4 8ff4b1:51ec 8ff4b2:5307 8ff4b3:5324 ' +
      '8ff4b4:fa0e 8ff4b5:548a 8ff4b6:5759 8ff4b7-8ff4b8:fa0f 8ff4b9:589e 8ff4ba:5bec 8ff4bb:5cf5 8ff4bc:5d53 ' +
      '8ff4bd:fa11 8ff4be:5fb7 8ff4bf:6085 8ff4c0:6120 8ff4c1:654e 8ff4c2:663b 8ff4c3:6665 8ff4c4:fa12 ' +
      '8ff4c5:f929 8ff4c6:6801 8ff4c7-8ff4c8:fa13 8ff4c9:6a6b 8ff4ca:6ae2 8ff4cb:6df8 8ff4cc:6df2 8ff4cd:7028 ' +
      '8ff4ce-8ff4cf:fa15 8ff4d0:7501 8ff4d1:7682 8ff4d2:769e 8ff4d3:fa17 8ff4d4:7930 8ff4d5-8ff4d8:fa18 ' +
      '8ff4d9:7ae7 8ff4da-8ff4db:fa1c 8ff4dc:7da0 8ff4dd:7dd6 8ff4de:fa1e 8ff4df:8362 8ff4e0:fa1f 8ff4e1:85b0 ' +
      '8ff4e2-8ff4e3:fa20 8ff4e4:8807 8ff4e5:fa22 8ff4e6:8b7f 8ff4e7:8cf4 8ff4e8:8d76 8ff4e9-8ff4eb:fa23 ' +
      '8ff4ec:90de 8ff4ed:fa26 8ff4ee:9115 8ff4ef-8ff4f0:fa27 8ff4f1:9592 8ff4f2:f9dc 8ff4f3:fa29 8ff4f4:973b ' +
      '8ff4f5:974d 8ff4f6:9751 8ff4f7-8ff4f9:fa2a 8ff4fa:999e 8ff4fb:9ad9 8ff4fc:9b72 8ff4fd:fa2d 8ff4fe:9ed1 ' +
      '8ff5a1-8ffefe:e3ac',
  },
};

/** Three-byte codes take the part of the table that pairs leave free, since no pair starts with ASCII. */
export function thirdPlaneIndex(second: number, third: number): number {
  return ((second & 0x7f) << 8) | third;
}

export function indexOfCode(code: number): number {
  return code > 0xffff ? thirdPlaneIndex(code >> 8, code & 0xff) : code;
}

/** In ascending order. */
export function codesOf({ isPair, hasThirdPlane }: CodePage): number[] {
  const codes = Array.from({ length: 256 }, (_, byte) => byte);
  if (isPair === undefined) return codes;
  for (let code = 0x8000; code <= 0xffff; code++) if (isPair(code >> 8, code & 0xff)) codes.push(code);
  if (!hasThirdPlane) return codes;
  return codes.concat(codes.filter((code) => code > 0xa100).map((code) => (THIRD_PLANE_LEAD << 16) | code));
}

/** The character of each code, indexed by its bytes. Two bytes that are not a pair have 0. */
export function buildCodeTable(page: CodePage): Uint16Array {
  const iconv = createRequire(import.meta.url)('iconv-lite') as typeof iconvLite;
  const table = new Uint16Array(page.isPair === undefined ? 0x100 : 0x10000);
  const codes = codesOf(page);
  const bytes = Buffer.alloc(4);
  for (const code of codes) {
    bytes.writeUInt32BE(code);
    const text = iconv.decode(bytes.subarray(code > 0xffff ? 1 : code > 0xff ? 2 : 3), page.base);
    const isStrayByte = code === 0x80 && page.isPair !== undefined;
    table[indexOfCode(code)] = (text.length !== 1 || text === '\ufffd' || isStrayByte ? '?' : text).charCodeAt(0);
  }
  for (const change of page.changes?.split(' ') ?? []) {
    const [range, target] = change.split(':');
    const [first, last = first] = range.split('-').map((hex) => parseInt(hex, 16));
    let character = parseInt(target, 16);
    for (let i = codes.indexOf(first); codes[i] <= last; i++)
      table[indexOfCode(codes[i])] = target === '?' ? target.charCodeAt(0) : character++;
  }
  return table;
}
