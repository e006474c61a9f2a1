// Finding a GTID position in a series of files, by the rules that the server follows.
import { GtidPosition, isSameGtid, type Gtid } from './gtid.js';

/** Whether a file that opens with this GTID list holds, with its successors, all that follows `position`. */
export function startsAtOrBefore(list: readonly Gtid[], position: GtidPosition): boolean {
  const fileStart = new GtidPosition(list);
  return list.every((logged) => {
    const reached = position.get(logged.domain);
    if (reached === undefined) return false;
    if (reached.serverId !== logged.serverId || reached.sequence > logged.sequence) return true;
    return isSameGtid(reached, fileStart.get(logged.domain));
  });
}

/** Tells which event groups lie at or before a position, when reading from the start of a file. */
export class GtidSkipper {
  /** The part of the position that has not been met yet. */
  readonly pending: GtidPosition;

  constructor(position: GtidPosition, fileStart: readonly Gtid[]) {
    this.pending = new GtidPosition(position);
    for (const gtid of new GtidPosition(fileStart))
      if (isSameGtid(gtid, position.get(gtid.domain))) this.pending.delete(gtid.domain);
  }

  /** Call it once for each group, in log order. */
  skips(gtid: Gtid): boolean {
    const wanted = this.pending.get(gtid.domain);
    if (wanted === undefined) return false;
    if (gtid.serverId !== wanted.serverId || gtid.sequence < wanted.sequence) return true;
    this.pending.delete(gtid.domain);
    return gtid.sequence === wanted.sequence;
  }
}
