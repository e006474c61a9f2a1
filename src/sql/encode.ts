// Text to the bytes of a charset. It serves definitions, not rows, so it is simple rather than fast.
import type { Charset } from './charset.js';
import { buildCodeTable, CODE_PAGES, codesOf, indexOfCode } from './code-pages.js';

const QUESTION_MARK = 0x3f;
const reverseTables = new Map<string, Map<number, number>>();

function reverseTable(name: string): Map<number, number> {
  let reverse = reverseTables.get(name);
  if (reverse === undefined) {
    const page = CODE_PAGES[name];
    const table = buildCodeTable(page);
    // Where two codes have the same character, the lower one wins.
    reverse = new Map(
      codesOf(page)
        .reverse()
        .map((code) => [table[indexOfCode(code)], code]),
    );
    reverseTables.set(name, reverse);
  }
  return reverse;
}

/** A character that the charset lacks becomes `?`, as in the server. `binary` takes UTF-8. */
export function encodeText(text: string, charset: Charset): Buffer {
  if (charset.asciiCompatible && Buffer.byteLength(text) === text.length) return Buffer.from(text);
  if (charset.name === 'utf8mb3' || charset.name === 'ucs2') text = text.replace(/[\u{10000}-\u{10ffff}]/gu, '?');
  if (charset.kind === 'utf8' || charset.kind === 'binary') return Buffer.from(text);
  if (charset.name === 'utf16le') return Buffer.from(text, 'utf16le');
  if (charset.name === 'utf16' || charset.name === 'ucs2') return Buffer.from(text, 'utf16le').swap16();
  const reverse = charset.name === 'utf32' ? undefined : reverseTable(charset.name);
  const bytes: number[] = [];
  for (const character of text) {
    const point = character.codePointAt(0) ?? QUESTION_MARK;
    const code = reverse === undefined ? point : (reverse.get(point) ?? QUESTION_MARK);
    const size = reverse === undefined ? 4 : code > 0xffff ? 3 : code > 0xff ? 2 : 1;
    for (let shift = 8 * (size - 1); shift >= 0; shift -= 8) bytes.push((code >> shift) & 0xff);
  }
  return Buffer.from(bytes);
}
