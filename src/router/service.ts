import type { Socket } from 'node:net';
import { messageOf, UserError } from '../base/errors.js';
import { Turns } from '../base/turns.js';
import type { Logger } from '../base/log.js';
import type { Filter } from '../cluster/filter-module.js';
import { ServiceCluster } from '../cluster/service-cluster.js';
import type { ServiceConfig } from './config.js';
import { referencesOf } from './config-links.js';
import type { FolderLock, FolderLocks } from './folder-lock.js';
import type { Connection, Finding, Router, RouterContext, RouterModule, ServiceControl } from './module.js';
import type { CommonServiceSettings } from './service-settings.js';
import type { RouterStatus, SessionStatus } from './status.js';

/** What a service needs of the runtime. */
export interface ServiceHost {
  readonly datadir: string;
  readonly services: ReadonlyMap<string, Service>;
  readonly locks: FolderLocks;
  filter(name: string): Filter;
  nextSessionId(): number;
}

export interface Session extends SessionStatus {
  readonly listener: string;
  readonly remote: string;
  readonly port?: number;
  readonly connected: Date;
  readonly socket: Socket;
}

/** A `type=service` section, across the starts, stops and failures of its router's instances. */
export class Service implements ServiceControl {
  readonly name: string;
  readonly module: RouterModule;
  readonly settings: CommonServiceSettings;
  readonly cluster: ServiceCluster;
  state: ServiceControl['state'] = 'Stopped';
  /** Why it is in the state Failed. */
  error?: string;
  startedAt?: Date;
  totalConnections = 0;
  private instance?: Router;
  private lifetime = new AbortController();
  /** The instance has started and not stopped. That includes one that has reported a failure. */
  private isLive = false;
  private isUsed = false;
  /** It is down only because its source is, and comes back with it. */
  private followsSource = false;
  private locks: FolderLock[] = [];
  private readonly clients = new Map<number, Session>();
  private readonly turns = new Turns();

  constructor(
    config: ServiceConfig,
    private readonly host: ServiceHost,
    readonly log: Logger,
    private readonly sourceNames = referencesOf(config).map(({ name }) => name),
  ) {
    this.name = config.name;
    this.module = config.module;
    this.settings = config.settings;
    this.cluster = new ServiceCluster(this.settings, log);
  }

  get router(): Router {
    return (this.instance ??= this.create());
  }

  get liveRouter(): Router | undefined {
    return this.isLive ? this.instance : undefined;
  }

  /** Aborts when the live instance stops. */
  get stopSignal(): AbortSignal {
    return this.lifetime.signal;
  }

  get connections(): number {
    return this.clients.size;
  }

  /** The services that it reads from. */
  get sources(): Service[] {
    return this.sourceNames.flatMap((name) => this.host.services.get(name) ?? []);
  }

  connectionsThrough(listener: string): number {
    return [...this.clients.values()].filter((client) => client.listener === listener).length;
  }

  status(): RouterStatus {
    const status = this.instance?.status() ?? {};
    if (this.state !== 'Started') return { ...status, activity: undefined, warning: undefined, lagSeconds: undefined };
    const { waitingFor } = this.cluster;
    return waitingFor === undefined ? status : { ...status, warning: `Waiting for ${waitingFor}` };
  }

  sessions(): Session[] {
    const known = new Map(this.liveRouter?.sessions?.().map((session) => [session.id, session]));
    return [...this.clients.values()].map((client) => ({ ...known.get(client.id), ...client }));
  }

  async check(): Promise<Finding[]> {
    try {
      return (await this.create().check?.()) ?? [];
    } catch (error) {
      return [{ level: 'error', message: messageOf(error) }];
    }
  }

  /** A failure leaves it in the state Failed, and is thrown too. */
  start(): Promise<void> {
    return this.turns.take(async () => {
      if (this.state === 'Started') return;
      if (this.state === 'Failed') await this.shutDown();
      if (!this.isLive) await this.launch();
      else this.state = 'Started';
      const followers = this.readers().filter((reader) => reader.followsSource);
      await Promise.allSettled(followers.map((reader) => reader.start()));
    });
  }

