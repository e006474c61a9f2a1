// Numbers as Avro decimals: a length, then the unscaled value in big-endian two's complement.
import { POWERS_OF_TEN } from '../../base/digits.js';
import { WideInteger } from '../../base/wide-integer.js';
import { finish } from './temporal.js';

/** Bytes that store a group of so many digits. */
const GROUP_WIDTHS = [0, 1, 1, 2, 2, 3, 3, 4, 4, 4];
const wide = new WideInteger();

/** The digits in each group of a stored DECIMAL: nine, but for the first before the point and the last after it. */
export function decimalGroups(precision: number, scale: number): Uint8Array {
  const nines = Array<number>(Math.floor((precision - scale) / 9) + Math.floor(scale / 9)).fill(9);
  return Uint8Array.from([(precision - scale) % 9, ...nines, scale % 9].filter((digits) => digits > 0));
}

export function decimalWidth(groups: Uint8Array): number {
  return groups.reduce((sum, digits) => sum + GROUP_WIDTHS[digits], 0);
}

/** The first bit is set in a positive number, and a negative one has all its bits inverted. */
export function putStoredDecimal(
  out: DataView,
  at: number,
  source: DataView,
  start: number,
  groups: Uint8Array,
): number {
  const inversion = source.getInt8(start) < 0 ? 0 : 0xff;
  let value = 0;
  let isWide = false;
  for (let index = 0, from = start; index < groups.length; index++) {
    let group = 0;
    for (const end = from + GROUP_WIDTHS[groups[index]]; from < end; from++)
      group = (group << 8) | (source.getUint8(from) ^ inversion ^ (from === start ? 0x80 : 0));
    const factor = POWERS_OF_TEN[groups[index]];
    if (!isWide && value * factor >= 2 ** 52) {
      isWide = true;
      setWide(value);
    }
    if (isWide) wide.multiplyAdd(factor, group >>> 0);
    else value = value * factor + (group >>> 0);
  }
  return isWide
    ? finish(out, at, wide.putSigned(out, at + 1, inversion !== 0))
    : putUnscaled(out, at, inversion === 0 ? value : 0 - value);
}

export function putUnsigned64(out: DataView, at: number, low: number, high: number): number {
  if (high < 2 ** 20) return putUnscaled(out, at, high * 2 ** 32 + low);
  out.setUint8(at + 1, 0);
  out.setUint32(at + 2, high);
  out.setUint32(at + 6, low);
  return finish(out, at, at + 10);
}

/** From digits with an optional sign and point, as SELECT prints them. */
export function putDecimalText(out: DataView, at: number, text: Buffer): number {
  wide.clear();
  for (const byte of text) if (byte >= 48) wide.multiplyAdd(10, byte - 48);
  return finish(out, at, wide.putSigned(out, at + 1, text[0] === 45));
}

function setWide(value: number): void {
  const high = Math.floor(value / 2 ** 32);
  wide.clear();
  wide.multiplyAdd(1, high);
  wide.multiplyAdd(2 ** 32, value - high * 2 ** 32);
}

/** May overwrite three bytes past its end. */
function putUnscaled(out: DataView, at: number, value: number): number {
  const low = value | 0;
  const isShort = low === value;
  const top = isShort ? low : Math.floor(value / 2 ** 32) | 0;
  const topWidth = (40 - Math.clz32(top ^ (top >> 31))) >> 3;
  out.setInt32(at + 1, top << (32 - 8 * topWidth));
  if (isShort) return finish(out, at, at + 1 + topWidth);
  out.setInt32(at + 1 + topWidth, low);
  return finish(out, at, at + 5 + topWidth);
}
