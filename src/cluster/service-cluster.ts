import type { Logger } from '../base/log.js';
import { Wakeup } from '../base/waiting.js';
import type { Login } from '../mysql/connect.js';
import type { Cluster, SourceLease } from './cluster.js';
import type { Monitor } from './monitor.js';
import { Probe } from './probe.js';
import type { Server } from './server.js';
import { Topology } from './topology.js';

const ONE_LOOK = { connectMs: 3000, readMs: 3000, attempts: 1 };
const PLAIN_RULES = { patienceMs: 0, assume_unique_hostnames: true, master_conditions: [], slave_conditions: [] };

export class ServiceCluster implements Cluster {
  servers: readonly Server[] = [];
  /** Why `acquireSource` is waiting, while it is. */
  waitingFor?: string;
  private monitors: readonly Monitor[] = [];
  private subscriptions: (() => void)[] = [];
  private readonly listeners = new Set<() => void>();
  private readonly wakeup = new Wakeup();
  private endLease?: () => void;
  private lastSource?: Server;

  constructor(
    private readonly account: { readonly user?: string; readonly password?: string },
    private readonly log: Logger,
  ) {}

  get primary(): Server | undefined {
    return this.servers.find((server) => server.isMaster);
  }

  get holdsLocks(): boolean {
    return this.monitors.every((monitor) => monitor.holdsLocks);
  }

  /** `monitors` are those that watch any of the servers. */
  link(servers: readonly Server[], monitors: readonly Monitor[]): void {
    for (const unsubscribe of this.subscriptions) unsubscribe();
    this.servers = servers;
    this.monitors = monitors;
    this.subscriptions = servers.map((server) => server.onChange(() => this.announce()));
    this.announce();
  }

  login(server: Server): Login {
    return { ...server.endpoint, user: this.account.user ?? '', password: this.account.password ?? '' };
  }

  onChange(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  changed(signal?: AbortSignal): Promise<void> {
    return this.wakeup.wait(signal);
  }

  refresh(): void {
    for (const monitor of this.monitors) monitor.refresh();
  }

  async acquireSource(signal: AbortSignal, { cooperative = false } = {}): Promise<SourceLease | undefined> {
    if (this.endLease) this.refresh();
    this.endLease?.();
    try {
      while (!signal.aborted) {
        const isStandby = cooperative && !this.holdsLocks;
        const server = isStandby ? undefined : (this.evidentSource() ?? (await this.askServers()));
        if (signal.aborted) break;
        if (server) return this.lease(server, signal, cooperative);
        this.noteWait(isStandby ? 'the cooperative locks' : 'a server in the state Master');
        await this.changed(signal);
      }
      return undefined;
    } finally {
      this.waitingFor = undefined;
    }
  }

  private noteWait(what: string): void {
    const hasLooked = this.monitors.every((monitor) => monitor.ticks > 0);
    if (!hasLooked || what === this.waitingFor) return;
    this.waitingFor = what;
    this.log.info(`Waiting for ${what}`);
  }

  /** The source, where the list and the servers' states settle it. */
  private evidentSource(): Server | undefined {
    const { servers } = this;
    if (servers.length === 1) return servers[0].inMaintenance ? undefined : servers[0];
    // A list that leaves the primary out is meant to spare it.
    const sparesPrimary = this.monitors.some(({ head }) => head !== undefined && !servers.includes(head));
    const replicas = sparesPrimary ? servers.filter((server) => server.isSlave) : [];
    return this.primary ?? replicas.find((server) => server === this.lastSource) ?? replicas[0];
  }

  /** With no monitor, one look at each server finds the head. If it is down, connecting to it shows why. */
  private async askServers(): Promise<Server | undefined> {
    if (this.monitors.length > 0) return undefined;
    const members = this.servers.filter((server) => server.isUsable).map((server) => ({ server, probe: new Probe() }));
    await Promise.all(members.map(({ server, probe }) => probe.look(this.login(server), ONE_LOOK)));
    for (const { probe } of members) probe.close();
    const last = members.findIndex(({ server }) => server === this.lastSource);
    // If none answers, perhaps for want of a grant, each gets its turn.
    if (!members.some(({ probe }) => probe.isUp)) return members[(last + 1) % members.length]?.server;
    return (new Topology(members, PLAIN_RULES).chooseHead(members[last]) ?? members[0]).server;
  }

  private lease(server: Server, signal: AbortSignal, cooperative: boolean): SourceLease {
    const controller = new AbortController();
    const { endpoint } = server;
    const end = (): void => {
      unsubscribe();
      signal.removeEventListener('abort', end);
      controller.abort();
    };
    const unsubscribe = this.onChange(() => {
      const isStillOurs = this.servers.includes(server) && !server.inMaintenance && server.endpoint === endpoint;
      if (!isStillOurs || (cooperative && !this.holdsLocks) || (this.evidentSource() ?? server) !== server) end();
    });
    signal.addEventListener('abort', end);
    this.endLease = end;
    this.lastSource = server;
    return { server, login: this.login(server), signal: controller.signal };
  }

  private announce(): void {
    for (const listener of [...this.listeners]) {
      try {
        listener();
      } catch (error) {
        this.log.error({ err: error }, 'Could not follow a change of the servers');
      }
    }
    this.wakeup.wake();
  }
}
