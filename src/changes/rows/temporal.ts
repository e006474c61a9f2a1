// Stored dates and times as Avro strings, spelt as SELECT prints them in UTC. Each returns where it stopped writing.
import { POWERS_OF_TEN, putPadded, putTwoDigits } from '../../base/digits.js';

/** Bytes that hold the fraction, by the number of digits after the point. */
export const FRACTION_WIDTHS = [0, 1, 1, 2, 2, 3, 3];
/** Bytes of the layouts before MariaDB 10.1, by the number of digits after the point. */
export const OLD_DATETIME_WIDTHS = [8, 6, 6, 7, 7, 7, 8];
export const OLD_TIME_WIDTHS = [3, 4, 4, 5, 5, 5, 6];

const [DASH, POINT, COLON, SPACE] = [45, 46, 58, 32];
const OLD_TIME_ZERO = 839 * 3600;

export function bigEndian(source: DataView, at: number, width: number): number {
  let value = 0;
  for (let index = 0; index < width; index++) value = value * 256 + source.getUint8(at + index);
  return value;
}

export function littleEndian(source: DataView, at: number, width: number): number {
  let value = 0;
  for (let index = width - 1; index >= 0; index--) value = value * 256 + source.getUint8(at + index);
  return value;
}

export function putDate(out: DataView, at: number, source: DataView, from: number): number {
  const packed = source.getUint16(from, true) | (source.getUint8(from + 2) << 16);
  return finish(out, at, putDay(out, at + 1, packed >> 9, (packed >> 5) & 15, packed & 31));
}

export function putDatetime(out: DataView, at: number, source: DataView, from: number, scale: number): number {
  const upper = source.getInt32(from) & 0x7fffffff;
  const months = upper >> 14;
  const year = (months / 13) | 0;
  const clock = ((upper & 511) << 8) | source.getUint8(from + 4);
  let end = putDay(out, at + 1, year, months - year * 13, (upper >> 9) & 31);
  out.setUint8(end, SPACE);
  end = putClock(out, end + 1, clock >> 12, (clock >> 6) & 63, clock & 63);
  return finish(out, at, putFraction(out, end, storedFraction(source, from + 5, scale), scale));
}

export function putTimestamp(out: DataView, at: number, source: DataView, from: number, scale: number): number {
  return putInstant(out, at, source.getUint32(from), storedFraction(source, from + 4, scale), scale);
}

export function putTime(out: DataView, at: number, source: DataView, from: number, scale: number): number {
  const unit = 256 ** FRACTION_WIDTHS[scale];
  const value = bigEndian(source, from, 3 + FRACTION_WIDTHS[scale]) - 0x800000 * unit;
  const clock = Math.floor(Math.abs(value) / unit);
  const fraction = (Math.abs(value) - clock * unit) / (scale & 1 ? 10 : 1);
  const seconds = (clock >> 12) * 3600 + ((clock >> 6) & 63) * 60 + (clock & 63);
  return putDuration(out, at, value < 0, seconds, fraction, scale);
}

export function putOldTimestamp(out: DataView, at: number, source: DataView, from: number, scale: number): number {
  const fraction = bigEndian(source, from + 4, FRACTION_WIDTHS[scale]);
  return putInstant(out, at, source.getUint32(from, scale === 0), fraction, scale);
}

export function putOldTime(out: DataView, at: number, source: DataView, from: number, scale: number): number {
  if (scale === 0) {
    const value = (littleEndian(source, from, 3) << 8) >> 8;
    const digits = Math.abs(value);
    const seconds = Math.floor(digits / 1e4) * 3600 + (Math.floor(digits / 100) % 100) * 60 + (digits % 100);
    return putDuration(out, at, value < 0, seconds, 0, 0);
  }
  const unit = POWERS_OF_TEN[scale];
  const value = bigEndian(source, from, OLD_TIME_WIDTHS[scale]) - OLD_TIME_ZERO * unit;
  return putDuration(out, at, value < 0, Math.floor(Math.abs(value) / unit), Math.abs(value) % unit, scale);
}

const DECIMAL_RADIXES = [100, 100, 100, 100, 100];
const PACKED_RADIXES = [60, 60, 24, 32, 13];
const parts = new Int32Array(5);

