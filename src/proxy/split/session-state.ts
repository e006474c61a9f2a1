import { Command } from '../../mysql/protocol.js';
import { quoteName } from '../../sql/quote.js';
import { combine } from '../classify/classify.js';

import { LAST_INSERT_ID, OPAQUE, plain, type Effect, type Repeatable, type Traits } from '../classify/traits.js';
import type { ReplySummary } from '../reply-tracker.js';
import { ARGUMENTS, Request } from '../request.js';
import { DISCARD, type Client } from '../stage.js';
import type { History } from './history.js';
import type { Link } from './link.js';
import type { Links } from './links.js';
import type { SplitSettings } from './settings.js';
import { TemporaryTables } from './temporary-tables.js';
import { Variables } from './variables.js';

export interface Statement {
  /** As it came through the filters. */
  readonly prepare: Request;
  /** The history's `contextSerial` when it was prepared. */
  readonly contextSerial: number;
  /** Where its cursor is, if it has one. */
  executedOn: Link | undefined;
}

const PREPARING = plain('state');
const AS_PREPARED: Repeatable = { setsContext: false, needs: 'context' };

/** What a session has left in its connections: the part that all can be given, and the part that only the primary has. */
export class SessionState {
  variables = new Variables();
  readonly statements = new Map<number, Statement>();
  /** From SET SESSION TRANSACTION. */
  isReadOnly = false;
  private isSerializable = false;
  private readonly namedStatements = new Map<string, Traits>();
  private readonly temporaryTables: TemporaryTables;
  private namedLocks = 0;
  private hasTableLocks = false;
  /** Its database has been dropped, or was chosen in a way that the history does not hold. */
  private hasLostDatabase = false;
  /** Has state that nobody can give to another connection. */
  private isPinned = false;

  constructor(
    private readonly client: Client,
    private readonly settings: SplitSettings,
    private readonly history: History,
    private readonly links: Links,
  ) {
    this.temporaryTables = new TemporaryTables(client);
  }

  /** The traits of what the request will do in this session. */
  traitsOf(request: Request): Traits {
    if (request.command === Command.STMT_PREPARE) return PREPARING;
    const { traits } = request;
    return traits.executes === undefined
      ? traits
      : combine(this.namedStatements.get(traits.executes) ?? OPAQUE, traits);
  }

  get needsPrimary(): boolean {
    return this.isPinned || this.hasTableLocks || this.isSerializable || this.hasLostDatabase;
  }

  /** Whether a replica would give this read the primary's answer. */
  allowsReplicaRead(request: Request, { readsVariables, assignsVariables }: Traits): boolean {
    if (assignsVariables.length > 0) return false;
    if (readsVariables.length > 0)
      if (this.settings.use_sql_variables_in === 'master' || !this.variables.areShared(readsVariables)) return false;
    return !this.temporaryTables.mayBeUsedBy(request);
  }

  /** Whether a whole transaction could run on a replica, whatever it will read. */
  get allowsReplicaTransaction(): boolean {
    return this.temporaryTables.isEmpty && !this.variables.anyOnPrimaryOnly;
  }

  /** Whether the statement changes its connection in a way that no other can be given. */
  isUnrepeatable(traits: Traits): boolean {
    return !this.isRepeatable(traits) && traits.effects.some(({ type }) => type === 'settings' || type === 'prepare');
  }

  /** What would be lost with the primary's connection, and so forbids replacing it. */
  get irreplaceable(): string | undefined {
    if (!this.temporaryTables.isEmpty && this.settings.strict_tmp_tables) return 'temporary tables';
    if (this.hasTableLocks || this.namedLocks > 0) return 'locks';
    return this.isPinned || this.hasLostDatabase ? 'state that cannot be set again' : undefined;
  }

  lose(link: Link): void {
    this.variables.lose(link);
    if (link.isPrimary) this.temporaryTables.clear();
  }

  closeStatement(request: Request): void {
    const prepare = this.statements.get(request.statementId)?.prepare;
    this.statements.delete(request.statementId);
    this.history.remove((entry) => entry.request === prepare);
    for (const link of this.links.all) link.closeStatement(request);
  }

  /** Notes what a request has done on `link`. Returns whether the other connections will be given it too. */
  apply(request: Request, traits: Traits, link: Link, reply: ReplySummary): boolean {
    const hasFailed = reply.errorCode !== 0;
    if (reply.hasInsertId && link.isPrimary) this.variables.assign(LAST_INSERT_ID, link);
    if (request.command === Command.STMT_PREPARE) return !hasFailed && this.addStatement(request, link);
    if (request.command === Command.RESET_CONNECTION) return !hasFailed && this.reset(request, link);
    if (traits.effects.length === 0 && traits.assignsVariables.length === 0) return false;

    const isShared = !hasFailed && this.isRepeatable(traits);
    // A failed SET has changed nothing, but a failed call or batch may have got anywhere.
    const isPartial = hasFailed && traits.effects.some(({ type }) => type === 'call' || type === 'multi-statement');
    if (!hasFailed || isPartial || traits.kind !== 'state')
      for (const name of traits.assignsVariables) this.variables.assign(name, isShared ? undefined : link);
    for (const effect of traits.effects) {
      if (!hasFailed) this.applyRelease(effect, link);
      if (!hasFailed || isPartial) this.applyHold(effect, link, isShared);
      else if (effect.type === 'prepare') this.deallocate(effect.name, link);
    }
    if (isShared && traits.repeatable !== undefined && !traits.effects.some(({ type }) => type === 'deallocate')) {
      const text = request.prepare?.bytes.subarray(ARGUMENTS);
      this.record(text === undefined ? request : Request.of(Command.QUERY, text), traits.repeatable, link);
    }
    return isShared;
  }

