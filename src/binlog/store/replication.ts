import { messageOf } from '../../base/errors.js';
import { Turns } from '../../base/turns.js';
import type { Cluster } from '../../cluster/cluster.js';
import type { Login } from '../../mysql/connect.js';
import { ServerError, SqlError } from '../../mysql/protocol.js';
import type { Coordinates } from '../control-events.js';
import type { GtidPosition } from '../gtid.js';
import type { RequestedStart } from './catalog.js';
import {
  DEFAULT_OPTIONS,
  loginOf,
  readMasterInfo,
  writeMasterInfo,
  type MasterInfo,
  type MasterOptions,
} from './master-info.js';
import type { BinlogStore } from './store.js';
import type { Target, Upstream } from './upstream.js';

export interface ReplicationOptions {
  /** Set under `select_master`. */
  cluster?: Cluster;
  /** Told of an error that has stopped replication, and of its restart. */
  onFailure(error: unknown): void;
  onRestart(): void;
}

/** What the replication statements act on. They take turns, and each is durable before it returns. */
export class Replication {
  private info: MasterInfo;
  private cluster?: Cluster;
  private run?: { stopper: AbortController; done: Promise<void> };
  private readonly turns = new Turns();
  private isClosed = false;

  constructor(
    private readonly store: BinlogStore,
    readonly upstream: Upstream,
    private readonly hooks: ReplicationOptions,
  ) {
    this.info = readMasterInfo(store.folder);
    this.cluster = hooks.cluster;
  }

  get isRunning(): boolean {
    return this.run !== undefined;
  }

  get selectsMaster(): boolean {
    return this.cluster !== undefined;
  }

  /** Undefined while no primary is set. */
  get options(): MasterOptions | undefined {
    if (this.cluster === undefined) return this.info.options;
    const { host = '', port = 0, user = '', tls }: Partial<Login> = this.login ?? {};
    return {
      ...DEFAULT_OPTIONS,
      host,
      port,
      user,
      ssl: tls !== undefined,
      sslVerifyServerCert: !!tls?.verifyCertificate,
    };
  }

  get login(): Login | undefined {
    if (this.cluster === undefined) return this.info.options && loginOf(this.info.options);
    const { primary } = this.cluster;
    return primary === undefined ? this.upstream.target?.login : this.cluster.login(primary);
  }

  /** Goes on as before the last shutdown. */
  resume(): void {
    if (this.cluster ? this.info.isStarted !== false : this.info.isStarted && this.info.options) this.launch();
  }

  changeMaster(changes: Partial<MasterOptions>, start?: Coordinates): Promise<void> {
    return this.whileStopped(async () => {
      const options = { ...DEFAULT_OPTIONS, ...this.info.options, ...changes };
      if (options.host === '') throw new SqlError(ServerError.WRONG_ARGUMENTS, 'CHANGE MASTER TO needs MASTER_HOST');
      try {
        loginOf(options);
      } catch (error) {
        throw new SqlError(ServerError.WRONG_ARGUMENTS, messageOf(error));
      }
      // Coordinates that were never used belong to the primary that they were given for.
      const isStale =
        'file' in (this.store.requestedStart ?? {}) && (changes.host ?? changes.port ?? changes.usesGtid) !== undefined;
      if (start !== undefined || isStale) await this.request(start);
      await this.save({ options, isStarted: false });
      this.cluster = undefined;
    });
  }

  setPosition(position: GtidPosition): Promise<void> {
    return this.whileStopped(() => this.request({ gtid: position.toString() }));
  }

  reset(): Promise<void> {
    return this.whileStopped(async () => {
      await this.request(undefined);
      await this.save({ isStarted: false });
      this.upstream.failure = undefined;
      this.hooks.onRestart();
    });
  }

  start(): Promise<void> {
    return this.inTurn(async () => {
      if (this.isRunning) return;
      if (!this.cluster && !this.info.options?.user)
        throw new SqlError(
          ServerError.REPLICA_NOT_CONFIGURED,
          'No primary is set. Run CHANGE MASTER TO with MASTER_HOST and MASTER_USER',
        );
      await this.save({ ...this.info, isStarted: true });
      this.hooks.onRestart();
      this.launch();
    });
  }

  stop(): Promise<void> {
    return this.inTurn(async () => {
      await this.halt();
      await this.save({ ...this.info, isStarted: false });
    });
  }

  /** For shutdown: it does not count as STOP SLAVE. */
  close(): Promise<void> {
    return this.inTurn(() => {
      this.isClosed = true;
      return this.halt();
    });
  }

  private launch(): void {
    const { cluster } = this;
    const findTarget = async (signal: AbortSignal): Promise<Target | undefined> => {
      if (cluster === undefined) return this.info.options && { login: loginOf(this.info.options), signal };
      if (this.upstream.failure !== undefined) cluster.refresh();
      const lease = await cluster.acquireSource(signal);
      return lease && { login: lease.login, signal: lease.signal, name: lease.server.name };
    };
    const stopper = new AbortController();
    const done = this.upstream
      .run(findTarget, 1000 * (this.options ?? DEFAULT_OPTIONS).connectRetry, stopper.signal)
      .catch((error: unknown) => this.hooks.onFailure(error))
      .finally(() => (this.run = undefined));
    this.run = { stopper, done };
  }

  private async halt(): Promise<void> {
    this.run?.stopper.abort();
    await this.run?.done;
  }

  private request(start: RequestedStart | undefined): Promise<void> {
    this.store.requestedStart = start;
    return this.store.save();
  }

  private async save(info: MasterInfo): Promise<void> {
    await writeMasterInfo(this.store.folder, info);
    this.info = info;
  }

  private whileStopped(task: () => Promise<void>): Promise<void> {
    return this.inTurn(() => {
      if (this.isRunning)
        throw new SqlError(ServerError.REPLICA_MUST_STOP, 'Replication is running. Run STOP SLAVE first');
      return task();
    });
  }

  private inTurn(task: () => Promise<void>): Promise<void> {
    return this.turns.take(() => (this.isClosed ? undefined : task()));
  }
}
