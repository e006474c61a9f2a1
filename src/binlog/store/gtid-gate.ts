import { GtidSkipper } from '../gtid-seek.js';
import { formatGtid, GtidPosition, isSameGtid, type Gtid } from '../gtid.js';
import { PositionUnavailableError } from '../source.js';
import { GtidState } from './gtid-state.js';
import type { BinlogStore, StoredFile } from './store.js';

export interface GtidRequest {
  position: GtidPosition;
  /** The very GTID must be in the log, and not just earlier and later ones. */
  isStrict?: boolean;
  /** The reader may be ahead of the log, since it has other sources too. */
  mayBeAhead?: boolean;
  /** For START SLAVE UNTIL: the last transaction to send in each domain. */
  until?: GtidPosition;
}

/** Decides which transactions a reader by GTID gets, and notices when its position is not in this log. */
export class GtidGate {
  /** The GTIDs that have come by. It is kept up only while `isActive`. */
  readonly passed: GtidState;
  private readonly skipper: GtidSkipper;
  private readonly until?: GtidPosition;

  constructor(
    private readonly store: BinlogStore,
    private readonly request: GtidRequest,
    start: readonly Gtid[],
  ) {
    this.passed = new GtidState(start);
    this.skipper = new GtidSkipper(request.position, start);
    this.until = request.until && new GtidPosition([...request.until].filter((gtid) => !this.passed.covers(gtid)));
  }

  get isActive(): boolean {
    return this.skipper.pending.size > 0 || this.until !== undefined;
  }

  /** Whether the last transaction that `until` allows has been admitted. */
  get isFinished(): boolean {
    return this.until?.size === 0;
  }

  /** Call it once for each transaction, in log order. */
  admits(gtid: Gtid, file: StoredFile): boolean {
    const wanted = this.skipper.pending.get(gtid.domain);
    if (wanted !== undefined && gtid.sequence >= wanted.sequence && !isSameGtid(gtid, wanted))
      this.checkOvertaken(wanted, gtid, file);
    const isWanted = !this.skipper.skips(gtid);
    this.passed.advance(gtid);
    if (this.until === undefined) return isWanted;
    const last = this.until.get(gtid.domain);
    if (last?.serverId !== gtid.serverId || gtid.sequence < last.sequence) return isWanted && last !== undefined;
    this.until.delete(gtid.domain);
    return isWanted && gtid.sequence === last.sequence;
  }

  /** A file's start can show that a GTID has gone by without having been stored. */
  enter(file: StoredFile): void {
    const start = new GtidState(file.start);
    for (const wanted of [...this.skipper.pending].filter((gtid) => start.covers(gtid))) {
      if (!file.isDdlOnly && !isSameGtid(wanted, start.position.get(wanted.domain))) throw notInLog(wanted);
      this.skipper.pending.delete(wanted.domain);
    }
  }

  private checkOvertaken(wanted: Gtid, gtid: Gtid, file: StoredFile): void {
    if (!this.store.state.covers(wanted)) throw notInLog(wanted);
    if (file.isDdlOnly) return this.skipper.pending.delete(wanted.domain);
    // Another server's numbers say nothing about the order.
    if (gtid.serverId !== wanted.serverId) return;
    if (this.passed.lastLike(wanted) === undefined && this.passed.position.get(wanted.domain)) throw notInLog(wanted);
    if (this.request.isStrict)
      throw notInLog(wanted, 'The log passes over it, and the reader has gtid_strict_mode on.');
  }
}

export function notInLog(gtid: Gtid, reason = 'The reader has transactions that this log lacks.'): Error {
  return new PositionUnavailableError(`GTID ${formatGtid(gtid)} is not in the stored log. ${reason}`);
}
