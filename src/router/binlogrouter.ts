import { accessSync, constants, realpathSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { messageOf, UserError } from '../base/errors.js';
import { binlogFilters } from '../binlog/filter/binlog-filter.js';
import { formatGtid } from '../binlog/gtid.js';
import type { ServerContext } from '../binlog/server/server-context.js';
import { serveClient, type Session } from '../binlog/server/session.js';
import type { EventSource } from '../binlog/source.js';
import type { LogProvider } from '../binlog/store/provider.js';
import { openStore } from '../binlog/store/recovery.js';
import { Replication } from '../binlog/store/replication.js';
import { Retention, type RetentionPolicy } from '../binlog/store/retention.js';
import { StoreSource } from '../binlog/store/store-source.js';
import { Upstream } from '../binlog/store/upstream.js';
import { AccountDirectory } from '../mysql/account-directory.js';
import { describeEndpoint, type Login } from '../mysql/connect.js';
import { refuseConnection } from '../mysql/login.js';
import { ServerError, SqlError } from '../mysql/protocol.js';
import { checkBinlogrouter } from './binlogrouter-check.js';
import { BINLOGROUTER_SETTINGS, validateBinlogrouter } from './binlogrouter-settings.js';
import { defineRouter, type Connection, type Finding, type Router, type RouterContext } from './module.js';
import type { RouterStatus, SessionStatus } from './status.js';

const DEFAULT_VERSION = '10.11.0-MariaDB';

class BinlogRouter implements Router, LogProvider {
  private server?: ServerContext;
  private readonly folder: string;
  private readonly stopping = new AbortController();
  private tidying?: Promise<void>;

  constructor(private readonly context: RouterContext<typeof BINLOGROUTER_SETTINGS>) {
    this.folder = context.settings.datadir ?? join(context.datadir, 'binlogs');
  }

  async start(): Promise<void> {
    const { context } = this;
    const { settings, log, cluster } = context;
    await context.lockFolder(this.folder);
    this.checkArchive();
    const store = await openStore(this.folder, log);
    for (const name of store.consumers.keys()) if (!context.dependents().includes(name)) store.consumers.delete(name);
    const upstream = new Upstream(store, {
      serverId: settings.server_id,
      timeoutMs: settings.net_timeout,
      ddlOnly: settings.ddl_only,
      semiSync: () => settings.rpl_semi_sync_slave_enabled,
      log,
    });
    const replication = new Replication(store, upstream, {
      cluster: settings.select_master ? cluster : undefined,
      onFailure: (error) => context.fail(error),
      onRestart: () => context.recovered(),
    });
    const retention = new Retention(
      store,
      () => this.policy(),
      () => context.dependents(),
      log,
    );
    const accounts = this.openAccounts();
    this.server = {
      store,
      replication,
      retention,
      accounts,
      filters: binlogFilters(context.filters),
      sessions: new Map(),
      log,
      serverId: settings.master_id ?? settings.server_id,
      catchUpMs: settings.net_timeout,
      current: () => ({
        version: settings.version_string ?? upstream.primary?.version ?? accounts.serverVersion ?? DEFAULT_VERSION,
        isSemiSync: settings.rpl_semi_sync_slave_enabled,
        idleMs: settings.wait_timeout,
        writeMs: settings.net_write_timeout,
      }),
    };
    // Loaded now, so that they are cached even if no replica logs in before the primary fails.
    if (cluster.servers.length > 0) void accounts.reload();
    replication.resume();
    this.tidying = retention.run(this.stopping.signal);
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.server?.replication.close();
    await this.tidying;
    await this.server?.store.save();
  }

  accept(socket: Socket, { id, tls }: Connection): void {
    void serveClient(socket, id, tls, this.started());
  }

  refuse(socket: Socket): void {
    refuseConnection(socket, new SqlError(ServerError.TOO_MANY_CONNECTIONS, 'Too many connections'));
  }

  eventSource(consumer: string, firstFile?: string): EventSource {
    if (this.context.settings.ddl_only)
      throw new UserError(`${this.context.name} has ddl_only, so it stores no rows. Give ${consumer} another source.`);
    return new StoreSource(this.started().store, consumer, firstFile);
  }

  primaryLogin(): Login | undefined {
    return this.server?.replication.login;
  }

  settingsChanged(names: readonly string[]): void {
    if (names.includes('rpl_semi_sync_slave_enabled')) this.server?.replication.upstream.reconnect();
  }

  check(): Promise<Finding[]> {
    return checkBinlogrouter(this.context, this.folder);
  }

  status(): RouterStatus {
    if (this.server === undefined) return { destination: this.folder };
    const { store, replication, retention } = this.server;
    const { upstream, isRunning, options } = replication;
    const position = store.state.position.toString();
    return {
      activity: upstream.isStreaming ? 'streaming' : isRunning ? 'connecting' : 'waiting for START SLAVE',
      warning: (isRunning ? upstream.failure?.message : undefined) ?? retention.failure,
      source: (replication.selectsMaster ? upstream.target?.name : options && describeEndpoint(options)) ?? undefined,
      destination: this.folder,
      position,
      lagSeconds: upstream.lagSeconds,
      transactions: upstream.transactions,
      bytes: upstream.bytes,
      reconnects: upstream.reconnects,
      details: {
        gtid_io_pos: position,
        current_binlog: store.newest ? store.pathOf(store.newest) : '',
        stored_files: store.files.length,
        master_config: {
          host: options?.host ?? '',
          port: options?.port ?? 3306,
          user: options?.user ?? '',
          ssl: !!options?.ssl,
        },
      },
    };
  }

  sessions(): SessionStatus[] {
    return [...(this.server?.sessions.values() ?? [])].map(sessionStatus);
  }

  private started(): ServerContext {
    if (this.server === undefined) throw new UserError(`${this.context.name} is not running.`);
    return this.server;
  }

  private openAccounts(): AccountDirectory {
    const { settings, cluster, log } = this.context;
    return new AccountDirectory({
      servers: () =>
        cluster.servers
          .toSorted(
            (left, right) =>
              Number(right.isMaster) - Number(left.isMaster) || Number(right.isUsable) - Number(left.isUsable),
          )
          .map((server) => cluster.login(server)),
      get serviceUser() {
        return { user: settings.user ?? '', password: settings.password ?? '' };
      },
      cacheFile: join(this.folder, 'accounts.json'),
      allowRoot: settings.enable_root_user,
      log,
    });
  }

  private policy(): RetentionPolicy {
    const { settings } = this.context;
    return {
      maxAgeMs: settings.expire_log_duration,
      minimumFiles: settings.expire_log_minimum_files,
      archiveFolder: settings.expiration_mode === 'archive' ? settings.archivedir : undefined,
      plainFiles: settings.compression_algorithm === 'none' ? undefined : settings.number_of_noncompressed_files,
      graceMs: settings.purge_startup_delay,
      intervalMs: settings.purge_poll_timeout,
    };
  }

  private checkArchive(): void {
    const { archiveFolder } = this.policy();
    if (archiveFolder === undefined) return;
    try {
      accessSync(archiveFolder, constants.W_OK);
    } catch (error) {
      throw new UserError(`archivedir must be a folder that exists and can be written: ${messageOf(error)}`);
    }
    if (realpathSync(archiveFolder) === realpathSync(this.folder))
      throw new UserError('archivedir must not be datadir.');
  }
}

function sessionStatus({ id, login, dump, queries, idleSince, server }: Session): SessionStatus {
  const behindBytes = dump?.cursor?.bytesBehind;
  const last = dump?.last;
  return {
    id,
    user: login.user,
    activity: dump && 'binlog dump',
    position: last && formatGtid(last.gtid),
    behindBytes,
    behindSeconds: behindBytes === 0 ? 0 : last && Math.max(0, server.store.lastTimestamp - last.timestamp),
    queries,
    idleSeconds: idleSince === undefined ? 0 : (Date.now() - idleSince) / 1000,
  };
}

export default defineRouter({
  name: 'binlogrouter',
  description: "Stores a primary's binary log and serves it to replicas",
  settings: BINLOGROUTER_SETTINGS,
  protocol: 'mariadb',
  filterKind: 'binlog',
  validate: validateBinlogrouter,
  create: (context) => new BinlogRouter(context),
});
