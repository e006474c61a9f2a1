import { crc32 } from 'node:zlib';
import { Command, ServerStatus } from '../../mysql/protocol.js';
import { LAST_INSERT_ID, type Kind } from '../classify/traits.js';
import type { ReplySummary } from '../reply-tracker.js';
import type { Request } from '../request.js';
import { DISCARD } from '../stage.js';
import type { Entry, History } from './history.js';
import type { Job } from './job.js';
import type { Link } from './link.js';
import type { SplitRouting } from './routing.js';
import type { SessionState } from './session-state.js';
import type { SplitSettings } from './settings.js';

export const DEADLOCK = 1213;

interface Step {
  readonly request: Request;
  /** Undefined where `transaction_replay_checksum` does not compare the reply. */
  readonly checksum: number | undefined;
  readonly errorCode: number;
}

/** What it takes to run the open transaction again. */
interface Recording {
  /** The history when it began: later entries are among the steps, in their places. */
  readonly entries: readonly Entry[];
  readonly serial: number;
  readonly steps: Step[];
  /** Variables that it has set on its own connection only. */
  readonly assigned: Set<string>;
  size: number;
  hasWritten: boolean;
}

export function isBegin(kind: Kind): boolean {
  return kind === 'begin' || kind === 'begin-read-only' || kind === 'begin-read-write';
}

/** Whether a transaction is open and where, as the servers' status flags say, and its recording for a replay. */
export class Transaction {
  /** The connection that it is open on. It stays set when that is lost, until a replay replaces it. */
  link: Link | undefined = undefined;
  status: number = ServerStatus.AUTOCOMMIT;
  /** An error carries no flags, and may have ended the transaction. */
  private isStatusSure = true;
  /** SET TRANSACTION has come, and its transaction has not. */
  private isAnnounced = false;
  private recording: Recording | undefined = undefined;
  private obstacle = '';

  constructor(
    private readonly settings: SplitSettings,
    private readonly history: History,
    private readonly state: SessionState,
    private readonly counters: SplitRouting['counters'],
  ) {}

  get isAutocommit(): boolean {
    return (this.status & ServerStatus.AUTOCOMMIT) !== 0;
  }

  /** Why the open transaction cannot be replayed. */
  get replayObstacle(): string | undefined {
    if (!this.settings.transaction_replay) return 'transaction_replay is off';
    if (!this.history.isWhole) return "the session's state is past max_sescmd_history";
    return this.recording === undefined ? this.obstacle : undefined;
  }

  /** Whether a statement whose reply never came can have committed anything. */
  mayHaveCommitted({ traits: { kind } }: Job): boolean {
    const isOpen = (this.status & ServerStatus.IN_TRANSACTION) !== 0;
    if (kind === 'write') return !this.isStatusSure || (this.isAutocommit && !isOpen);
    if (kind !== 'commit' && !isBegin(kind)) return kind === 'other';
    return this.link?.isPrimary === true && (this.recording?.hasWritten ?? true);
  }

  /** Called as the job is sent to `link`. */
  before(job: Job, link: Link): void {
    if (!this.settings.transaction_replay || (this.link !== undefined && link !== this.link)) return;
    const { kind, effects } = job.traits;
    if (this.link === undefined) {
      const mayOpen = isBegin(kind) || !this.isAutocommit || effects[0]?.type === 'next-transaction';
      this.recording = mayOpen ? this.newRecording() : undefined;
      this.obstacle = 'a procedure or a batch of statements began it';
    }
    job.keepsChecksum = this.recording !== undefined;
  }

  /** Called with the reply, before the session's state has taken note of it. */
  after(job: Job, link: Link, reply: ReplySummary): void {
    if (this.link !== undefined && link !== this.link) return;
    const { kind, effects } = job.traits;
    const wasOpen = (this.status & ServerStatus.IN_TRANSACTION) !== 0;
    const wasReadOnly = (this.status & ServerStatus.IN_READ_ONLY_TRANSACTION) !== 0;
    const hasFailed = reply.errorCode !== 0;
    if (reply.status >= 0) this.status = reply.status;
    if (reply.errorCode === DEADLOCK && kind !== 'other') this.status &= ~ServerStatus.IN_TRANSACTION;
    this.isStatusSure = !hasFailed && (reply.status >= 0 || this.isStatusSure);
    const isOpen = (this.status & ServerStatus.IN_TRANSACTION) !== 0;
    if (isOpen && (!wasOpen || (isBegin(kind) && !hasFailed)))
      this.counters[this.status & ServerStatus.IN_READ_ONLY_TRANSACTION ? 'ro_transactions' : 'rw_transactions']++;

    if (isOpen || job.request.command === Command.RESET_CONNECTION || !leavesAnnouncement(kind))
      this.isAnnounced = false;
    // A server keeps READ ONLY for one more transaction when SET autocommit has ended the last.
    this.isAnnounced ||= wasReadOnly && !isOpen && kind === 'other' && link.isPrimary;
    let mayBeOpen = false;
    for (const { type } of effects) {
      this.isAnnounced ||= type === 'next-transaction' && !hasFailed && !isOpen;
      mayBeOpen ||= hasFailed && (type === 'call' || type === 'multi-statement');
    }
    // Until a reply with flags comes, a transaction that may be open counts as open.
    mayBeOpen ||= !this.isStatusSure && this.link !== undefined && reply.errorCode !== DEADLOCK;
    this.link = isOpen || this.isAnnounced || mayBeOpen ? link : undefined;
    if (this.link === undefined) this.recording = undefined;
    else if (isBegin(kind) && wasOpen && !hasFailed && job.keepsChecksum) this.recording = this.newRecording();
    if (this.recording !== undefined) this.record(this.recording, job, reply);
  }

