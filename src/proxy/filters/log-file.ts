import { closeSync, fstatSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../../base/errors.js';
import type { Logger } from '../../base/log.js';

const FLUSH_SIZE = 64 << 10;
const FLUSH_MS = 200;

/**
 * A private text file that is opened at its first line. A failure costs the lines and a warning, never a session.
 * Writes are synchronous and small, so no queue can grow.
 */
export class LogFile {
  private fd: number | undefined;
  private pending = '';
  private timer: NodeJS.Timeout | undefined;
  private hasFailed = false;

  constructor(
    readonly path: string,
    private readonly log: Logger,
    /** The first line of a file that is empty. */
    private readonly header = '',
    private appends = true,
  ) {}

  write(text: string, flush = false): void {
    this.pending += text;
    if (flush || this.pending.length >= FLUSH_SIZE) this.flush();
    else this.timer ??= setTimeout(() => this.flush(), FLUSH_MS).unref();
  }

  /** The next line opens the path again. */
  close(): void {
    this.flush();
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }

  private flush(): void {
    const text = this.pending;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.pending = '';
    if (text === '') return;
    try {
      writeFileSync(this.fd ?? this.open(), text);
      this.hasFailed = false;
    } catch (error) {
      if (!this.hasFailed) this.log.warn(`Cannot write ${this.path}, so lines are lost: ${messageOf(error)}`);
      this.hasFailed = true;
    }
  }

  private open(): number {
    mkdirSync(dirname(this.path), { recursive: true });
    const fd = (this.fd = openSync(this.path, this.appends ? 'a' : 'w', 0o600));
    this.appends = true;
    if (fstatSync(fd).size === 0) writeFileSync(fd, this.header);
    return fd;
  }
}
