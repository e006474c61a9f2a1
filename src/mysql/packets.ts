// Packet framing: a 3-byte length, a sequence number, then the payload.
import type { Socket } from 'node:net';
import type { ByteWriter } from '../base/byte-writer.js';
import { Wakeup } from '../base/waiting.js';
import { MAX_PACKET_PAYLOAD, PACKET_HEADER_SIZE, ServerError, SqlError } from './protocol.js';

const READ_AHEAD = 64 << 10;
const LINGER_MS = 2000;

/** Frames payloads, splitting those of 16 MiB and more. Returns the bytes and the next sequence number. */
export function framePackets(payloads: readonly Buffer[], sequence: number): { bytes: Buffer; sequence: number } {
  const parts: Buffer[] = [];
  for (const payload of payloads) {
    for (let at = 0, size = MAX_PACKET_PAYLOAD; size === MAX_PACKET_PAYLOAD; at += size) {
      size = Math.min(payload.length - at, MAX_PACKET_PAYLOAD);
      parts.push(Buffer.of(size, size >> 8, size >> 16, sequence++), payload.subarray(at, at + size));
    }
  }
  return { bytes: Buffer.concat(parts), sequence: sequence & 255 };
}

export function appendUint(writer: ByteWriter, value: number, width: number): void {
  writer.reserve(width);
  writer.length = writer.bytes.writeUIntLE(value, writer.length, width);
}

/** MariaDB's length-encoded integer. */
export function appendPackedUint(writer: ByteWriter, value: number): void {
  if (value < 251) return writer.appendByte(value);
  const [marker, width] = value < 1 << 16 ? [252, 2] : value < 1 << 24 ? [253, 3] : [254, 6];
  writer.appendByte(marker);
  appendUint(writer, value, width);
  if (width === 6) appendUint(writer, 0, 2);
}

export function appendPackedText(writer: ByteWriter, text: string): void {
  appendPackedUint(writer, Buffer.byteLength(text));
  writer.appendText(text);
}

export class ConnectionClosedError extends Error {
  override name = 'ConnectionClosedError';
}

/** Whole packets on a socket, one exchange at a time. Bulk traffic takes the socket over with `release`. */
export class PacketChannel {
  /** The number of the next packet, in either direction. */
  sequence = 0;
  private chunks: Buffer[] = [];
  private buffered = 0;
  private ended: boolean;
  private readonly changed = new Wakeup();

  constructor(readonly socket: Socket) {
    this.ended = socket.destroyed || socket.readableEnded;
    socket.on('data', this.onData).on('end', this.onEnd).on('close', this.onEnd);
    // A failure shows as 'close'. This listener stays after `release`.
    if (!socket.listeners('error').includes(ignore)) socket.on('error', ignore);
  }

  /** The next payload, joined if it spans packets. One over `limit` bytes is refused before it is read. */
  async read(limit: number): Promise<Buffer> {
    const parts: Buffer[] = [];
    for (let total = 0, size = MAX_PACKET_PAYLOAD; size === MAX_PACKET_PAYLOAD;) {
      const header = await this.take(PACKET_HEADER_SIZE);
      const expected = this.sequence;
      this.sequence = (header[3] + 1) & 255;
      if (header[3] !== expected) throw new SqlError(ServerError.PACKETS_OUT_OF_ORDER, 'Got packets out of order');
      size = header.readUIntLE(0, 3);
      total += size;
      if (total > limit) throw new SqlError(ServerError.PACKET_TOO_LARGE, `Got a packet bigger than ${limit} bytes`);
      parts.push(await this.take(size));
    }
    return parts.length === 1 ? parts[0] : Buffer.concat(parts);
  }

  /** Like `read`, for the packet that opens an exchange. It first waits for the client to take earlier replies. */
  async readCommand(limit: number): Promise<Buffer> {
    await drained(this.socket);
    this.sequence = 0;
    return this.read(limit);
  }

  write(...payloads: Buffer[]): void {
    this.writeAll(payloads);
  }

  writeAll(payloads: readonly Buffer[]): void {
    const framed = framePackets(payloads, this.sequence);
    this.sequence = framed.sequence;
    if (this.socket.writable) this.socket.write(framed.bytes);
  }

  /** Sends last packets and closes, also if the peer never reads them. */
  close(...payloads: Buffer[]): void {
    if (payloads.length > 0) this.write(...payloads);
    // Input is dropped, not left unread: that would reset the connection and could lose the last packets.
    this.socket.off('data', this.onData).resume().end();
    setTimeout(() => this.socket.destroy(), LINGER_MS).unref();
  }

  /** Gives up the socket, paused and with any unread bytes put back. The new owner calls `resume`. */
  release(): Socket {
    const { socket } = this;
    socket.pause().off('data', this.onData).off('end', this.onEnd).off('close', this.onEnd);
    if (this.buffered > 0 && !this.ended) socket.unshift(Buffer.concat(this.chunks));
    this.chunks = [];
    this.buffered = 0;
    return socket;
  }

  private async take(count: number): Promise<Buffer> {
    while (this.buffered < count) {
      if (this.ended) throw new ConnectionClosedError('The peer closed the connection');
      this.socket.resume();
      await this.changed.wait();
    }
    const all = this.chunks.length === 1 ? this.chunks[0] : Buffer.concat(this.chunks);
    this.buffered -= count;
    this.chunks = this.buffered > 0 ? [all.subarray(count)] : [];
    return all.subarray(0, count);
  }

  private readonly onData = (chunk: Buffer): void => {
    this.chunks.push(chunk);
    this.buffered += chunk.length;
    if (this.buffered >= READ_AHEAD) this.socket.pause();
    this.changed.wake();
  };

  private readonly onEnd = (): void => {
    this.ended = true;
    this.changed.wake();
  };
}

/** Resolves when the socket takes more output, or is closed. */
async function drained(socket: Socket): Promise<void> {
  if (!socket.writableNeedDrain) return;
  await new Promise<void>((resolve) => {
    const done = (): void => {
      socket.off('drain', done).off('close', done);
      resolve();
    };
    socket.on('drain', done).on('close', done);
  });
}

function ignore(): void {}
