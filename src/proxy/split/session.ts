import { Command, ServerError, SqlError } from '../../mysql/protocol.js';
import { statusOf } from '../backend-login.js';
import type { ReplySummary } from '../reply-tracker.js';
import { Request } from '../request.js';
import { answer, asSqlError, DISCARD, type Client, type ReplySink, type RouterSession } from '../stage.js';
import { CausalReads } from './causal-reads.js';
import { Choice } from './choice.js';
import { History } from './history.js';
import { Job, type JobOwner } from './job.js';
import type { Link } from './link.js';
import { Links } from './links.js';
import { Recovery } from './recovery.js';
import type { SplitRouting } from './routing.js';
import { SessionState } from './session-state.js';
import type { SplitSettings } from './settings.js';
import { isBegin, Transaction } from './transaction.js';

const INTERRUPTED = new SqlError([1317, '70100'], 'Query execution was interrupted');
const NO_CURSOR = [1421, 'HY000'] as const;
const COMMIT = Request.of(Command.QUERY, 'COMMIT AND NO CHAIN NO RELEASE');

/** One client of a readwritesplit service. With nothing in the way, a request is sent before `route` returns. */
export class SplitSession implements RouterSession, JobOwner {
  readonly links: Links;
  readonly state: SessionState;
  readonly transaction: Transaction;
  readonly choice: Choice;
  readonly causal: CausalReads;
  job: Job | undefined = undefined;
  isClosed = false;
  private readonly history = new History();
  private readonly recovery: Recovery;
  private needsReview = false;

  constructor(
    readonly client: Client,
    readonly settings: SplitSettings,
    readonly routing: SplitRouting,
  ) {
    const { history } = this;
    this.recovery = new Recovery(this);
    this.links = new Links(client.account, settings, routing, history, (link, error) =>
      this.recovery.onClose(link, error),
    );
    this.state = new SessionState(client, settings, history, this.links);
    this.transaction = new Transaction(settings, history, this.state, routing.counters);
    this.choice = new Choice(settings, this.links, this.state, this.transaction);
    this.causal = new CausalReads(settings, client.hasChangedUser);
  }

  get backends(): readonly Link[] {
    return this.links.all;
  }

  get home(): Link | undefined {
    return this.links.primary;
  }

  async open(): Promise<Buffer> {
    const ok = await this.recovery.logIn();
    this.transaction.status = statusOf(ok);
    if (!this.settings.lazy_connect && !this.isClosed) this.links.openReplicas();
    return ok;
  }

  route(request: Request, sink: ReplySink): void {
    this.routing.queries++;
    if (request.prepare !== undefined)
      request.prepare = this.state.statements.get(request.statementId)?.prepare ?? request.prepare;
    if (request.command === Command.STMT_CLOSE) {
      this.transaction.noteClose(request);
      return this.state.closeStatement(request);
    }
    if (this.needsReview) this.review();
    const traits = this.state.traitsOf(request);
    // With no transaction to commit, SET autocommit=1 is a setting like any other.
    const isSetting = traits.repeatable !== undefined && this.transaction.link === undefined;
    this.job = new Job(request, isSetting ? { ...traits, kind: 'state' } : traits, sink, this);
    this.dispatch(this.job);
  }

  review(): void {
    this.needsReview = this.links.closeUnsuited(this.transaction.link);
    this.recovery.onReview();
  }

  interrupt(): void {
    if (this.job !== undefined) this.job.isInterrupted = true;
  }

  close(): void {
    this.isClosed = true;
    for (const link of this.links.all) link.close();
  }

  /** Sends the job on its way, or starts what must happen first and comes back here. */
  dispatch(job: Job): void {
    if (this.isClosed) return;
    const { request, traits } = job;
    const { transaction, state, causal } = this;
    job.link = undefined;
    if (job.isInterrupted) return this.refuse(job, INTERRUPTED);
    if (transaction.link?.failure !== undefined) return this.after(job, this.recovery.replay(job, transaction.link));
    if (transaction.link?.isPrimary === false && isBegin(traits.kind)) {
      // BEGIN ends the transaction that is open, and the new one may belong elsewhere.
      transaction.link.send(COMMIT, DISCARD);
      transaction.forget();
    }
    if (state.variables.hasStranded && transaction.link === undefined && traits.kind !== 'diagnostic')
      return this.after(job, state.shareStranded());

    const link = this.choice.linkFor(job);
    if (link === undefined) return this.recovery.onNoServer(job);
    const readsReplica = !link.isPrimary && transaction.link === undefined && readsData(job);
    if (readsReplica && (causal.needsPosition(job) || causal.isBehind(link)))
      return this.after(job, this.synchronize(job, link));
    const error = this.objectionTo(job, link);
    if (error !== undefined) return this.refuse(job, error);

    link.catchUp(this.history.entries, this.history.serial);
    if (request.isExecution) this.prepareOn(link, job);
    if (link.isPrimary && (traits.kind === 'write' || traits.kind === 'other')) causal.hasWritten = true;
    if (this.settings.slave_selection_criteria === 'adaptive_routing') job.startedAt = performance.now();
    transaction.before(job, link);
    job.sendTo(link);
  }

