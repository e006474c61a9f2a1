// Avro strings and bytes as JSON strings. Each function reserves its own room, and leaves `spare` bytes beyond it.
import { isUtf8 } from 'node:buffer';
import type { ByteWriter } from '../base/byte-writer.js';
import { putAscii } from '../base/digits.js';

const QUOTE = 34;
/** Long values are done in slices, so that room for the worst case stays small. A multiple of 3, for base64. */
const SLICE = 48 << 10;
const ESCAPES = Array.from({ length: 93 }, (_, code) => {
  const escape = JSON.stringify(String.fromCharCode(code)).slice(1, -1);
  return escape.length === 6 ? `\\u${escape.slice(2).toUpperCase()}` : escape;
});

/** The bytes must be valid UTF-8. */
export function appendText(out: ByteWriter, source: DataView, start: number, end: number, spare: number): void {
  out.bytes[out.length++] = QUOTE;
  for (let from = start; from < end; from += SLICE) {
    const to = Math.min(from + SLICE, end);
    out.reserve(6 * (to - from) + spare);
    out.length = putEscaped(out.view, out.length, source, from, to);
  }
  out.bytes[out.length++] = QUOTE;
}

function putEscaped(out: DataView, at: number, source: DataView, start: number, end: number): number {
  let from = start;
  while (from < end) {
    if (from + 4 <= end) {
      // Tests four bytes at once for a control character, a quote or a backslash.
      const word = source.getInt32(from, true);
      const found = (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
      if ((found & ~word & 0x80808080) === 0) {
        out.setInt32(at, word, true);
        at += 4;
        from += 4;
        continue;
      }
    }
    const byte = source.getUint8(from++);
    if (byte < 32 || byte === QUOTE || byte === 92) at = putAscii(out, at, ESCAPES[byte]);
    else out.setUint8(at++, byte);
  }
  return at;
}

export function appendEncoded(out: ByteWriter, bytes: Buffer, encoding: 'base64' | 'hex', spare: number): void {
  out.reserve((encoding === 'hex' ? 2 * bytes.length : 4 * Math.ceil(bytes.length / 3)) + spare);
  out.bytes[out.length++] = QUOTE;
  for (let from = 0; from < bytes.length; from += SLICE) {
    const text = bytes.toString(encoding, from, from + SLICE);
    out.length += out.bytes.write(encoding === 'hex' ? text.toUpperCase() : text, out.length, 'latin1');
  }
  out.bytes[out.length++] = QUOTE;
}

/** MaxScale's spelling of bytes: text where they are valid UTF-8, else hexadecimal. */
export function appendTextOrHex(out: ByteWriter, bytes: Buffer, spare: number): void {
  if (!isUtf8(bytes)) return appendEncoded(out, bytes, 'hex', spare);
  appendText(out, new DataView(bytes.buffer), bytes.byteOffset, bytes.byteOffset + bytes.length, spare);
}
