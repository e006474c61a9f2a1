// Stored text and bytes as Avro strings and bytes.
import { isAscii } from 'node:buffer';
import { appendSized, MAX_LONG_LENGTH, putInt } from '../../avro/encoding.js';
import type { ByteWriter } from '../../base/byte-writer.js';
import type { Charset } from '../../sql/charset.js';

/** From here on, a native copy repays the cost of calling it. */
export const LONG_STRING = 200;

/** Copies with a length before it. Returns where it stopped writing, negated if any byte is not ASCII. */
export function putShort(out: DataView, at: number, source: DataView, start: number, end: number): number {
  let next = putInt(out, at, end - start);
  let bits = 0;
  let from = start;
  for (; from + 4 <= end; from += 4, next += 4) {
    const word = source.getInt32(from, true);
    bits |= word;
    out.setInt32(next, word, true);
  }
  for (; from < end; from++) {
    const byte = source.getUint8(from);
    bits |= byte;
    out.setUint8(next++, byte);
  }
  return (bits & 0x80808080) === 0 ? next : -next;
}

/** Converts text of any length and charset to UTF-8. */
export function appendText(writer: ByteWriter, charset: Charset, source: Buffer, start: number, end: number): void {
  const length = end - start;
  if (
    charset.kind === 'utf8' ||
    (length >= LONG_STRING && charset.asciiCompatible && isAscii(source.subarray(start, end)))
  ) {
    appendSized(writer, source.subarray(start, end));
    return replaceSurrogates(writer.bytes, writer.length - length, writer.length);
  }
  writer.reserve(3 * length + MAX_LONG_LENGTH);
  const { bytes, view } = writer;
  // The length is not known until the text is converted, but seldom takes more bytes than the source's would.
  const guessedStart = putInt(view, writer.length, length);
  const converted = charset.toUtf8(source, start, end, bytes, guessedStart) - guessedStart;
  const textStart = writer.length + varintLength(converted);
  if (textStart !== guessedStart) bytes.copyWithin(textStart, guessedStart, guessedStart + converted);
  putInt(view, writer.length, converted);
  writer.length = textStart + converted;
  if (charset.kind === 'wide') replaceSurrogates(bytes, textStart, writer.length);
}

/** The server stores lone surrogates, which UTF-8 forbids. They become U+FFFD, which is as long. */
export function replaceSurrogates(bytes: Buffer, start: number, end: number): void {
  if (end - start >= LONG_STRING && !bytes.subarray(start, end).includes(0xed)) return;
  for (let at = start; at + 2 < end; at++)
    if (bytes[at] === 0xed && bytes[at + 1] >= 0xa0) bytes.writeUIntBE(0xefbfbd, at, 3);
}

function varintLength(count: number): number {
  return Math.ceil((33 - Math.clz32(count)) / 7);
}
