// Avro's binary encoding of numbers. Each `put` function returns where it stopped.
import type { ByteWriter } from '../base/byte-writer.js';
import { CorruptDataError } from '../base/errors.js';

export const MAX_LONG_LENGTH = 10;
/** Splits a BigInt more quickly than arithmetic does. */
const HALVES = new DataView(new ArrayBuffer(8));

/** A number that fits 32 signed bits. */
export function putInt(out: DataView, at: number, value: number): number {
  let rest = (value << 1) ^ (value >> 31);
  for (; (rest & ~0x7f) !== 0; rest >>>= 7) out.setUint8(at++, rest | 0x80);
  out.setUint8(at, rest);
  return at + 1;
}

/** A signed 64-bit number, given as the bits of its halves. */
export function putLong(out: DataView, at: number, low: number, high: number): number {
  const sign = high >> 31;
  let restHigh = ((high << 1) | (low >>> 31)) ^ sign;
  let restLow = (low << 1) ^ sign;
  while (restHigh !== 0 || (restLow & ~0x7f) !== 0) {
    out.setUint8(at++, restLow | 0x80);
    restLow = (restLow >>> 7) | (restHigh << 25);
    restHigh >>>= 7;
  }
  out.setUint8(at, restLow);
  return at + 1;
}

/** A whole number from 0 to 2^53. */
export function putCount(out: DataView, at: number, value: number): number {
  return value <= 0x3fffffff ? putInt(out, at, value) : putLong(out, at, value | 0, Math.floor(value / 2 ** 32));
}

export function putBigLong(out: DataView, at: number, value: bigint): number {
  HALVES.setBigInt64(0, value, true);
  return putLong(out, at, HALVES.getInt32(0, true), HALVES.getInt32(4, true));
}

export function appendCount(out: ByteWriter, value: number): void {
  out.reserve(MAX_LONG_LENGTH);
  out.length = putCount(out.view, out.length, value);
}

/** An Avro `bytes` or `string`. */
export function appendSized(out: ByteWriter, bytes: Buffer): void {
  appendCount(out, bytes.length);
  out.append(bytes);
}

/** Reads Avro values where speed matters little. It never reads past the buffer. */
export class AvroReader {
  constructor(
    readonly bytes: Buffer,
    public position = 0,
  ) {}

  /** Exact up to 2^52. */
  number(): number {
    let zigzag = 0;
    for (let weight = 1, byte = 0x80; byte >= 0x80; weight *= 128) {
      byte = this.bytes[this.skip(1)];
      zigzag += (byte & 0x7f) * weight;
    }
    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
  }

  bigint(): bigint {
    let zigzag = 0n;
    for (let shift = 0n, byte = 0x80; byte >= 0x80 && shift < 70n; shift += 7n) {
      byte = this.bytes[this.skip(1)];
      zigzag |= BigInt(byte & 0x7f) << shift;
    }
    return (zigzag >> 1n) ^ -(zigzag & 1n);
  }

  sized(): Buffer {
    return this.bytes.subarray(this.skip(this.number()), this.position);
  }

  /** Moves over `count` bytes and returns where they start. */
  skip(count: number): number {
    if (!(count >= 0 && this.position + count <= this.bytes.length)) throw new AvroEndsEarlyError();
    this.position += count;
    return this.position - count;
  }
}

export class AvroEndsEarlyError extends CorruptDataError {
  constructor() {
    super('Avro data ends too early');
  }
}
