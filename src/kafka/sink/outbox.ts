// The messages of the open source transaction. Each entry is four 32-bit numbers (the body's length, the route, the
// hash that picks the partition, and the event number) and then the body of a Kafka record.
import { closeSync, openSync, readSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { ByteWriter } from '../../base/byte-writer.js';
import { messageOf, UserError } from '../../base/errors.js';
import { writeFully } from '../../base/files.js';
import { appendField, appendVarint, NULL_FIELD, putVarint, varintSize } from '../client/record-batch.js';

export const Entry = { length: 0, route: 4, hash: 8, eventNumber: 12, body: 16 } as const;
/** In place of a hash. */
export const EVERY_PARTITION = -1;
/** In place of an event number, for a message about a whole table. */
export const NOT_A_ROW = 0;

const MOST_IN_MEMORY = 4 << 20;
const CHUNK_BYTES = 1 << 20;

/** A message is `begin`, a key, a value and `end`. A key or value is a `field`, or what is written between its ends. */
export class Outbox {
  readonly out = new ByteWriter(64 << 10);
  /** No body since `clear` has been longer. */
  longestBody = 0;
  hasNullKey = false;
  private file?: number;
  /** The entries before those in `out`. */
  private fileLength = 0;
  private entryStart = 0;
  private fieldStart = 0;
  private fieldWidth = 0;

  constructor(private readonly folder: string) {}

  /** Also serves as a mark. */
  get length(): number {
    return this.fileLength + this.out.length;
  }

  get hasSpilled(): boolean {
    return this.fileLength > 0;
  }

  begin(): void {
    this.entryStart = this.out.length;
    this.out.reserve(Entry.body);
    this.out.length += Entry.body;
  }

  /** `width` is the likely size of the field's length: 1 below 64 bytes, 2 below 8 KiB. A wrong guess costs a move. */
  beginField(width: number): void {
    this.out.reserve(width);
    this.fieldWidth = width;
    this.fieldStart = this.out.length += width;
  }

  endField(): void {
    const { out, fieldStart, fieldWidth } = this;
    const length = out.length - fieldStart;
    const shift = varintSize(length) - fieldWidth;
    if (shift !== 0) {
      out.reserve(shift);
      out.bytes.copyWithin(fieldStart + shift, fieldStart, out.length);
      out.length += shift;
    }
    putVarint(out.bytes, fieldStart - fieldWidth, length);
  }

  field(content: Buffer | null): void {
    appendField(this.out, content);
  }

  end(route: number, hash: number, eventNumber: number, header?: [name: Buffer, value: Buffer]): void {
    const { out, entryStart } = this;
    appendVarint(out, header === undefined ? 0 : 1);
    header?.forEach((part) => appendField(out, part));
    const length = out.length - entryStart - Entry.body;
    out.view.setUint32(entryStart + Entry.length, length, true);
    out.view.setUint32(entryStart + Entry.route, route, true);
    out.view.setInt32(entryStart + Entry.hash, hash, true);
    out.view.setUint32(entryStart + Entry.eventNumber, eventNumber, true);
    if (out.bytes[entryStart + Entry.body] === NULL_FIELD) this.hasNullKey = true;
    if (length > this.longestBody) this.longestBody = length;
    if (out.length > MOST_IN_MEMORY) this.spill();
  }

  rollbackTo(mark: number): void {
    this.fileLength = Math.min(this.fileLength, mark);
    this.out.length = mark - this.fileLength;
  }

  /** The entries in order, some whole ones at a time. A chunk is valid until the next. */
  *chunks(): Generator<ByteWriter> {
    const chunk = new ByteWriter(this.hasSpilled ? CHUNK_BYTES : 0);
    for (let position = 0; position < this.fileLength; position += chunk.length) {
      const available = this.read(chunk, position, Math.min(CHUNK_BYTES, this.fileLength - position));
      const endOfEntry = (at: number): number => at + Entry.body + chunk.view.getUint32(at, true);
      if (endOfEntry(0) > available) chunk.length = this.read(chunk, position, endOfEntry(0));
      while (chunk.length + Entry.body <= available && endOfEntry(chunk.length) <= available)
        chunk.length = endOfEntry(chunk.length);
      yield chunk;
    }
    yield this.out;
  }

  clear(): void {
    if (this.file !== undefined) closeSync(this.file);
    this.file = undefined;
    this.fileLength = this.out.length = this.longestBody = 0;
    this.hasNullKey = false;
    this.out.shrinkTo(4 * MOST_IN_MEMORY);
  }

  private spill(): void {
    try {
      if (this.file === undefined) {
        // Without a name it goes away with the process, however that ends.
        const path = join(this.folder, 'transaction.tmp');
        this.file = openSync(path, 'w+', 0o600);
        unlinkSync(path);
      }
      writeFully(this.file, this.out.contents(), this.fileLength);
    } catch (error) {
      throw new UserError(`Cannot hold a large transaction in ${this.folder}: ${messageOf(error)}. Make room there.`);
    }
    this.fileLength += this.out.length;
    this.out.length = 0;
  }

  private read(chunk: ByteWriter, position: number, length: number): number {
    chunk.length = 0;
    chunk.reserve(length);
    if (readSync(this.file ?? -1, chunk.bytes, 0, length, position) !== length)
      throw new Error(`The temporary file in ${this.folder} is shorter than what was written to it`);
    return length;
  }
}
