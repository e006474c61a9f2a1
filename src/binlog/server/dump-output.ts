import type { Socket } from 'node:net';
import { ByteWriter } from '../../base/byte-writer.js';
import { ConnectionClosedError, framePackets } from '../../mysql/packets.js';
import { MAX_PACKET_PAYLOAD, PACKET_HEADER_SIZE } from '../../mysql/protocol.js';
import type { EventBatch } from '../batch.js';
import { eventFlags, eventLength, EventType, eventType } from '../event.js';
import { READ_SIZE } from '../store/file-scanner.js';
import { appendEvent } from '../store/made-events.js';

export interface OutputOptions {
  /** The reader expects two more bytes before each event. No acknowledgement is ever asked of it. */
  isSemiSync: boolean;
  sendsAnnotations: boolean;
  /** Leave out events that were logged under `@@skip_replication`. */
  skipsMarked: boolean;
  /** How long a write may wait for the reader. 0 is for ever. */
  timeoutMs: number;
}

const SKIP_REPLICATION_FLAG = 0x8000;
const SEMI_SYNC_MARK = 0xef;
const BUFFER_SIZE = READ_SIZE + (READ_SIZE >> 2);

/** Events as packets. They gather in one buffer, which is filled again only when the socket has taken it. */
export class DumpOutput {
  private readonly buffer = new ByteWriter(BUFFER_SIZE);
  /** What comes before each event in its packet. */
  private readonly prefix: Buffer;
  private sequence = 1;
  /** Whether the socket has been given part of a packet only. */
  private isInPacket = false;

  constructor(
    private readonly socket: Socket,
    private readonly options: OutputOptions,
  ) {
    this.prefix = options.isSemiSync ? Buffer.of(0, SEMI_SYNC_MARK, 0) : Buffer.of(0);
  }

  wants(type: number, flags: number): boolean {
    const { sendsAnnotations, skipsMarked } = this.options;
    return (sendsAnnotations || type !== EventType.annotateRows) && !(skipsMarked && flags & SKIP_REPLICATION_FLAG);
  }

  /** A small event of Tailrace's own. */
  add(event: Buffer): void {
    this.addPacket(Buffer.concat([this.prefix, event]));
  }

  async send(batch: EventBatch): Promise<void> {
    for (let index = this.addSmall(batch, 0); index < batch.count; index = this.addSmall(batch, index + 1)) {
      const start = batch.starts[index];
      const read = (done: number, most: number): Buffer => batch.bytes.subarray(start + done, start + done + most);
      await this.sendInPieces(eventLength(batch.view, start), read);
    }
    await this.flush();
  }

  /** `read` gives the event's bytes from `done` on: some, and no more than `most`. */
  async sendInPieces(length: number, read: (done: number, most: number) => Buffer | Promise<Buffer>): Promise<void> {
    this.isInPacket = true;
    for (let done = -this.prefix.length, size = MAX_PACKET_PAYLOAD; size === MAX_PACKET_PAYLOAD;) {
      size = Math.min(length - done, MAX_PACKET_PAYLOAD);
      this.buffer.append(Buffer.of(size, size >> 8, size >> 16, this.sequence++));
      for (const end = done + size; done < end;) {
        const piece = done < 0 ? this.prefix : await read(done, Math.min(end - done, READ_SIZE));
        this.buffer.append(piece);
        done += piece.length;
        if (done > 0) await this.flush();
      }
    }
    this.isInPacket = false;
    await this.flush();
  }

  /** Sends the packet that ends the dump, unless that would land inside another one. */
  async end(payload: Buffer): Promise<void> {
    if (this.isInPacket) return;
    this.addPacket(payload);
    await this.flush();
  }

  flush(): Promise<void> | undefined {
    const { buffer, socket } = this;
    if (buffer.length === 0) return undefined;
    return new Promise((resolve, reject) => {
      const { timeoutMs } = this.options;
      const timer = timeoutMs > 0 ? setTimeout(() => socket.destroy(), timeoutMs) : undefined;
      socket.write(buffer.contents(), (error) => {
        clearTimeout(timer);
        buffer.length = 0;
        buffer.shrinkTo(BUFFER_SIZE);
        if (error || socket.destroyed) reject(new ConnectionClosedError('The reader has gone'));
        else resolve();
      });
    });
  }

  /** The hot path. Returns the index of the first event that is too large for the buffer. */
  private addSmall(batch: EventBatch, index: number): number {
    const { buffer } = this;
    const { view, starts, count } = batch;
    const prefixLength = this.prefix.length;
    const prefixWord = this.options.isSemiSync ? SEMI_SYNC_MARK << 8 : 0;
    let { sequence } = this;
    for (; index < count; index++) {
      const start = starts[index];
      const length = eventLength(view, start);
      if (!this.wants(eventType(view, start), eventFlags(view, start))) continue;
      if (length > READ_SIZE) break;
      buffer.reserve(length + 8);
      buffer.view.setInt32(buffer.length, (length + prefixLength) | (sequence++ << 24), true);
      buffer.view.setInt32(buffer.length + PACKET_HEADER_SIZE, prefixWord, true);
      buffer.length += PACKET_HEADER_SIZE + prefixLength;
      appendEvent(buffer, batch, start, length);
    }
    this.sequence = sequence & 255;
    return index;
  }

  private addPacket(payload: Buffer): void {
    const { bytes, sequence } = framePackets([payload], this.sequence);
    this.buffer.append(bytes);
    this.sequence = sequence;
  }
}
