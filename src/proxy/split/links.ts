import { UserError } from '../../base/errors.js';
import type { Server } from '../../cluster/server.js';
import type { BackendAccount } from '../backend-login.js';
import { isWithinLag } from '../servers.js';
import type { History } from './history.js';
import { Link } from './link.js';
import type { SplitRouting } from './routing.js';
import type { SplitSettings } from './settings.js';

/** How long a session leaves a replica alone after a failure there. */
const AVOID_MS = 1000;
const SLACK = 8;

/** One session's connections, and the choice among them. */
export class Links {
  /** Never changed in place: a connection may close while they are walked. */
  all: Link[] = [];
  primary: Link | undefined = undefined;
  private hasLostPrimary = false;
  private avoidedUntil: Map<Server, number> | undefined = undefined;
  private reads = 0;

  constructor(
    private readonly account: BackendAccount,
    private readonly settings: SplitSettings,
    private readonly routing: SplitRouting,
    private readonly history: History,
    private readonly onClose: (link: Link, error: Error) => void,
  ) {}

  /** Why waiting will not bring a connection to a primary. */
  get primaryObstacle(): string | undefined {
    if (this.primary !== undefined && this.primary.server === this.routing.cluster.primary) return undefined;
    if (!this.history.isWhole) return "The session's state is past max_sescmd_history, so it cannot connect anew.";
    return this.hasLostPrimary && !this.settings.master_reconnection ? 'master_reconnection is off.' : undefined;
  }

  toPrimary(): Link | undefined {
    const server = this.routing.cluster.primary;
    if (this.primary !== undefined) return this.primary.server === server ? this.primary : undefined;
    if (!server?.takesConnections || this.primaryObstacle !== undefined) return undefined;
    return (this.primary = this.connect(server, true));
  }

  /** The best replica, or the primary where `master_accept_reads` lets it compete. */
  toReader(maxLagMs = this.settings.max_replication_lag, named?: readonly string[]): Link | undefined {
    const takesPrimary = named !== undefined || this.settings.master_accept_reads;
    let best: Server | undefined;
    let bestScore = 0;
    let bestTurn = 0;
    let usual: Link | undefined;
    let operations = 0;
    for (const server of this.routing.cluster.servers) {
      if (named !== undefined && !named.includes(server.name)) continue;
      if (!(server.isSlave || (server.isMaster && takesPrimary)) || !isWithinLag(server, maxLagMs)) continue;
      const link = this.linkTo(server);
      if (link === undefined && !this.mayConnect(server)) continue;
      if (link?.lastRead === this.reads) usual = link;
      operations += server.activeOperations;
      const score = this.scoreOf(server, link);
      const turn = link?.lastRead ?? this.turnOfUnconnected(server);
      if (best !== undefined && (server.rank - best.rank || score - bestScore || turn - bestTurn) >= 0) continue;
      best = server;
      bestScore = score;
      bestTurn = turn;
    }
    if (best === undefined) return undefined;
    if (usual !== undefined && operations > 1 && this.isNearlyAsGood(usual.server, best)) return usual;
    const link = this.linkTo(best) ?? (best.isMaster ? this.toPrimary() : this.connect(best, false));
    if (link !== undefined) link.lastRead = ++this.reads;
    return link;
  }

  /** Opens the first connections to replicas, without waiting for them. */
  openReplicas(): void {
    const { slave_connections, max_replication_lag } = this.settings;
    const replicas = this.routing.cluster.servers
      .filter((server) => server.isSlave && isWithinLag(server, max_replication_lag))
      .sort((a, b) => a.rank - b.rank || a.connections - b.connections);
    for (const server of replicas.slice(0, slave_connections))
      if (server.rank === replicas[0].rank && !this.linkTo(server) && this.mayConnect(server))
        this.connect(server, false);
  }

  avoid(server: Server): void {
    (this.avoidedUntil ??= new Map()).set(server, performance.now() + AVOID_MS);
  }

  /**
   * Closes the connections whose servers no longer suit them. One that is at work, or that holds the transaction,
   * may finish unless its server is down or another has become the primary. Returns whether any such is left.
   */
  closeUnsuited(transaction: Link | undefined): boolean {
    const { servers, primary } = this.routing.cluster;
    let isUnfinished = false;
    for (const link of this.all) {
      const { server } = link;
      const isReplaced = link.isPrimary && primary !== undefined && primary !== server;
      const isSuited = servers.includes(server) && (link.isPrimary ? server.isUsable && !isReplaced : server.isSlave);
      if (isSuited) continue;
      const mayFinish = !link.isIdle || (link === transaction && (!isReplaced || server.inMaintenance));
      if (server.isRunning && mayFinish) isUnfinished = true;
      else link.close(new ServerChange(server));
    }
    return isUnfinished;
  }

  /** Under load the counts change from moment to moment, and following each change makes every server slower. */
  private isNearlyAsGood(usual: Server, best: Server): boolean {
    const countsOperations = this.settings.slave_selection_criteria === 'least_current_operations';
    return countsOperations && usual.rank === best.rank && usual.activeOperations <= 2 * best.activeOperations + SLACK;
  }

  private linkTo(server: Server): Link | undefined {
    for (const link of this.all) if (link.server === server && link.isPrimary === server.isMaster) return link;
    return undefined;
  }

  private mayConnect(server: Server): boolean {
    if (!server.takesConnections || !this.history.isWhole) return false;
    if ((this.avoidedUntil?.get(server) ?? 0) > performance.now()) return false;
    if (server.isMaster) return this.primary === undefined && this.primaryObstacle === undefined;
    return this.replicaCount < this.settings.max_slave_connections;
  }

  private get replicaCount(): number {
    return this.all.length - (this.primary === undefined ? 0 : 1);
  }

  /** Among equals it is first if the session wants more connections, or else last; then the least used is first. */
  private turnOfUnconnected({ connections }: Server): number {
    const wantsMore = !this.settings.lazy_connect && this.replicaCount < this.settings.slave_connections;
    return wantsMore ? -1 / (connections + 1) : this.reads + 1 + connections;
  }

  private scoreOf(server: Server, link: Link | undefined): number {
    // A session does not count its own connection, or it would always prefer a server that it does not use.
    const own = link === undefined ? 0 : 1;
    switch (this.settings.slave_selection_criteria) {
      case 'least_current_operations':
        return server.activeOperations;
      case 'least_behind_master':
        return server.isMaster ? 0 : (server.seen.lagSeconds ?? Number.MAX_SAFE_INTEGER);
      case 'least_global_connections':
        return server.connections - own;
      case 'least_router_connections':
        return this.routing.loadOf(server).connections - own;
      case 'adaptive_routing':
        // The average fades, so that a server which was slow once is tried again.
        return (this.routing.loadOf(server).responseMs *= 0.999) * (server.activeOperations + 1);
    }
  }

  private connect(server: Server, isPrimary: boolean): Link {
    const link = new Link(server, this.account, isPrimary, this.routing.loadOf(server), this.forget);
    this.all = [...this.all, link];
    return link;
  }

  private readonly forget = (link: Link, error: Error): void => {
    this.all = this.all.filter((other) => other !== link);
    if (link === this.primary) {
      this.primary = undefined;
      this.hasLostPrimary ||= link.threadId !== 0;
    }
    if (!link.isPrimary && link.threadId === 0) this.avoid(link.server);
    this.onClose(link, error);
  };
}

/** The reason for closing a connection that worked. */
export class ServerChange extends UserError {
  constructor(server: Server) {
    super(`its state is now ${server.state}`);
  }
}
