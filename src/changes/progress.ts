import { UserError } from '../base/errors.js';
import { formatGtid, GtidPosition, parseGtid, type Gtid } from '../binlog/gtid.js';

export const PROGRESS_KEY = 'position';
/** Of all the keys of a capture's state. */
const STATE_FORMAT = 1;
const BEFORE_ANY: Gtid = { domain: 0, serverId: 0, sequence: 0n };

interface SavedProgress {
  format: number;
  gtids: string;
  last: string;
  records: number;
  lowerCaseTableNames?: 0 | 1 | 2;
}

/** How far a capture has come. It moves only at commits. */
export class Progress {
  position = new GtidPosition();
  /** False until a start point has given a position: the oldest file's GTID list may be needed for that. */
  isEstablished = false;
  lastGtid = BEFORE_ANY;
  /** The records that carry `lastGtid`. A snapshot's go on counting from them. */
  lastRecords = 0;
  /** How the names in the state are compared. */
  lowerCaseTableNames?: 0 | 1 | 2;

  constructor(json?: string) {
    if (json === undefined) return;
    const saved = JSON.parse(json) as SavedProgress;
    if (saved.format !== STATE_FORMAT)
      throw new UserError(
        `The stored state has format ${saved.format}, which a later Tailrace wrote. Upgrade Tailrace.`,
      );
    this.establish(GtidPosition.parse(saved.gtids));
    this.lastGtid = parseGtid(saved.last);
    this.lastRecords = saved.records;
    this.lowerCaseTableNames = saved.lowerCaseTableNames;
  }

  establish(position: Iterable<Gtid>): void {
    this.position = new GtidPosition(position);
    this.lastGtid = [...this.position].at(-1) ?? BEFORE_ANY;
    this.isEstablished = true;
  }

  save(): string {
    return JSON.stringify({
      format: STATE_FORMAT,
      gtids: this.position.toString(),
      last: formatGtid(this.lastGtid),
      records: this.lastRecords,
      lowerCaseTableNames: this.lowerCaseTableNames,
    } satisfies SavedProgress);
  }
}
