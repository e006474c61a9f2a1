import { messageOf, UserError } from '../../base/errors.js';
import { sleep } from '../../base/waiting.js';
import { ServerError, SqlError } from '../../mysql/protocol.js';
import { lossOf } from '../backend.js';
import type { ReplySummary } from '../reply-tracker.js';
import { describeLack, isRefusal } from '../servers.js';
import type { Job } from './job.js';
import type { Link } from './link.js';
import { ServerChange } from './links.js';
import type { SplitSession } from './session.js';
import { DEADLOCK } from './transaction.js';

const READ_ONLY = [1290, 'HY000'] as const;
const IN_READ_ONLY_TRANSACTION = new SqlError([1792, '25006'], 'Cannot execute statement in a READ ONLY transaction');
/** A replica may say these only because it is behind, or lacks something that is in the primary's connection. */
const REPLICA_ERRORS = new Set([1044, 1049, 1054, 1142, 1143, 1146, 1243, 1290, 1305, 1356]);
const PAUSE_MS = 100;
const UNSURE = 'Its last statement may or may not have been committed';

/**
 * What a readwritesplit session does when a server fails it. The one rule above all: a statement that reached a server
 * and may have committed there is never sent again, nor is its transaction replayed.
 */
export class Recovery {
  private isOpen = false;

  constructor(private readonly session: SplitSession) {}

  /** Makes the session's first connection: to the primary, or failing that to a replica where the settings allow. */
  async logIn(): Promise<Buffer> {
    const { links, settings, routing } = this.session;
    const needsPrimary = settings.master_failure_mode === 'fail_instantly';
    const primary = (): Link | undefined => links.toPrimary();
    const replicas = needsPrimary ? [] : routing.cluster.servers.map(() => () => links.toReader());
    let failure: SqlError | undefined;
    for (const connect of settings.lazy_connect ? [...replicas, primary] : [primary, ...replicas]) {
      const link = this.session.isClosed ? undefined : connect();
      try {
        const ok = await link?.loggedIn;
        if (link?.failure !== undefined) throw link.failure;
        this.isOpen = ok !== undefined;
        if (ok !== undefined) return ok;
      } catch (error) {
        // A replica may only be late with a new account or database.
        if (isRefusal(error) && link?.isPrimary) throw error;
        const message = `Cannot connect to server '${link?.server.name}': ${messageOf(error)}`;
        failure ??= error instanceof SqlError ? error : new SqlError(ServerError.UNKNOWN, message);
      }
    }
    throw failure ?? new SqlError(ServerError.UNKNOWN, this.lackOf(needsPrimary ? 'primary' : 'primary or replica'));
  }

  onReview(): void {
    const { settings, routing, transaction, job, client } = this.session;
    const isAtWork = transaction.link !== undefined || job !== undefined;
    if (settings.master_failure_mode === 'fail_instantly' && routing.cluster.primary === undefined && !isAtWork)
      client.abort(new SqlError(ServerError.CONNECTION_KILLED, this.lackOf('primary')));
  }

  /** A connection has closed. If a job was on it, `onFailed` follows. */
  onClose(link: Link, error: Error): void {
    const { state, transaction, settings, routing, client, job, isClosed } = this.session;
    if (isClosed || !this.isOpen) return;
    const isChange = error instanceof ServerChange;
    if (!isChange && job?.link === link) routing.cluster.refresh();
    const irreplaceable = link.isPrimary ? state.irreplaceable : undefined;
    const replayObstacle = link === transaction.link ? transaction.replayObstacle : undefined;
    const failsInstantly =
      link.isPrimary && settings.master_failure_mode === 'fail_instantly' && !(isChange && routing.cluster.primary);
    const reason =
      (client.isBeingKilled && 'The session was killed') ||
      (irreplaceable !== undefined && `The session had ${irreplaceable} there`) ||
      (replayObstacle !== undefined && `Its transaction cannot be replayed: ${replayObstacle}`) ||
      (failsInstantly && 'master_failure_mode is fail_instantly');
    const isUnsure = job?.link === link && transaction.mayHaveCommitted(job);
    if (reason === false) state.lose(link);
    else client.abort(lossOf(link.server, error, isUnsure ? UNSURE : reason));
  }

  onFailed(job: Job, error: Error, wasSent: boolean): void {
    const { session } = this;
    const { transaction, settings, client, links, routing } = session;
    const link = job.link as Link;
    if (session.isClosed) return;
    const isAlone = link !== transaction.link;
    const isRead = job.traits.kind === 'read';
    if (wasSent && transaction.mayHaveCommitted(job)) return client.abort(lossOf(link.server, error, UNSURE));
    if (wasSent && isAlone && isRead && !settings.retry_failed_reads)
      return client.abort(lossOf(link.server, error, 'retry_failed_reads is off'));
    // A statement that brings servers down must not be sent round for ever.
    if (wasSent && isAlone && ++job.failures > routing.cluster.servers.length + 1)
      return client.abort(lossOf(link.server, error, `The statement has failed ${job.failures} times`));
    if (wasSent && isAlone && isRead) routing.counters.retried_reads++;
    this.noteFailure(job, link, error);
    if (!link.isPrimary && !(error instanceof ServerChange)) links.avoid(link.server);
    session.after(job, Promise.resolve());
  }

