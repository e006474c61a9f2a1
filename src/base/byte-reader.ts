import { CorruptDataError } from './errors.js';

/** Reads little-endian fields from a range of a buffer, and never past it. */
export class ByteReader {
  constructor(
    readonly bytes: Buffer,
    public position = 0,
    readonly end = bytes.length,
    /** What is being read, for errors. */
    private readonly subject = 'packet',
  ) {}

  get remaining(): number {
    return this.end - this.position;
  }

  /** Moves over `count` bytes and returns where they start. */
  skip(count: number): number {
    if (!(count >= 0 && count <= this.remaining)) throw new CorruptDataError(`The ${this.subject} ends too early`);
    this.position += count;
    return this.position - count;
  }

  /** An unsigned integer of 1 to 6 bytes. */
  uint(width: number): number {
    return this.bytes.readUIntLE(this.skip(width), width);
  }

  uint64(): bigint {
    return this.bytes.readBigUInt64LE(this.skip(8));
  }

  /** MariaDB's length-encoded integer. */
  packedUint(): number {
    const first = this.uint(1);
    if (first < 251) return first;
    if (first === 252) return this.uint(2);
    if (first === 253) return this.uint(3);
    if (first === 254) return Number(this.uint64());
    throw new CorruptDataError(`The ${this.subject} holds an invalid length`);
  }

  /** The next `count` bytes, not copied. */
  take(count: number): Buffer {
    return this.bytes.subarray(this.skip(count), this.position);
  }

  takePacked(): Buffer {
    return this.take(this.packedUint());
  }

  takeUntilNul(): Buffer {
    const taken = this.take(this.bytes.indexOf(0, this.position) - this.position);
    this.skip(1);
    return taken;
  }

  rest(): Buffer {
    return this.take(this.remaining);
  }
}
