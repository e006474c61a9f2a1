import type { Logger } from '../base/log.js';
import { sleep } from '../base/waiting.js';
import { holdMajority, publishedPrimary, publishPrimary } from './cooperation.js';
import type { MonitorSettings } from './monitor-settings.js';
import { Probe, type ProbeOptions, type ServerFacts } from './probe.js';
import type { Server } from './server.js';
import { Topology } from './topology.js';

const SHORTEST_PAUSE_MS = 100;

interface Watched {
  readonly server: Server;
  readonly probe: Probe;
}

/** `module=mariadbmon`: looks at its servers in rounds and gives each its state. It changes nothing on them. */
export class Monitor {
  /** Rounds finished. */
  ticks = 0;
  /** The head of the cluster, even while it is down. */
  head?: Server;
  /** Called when another server becomes the head. */
  onNewHead?: () => void;
  private members: Watched[] = [];
  private hasMajority = false;
  private run?: { stop: AbortController; done: Promise<void> };
  private hurry = new AbortController();
  private lastRefresh = 0;

  constructor(
    readonly name: string,
    readonly settings: MonitorSettings,
    private readonly log: Logger,
  ) {}

  get servers(): Server[] {
    return this.members.map(({ server }) => server);
  }

  get state(): 'Running' | 'Stopped' {
    return this.run ? 'Running' : 'Stopped';
  }

  get isCooperative(): boolean {
    return this.settings.cooperative_monitoring_locks !== 'none';
  }

  get holdsLocks(): boolean {
    return !this.isCooperative || this.hasMajority;
  }

  factsOf(server: Server): ServerFacts | undefined {
    return this.members.find((member) => member.server === server)?.probe.facts;
  }

  watch(servers: readonly Server[]): void {
    const before = this.members;
    this.members = servers.map((server) => {
      const known = before.find((member) => member.server === server);
      if (known) return known;
      server.monitor = this.name;
      server.observe({ running: false });
      return { server, probe: new Probe() };
    });
    for (const { server, probe } of before.filter((member) => !this.members.includes(member))) {
      probe.close();
      server.monitor = undefined;
      server.observe({ running: true });
    }
    this.hurry.abort();
  }

  /** Resolves after the first round. */
  async start(): Promise<void> {
    if (this.run) return;
    const stop = new AbortController();
    const firstRound = this.round(stop.signal);
    this.run = { stop, done: firstRound.then(() => this.loop(stop.signal)) };
    await firstRound;
  }

  /** One round for a monitor that is not running. It takes no locks. */
  async survey(): Promise<void> {
    await this.round(new AbortController().signal, false);
    for (const { probe } of this.members) probe.close();
  }

  /** The servers keep their last states. The locks are given up. */
  async stop(): Promise<void> {
    const { run } = this;
    this.run = undefined;
    run?.stop.abort();
    this.hurry.abort();
    this.setMajority(false);
    await run?.done;
  }

  /** Brings the next round forward. Calls in quick succession count as one. */
  refresh(): void {
    if (Date.now() - this.lastRefresh < SHORTEST_PAUSE_MS * 5) return;
    this.lastRefresh = Date.now();
    this.hurry.abort();
  }

  private async loop(stop: AbortSignal): Promise<void> {
    while (!stop.aborted) {
      await sleep(SHORTEST_PAUSE_MS, stop);
      await sleep(this.settings.monitor_interval - SHORTEST_PAUSE_MS, this.hurry.signal);
      if (!stop.aborted)
        await this.round(stop).catch((error: unknown) => this.log.error({ err: error }, 'A round failed'));
    }
    for (const { probe } of this.members) probe.close();
  }

  private async round(stop: AbortSignal, usesLocks = this.isCooperative): Promise<void> {
    this.hurry = new AbortController();
    const { members, settings } = this;
    const probes = members.map(({ probe }) => probe);
    await Promise.all(members.map((member) => this.look(member)));

    const ofAll = settings.cooperative_monitoring_locks === 'majority_of_all';
    const hasMajority = usesLocks && (await holdMajority(probes, ofAll));
    const isStandby = usesLocks && !hasMajority;
    const agreed = isStandby ? await publishedPrimary(probes) : undefined;
    const topology = new Topology(members, {
      ...settings,
      patienceMs: (settings.failcount - 1) * settings.monitor_interval,
    });
    const head = topology.chooseHead(members.find((m) => (agreed ? m.probe === agreed : m.server === this.head)));
    if (usesLocks) await publishPrimary(probes, members.find((m) => hasMajority && m === head)?.probe);

    for (const { probe } of members.filter((member) => !this.members.includes(member))) probe.close();
    if (stop.aborted) return;
    const isAgreed = !isStandby || (agreed !== undefined && head?.probe === agreed);
    const changed = members.filter((member) => {
      const { server } = member;
      if (!this.members.includes(member)) return false;
      const before = server.seen;
      server.observe(topology.observe(member, head, isAgreed));
      const { running, role, error } = server.seen;
      return running !== before.running || role !== before.role || (error !== undefined && before.error === undefined);
    });
    this.ticks++;
    this.setMajority(hasMajority);
    this.setHead(head?.server);
    for (const { server } of changed) this.announce(server);
  }

  private look({ server, probe }: Watched): Promise<void> {
    const { settings } = this;
    const { monitoruser, monitorpw = '' } = server.monitoring;
    const account = monitoruser
      ? { user: monitoruser, password: monitorpw }
      : { user: settings.user, password: settings.password };
    const { backend_connect_timeout: connectMs, backend_read_timeout: readMs } = settings;
    const attempts = settings.backend_connect_attempts;
    // Longer than a round that waits for another server, so that only a vanished Tailrace loses its locks.
    const longestSilence = settings.monitor_interval + readMs * 2 + connectMs * attempts;
    const idleSeconds = this.isCooperative ? Math.ceil(longestSilence / 1000) + 1 : undefined;
    const options: ProbeOptions = { connectMs, readMs, attempts, idleSeconds };
    return probe.look({ ...server.endpoint, ...account }, options);
  }

  private setMajority(hasMajority: boolean): void {
    if (hasMajority === this.hasMajority) return;
    this.hasMajority = hasMajority;
    this.log.info(hasMajority ? 'Holds the cooperative locks' : 'No longer holds the cooperative locks');
    for (const server of this.servers) server.announce();
  }

  private setHead(head: Server | undefined): void {
    if (head === undefined || head === this.head) return;
    this.head = head;
    this.onNewHead?.();
  }

  private announce(server: Server): void {
    const { running, error, fix } = server.seen;
    if (running) this.log.info(`${server.name} is ${server.state}`);
    else this.log.warn(`${server.name} is ${server.state}: ${error}${fix ? `. Run: ${fix}` : ''}`);
    server.announce();
  }
}
