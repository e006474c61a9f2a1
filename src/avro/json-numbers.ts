// Avro numbers as JSON text. Each function returns where it stopped writing.
import { POWERS_OF_TEN, putAscii, putDigits, putPadded } from '../base/digits.js';
import { CorruptDataError } from '../base/errors.js';
import { WideInteger } from '../base/wide-integer.js';

/** No function here writes more. */
export const MAX_NUMBER_LENGTH = 128;

const MINUS = 45;
const POINT = 46;
const ZERO = 48;
const MAX_DECIMAL_BYTES = 36;
const wide = new WideInteger();

/** The varint that fills `start` to `end`, whatever its size. */
export function putVarint(out: DataView, at: number, source: DataView, start: number, end: number): number {
  if (end - start > 10) throw new CorruptDataError('An Avro number is too long');
  // The lowest bit is the sign, and a negative number's magnitude is one more than the other bits say.
  const first = source.getUint8(start) & 0x7f;
  const lowest = (first >> 1) + (first & 1);
  if (first & 1) out.setUint8(at++, MINUS);
  if (end - start <= 7) {
    let upper = 0;
    for (let index = end - 1; index > start; index--) upper = upper * 128 + (source.getUint8(index) & 0x7f);
    return putDigits(out, at, upper * 64 + lowest);
  }
  wide.clear();
  for (let index = end - 1; index > start; index--) wide.multiplyAdd(128, source.getUint8(index) & 0x7f);
  wide.multiplyAdd(64, lowest);
  return wide.putDecimal(out, at);
}

/** The big-endian two's complement number that fills `start` to `end`, with `scale` digits after the point. */
export function putDecimal(
  out: DataView,
  at: number,
  source: DataView,
  start: number,
  end: number,
  scale: number,
): number {
  if (end <= start || end - start > MAX_DECIMAL_BYTES) throw new CorruptDataError('An Avro decimal has a wrong size');
  const isNegative = source.getInt8(start) < 0;
  if (isNegative) out.setUint8(at++, MINUS);
  if (end - start <= 6) {
    let value = source.getInt8(start);
    for (let index = start + 1; index < end; index++) value = value * 256 + source.getUint8(index);
    const magnitude = Math.abs(value);
    if (end - start > 4 || scale === 0 || scale > 9) return insertPoint(out, at, putDigits(out, at, magnitude), scale);
    const whole = Math.floor(magnitude / POWERS_OF_TEN[scale]);
    at = putDigits(out, at, whole);
    out.setUint8(at, POINT);
    return putPadded(out, at + 1, magnitude - whole * POWERS_OF_TEN[scale], scale);
  }
  wide.clear();
  for (let index = start; index < end; index++) wide.multiplyAdd(256, source.getUint8(index) ^ (isNegative ? 255 : 0));
  if (isNegative) wide.multiplyAdd(1, 1);
  return insertPoint(out, at, wide.putDecimal(out, at), scale);
}

function insertPoint(out: DataView, start: number, end: number, scale: number): number {
  if (scale === 0) return end;
  const padding = Math.max(0, scale + 1 - (end - start));
  const last = end + padding;
  let from = end - 1;
  for (let to = last; to >= last - scale || (padding > 0 && to >= start); to--)
    out.setUint8(to, to === last - scale ? POINT : from >= start ? out.getUint8(from--) : ZERO);
  return last + 1;
}

/** The shortest number that reads back as the same double. A whole one ends in `.0`, so that it stays a float. */
export function putDouble(out: DataView, at: number, value: number): number {
  // Two numbers of 15 digits never share a double, so one that reads back is the shortest once its zeros are cut.
  const magnitude = Math.abs(value);
  const millionths = Math.round(magnitude * 1e6);
  if (magnitude >= 1e9 || millionths / 1e6 !== magnitude) return putAscii(out, at, floatText(value));
  if (value < 0 || Object.is(value, -0)) out.setUint8(at++, MINUS);
  const whole = Math.floor(magnitude);
  at = putDigits(out, at, whole);
  out.setUint8(at, POINT);
  let end = putPadded(out, at + 1, millionths - whole * 1e6, 6);
  while (end > at + 2 && out.getUint8(end - 1) === ZERO) end--;
  return end;
}

/** The shortest number that reads back as the same 32-bit float. */
export function putFloat(out: DataView, at: number, value: number): number {
  if (Math.abs(value) < 2 ** 24) {
    for (let decimals = 0; decimals <= 8; decimals++) {
      const rounded = Math.round(value * POWERS_OF_TEN[decimals]) / POWERS_OF_TEN[decimals];
      if (Math.fround(rounded) === value) return putDouble(out, at, rounded);
    }
  }
  let digits = 1;
  while (digits < 9 && Math.fround(Number(value.toPrecision(digits))) !== value) digits++;
  return putDouble(out, at, Number(value.toPrecision(digits)));
}

function floatText(value: number): string {
  if (!Number.isFinite(value)) return 'null';
  return Number.isInteger(value) && Math.abs(value) < 1e21 ? `${value}.0` : String(value);
}
