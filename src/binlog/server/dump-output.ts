import type { Socket } from 'node:net';
import type { ByteWriter } from '../../base/byte-writer.js';
import { ConnectionClosedError, framePackets } from '../../mysql/packets.js';
import { MAX_PACKET_PAYLOAD, PACKET_HEADER_SIZE } from '../../mysql/protocol.js';
import type { EventBatch } from '../batch.js';
import { eventFlags, eventLength, EventType, eventType } from '../event.js';
import { BufferPool } from '../store/buffer-pool.js';
import { READ_SIZE } from '../store/file-scanner.js';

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
const outputs = new BufferPool(READ_SIZE + (READ_SIZE >> 1));

/** Events as packets. A reader holds one buffer of them at most, until its socket has taken it. */
export class DumpOutput {
  private borrowed?: ByteWriter;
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

  /** The batch's bytes may be changed. */
  async send(batch: EventBatch): Promise<void> {
    const { bytes, view, starts, count } = batch;
    await this.flush();
    for (let from = 0, to = 0; from < count; from = ++to) {
      while (to < count && eventLength(view, starts[to]) <= READ_SIZE) to++;
      if (to > from) await this.sendRun(batch, from, to);
      const start = starts[to];
      if (to === count || !this.wants(eventType(view, start), eventFlags(view, start))) continue;
      await this.sendInPieces(eventLength(view, start), (done, most) =>
        bytes.subarray(start + done, start + done + most),
      );
    }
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

  async flush(): Promise<void> {
    const { borrowed } = this;
    this.borrowed = undefined;
    if (borrowed !== undefined) await this.write(borrowed.contents());
    outputs.giveBack(borrowed);
  }

  private write(bytes: Buffer): Promise<void> {
    const { socket } = this;
    const { timeoutMs } = this.options;
    return new Promise((resolve, reject) => {
      const timer = timeoutMs > 0 ? setTimeout(() => socket.destroy(), timeoutMs) : undefined;
      socket.write(bytes, (error) => {
        clearTimeout(timer);
        if (error || socket.destroyed) reject(new ConnectionClosedError('The reader has gone'));
        else resolve();
      });
    });
  }

  private get buffer(): ByteWriter {
    return (this.borrowed ??= outputs.take());
  }

  /** Frames events where they lie if there is room before them, and else in a copy. What lies before them is spent. */
  private async sendRun({ bytes, view, starts }: EventBatch, from: number, to: number): Promise<void> {
    const room = (to - from) * (PACKET_HEADER_SIZE + this.prefix.length);
    const first = starts[from];
    const run = starts.subarray(from, to);
    if (first >= room) return this.write(bytes.subarray(first - room, this.frame(bytes, view, run, 0, first - room)));
    const { buffer } = this;
    const end = starts[to - 1] + eventLength(view, starts[to - 1]);
    buffer.reserve(room + end - first);
    bytes.copy(buffer.bytes, room, first, end);
    buffer.length = this.frame(buffer.bytes, buffer.view, run, room - first, 0);
    await this.flush();
  }

  /** The hot path: moves events, which lie `shift` bytes from their `starts`, down to `at`, each behind its header. */
  private frame(bytes: Buffer, view: DataView, starts: Int32Array, shift: number, at: number): number {
    const prefixLength = this.prefix.length;
    let { sequence } = this;
    for (let index = 0; index < starts.length; index++) {
      const start = starts[index] + shift;
      if (!this.wants(eventType(view, start), eventFlags(view, start))) continue;
      const length = eventLength(view, start);
      view.setInt32(at, (prefixLength + length) | (sequence++ << 24), true);
      view.setUint8(at + PACKET_HEADER_SIZE, 0);
      if (prefixLength > 1) view.setUint16(at + PACKET_HEADER_SIZE + 1, SEMI_SYNC_MARK, true);
      at += PACKET_HEADER_SIZE + prefixLength;
      bytes.copyWithin(at, start, start + length);
      at += length;
    }
    this.sequence = sequence & 255;
    return at;
  }

  private addPacket(payload: Buffer): void {
    const { bytes, sequence } = framePackets([payload], this.sequence);
    this.buffer.append(bytes);
    this.sequence = sequence;
  }
}
