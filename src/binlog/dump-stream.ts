import type { Socket } from 'node:net';
import { basename } from 'node:path';
import { ByteWriter } from '../base/byte-writer.js';
import { CorruptDataError } from '../base/errors.js';
import { EventBatch, EventChecker } from './batch.js';
import { ChecksumChain } from './checksum-chain.js';
import type { Coordinates } from './control-events.js';
import { MAX_EVENT_LENGTH } from './event.js';
import { PositionUnavailableError, SourceUnavailableError, TornFileError, type EventStream } from './source.js';

const FULL_PACKET = 0xffffff;
const PACKET_HEADER = 4;
const SEMI_SYNC_MARK = 0xef;
const ER_MASTER_FATAL_ERROR_READING_BINLOG = 1236;
/** Reading pauses here. It also bounds how long one batch keeps the event loop busy. */
const QUEUE_LIMIT = 384 << 10;
/** Room for a batch that is in use and the one after it. */
const INPUT_CAPACITY = 4 * QUEUE_LIMIT;

export interface DumpSettings {
  /** The server, for errors. */
  peer: string;
  hasChecksum: boolean;
  semiSync: boolean;
  follow: boolean;
  timeoutMs: number;
  /** The signal that cuts the socket. */
  signal?: AbortSignal;
}

/** The packets that answer COM_BINLOG_DUMP, as batches of events. */
export class DumpStream implements EventStream {
  /** Whether the primary waits for `acknowledge` of an event in the last batch. */
  wantsAcknowledgement = false;
  private readonly batch = new EventBatch();
  private readonly chain: ChecksumChain;
  private readonly input = new ByteWriter(INPUT_CAPACITY);
  private consumed = 0;
  /** How much of the input has come since it was last framed. */
  private queuedBytes = 0;
  private wake?: () => void;
  private readonly deadline: NodeJS.Timeout;
  /** Why no more bytes will come. What was read before is delivered first. */
  private failure?: Error;
  private isEnded = false;

  constructor(
    private readonly socket: Socket,
    private readonly settings: DumpSettings,
  ) {
    this.chain = new ChecksumChain(this.batch, new EventChecker(settings.hasChecksum));
    this.deadline = setTimeout(() => this.checkDeadline(), settings.timeoutMs);
    socket.on('data', (chunk: Buffer) => this.receive(chunk));
    socket.on('error', (error) => this.fail(error.message));
    socket.on('close', () => this.fail('it closed the connection'));
  }

  async next(): Promise<EventBatch | undefined> {
    this.wantsAcknowledgement = false;
    while (!this.isEnded) {
      this.dropConsumed();
      this.socket.resume();
      if (this.queuedBytes === 0 && this.failure === undefined) {
        this.deadline.refresh();
        await new Promise<void>((resolve) => (this.wake = resolve));
      }
      // Lets other sockets have their turn, and this one deliver all that it has.
      await new Promise(setImmediate);
      if (this.settings.signal?.aborted) this.close();
      if (this.isEnded) break;
      this.frame();
      if (this.batch.count > 0) return this.batch;
      if (this.failure !== undefined && !this.isEnded) throw this.failure;
    }
    return undefined;
  }

  /** Tells a semi-synchronous primary that its log is safe up to here. */
  acknowledge({ file, offset }: Coordinates): void {
    const packet = Buffer.concat([Buffer.alloc(PACKET_HEADER + 9), Buffer.from(file)]);
    packet.writeUInt32LE(packet.length - PACKET_HEADER);
    packet[PACKET_HEADER] = SEMI_SYNC_MARK;
    packet.writeBigUInt64LE(BigInt(offset), PACKET_HEADER + 1);
    this.socket.write(packet);
  }

  close(): void {
    this.isEnded = true;
    this.fail('closed');
  }

  private receive(chunk: Buffer): void {
    // This may move the input, but leaves the bytes of a batch that is in use where they are.
    this.input.append(chunk);
    this.queuedBytes += chunk.length;
    if (this.queuedBytes >= QUEUE_LIMIT) this.socket.pause();
    this.wakeReader();
  }

  private checkDeadline(): void {
    // After a stall of our own, timers fire before waiting bytes are read.
    const waiter = this.wake;
    setImmediate(() => {
      if (waiter !== undefined && waiter === this.wake) this.fail(`it sent nothing for ${this.settings.timeoutMs} ms`);
    });
  }

  private fail(cause: string): void {
    this.failure ??= new SourceUnavailableError(`Replication from ${this.settings.peer} broke off: ${cause}`);
    clearTimeout(this.deadline);
    this.socket.destroy();
    this.wakeReader();
  }

  private wakeReader(): void {
    this.wake?.();
    this.wake = undefined;
  }

  private dropConsumed(): void {
    if (this.consumed === 0) return;
    this.input.discard(this.consumed);
    this.input.shrinkTo(INPUT_CAPACITY);
    this.consumed = 0;
  }

  private frame(): void {
    const { input, batch } = this;
    this.queuedBytes = 0;
    batch.reset(input.bytes);
    const { view, length } = input;
    let at = 0;
    while (at + PACKET_HEADER <= length) {
      const size = view.getUint32(at, true) & FULL_PACKET;
      const start = at + PACKET_HEADER;
      let end = start + size;
      let next = end;
      if (size === FULL_PACKET) [end, next] = this.joinParts(at);
      if (next > length) break;
      at = next;
      if (size > 0 && view.getUint8(start) === 0) this.addEvent(start + 1, end);
      else {
        this.endWith(input.bytes.subarray(start, end));
        at = length;
      }
    }
    this.consumed = at;
    this.chain.verify();
  }

  private addEvent(start: number, end: number): void {
    if (this.settings.semiSync) {
      if (this.batch.bytes[start] !== SEMI_SYNC_MARK) throw new CorruptDataError('A semi-sync header is missing');
      if (this.batch.bytes[start + 1] === 1) this.wantsAcknowledgement = true;
      start += 2;
    }
    this.chain.add(start, end);
  }

  /** Closes the gaps between the packets of one large event, once all are here. Returns its end and the next packet. */
  private joinParts(first: number): [end: number, next: number] {
    const { bytes, length } = this.input;
    const parts: [start: number, size: number][] = [];
    let next = first;
    for (let size = FULL_PACKET; size === FULL_PACKET; next += PACKET_HEADER + size) {
      if (next - first > MAX_EVENT_LENGTH) throw new CorruptDataError('An event is larger than 1 GiB');
      if (next + PACKET_HEADER > length) return [0, Infinity];
      size = bytes.readUIntLE(next, 3);
      parts.push([next + PACKET_HEADER, size]);
    }
    if (next > length) return [0, Infinity];
    let end = first + PACKET_HEADER;
    for (const [start, size] of parts) end += bytes.copy(bytes, end, start, start + size);
    return [end, next];
  }

  private endWith(packet: Buffer): void {
    if (packet[0] !== 0xff || packet.length < 3) return this.settings.follow ? this.fail('it shut down') : this.close();
    const message = packet.toString('utf8', packet[3] === 0x23 ? 9 : 3);
    if (packet.readUInt16LE(1) === ER_MASTER_FATAL_ERROR_READING_BINLOG) {
      const text = `${this.settings.peer} cannot send its log: ${message}`;
      const file = /^binlog truncated in the middle of event.* the last event read from '([^']+)'/.exec(message)?.[1];
      this.failure = file === undefined ? new PositionUnavailableError(text) : new TornFileError(text, basename(file));
    }
    this.fail(message);
  }
}