  noteClose(request: Request): void {
    if (this.link !== undefined) this.addStep({ request, checksum: undefined, errorCode: 0 });
  }

  /** Forgets a transaction that has ended without a reply to say so. */
  forget(): void {
    this.link = this.recording = undefined;
    this.isAnnounced = false;
    this.status &= ~ServerStatus.IN_TRANSACTION;
  }

  /** Whether `link` has none of the state that came after the transaction began. */
  canReplayOn(link: Link): boolean {
    return link.applied <= (this.recording?.serial ?? 0);
  }

  /** Runs it again on `link`, and returns whether every reply was the same. Rejects if the connection is lost. */
  async replayOn(link: Link): Promise<boolean> {
    const { recording } = this;
    if (recording === undefined) return false;
    link.catchUp(recording.entries, recording.serial);
    for (const step of recording.steps) {
      const { request } = step;
      if (!request.expectsReply) link.closeStatement(request);
      else if (!(await repeats(step, link))) return false;
      const statement = this.state.statements.get(request.statementId);
      if (statement !== undefined && request.isExecution) statement.executedOn = link;
    }
    link.applied = this.history.serial;
    for (const name of recording.assigned) this.state.variables.assign(name, link);
    this.link = link;
    this.counters.replayed_transactions++;
    return true;
  }

  private newRecording(): Recording {
    const { entries, serial } = this.history;
    return { entries, serial, steps: [], assigned: new Set(), size: 0, hasWritten: false };
  }

  private record(recording: Recording, { request, traits, checksum }: Job, reply: ReplySummary): void {
    const { kind, readsVariables, assignsVariables } = traits;
    const { variables } = this.state;
    const { assigned } = recording;
    if (request.command === Command.PING || request.command === Command.STATISTICS) return;
    if (kind === 'other' || kind === 'commit' || (isBegin(kind) && reply.errorCode !== 0))
      return this.giveUp('one of its statements may have committed');
    if (!variables.areShared(readsVariables.filter((name) => !assigned.has(name))))
      return this.giveUp('it used a variable that only its connection had');
    const isShared = traits.repeatable !== undefined && variables.areShared(readsVariables);
    if (reply.errorCode === 0) for (const name of assignsVariables) assigned[isShared ? 'delete' : 'add'](name);
    if (reply.hasInsertId) assigned.add(LAST_INSERT_ID);
    recording.hasWritten ||= kind === 'write';

    const mode = this.settings.transaction_replay_checksum;
    const isIgnored =
      (mode !== 'full' && reply.rowsOffset === 0) ||
      (mode === 'no_insert_id' && readsVariables.includes(LAST_INSERT_ID));
    this.addStep({ request, checksum: isIgnored ? undefined : checksum, errorCode: reply.errorCode });
  }

  private addStep(step: Step): void {
    const { recording } = this;
    if (recording === undefined) return;
    recording.steps.push(step);
    for (const { bytes } of [step.request, ...(step.request.longData ?? [])]) recording.size += bytes.length;
    if (recording.size <= this.settings.transaction_replay_max_size) return;
    this.counters.trx_max_size_exceeded++;
    this.giveUp('it is larger than transaction_replay_max_size');
  }

  private giveUp(obstacle: string): void {
    this.recording = undefined;
    this.obstacle = obstacle;
  }
}

/** A read uses up SET TRANSACTION only if it touches a table, so staying is the safe guess. */
function leavesAnnouncement(kind: Kind): boolean {
  return kind === 'state' || kind === 'read' || kind === 'primary-read' || kind === 'diagnostic';
}

function repeats({ request, checksum, errorCode }: Step, link: Link): Promise<boolean> {
  if (request.isExecution && request.prepare !== undefined) link.prepare(request.prepare);
  let actual = 0;
  return new Promise((resolve, reject) =>
    link.send(request, {
      ...DISCARD,
      write: (chunk) => void (actual = crc32(chunk, actual)),
      end: (reply) => {
        if (request.command === Command.STMT_PREPARE && reply.errorCode === 0) link.noteDone(request);
        resolve(reply.errorCode === errorCode && (checksum ?? actual) === actual);
      },
      fail: reject,
    }),
  );
}