  /** With `gently`, a router that can keep its sessions only turns new clients away. */
  stop({ gently = true } = {}): Promise<void> {
    return this.turns.take(async () => {
      this.followsSource = false;
      const staysLive = gently && this.module.keepsSessionsWhenStopped && this.state !== 'Failed';
      this.state = 'Stopped';
      this.error = undefined;
      if (!staysLive) await this.shutDown();
    });
  }

  accept(socket: Socket, origin: Omit<Connection, 'id'>): void {
    socket.on('error', () => undefined);
    const router = this.liveRouter;
    if (router?.accept === undefined || this.state === 'Stopped') return void socket.destroy();
    const connection = { ...origin, id: this.host.nextSessionId() };
    const limit = this.settings.max_connections;
    try {
      if (limit > 0 && this.clients.size >= limit)
        return router.refuse ? router.refuse(socket, connection) : void socket.destroy();
      const { id, listener } = connection;
      const remote = socket.remoteAddress?.replace(/^::ffff:/, '') ?? 'localhost';
      this.clients.set(id, { id, listener, remote, port: socket.remotePort, connected: new Date(), socket });
      this.totalConnections++;
      socket.once('close', () => this.clients.delete(id));
      router.accept(socket, connection);
    } catch (error) {
      this.log.error({ err: error }, 'Could not take a client');
      socket.destroy();
    }
  }

  private readers(): Service[] {
    return [...this.host.services.values()].filter((other) => other.sources.includes(this));
  }

  private async launch(): Promise<void> {
    const missing = this.sources.find((source) => !source.isLive);
    this.followsSource = missing !== undefined;
    if (missing) {
      const error = new UserError(`Its source ${missing.name} is not running. Start that, and ${this.name} follows.`);
      if (missing.state === 'Failed') this.fail(error);
      throw error;
    }
    try {
      if (this.isUsed) this.instance = undefined;
      this.isUsed = true;
      this.state = 'Started';
      this.error = undefined;
      this.startedAt = new Date();
      await this.router.start();
      this.isLive = true;
    } catch (error) {
      this.fail(error);
      await this.release().catch((cause: unknown) => this.log.debug({ err: cause }, 'Could not clean up'));
      throw error;
    }
  }

  /** Also waits for a stop that is under way, which may still need the source. */
  private stopWithSource(): Promise<void> {
    return this.turns.take(async () => {
      if (!this.isLive) return;
      this.followsSource = true;
      this.state = 'Stopped';
      this.error = undefined;
      await this.shutDown();
    });
  }

  private async shutDown(): Promise<void> {
    if (!this.isLive) return;
    await Promise.allSettled(this.readers().map((reader) => reader.stopWithSource()));
    this.isLive = false;
    try {
      await this.release();
    } catch (error) {
      this.fail(error);
      throw error;
    }
  }

  private async release(): Promise<void> {
    this.lifetime.abort();
    this.lifetime = new AbortController();
    try {
      await this.instance?.stop();
    } finally {
      for (const { socket } of this.clients.values()) socket.destroy();
      for (const lock of this.locks.splice(0)) lock.release();
    }
  }

  private fail(error: unknown): void {
    if (this.state === 'Failed') return;
    this.state = 'Failed';
    this.error = messageOf(error);
    this.log.error(error instanceof UserError ? {} : { err: error }, `${this.name} has stopped: ${this.error}`);
  }

  private create(): Router {
    const { name, log, cluster, host } = this;
    let router: Router | undefined = undefined;
    const context: RouterContext = {
      name,
      log,
      cluster,
      settings: this.settings as never,
      datadir: host.datadir,
      filters: this.settings.filters.map((filter) => host.filter(filter)),
      service: (other) => host.services.get(other)?.liveRouter,
      dependents: () => this.readers().map((reader) => reader.name),
      recovered: () => {
        if (router !== this.liveRouter || this.state !== 'Failed') return;
        this.state = 'Started';
        this.error = undefined;
      },
      lockFolder: async (folder) => void this.locks.push(await host.locks.acquire(folder, this.module.name, name)),
      fail: (error) => {
        if (router === this.instance && this.state === 'Started') this.fail(error);
        else log.warn(`While stopping: ${messageOf(error)}`);
      },
    };
    return (router = this.module.create(context));
  }
}
