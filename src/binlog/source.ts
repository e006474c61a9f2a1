import { UserError } from '../base/errors.js';
import type { EventBatch } from './batch.js';
import type { GtidPosition } from './gtid.js';

/** After a position, or at the first event that the source still has. */
export type StartPoint = GtidPosition | 'oldest';

export interface OpenOptions {
  /** Wait for more at the end of the log. Otherwise the stream ends there. */
  follow: boolean;
  /** Ends the stream, as `close` does. */
  signal?: AbortSignal;
}

/** A binary log that can be read from any position, by several streams at once. */
export interface EventSource {
  open(start: StartPoint, options: OpenOptions): Promise<EventStream>;
  /** Where the log ends now. */
  endPosition(): Promise<GtidPosition>;
  /** Tells a source that purges its own files how far this reader has durably come. */
  retain?(position: GtidPosition): void;
}

/**
 * Events in log order with verified checksums, starting at the head of a file or a group. A format description
 * comes before any group, and a following stream sends a heartbeat about every second while it is at the end.
 * A stream may break off inside a group: the reader undoes that group and opens a new stream.
 */
export interface EventStream {
  /** The next events, which are valid until the next call, or undefined once the stream has ended or is closed. */
  next(): Promise<EventBatch | undefined>;
  close(): void;
}

/** The source does not have what follows the position. Trying again will not help. */
export class PositionUnavailableError extends UserError {
  override name = 'PositionUnavailableError';
}

/** A server that crashed left this file ending in part of an event. Nothing is lost: its next file goes on. */
export class TornFileError extends PositionUnavailableError {
  constructor(
    message: string,
    readonly file: string,
  ) {
    super(message);
  }
}

/** The source cannot be reached at present. */
export class SourceUnavailableError extends UserError {
  override name = 'SourceUnavailableError';
}
