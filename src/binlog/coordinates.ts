import { parseRotate, type Coordinates } from './control-events.js';
import { eventLength, eventNextPosition, EventType, eventType, isArtificial } from './event.js';

/** Negative if `left` comes first in one server's log. */
export function compareCoordinates(left: Coordinates, right: Coordinates): number {
  const numberOf = (file: string): number => Number(/\d+$/.exec(file)?.[0] ?? -1);
  return left.file === right.file ? left.offset - right.offset : numberOf(left.file) - numberOf(right.file);
}

/** Follows where a dump has come to in the server's files, also past 4 GiB and over events that it leaves out. */
export class CoordinateTracker implements Coordinates {
  file = '';
  offset = 0;

  pass(bytes: Buffer, view: DataView, start: number, end: number): void {
    const type = eventType(view, start);
    if (type === EventType.rotate) {
      ({ file: this.file, offset: this.offset } = parseRotate(bytes, start, end));
      return;
    }
    const stated = eventNextPosition(view, start);
    // A dump from the middle of a file starts with a copy of the format description, which states no position.
    if (stated === 0 && (type === EventType.formatDescription || isArtificial(view, start))) return;
    if (type !== EventType.heartbeat) this.offset += eventLength(view, start);
    if (stated !== 0) this.offset += (stated - this.offset) | 0;
  }
}