export function putOldDatetime(out: DataView, at: number, source: DataView, from: number, scale: number): number {
  // With a fraction the number passes 2^53, so the fraction is divided off byte by byte.
  let whole = scale === 0 ? littleEndian(source, from, 8) : 0;
  let fraction = 0;
  for (let index = 0; scale > 0 && index < OLD_DATETIME_WIDTHS[scale]; index++) {
    fraction = fraction * 256 + source.getUint8(from + index);
    whole = whole * 256 + Math.floor(fraction / POWERS_OF_TEN[scale]);
    fraction %= POWERS_OF_TEN[scale];
  }
  const radixes = scale === 0 ? DECIMAL_RADIXES : PACKED_RADIXES;
  for (let index = 0; index < radixes.length; index++) {
    parts[index] = whole % radixes[index];
    whole = Math.floor(whole / radixes[index]);
  }
  const end = putDay(out, at + 1, whole, parts[4], parts[3]);
  out.setUint8(end, SPACE);
  return finish(out, at, putFraction(out, putClock(out, end + 1, parts[2], parts[1], parts[0]), fraction, scale));
}

function putInstant(out: DataView, at: number, seconds: number, fraction: number, scale: number): number {
  const days = Math.floor(seconds / 86_400);
  const clock = (seconds - days * 86_400) | 0;
  let end = seconds === 0 && fraction === 0 ? putDay(out, at + 1, 0, 0, 0) : putEpochDay(out, at + 1, days | 0);
  out.setUint8(end, SPACE);
  end = putClock(out, end + 1, (clock / 3600) | 0, ((clock / 60) | 0) % 60, clock % 60);
  return finish(out, at, putFraction(out, end, fraction, scale));
}

/** Counts in years that start in March 1968, so that a leap day comes last. Of its range, only 2100 lacks one. */
function putEpochDay(out: DataView, at: number, epochDay: number): number {
  const days = epochDay + 671 + (epochDay >= 47_541 ? 1 : 0);
  const years = ((4 * days + 3) / 1461) | 0;
  const dayOfYear = days - ((1461 * years) >> 2);
  const months = ((5 * dayOfYear + 2) / 153) | 0;
  const day = dayOfYear - (((153 * months + 2) / 5) | 0) + 1;
  return months < 10 ? putDay(out, at, 1968 + years, months + 3, day) : putDay(out, at, 1969 + years, months - 9, day);
}

function putDuration(
  out: DataView,
  at: number,
  isNegative: boolean,
  seconds: number,
  fraction: number,
  scale: number,
): number {
  let end = at + 1;
  if (isNegative) out.setUint8(end++, DASH);
  const hours = (seconds / 3600) | 0;
  if (hours >= 100) end = putPadded(out, end, (hours / 100) | 0, 1);
  end = putClock(out, end, hours % 100, ((seconds / 60) | 0) % 60, seconds % 60);
  return finish(out, at, putFraction(out, end, fraction, scale));
}

function putDay(out: DataView, at: number, year: number, month: number, day: number): number {
  const century = (year / 100) | 0;
  putTwoDigits(out, putTwoDigits(out, at, century), year - century * 100);
  out.setUint8(at + 4, DASH);
  out.setUint8(putTwoDigits(out, at + 5, month), DASH);
  return putTwoDigits(out, at + 8, day);
}

function putClock(out: DataView, at: number, hours: number, minutes: number, seconds: number): number {
  out.setUint8(putTwoDigits(out, at, hours), COLON);
  out.setUint8(putTwoDigits(out, at + 3, minutes), COLON);
  return putTwoDigits(out, at + 6, seconds);
}

/** The layouts from MariaDB 10.1 store two digits to a byte, so an odd scale has a spare zero. */
function storedFraction(source: DataView, from: number, scale: number): number {
  if (scale === 0) return 0;
  const stored =
    scale <= 2 ? source.getUint8(from) : scale <= 4 ? source.getUint16(from) : source.getInt32(from - 1) & 0xffffff;
  return scale & 1 ? (stored / 10) | 0 : stored;
}

function putFraction(out: DataView, at: number, fraction: number, scale: number): number {
  if (scale === 0) return at;
  out.setUint8(at, POINT);
  return putPadded(out, at + 1, fraction, scale);
}

/** Fills in the length of a short string that was written after the byte at `at`. */
export function finish(out: DataView, at: number, end: number): number {
  out.setUint8(at, (end - at - 1) * 2);
  return end;
}
