import { ByteWriter } from '../../base/byte-writer.js';

const MAX_SPARE = 32;

/**
 * Readers hold a buffer only while they work on it. The one given back last is lent first: it is still in the
 * processor's cache, which matters as much as the copying itself.
 */
export class BufferPool {
  private readonly spare: ByteWriter[] = [];

  constructor(private readonly capacity: number) {}

  take(): ByteWriter {
    return this.spare.pop() ?? new ByteWriter(this.capacity);
  }

  giveBack(buffer: ByteWriter | undefined): void {
    if (buffer?.bytes.length !== this.capacity || this.spare.length === MAX_SPARE) return;
    buffer.length = 0;
    this.spare.push(buffer);
  }
}