  remedyFor(job: Job, reply: ReplySummary): (() => void) | undefined {
    const { session } = this;
    const { request, traits } = job;
    const link = job.link as Link;
    const isInTransaction = session.transaction.link !== undefined;
    const wasSentThere = job.needsPrimary || request.hint?.servers !== undefined || request.hint?.role !== undefined;
    const mayMove =
      !link.isPrimary && !isInTransaction && !wasSentThere && (traits.kind === 'read' || traits.kind === 'state');
    if (mayMove && REPLICA_ERRORS.has(reply.errorCode) && session.links.toPrimary() !== undefined)
      return () => {
        // A read can write, through a view that calls a function.
        if (reply.errorCode === READ_ONLY[0]) job.traits = { ...traits, kind: 'write' };
        job.needsPrimary = true;
        session.dispatch(job);
      };

    const refusal = request.isExecution ? link.refusalOf(request) : undefined;
    const isReadOnly =
      (refusal?.message ?? reply.errorMessage).includes('--read-only') &&
      (refusal?.kind[0] ?? reply.errorCode) === READ_ONLY[0];
    // The client asked for a read-only transaction, not for a read-only server.
    if (isReadOnly && isInTransaction && !link.isPrimary) return () => session.refuse(job, IN_READ_ONLY_TRANSACTION);
    if (refusal !== undefined) return () => session.refuse(job, refusal);

    // Both of these errors undo the statement, a COMMIT too. A primary says the first while it is being replaced.
    const isDemoted =
      isReadOnly && session.settings.delayed_retry && (traits.kind === 'write' || traits.kind === 'commit');
    const isDeadlock =
      reply.errorCode === DEADLOCK &&
      session.settings.transaction_replay_retry_on_deadlock &&
      isInTransaction &&
      traits.kind !== 'other';
    if (!link.isPrimary || !(isDemoted || isDeadlock) || !this.mayStartOver(job)) return undefined;
    return () => {
      job.link = undefined;
      if (isDemoted) session.routing.cluster.refresh();
      if (isInTransaction) link.close(new UserError(reply.errorMessage));
      session.after(job, sleep(isDemoted ? PAUSE_MS : 0));
    };
  }

  onNoServer(job: Job): void {
    const { session } = this;
    const { settings, links, client } = session;
    const obstacle = links.primaryObstacle;
    if (settings.delayed_retry && obstacle === undefined && this.hasTime(job))
      return session.after(job, this.pause(job));
    const message = obstacle ?? job.primaryFailure ?? this.lackOf('primary');
    if (settings.master_failure_mode !== 'error_on_write')
      return client.abort(new SqlError(ServerError.CONNECTION_KILLED, `The statement needs the primary. ${message}`));
    session.refuse(
      job,
      new SqlError(READ_ONLY, `The connection is read-only and cannot run this statement. ${message}`),
    );
  }

  /** Runs the transaction that `lost` held on another connection. Throws the error to end the session with. */
  async replay(job: Job, lost: Link): Promise<void> {
    const { session } = this;
    const { transaction, settings, choice, links } = session;
    if (job.traits.kind === 'rollback' && !/\bCHAIN\b/i.test(job.request.sql ?? '')) return transaction.forget();
    let trouble = 'no server came in time';
    const maxAttempts = settings.transaction_replay_timeout > 0 ? Infinity : settings.transaction_replay_attempts;
    while (!session.isClosed && this.hasTime(job) && job.failures < maxAttempts) {
      const link = lost.isPrimary || job.needsPrimary ? choice.primary(job) : choice.reader(job);
      if (link !== undefined) {
        job.failures++;
        const isSame = await this.replayOn(job, link).catch((error: unknown) => void (trouble = messageOf(error)));
        if (isSame) return;
        if (isSame === false) trouble = 'it gave other results the second time';
        if (!link.isPrimary) links.avoid(link.server);
        link.close(new UserError(trouble));
        if (isSame === false && !settings.transaction_replay_retry_on_mismatch) break;
      }
      await this.pause(job);
    }
    throw lossOf(lost.server, lost.failure, `Its transaction is rolled back, and replaying it failed: ${trouble}`);
  }

  private async replayOn(job: Job, link: Link): Promise<boolean> {
    const { session } = this;
    if (!session.transaction.canReplayOn(link)) throw new UserError('the connection has later state');
    if (!link.isPrimary) await session.synchronize(job, link);
    if (!link.isPrimary && job.needsPrimary) throw new UserError('the replica is behind');
    return session.transaction.replayOn(link);
  }

  private mayStartOver(job: Job): boolean {
    const { transaction, state, settings } = this.session;
    const mayReconnect = settings.master_reconnection && settings.master_failure_mode !== 'fail_instantly';
    const isRecorded = transaction.link === undefined || transaction.replayObstacle === undefined;
    return mayReconnect && isRecorded && state.irreplaceable === undefined && this.hasTime(job);
  }

  /** A connection that had worked may only have gone stale, so a new one is worth trying at once. */
  private noteFailure(job: Job, link: Link, error: Error): void {
    if (link.isPrimary && (link.threadId === 0 || job.hasLostPrimary))
      job.primaryFailure = `Server '${link.server.name}' failed: ${messageOf(error)}`;
    job.hasLostPrimary ||= link.isPrimary;
  }

  private hasTime(job: Job): boolean {
    job.deadline ||= performance.now() + this.session.settings.delayed_retry_timeout;
    return performance.now() < job.deadline;
  }

  private async pause(job: Job): Promise<void> {
    await sleep(PAUSE_MS);
    if (this.hasTime(job)) job.primaryFailure = undefined;
  }

  private lackOf(wanted: string): string {
    return describeLack(wanted, this.session.routing.cluster.servers);
  }
}
