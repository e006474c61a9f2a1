// Conversions to UTF-8. They run for every text value, so they allocate nothing.
import { buildCodeTable, THIRD_PLANE_LEAD, thirdPlaneIndex, type CodePage } from './code-pages.js';

export type Transcoder = (src: Buffer, start: number, end: number, dst: Buffer, at: number) => number;

const QUESTION_MARK = 0x3f;
/** Under this length a loop beats the call into native code. */
const SHORT_COPY = 48;

function putCharacter(code: number, dst: Buffer, at: number): number {
  if (code < 0x80) {
    dst[at] = code;
    return at + 1;
  }
  if (code < 0x800) dst[at++] = 0xc0 | (code >> 6);
  else {
    if (code < 0x10000) dst[at++] = 0xe0 | (code >> 12);
    else {
      dst[at++] = 0xf0 | (code >> 18);
      dst[at++] = 0x80 | ((code >> 12) & 0x3f);
    }
    dst[at++] = 0x80 | ((code >> 6) & 0x3f);
  }
  dst[at] = 0x80 | (code & 0x3f);
  return at + 1;
}

/** Bytes that make no character are found in labels, which CONVERT TO CHARACTER SET does not convert. */
function putStrayBytes(count: number, dst: Buffer, at: number): number {
  while (count-- > 0) dst[at++] = QUESTION_MARK;
  return at;
}

export const copyBytes: Transcoder = (src, start, end, dst, at) => {
  if (end - start > SHORT_COPY) return at + src.copy(dst, at, start, end);
  while (start < end) dst[at++] = src[start++];
  return at;
};

export const ucs2ToUtf8: Transcoder = (src, start, end, dst, at) => {
  for (; start + 2 <= end; start += 2) at = putCharacter((src[start] << 8) | src[start + 1], dst, at);
  return putStrayBytes(end - start, dst, at);
};

export function utf16ToUtf8(order: 'big-endian' | 'little-endian'): Transcoder {
  const high = order === 'big-endian' ? 0 : 1;
  const low = 1 - high;
  return (src, start, end, dst, at) => {
    for (; start + 2 <= end; start += 2) {
      let code = (src[start + high] << 8) | src[start + low];
      if ((code & 0xf800) === 0xd800) {
        const second = start + 4 <= end ? (src[start + 2 + high] << 8) | src[start + 2 + low] : 0;
        if (code < 0xdc00 && (second & 0xfc00) === 0xdc00) {
          code = 0x10000 + ((code & 0x3ff) << 10) + (second & 0x3ff);
          start += 2;
        } else {
          code = QUESTION_MARK;
          start--;
        }
      }
      at = putCharacter(code, dst, at);
    }
    return putStrayBytes(end - start, dst, at);
  };
}

export const utf32ToUtf8: Transcoder = (src, start, end, dst, at) => {
  while (start + 4 <= end) {
    const code = (src[start + 1] << 16) | (src[start + 2] << 8) | src[start + 3];
    const isValid = src[start] === 0 && code <= 0x10ffff;
    at = putCharacter(isValid ? code : QUESTION_MARK, dst, at);
    start += isValid ? 4 : 1;
  }
  return putStrayBytes(end - start, dst, at);
};

export function codePageToUtf8(page: CodePage): Transcoder {
  let built: Uint16Array | undefined;
  if (page.isPair === undefined) {
    return (src, start, end, dst, at) => {
      const table = (built ??= buildCodeTable(page));
      while (start < end) at = putCharacter(table[src[start++]], dst, at);
      return at;
    };
  }
  return (src, start, end, dst, at) => {
    const table = (built ??= buildCodeTable(page));
    while (start < end) {
      let index = src[start++];
      if (index >= 0x80 && start < end) {
        if (table[(index << 8) | src[start]] !== 0) index = (index << 8) | src[start++];
        else if (index === THIRD_PLANE_LEAD && page.hasThirdPlane && start + 1 < end) {
          if (page.isPair?.(src[start], src[start + 1]) && src[start] > 0xa0)
            index = thirdPlaneIndex(src[start++], src[start++]);
        }
      }
      at = putCharacter(table[index], dst, at);
    }
    return at;
  };
}
