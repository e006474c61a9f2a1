import { UserError } from '../base/errors.js';
import { Turns } from '../base/turns.js';
import type { Logger } from '../base/log.js';
import type { Filter } from '../cluster/filter-module.js';
import { Monitor } from '../cluster/monitor.js';
import { Server } from '../cluster/server.js';
import type { GlobalSettings } from '../config/global-settings.js';
import type { Configured } from '../config/resolve.js';
import { differences, writeSavedChanges, type SavedChanges } from '../config/saved-changes.js';
import type { FilterConfig, ServerConfig } from './config.js';
import { FolderLocks, type FolderLock } from './folder-lock.js';
import { Listener } from './listener.js';
import type { Config } from './load-config.js';
import type { Finding } from './module.js';
import { Service, type ServiceHost } from './service.js';

/** Everything that a configuration describes. Constructing it opens no file and no connection. */
export class Runtime implements ServiceHost {
  readonly settings: GlobalSettings;
  readonly datadir: string;
  readonly servers = new Map<string, Server>();
  readonly monitors = new Map<string, Monitor>();
  readonly services = new Map<string, Service>();
  readonly listeners = new Map<string, Listener>();
  /** Those that a service has needed so far. */
  readonly filters = new Map<string, Filter>();
  readonly locks = new FolderLocks();
  readonly startedAt = new Date();
  /** Names of the services, listeners and monitors that an operator has stopped. */
  readonly stopped: Set<string>;
  /** Called for `rotate logs`. */
  onRotateLogs?: () => void;
  private readonly baseLevel: string;
  private readonly saves = new Turns();
  private dataLock?: FolderLock;
  private lastSessionId = 0;
  private isStopping = false;

  constructor(
    public config: Config,
    readonly log: Logger,
  ) {
    this.settings = config.global.settings;
    this.datadir = this.settings.datadir;
    this.baseLevel = log.level;
    const { saved } = config;
    this.stopped = new Set(saved.stopped);
    for (const { name, settings } of config.monitors)
      this.monitors.set(name, new Monitor(name, settings, log.child({ monitor: name })));
    for (const service of config.services)
      this.services.set(service.name, new Service(service, this, log.child({ service: service.name })));
    for (const listener of config.listeners) {
      const service = this.services.get(listener.settings.service) as Service;
      this.listeners.set(listener.name, new Listener(listener, service, log.child({ listener: listener.name })));
    }
    this.link();
    for (const mark of ['maintenance', 'draining'] as const)
      for (const name of saved[mark]) this.servers.get(name)?.mark(mark, true);
    for (const { server: name, ...seen } of saved.states) {
      const server = this.servers.get(name);
      if (server?.monitor === undefined) server?.observe(seen);
    }
    for (const monitor of this.monitors.values()) {
      monitor.head = monitor.servers.find(({ name }) => saved.primaries.includes(name));
      monitor.onNewHead = () => void this.save().catch((error: unknown) => log.warn({ err: error }, 'Could not save'));
    }
  }

  /**
   * Resolves once the listeners are open. A service that fails to start is left in the state Failed. A locked data
   * folder or a port in use is thrown, with everything stopped again.
   */
  async start(): Promise<void> {
    this.dataLock = await this.locks.acquire(this.datadir, 'datadir', 'Tailrace');
    for (const warning of this.config.warnings) this.log.warn(warning);
    const isWanted = ({ name }: { name: string }): boolean => {
      if (this.stopped.has(name))
        this.log.warn(`${name} stays stopped, as it was left. 'tailrace ctl start' starts it.`);
      return !this.stopped.has(name) && !this.isStopping;
    };
    const starts = new Map<Service, Promise<unknown>>();
    const startService = (service: Service): Promise<unknown> => {
      const start =
        starts.get(service) ??
        Promise.all(service.sources.map(startService))
          .then(() => (isWanted(service) ? service.start() : undefined))
          .catch(() => undefined); // The service has logged it.
      starts.set(service, start);
      return start;
    };
    try {
      // Listeners wait for the monitors' first round, so that no client meets servers whose states are not known.
      await Promise.all([
        ...[...this.services.values()].map(startService),
        ...[...this.monitors.values()].map((monitor) => (isWanted(monitor) ? monitor.start() : monitor.survey())),
      ]);
      for (const listener of this.listeners.values()) if (isWanted(listener)) await listener.start();
    } catch (error) {
      await this.stop().catch(() => undefined);
      throw error;
    }
  }

  /** Makes everything durable. Throws, after stopping the rest, if a service could not. */
  async stop(): Promise<void> {
    this.isStopping = true;
    for (const listener of this.listeners.values()) listener.stop();
    const services = [...this.services.values()];
    await Promise.allSettled(services.map((service) => service.stop({ gently: false })));
    await Promise.all([...this.monitors.values()].map((monitor) => monitor.stop()));
    for (const filter of this.filters.values()) await filter.close?.();
    await this.saves.take(() => this.dataLock?.release());
    const failed = services.find(({ state }) => state === 'Failed');
    if (failed) throw new UserError(`${failed.name} did not stop cleanly: ${failed.error}`);
  }

