import { open, type FileHandle } from 'node:fs/promises';
import { ByteWriter } from '../base/byte-writer.js';
import { CorruptDataError, UserError } from '../base/errors.js';
import { EventBatch, EventChecker } from './batch.js';
import { parseGtidList } from './control-events.js';
import { eventLength, EventType, eventType, HEADER_LENGTH, MAGIC, MAX_EVENT_LENGTH } from './event.js';
import type { Gtid } from './gtid.js';

/** Reads one binary log file, which may still be growing, as batches of checked events. */
export class BinlogFileReader {
  /** The end of the last whole event that was delivered. */
  offset = 0;
  private readonly batch = new EventBatch();
  private readonly checker = new EventChecker();
  private readonly input: ByteWriter;

  private constructor(
    readonly path: string,
    private readonly file: FileHandle,
    private readonly readSize: number,
  ) {
    this.input = new ByteWriter(readSize);
  }

  static async open(path: string, readSize = 512 << 10): Promise<BinlogFileReader> {
    return new BinlogFileReader(path, await open(path, 'r'), readSize);
  }

  /** The next whole events, valid until the next call, or undefined if there is none yet. */
  async next(): Promise<EventBatch | undefined> {
    const { input, batch } = this;
    input.length = 0;
    input.shrinkTo(this.readSize);
    await this.fill();
    let at = 0;
    if (this.offset === 0) {
      if (input.length < MAGIC.length) return undefined;
      if (!MAGIC.equals(input.bytes.subarray(0, MAGIC.length)))
        throw new CorruptDataError(`${this.path} is not a binary log: it lacks the four bytes that start one`);
      at = MAGIC.length;
    }
    batch.reset(input.bytes);
    try {
      while (at + HEADER_LENGTH <= input.length) {
        const length = eventLength(input.view, at);
        if (length > MAX_EVENT_LENGTH) throw new CorruptDataError('An event claims to be larger than 1 GiB');
        if (at + length > input.length && (batch.count > 0 || !(await this.extendTo(at + length)))) break;
        this.checkKind(eventType(input.view, at), this.offset + at);
        batch.add(at, this.checker.check(input.view, at, at + length));
        at += length;
      }
    } catch (error) {
      // The events before a fault are delivered, and the next call meets it again.
      if (batch.count === 0) throw this.locate(error, this.offset + at);
    }
    if (batch.count === 0) return undefined;
    this.offset += at;
    return batch;
  }

  /** Whether bytes that are no whole event follow those delivered. */
  async hasTornTail(): Promise<boolean> {
    return (await this.file.stat()).size > Math.max(this.offset, MAGIC.length);
  }

  close(): Promise<void> {
    return this.file.close();
  }

  private checkKind(type: number, offset: number): void {
    if (offset === MAGIC.length && type !== EventType.formatDescription)
      throw new CorruptDataError('The first event is no format description');
    if (type === EventType.startEncryption)
      throw new UserError(`${this.path} is encrypted. Read it through the server, which decrypts it.`);
  }

  private locate(error: unknown, offset: number): unknown {
    if (!(error instanceof CorruptDataError)) return error;
    return new CorruptDataError(`${this.path} is damaged at offset ${offset}: ${error.message}. Use a good copy.`);
  }

  /** Reads an event larger than the buffer, but only if the file has it: a damaged length must not allocate. */
  private async extendTo(length: number): Promise<boolean> {
    if ((await this.file.stat()).size < this.offset + length) return false;
    this.input.reserve(length - this.input.length);
    this.batch.reset(this.input.bytes);
    await this.fill();
    return this.input.length >= length;
  }

  private async fill(): Promise<void> {
    const { input } = this;
    const room = input.bytes.length - input.length;
    input.length += (await this.file.read(input.bytes, input.length, room, this.offset + input.length)).bytesRead;
  }
}

/** The GTID list at the head of a file, or undefined if it is not written yet. */
export async function readGtidList(path: string): Promise<Gtid[] | undefined> {
  const reader = await BinlogFileReader.open(path, 4096);
  try {
    for (let batch = await reader.next(); batch !== undefined; batch = await reader.next()) {
      for (let index = 0; index < batch.count; index++) {
        const type = eventType(batch.view, batch.starts[index]);
        if (type === EventType.gtidList) return parseGtidList(batch.bytes, batch.starts[index], batch.ends[index]);
        if (type !== EventType.formatDescription) return [];
      }
    }
    return undefined;
  } finally {
    await reader.close();
  }
}
