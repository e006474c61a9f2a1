import type { Socket } from 'node:net';

/** What the bytes so far amount to: a request for sure, one that could still grow, or none yet. */
export type Completeness = 'certain' | 'likely' | 'unlikely';

const MAX_REQUEST_LENGTH = 2048;
/** How long silence must last before it ends a request that has no newline. */
const SILENCE_MS = { certain: 0, likely: 40, unlikely: 500 };

/** Cuts a client's bytes into requests. The protocol has no terminator, so a newline or silence ends each. */
export class RequestReader {
  private buffered = Buffer.alloc(0);
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly socket: Socket,
    private readonly handler: {
      judge(text: string): Completeness;
      request(text: string): void;
      tooLong(): void;
    },
  ) {
    socket.on('data', (chunk: Buffer) => this.receive(chunk)).once('close', () => clearTimeout(this.timer));
  }

  private receive(chunk: Buffer): void {
    clearTimeout(this.timer);
    this.buffered = Buffer.concat([this.buffered, chunk]);
    for (let end; this.socket.writable && (end = this.buffered.indexOf(10)) >= 0 && end <= MAX_REQUEST_LENGTH;)
      this.emit(end);
    if (!this.socket.writable) this.buffered = Buffer.alloc(0);
    if (this.buffered.length > MAX_REQUEST_LENGTH) return this.handler.tooLong();
    if (this.buffered.length === 0) return;
    const delay = SILENCE_MS[this.handler.judge(textOf(this.buffered))];
    if (delay === 0) return this.emit(this.buffered.length);
    // After a stall of our own, timers fire before waiting bytes are read.
    const waited = this.buffered;
    this.timer = setTimeout(() => setImmediate(() => waited === this.buffered && this.emit(waited.length)), delay);
  }

  private emit(end: number): void {
    const text = textOf(this.buffered.subarray(0, end));
    this.buffered = this.buffered.subarray(end + 1);
    if (text !== '') this.handler.request(text);
  }
}

function textOf(bytes: Buffer): string {
  return bytes.toString().replaceAll('\0', ' ').trim();
}
