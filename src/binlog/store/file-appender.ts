import { closeSync, fdatasync, ftruncateSync, openSync } from 'node:fs';
import { promisify } from 'node:util';
import { ByteWriter } from '../../base/byte-writer.js';
import { UserError } from '../../base/errors.js';
import { writeFully } from '../../base/files.js';
import type { EventBatch } from '../batch.js';
import { CHECKSUM_LENGTH, EventFlag, eventLength, HEADER_LENGTH, HeaderOffset } from '../event.js';
import { appendEvent, FILLER_TYPE, makeEvent, seal } from './made-events.js';

const BUFFER_SIZE = 1 << 20;
const MAX_FILLER = 1 << 20;
const MIN_FILLER = HEADER_LENGTH + CHECKSUM_LENGTH;

/** The end of the file that is being written. Events gather in a buffer until `flush`. */
export class FileAppender {
  private fd?: number;
  private written = 0;
  private readonly pending = new ByteWriter(BUFFER_SIZE);
  private syncing: Promise<void> = Promise.resolve();
  private isDirty = false;

  get end(): number {
    return this.written + this.pending.length;
  }

  /** Turns to a file, which is cut at `size`, or made if that is 0. */
  async open(path: string, size: number): Promise<void> {
    await this.close();
    this.fd = openSync(path, size === 0 ? 'w' : 'r+', 0o640);
    this.cut(size);
  }

  append(batch: EventBatch, start: number): void {
    const length = eventLength(batch.view, start);
    if (length < BUFFER_SIZE) appendEvent(this.pending, batch, start, length);
    else this.appendBytes(batch.bytes.subarray(start, start + length));
  }

  /** Appends an event, and changes its header to say where it ends in this file. */
  appendMoved(batch: EventBatch, start: number, bodyEnd: number): void {
    const end = this.end + eventLength(batch.view, start);
    batch.view.setUint32(start + HeaderOffset.nextPosition, end >>> 0, true);
    seal(batch.view, start, bodyEnd);
    this.append(batch, start);
  }

  appendBytes(bytes: Buffer): void {
    this.flush();
    this.write(bytes);
  }

  /** Appends `length` bytes of events that mean nothing. Their zeros take no room on disk. */
  fill(length: number, hasChecksum: boolean): void {
    if (length < MIN_FILLER) throw new UserError("The primary's offsets do not add up. Its log must not be filtered.");
    this.flush();
    let filler: Buffer | undefined;
    for (let left = length; left > 0; left -= filler.length) {
      const size = left < MAX_FILLER + MIN_FILLER ? left : MAX_FILLER;
      const bodyLength = size - HEADER_LENGTH - (hasChecksum ? CHECKSUM_LENGTH : 0);
      if (filler?.length !== size)
        filler = makeEvent(FILLER_TYPE, Buffer.alloc(bodyLength), { hasChecksum, flags: EventFlag.ignorable });
      this.write(filler.subarray(0, HEADER_LENGTH));
      this.written += size - MIN_FILLER;
      this.write(filler.subarray(-CHECKSUM_LENGTH));
    }
  }

  flush(): void {
    if (this.pending.length === 0) return;
    const bytes = this.pending.contents();
    this.pending.length = 0;
    this.write(bytes);
  }

  /** Drops what is buffered, and all after `size`. */
  cut(size: number): void {
    this.pending.length = 0;
    this.written = size;
    if (this.fd !== undefined) ftruncateSync(this.fd, size);
  }

  /** Makes what is flushed durable. After one failure it always fails: the system may have dropped the pages. */
  sync(): Promise<void> {
    const { fd } = this;
    if (this.isDirty && fd !== undefined) this.syncing = this.syncing.then(() => promisify(fdatasync)(fd));
    this.isDirty = false;
    return this.syncing;
  }

  async close(): Promise<void> {
    const [done, fd] = [this.sync(), this.fd];
    this.fd = undefined;
    await done.finally(() => fd !== undefined && closeSync(fd));
  }

  private write(bytes: Buffer): void {
    if (this.fd === undefined) throw new UserError('The primary sent an event before a format description');
    writeFully(this.fd, bytes, this.written);
    this.written += bytes.length;
    this.isDirty = true;
  }
}
