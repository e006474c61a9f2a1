// Decimal digits written straight into a buffer. Each function returns where it stopped.

export const POWERS_OF_TEN: readonly number[] = Array.from({ length: 16 }, (_, exponent) => Number(`1e${exponent}`));

const DIGIT_PAIRS = Uint16Array.from({ length: 100 }, (_, n) => ((48 + Math.floor(n / 10)) << 8) | (48 + (n % 10)));

/** A number under 100. */
export function putTwoDigits(out: DataView, at: number, value: number): number {
  out.setUint16(at, DIGIT_PAIRS[value]);
  return at + 2;
}

/** Exactly `width` digits of a number under 2^31. */
export function putPadded(out: DataView, at: number, value: number, width: number): number {
  let rest = value | 0;
  let next = at + width;
  for (; next - at >= 2; next -= 2) {
    const upper = (rest / 100) | 0;
    out.setUint16(next - 2, DIGIT_PAIRS[rest - upper * 100]);
    rest = upper;
  }
  if (next > at) out.setUint8(at, 48 + (rest % 10));
  return at + width;
}

/** A whole number from 0 to 2^53. */
export function putDigits(out: DataView, at: number, value: number): number {
  if (value < 2 ** 31) return putPadded(out, at, value, digitCount(value));
  const lower = value % 1e9;
  const upper = (value - lower) / 1e9;
  return putPadded(out, putPadded(out, at, upper, digitCount(upper)), lower, 9);
}

function digitCount(value: number): number {
  if (value < 1e4) return value < 100 ? (value < 10 ? 1 : 2) : value < 1e3 ? 3 : 4;
  if (value < 1e6) return value < 1e5 ? 5 : 6;
  return value < 1e7 ? 7 : value < 1e8 ? 8 : value < 1e9 ? 9 : 10;
}

export function putAscii(out: DataView, at: number, text: string): number {
  for (let index = 0; index < text.length; index++) out.setUint8(at + index, text.charCodeAt(index));
  return at + text.length;
}
