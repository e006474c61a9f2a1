import { createRequire } from 'node:module';
import { destination, pino, type DestinationStream, type Logger } from 'pino';
import type { PinoPretty } from 'pino-pretty';

export type { Logger };

/** Logs to stderr: readable on a terminal, JSON lines otherwise. */
export function createLogger(level = 'info'): Logger {
  return pino({ level, base: undefined, redact: ['password', '*.password'] }, stderrStream());
}

export function silentLogger(): Logger {
  return pino({ level: 'silent' });
}

function stderrStream(): DestinationStream {
  if (process.stderr.isTTY) {
    // Loaded here so that a service's start-up does not pay for it.
    const pretty = createRequire(import.meta.url)('pino-pretty') as typeof PinoPretty;
    return pretty({ destination: 2, sync: true, singleLine: true });
  }
  // A log on a full disk must not take the services down.
  return destination({ fd: 2, sync: true, maxLength: 1 << 20 }).on('error', () => undefined);
}
