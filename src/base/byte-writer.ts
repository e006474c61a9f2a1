/** Thousands of idle writers share these. */
const NO_BYTES = Buffer.alloc(0);
const NO_VIEW = viewOf(NO_BYTES);

/** A growable buffer. Hot code calls `reserve` once, then writes to `bytes` and moves `length` itself. */
export class ByteWriter {
  bytes: Buffer = NO_BYTES;
  view = NO_VIEW;
  length = 0;

  constructor(capacity = 256) {
    this.resize(capacity);
  }

  /** Makes room for `count` more bytes. This may replace `bytes` and `view`. */
  reserve(count: number): void {
    const needed = this.length + count;
    if (needed > this.bytes.length) this.resize(Math.max(needed, Math.min(this.bytes.length * 2, needed + (16 << 20))));
  }

  append(source: Buffer, start = 0, end = source.length): void {
    this.reserve(end - start);
    this.length += source.copy(this.bytes, this.length, start, end);
  }

  appendByte(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  appendText(text: string): void {
    this.reserve(Buffer.byteLength(text));
    this.length += this.bytes.write(text, this.length);
  }

  /** The bytes written so far, not copied. */
  contents(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** Drops the first `count` bytes and moves the rest to the front. */
  discard(count: number): void {
    if (count < this.length) this.bytes.copyWithin(0, count, this.length);
    this.length -= count;
  }

  /** Gives back the memory that one huge value made it take. */
  shrinkTo(capacity: number): void {
    if (this.bytes.length > capacity && this.length <= capacity) this.resize(capacity);
  }

  private resize(capacity: number): void {
    const bytes = capacity === 0 ? NO_BYTES : Buffer.allocUnsafeSlow(capacity);
    if (this.length > 0) this.bytes.copy(bytes, 0, 0, this.length);
    this.bytes = bytes;
    this.view = capacity === 0 ? NO_VIEW : viewOf(bytes);
  }
}

export function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