  /** Gives every connection the variables that a statement on a replica has set. */
  async shareStranded(): Promise<void> {
    for (const sql of await this.variables.fetchStranded()) {
      const request = Request.of(Command.QUERY, sql);
      this.record(request, { key: request.traits.repeatable?.key, setsContext: false, needs: 'nothing' });
    }
  }

  private isRepeatable({ repeatable, readsVariables }: Traits): boolean {
    return repeatable !== undefined && this.variables.areShared(readsVariables);
  }

  private addStatement(request: Request, link: Link): true {
    const { contextSerial } = this.history;
    this.statements.set(request.statementId, { prepare: request, contextSerial, executedOn: undefined });
    link.noteDone(request);
    this.record(request, AS_PREPARED, link);
    return true;
  }

  private record(request: Request, repeatable: Repeatable, doneOn?: Link): void {
    const { history, settings } = this;
    history.add(request, repeatable);
    if (doneOn !== undefined) doneOn.applied = history.serial;
    const limit = settings.disable_sescmd_history ? 0 : settings.max_sescmd_history || Infinity;
    const excess = request.command === Command.STMT_PREPARE ? [] : history.excess(limit);
    if (excess.length === 0) return;
    // This is the last moment at which a connection can be given everything.
    if (!settings.prune_sescmd_history) this.links.toPrimary();
    this.catchUpAll();
    history.remove((entry) => excess.includes(entry));
    history.isWhole &&= settings.prune_sescmd_history && !settings.disable_sescmd_history;
  }

  private catchUpAll(): void {
    for (const link of this.links.all) link.catchUp(this.history.entries, this.history.serial);
  }

  private reset(request: Request, link: Link): true {
    this.variables = new Variables();
    for (const collection of [this.statements, this.namedStatements, this.temporaryTables]) collection.clear();
    this.isReadOnly = this.isSerializable = this.hasTableLocks = this.isPinned = false;
    this.namedLocks = 0;
    this.history.reset(request);
    link.noteDone(request);
    link.applied = this.history.serial;
    // At once, because the primary may hold locks.
    this.catchUpAll();
    return true;
  }

  /** Effects that tie the session more closely to its connection. */
  private applyHold(effect: Effect, link: Link, isShared: boolean): void {
    switch (effect.type) {
      case 'settings':
        this.isPinned ||= !isShared;
        break;
      case 'use':
        if (!isShared) this.hasLostDatabase = true;
        break;
      case 'drop-database':
        this.hasLostDatabase ||= Buffer.from(effect.database, 'latin1').toString() === this.client.database;
        break;
      case 'characteristics':
        this.isReadOnly = effect.readOnly ?? this.isReadOnly;
        this.isSerializable = effect.serializable ?? this.isSerializable;
        break;
      case 'rename-table':
        if (this.temporaryTables.delete(effect.table)) this.temporaryTables.add(effect.to);
        break;
      case 'create-temporary':
        this.temporaryTables.add(effect.table);
        break;
      case 'lock-tables':
        this.hasTableLocks = true;
        break;
      case 'get-lock':
        this.namedLocks++;
        break;
      case 'call':
        if (link.isPrimary) this.variables.unshare();
        this.isPinned ||= this.settings.strict_sp_calls && link.isPrimary;
        break;
      case 'multi-statement':
        this.isPinned ||= this.settings.strict_multi_stmt && link.isPrimary;
        break;
      case 'prepare':
        if (!isShared) this.deallocate(effect.name, link);
        // Only the primary has one that is not shared, so it must not pass for a read.
        this.namedStatements.set(effect.name, isShared ? effect.inner : { ...effect.inner, kind: 'other' });
        break;
    }
  }

  private applyRelease(effect: Effect, link: Link): void {
    if (effect.type === 'drop-table') this.temporaryTables.delete(effect.table);
    else if (effect.type === 'unlock-tables') this.hasTableLocks = false;
    else if (effect.type === 'release-lock') this.namedLocks = Math.max(0, this.namedLocks - 1);
    else if (effect.type === 'release-all-locks') this.namedLocks = 0;
    else if (effect.type === 'deallocate') this.deallocate(effect.name, link);
    else if (effect.type === 'use') this.hasLostDatabase = false;
  }

  private deallocate(name: string, doneOn: Link): void {
    if (!this.namedStatements.delete(name)) return;
    this.history.remove(({ key }) => key === `PREPARE ${name}`);
    const request = Request.of(Command.QUERY, Buffer.from(`DEALLOCATE PREPARE ${quoteName(name)}`, 'latin1'));
    for (const link of this.links.all) if (link !== doneOn) link.send(request, DISCARD);
  }
}
