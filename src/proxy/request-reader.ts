import { MAX_PACKET_PAYLOAD, PACKET_HEADER_SIZE, ServerError, SqlError } from '../mysql/protocol.js';
import { MAX_REQUEST_SIZE } from './backend-login.js';

/** Cuts a client's bytes into packets. A chunk that is exactly one packet, as most are, is passed on as it is. */
export class RequestReader {
  /** Bytes that have not been taken yet. */
  size = 0;
  private chunks: Buffer[] = [];
  /** The packets so far of a payload that takes several. */
  private parts: Buffer[] = [];

  push(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.size += chunk.length;
  }

  /** Takes the next packet with its header, if all of it is there. */
  nextPacket(): Buffer | undefined {
    if (this.size < PACKET_HEADER_SIZE) return undefined;
    const head = this.chunks[0].length < PACKET_HEADER_SIZE ? this.join() : this.chunks[0];
    const size = PACKET_HEADER_SIZE + (head[0] | (head[1] << 8) | (head[2] << 16));
    if (this.size < size) return undefined;
    const first = head.length < size ? this.join() : head;
    this.size -= size;
    if (first.length === size) return this.chunks.shift();
    this.chunks[0] = first.subarray(size);
    return first.subarray(0, size);
  }

  /** Takes the next command in the form of `Request.bytes`. */
  nextCommand(): Buffer | undefined {
    for (let packet; (packet = this.nextPacket()) !== undefined;) {
      const { parts } = this;
      if (packet[3] !== parts.length) throw new SqlError(ServerError.PACKETS_OUT_OF_ORDER, 'Got packets out of order');
      const isLast = packet.length < PACKET_HEADER_SIZE + MAX_PACKET_PAYLOAD;
      if (isLast && parts.length === 0) return packet;
      if (parts.length * MAX_PACKET_PAYLOAD + packet.length > MAX_REQUEST_SIZE)
        throw new SqlError(ServerError.PACKET_TOO_LARGE, 'Got a packet bigger than 1 GiB');
      parts.push(parts.length === 0 ? packet : packet.subarray(PACKET_HEADER_SIZE));
      if (isLast) return Buffer.concat(parts.splice(0));
    }
    return undefined;
  }

  /** Takes all that is left. */
  drain(): Buffer {
    const rest = this.join();
    this.chunks = [];
    this.size = 0;
    return rest;
  }

  private join(): Buffer {
    this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0];
  }
}