  /** What each monitor and service finds wrong or right, by name. Use it in place of `start`. */
  async check(): Promise<Map<string, Finding[]>> {
    const findings = new Map<string, Finding[]>();
    for (const monitor of this.monitors.values()) findings.set(monitor.name, await checkMonitor(monitor));
    for (const service of this.services.values()) findings.set(service.name, await service.check());
    return findings;
  }

  filter(name: string): Filter {
    const { module, settings } = this.config.filters.find((filter) => filter.name === name) as FilterConfig;
    const filter =
      this.filters.get(name) ??
      module.create({
        name,
        settings: settings as never,
        log: this.log.child({ filter: name }),
        datadir: this.datadir,
        server: (other) => this.servers.get(other),
        service: (other) => this.services.get(other)?.liveRouter,
      });
    this.filters.set(name, filter);
    return filter;
  }

  nextSessionId(): number {
    // The MariaDB protocol has 32 bits for it.
    return (this.lastSessionId = (this.lastSessionId % 0x7fffffff) + 1);
  }

  /** Any section by its name. */
  configured(name: string, config = this.config): Configured | undefined {
    const { global, servers, monitors, filters, services, listeners } = config;
    return [global, ...servers, ...monitors, ...filters, ...services, ...listeners].find((item) => item.name === name);
  }

  async rotateLogs(): Promise<void> {
    this.onRotateLogs?.();
    for (const filter of this.filters.values()) await filter.rotateLogs?.();
  }

  /** Writes down what differs from the files. Given `sections`, it then takes them as the present ones. */
  save(sections?: Config['sections']): Promise<void> {
    return this.saves.take(async () => {
      const next = { ...this.config, sections: sections ?? this.config.sections };
      const isKept = this.settings.persist_runtime_changes && this.dataLock !== undefined && !this.isStopping;
      if (isKept) await writeSavedChanges(this.datadir, this.changes(next));
      if (sections) this.config = next;
    });
  }

  /** Brings the servers, who uses them, and the log levels in line with `config`. */
  link(): void {
    for (const name of this.servers.keys())
      if (!this.config.servers.some((server) => server.name === name)) this.servers.delete(name);
    for (const server of this.config.servers) this.configureServer(server);
    const serversNamed = (names: string[]): Server[] => names.flatMap((name) => this.servers.get(name) ?? []);
    const monitors = [...this.monitors.values()];
    for (const monitor of monitors) monitor.watch(serversNamed(monitor.settings.servers));

    this.log.level = this.settings.log_debug || this.settings.log_info ? 'debug' : this.baseLevel;
    for (const { settings, cluster, log } of this.services.values()) {
      const servers =
        this.monitors.get(settings.cluster ?? '')?.servers ?? serversNamed([...settings.servers, ...settings.targets]);
      cluster.link(
        servers,
        monitors.filter(({ name }) => servers.some((server) => server.monitor === name)),
      );
      log.level = settings.log_debug ? 'debug' : this.log.level;
    }
  }

  private changes({ fileSections, sections }: Config): SavedChanges {
    const servers = [...this.servers.values()];
    return {
      ...differences(fileSections, sections),
      stopped: [...this.stopped],
      maintenance: servers.filter((server) => server.inMaintenance).map(({ name }) => name),
      draining: servers.filter((server) => server.isDraining).map(({ name }) => name),
      states: servers
        .filter(({ monitor, seen }) => monitor === undefined && (!seen.running || seen.role))
        .map(({ name, seen: { running, role } }) => ({ server: name, running, role })),
      primaries: [...this.monitors.values()].flatMap(({ head }) => head?.name ?? []),
    };
  }

  private configureServer({ name, settings, endpoint }: ServerConfig): void {
    const server = this.servers.get(name) ?? new Server(name, endpoint);
    this.servers.set(name, server);
    if (JSON.stringify(endpoint) !== JSON.stringify(server.endpoint)) server.endpoint = endpoint;
    server.rank = settings.rank === 'primary' ? 1 : 2;
    server.maxConnections = settings.max_routing_connections;
    server.monitoring = settings;
  }
}

async function checkMonitor(monitor: Monitor): Promise<Finding[]> {
  await monitor.survey();
  const findings = monitor.servers.map(({ name, state, seen }): Finding => {
    return seen.running
      ? { level: 'ok', message: `${name} is ${state}` }
      : { level: 'error', message: `${name}: ${seen.error}`, fix: seen.fix };
  });
  if (monitor.servers.some((server) => server.isMaster)) return findings;
  return [...findings, { level: 'warning', message: 'No server is a writable primary.' }];
}
