import { Command } from '../../mysql/protocol.js';
import type { Hint } from '../request.js';
import type { Job } from './job.js';
import type { Link } from './link.js';
import type { Links } from './links.js';
import type { SessionState } from './session-state.js';
import type { SplitSettings } from './settings.js';
import type { Transaction } from './transaction.js';

/** Decides where each request of a session goes. */
export class Choice {
  /** Where the last statement ran. */
  last: Link | undefined = undefined;

  constructor(
    private readonly settings: SplitSettings,
    private readonly links: Links,
    private readonly state: SessionState,
    private readonly transaction: Transaction,
  ) {}

  /** Gives nothing if the server that it needs is not to be had. */
  linkFor(job: Job): Link | undefined {
    const { request, traits } = job;
    const { state, transaction } = this;
    if (request.command === Command.STMT_FETCH || request.command === Command.STMT_RESET) {
      const cursor = ifOpen(state.statements.get(request.statementId)?.executedOn);
      if (cursor !== undefined) return cursor;
    }
    if (traits.kind === 'diagnostic' && request.hint?.servers === undefined && ifOpen(this.last)) return this.last;
    if (transaction.link !== undefined) {
      const mustLeave = traits.kind === 'primary-read' && !transaction.link.isPrimary;
      return mustLeave ? this.primary(job) : transaction.link;
    }
    if (job.needsPrimary || state.needsPrimary) return this.primary(job);
    if (request.hint !== undefined && transaction.isAutocommit) {
      const hinted = this.hinted(job, request.hint);
      if (hinted !== undefined || request.hint.role === 'master') return hinted;
    }
    switch (traits.kind) {
      case 'read':
      case 'diagnostic':
        // Without autocommit a read begins a transaction, which may go on to write.
        return transaction.isAutocommit && state.allowsReplicaRead(request, traits)
          ? this.reader(job)
          : this.primary(job);
      case 'begin':
      case 'begin-read-only': {
        const isReadOnly = traits.kind === 'begin-read-only' || state.isReadOnly;
        return isReadOnly && state.allowsReplicaTransaction ? this.reader(job) : this.primary(job);
      }
      case 'state':
      case 'commit':
      case 'rollback':
        return this.needsNoPrimary(job) ? this.any(job) : this.primary(job);
      default:
        return this.primary(job);
    }
  }

  primary(job: Job): Link | undefined {
    return job.primaryFailure === undefined ? this.links.toPrimary() : undefined;
  }

  reader(job: Job): Link | undefined {
    const maxLag = job.request.hint?.maxLagSeconds;
    return this.links.toReader(maxLag === undefined ? undefined : maxLag * 1000) ?? this.primary(job);
  }

  /** The primary's answer is the one that counts, but a session can do without. */
  private any(job: Job): Link | undefined {
    const { links } = this;
    const isLazy = this.settings.lazy_connect && links.primary === undefined;
    if (isLazy && job.request.command !== Command.STMT_PREPARE) return links.all[0] ?? this.reader(job);
    return this.primary(job) ?? links.toReader();
  }

  private needsNoPrimary({ traits }: Job): boolean {
    if (traits.repeatable !== undefined) return this.state.variables.areShared(traits.readsVariables);
    return traits.effects.length === 0 && traits.assignsVariables.length === 0;
  }

  private hinted(job: Job, { role, servers }: Hint): Link | undefined {
    if (role === 'master') return this.primary(job);
    // State must reach the primary, wherever the statements around it are sent.
    if (job.traits.kind === 'state' || this.state.isUnrepeatable(job.traits)) return undefined;
    if (servers !== undefined) return this.links.toReader(0, servers);
    if (role === 'last') return ifOpen(this.last);
    return role === 'slave' ? this.reader(job) : undefined;
  }
}

function ifOpen(link: Link | undefined): Link | undefined {
  return link?.failure === undefined ? link : undefined;
}
