import { closeSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { symbols, type DestinationStream } from 'pino';
import { messageOf, UserError } from '../base/errors.js';
import type { Logger } from '../base/log.js';
import type { GlobalSettings } from '../config/global-settings.js';

export function logFilePath({ logdir }: GlobalSettings): string | undefined {
  return logdir && join(logdir, 'tailrace.log');
}

/** The copy of the log that `logdir` asks for. */
export class LogFile {
  private descriptor: number;

  /** From now on, what `log` and its children write goes to the file too. */
  constructor(
    private readonly path: string,
    log: Logger,
  ) {
    this.descriptor = this.open();
    const streams = log as unknown as Record<symbol, DestinationStream>;
    const stderr = streams[symbols.streamSym];
    streams[symbols.streamSym] = {
      write: (line) => {
        stderr.write(line);
        this.write(line);
      },
    };
  }

  private write(line: string): void {
    try {
      writeSync(this.descriptor, line);
    } catch {
      // A full disk must not take the services down, and stderr has the line.
    }
  }

  /** Starts a new file if the old one has been moved away. */
  reopen(): void {
    const old = this.descriptor;
    this.descriptor = this.open();
    closeSync(old);
  }

  private open(): number {
    try {
      mkdirSync(dirname(this.path), { recursive: true });
      return openSync(this.path, 'a', 0o640);
    } catch (error) {
      throw new UserError(
        `Cannot write the log in logdir: ${messageOf(error)}. Without logdir it goes only to stderr.`,
      );
    }
  }
}