  /** Dispatches the job again once `step` is done, unless that has settled it. */
  after(job: Job, step: Promise<void>): void {
    step
      .then(() => (this.job === job ? this.dispatch(job) : undefined))
      .catch((error: unknown) => this.client.abort(asSqlError(error)));
  }

  /** Answers with an error, which leaves the session as it was. */
  refuse(job: Job, error: SqlError): void {
    this.job = undefined;
    if (job.hasDelivered) this.client.abort(error);
    else answer(job.request, job.sink, error);
  }

  /** Brings a replica up to the session's writes, or else marks the job for the primary. */
  async synchronize(job: Job, replica: Link): Promise<void> {
    const { causal } = this;
    if (causal.needsPosition(job)) {
      const primary = this.choice.primary(job);
      if (primary !== undefined) await causal.learnPosition(job, primary).catch(() => undefined);
      if (causal.needsPosition(job)) return void (job.needsPrimary = true);
    }
    if (!causal.isBehind(replica) || (await causal.waitFor(replica).catch(() => false))) return;
    if (replica.failure !== undefined) return this.links.avoid(replica.server);
    this.routing.counters.causal_read_fallbacks++;
    job.needsPrimary = true;
  }

  onAnswered(job: Job, reply: ReplySummary): void {
    const { request, traits } = job;
    const link = job.link as Link;
    this.job = undefined;
    this.transaction.after(job, link, reply);
    const isShared = this.state.apply(request, traits, link, reply);
    if (request.command === Command.QUERY || request.isExecution || reply.errorCode !== 0) this.choice.last = link;

    const { counters } = this.routing;
    if (isShared) counters.route_all++;
    else if (link.isPrimary) counters.route_master++;
    else counters.route_slave++;
    if (traits.kind === 'write' || traits.kind === 'other') link.load.writes++;
    else link.load.reads++;
    if (job.startedAt > 0 && traits.kind === 'read')
      link.load.responseMs += (performance.now() - job.startedAt - link.load.responseMs) / 8;
    // Later, so that the client has this reply first.
    if (this.needsReview) queueMicrotask(() => this.review());
  }

  remedyFor(job: Job, reply: ReplySummary): (() => void) | undefined {
    return this.recovery.remedyFor(job, reply);
  }

  onFailed(job: Job, error: Error, wasSent: boolean): void {
    this.recovery.onFailed(job, error, wasSent);
  }

  onDiverged(): void {
    const message = 'A server was lost in the middle of a result, and the next gave a different one';
    this.client.abort(new SqlError(ServerError.CONNECTION_KILLED, message));
  }

  private objectionTo({ request, traits }: Job, link: Link): SqlError | undefined {
    const { state } = this;
    const lost = traits.readsVariables.length > 0 ? state.variables.findLost(traits) : undefined;
    if (lost !== undefined)
      return new SqlError(ServerError.UNKNOWN, `The value of ${lost} was lost with the connection to a server`);
    if (request.command === Command.STMT_FETCH && state.statements.get(request.statementId)?.executedOn !== link)
      return new SqlError(NO_CURSOR, `The statement (${request.statementId}) has no open cursor`);
    if (link.isPrimary || traits.effects.length === 0 || !state.isUnrepeatable(traits)) return undefined;
    const message = 'This would change the session on one replica only. Run it outside the read-only transaction';
    return new SqlError(ServerError.NOT_SUPPORTED, message);
  }

  private prepareOn(link: Link, { request, traits }: Job): void {
    const statement = this.state.statements.get(request.statementId);
    if (statement === undefined) return;
    statement.executedOn = link;
    // After a USE or a new sql_mode the same text could mean something else. The primary then answers in the end.
    if (statement.contextSerial === this.history.contextSerial || (traits.kind !== 'read' && !link.isPrimary))
      link.prepare(statement.prepare);
  }
}

function readsData({ request, traits: { kind } }: Job): boolean {
  return kind === 'read' ? request.command !== Command.STMT_FETCH : isBegin(kind);
}
