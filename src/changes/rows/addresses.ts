// UUID, INET4 and INET6 values as Avro strings. The log leaves out their trailing zero bytes.
import { putAscii, putDigits } from '../../base/digits.js';
import { finish } from './temporal.js';

const HEX_PAIRS = Uint16Array.from({ length: 256 }, (_, byte) =>
  Buffer.from(byte.toString(16).padStart(2, '0')).readUInt16BE(),
);

export function putUuid(out: DataView, at: number, source: DataView, start: number, end: number): number {
  let next = at + 1;
  for (let index = 0; index < 16; index++, next += 2) {
    if (index >= 4 && index <= 10 && index % 2 === 0) out.setUint8(next++, 45);
    out.setUint16(next, HEX_PAIRS[byteAt(source, start + index, end)]);
  }
  return finish(out, at, next);
}

export function putInet4(out: DataView, at: number, source: DataView, start: number, end: number): number {
  return finish(out, at, putDotted(out, at + 1, source, start, end));
}

/** The server shortens the first longest run of zero words, even a run of one. */
export function putInet6(out: DataView, at: number, source: DataView, start: number, end: number): number {
  const word = (index: number): number =>
    byteAt(source, start + 2 * index, end) * 256 + byteAt(source, start + 2 * index + 1, end);
  let [gapStart, gapLength] = [-1, 0];
  for (let index = 0, run = 0; index < 8; index++) {
    run = word(index) === 0 ? run + 1 : 0;
    if (run > gapLength) [gapStart, gapLength] = [index + 1 - run, run];
  }
  const endsInInet4 = gapStart === 0 && (gapLength === 6 || (gapLength === 5 && word(5) === 0xffff));
  let next = at + 1;
  for (let index = 0; index < 8; index++) {
    if (index === gapStart) {
      next = putAscii(out, next, index === 0 ? '::' : ':');
      index += gapLength - 1;
    } else if (index === 6 && endsInInet4) return finish(out, at, putDotted(out, next, source, start + 12, end));
    else next = putAscii(out, next, word(index).toString(16) + (index < 7 ? ':' : ''));
  }
  return finish(out, at, next);
}

function putDotted(out: DataView, at: number, source: DataView, start: number, end: number): number {
  for (let index = 0; index < 4; index++) {
    if (index > 0) out.setUint8(at++, 46);
    at = putDigits(out, at, byteAt(source, start + index, end));
  }
  return at;
}

function byteAt(source: DataView, at: number, end: number): number {
  return at < end ? source.getUint8(at) : 0;
}
