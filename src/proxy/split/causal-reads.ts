import { UserError } from '../../base/errors.js';
import type { Job } from './job.js';
import type { Link } from './link.js';
import type { SplitSettings } from './settings.js';

/**
 * Makes a replica catch up before it is read. The position is asked of the primary at the first read after a write,
 * so a run of writes costs nothing, and a run of reads waits once for each replica.
 */
export class CausalReads {
  private position = '';
  private readonly isOn: boolean;
  /** Covers the writes of all sessions, which takes a question to the primary before every read. */
  private readonly isGlobal: boolean;
  private readonly timeoutSeconds: number;

  constructor(
    { causal_reads: mode, causal_reads_timeout }: SplitSettings,
    /** The session may have written since it last learned the position. */
    public hasWritten: boolean,
  ) {
    this.isOn = mode !== 'none';
    this.isGlobal = /global|universal/.test(mode);
    this.timeoutSeconds = mode.startsWith('fast') ? 0 : causal_reads_timeout / 1000;
  }

  needsPosition(job: Job): boolean {
    return this.isOn && (this.hasWritten || (this.isGlobal && !job.knowsPosition));
  }

  isBehind(replica: Link): boolean {
    return this.position !== '' && replica.reached !== this.position;
  }

  async learnPosition(job: Job, primary: Link): Promise<void> {
    // A connection that replaced the one which wrote has no last GTID, so it takes all that the server has.
    const own = 'IF(LENGTH(@@last_gtid) > 0, @@last_gtid, @@gtid_binlog_pos)';
    const [{ text }] = await primary.selectRow([`CAST(${this.isGlobal ? '@@gtid_binlog_pos' : own} AS BINARY)`]);
    if (!/^[\d,-]*$/.test(text ?? '')) throw new UserError('it gave an invalid GTID position');
    this.position = text ?? '';
    this.hasWritten = false;
    job.knowsPosition = true;
  }

  /** Returns whether the replica got there in time. */
  async waitFor(replica: Link): Promise<boolean> {
    const { position } = this;
    const wait = `MASTER_GTID_WAIT(_latin1'${position}', ${this.timeoutSeconds})`;
    const [{ text }] = await replica.selectRow([`CAST(${wait} AS BINARY)`]);
    if (text === '0') replica.reached = position;
    return text === '0';
  }
}
