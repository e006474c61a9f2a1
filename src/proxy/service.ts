import type { Socket } from 'node:net';
import { join } from 'node:path';
import type { Logger } from '../base/log.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Filter } from '../cluster/filter-module.js';
import type { ListenerTls } from '../config/tls.js';
import { AccountDirectory } from '../mysql/account-directory.js';
import type { Login } from '../mysql/connect.js';
import { acceptLogin, refuseConnection } from '../mysql/login.js';
import { Capability, ServerError, SqlError } from '../mysql/protocol.js';
import { ClientSession } from './client-session.js';
import type { QueryFilter } from './filters/filter.js';
import { connectionIdOf, KillStage, sessionsByConnectionId } from './kill.js';
import type { ProxySettings } from './settings.js';
import type { Client, RouterSession, Stage } from './stage.js';

export interface ProxyContext {
  readonly name: string;
  readonly settings: ProxySettings;
  readonly log: Logger;
  readonly datadir: string;
  readonly cluster: Cluster;
  readonly filters: readonly Filter[];
}

/** What tells one proxy router from the other. */
export interface Routing {
  createSession(client: Client): RouterSession;
  /** Statements routed. */
  readonly queries: number;
  readonly warning: string | undefined;
  diagnostics?(): Record<string, unknown>;
  settingsChanged?(): void;
}

/** The stages of one session. Closing the first closes all. */
export interface Path {
  readonly first: Stage;
  readonly router: RouterSession;
}

/** Not offered: compression, progress reports, and metadata caching, which ties a client to one server. */
const CAPABILITIES =
  Capability.FOUND_ROWS |
  Capability.NO_SCHEMA |
  Capability.ODBC |
  Capability.LOCAL_FILES |
  Capability.IGNORE_SPACE |
  Capability.INTERACTIVE |
  Capability.MULTI_STATEMENTS |
  Capability.MULTI_RESULTS |
  Capability.PS_MULTI_RESULTS |
  Capability.CAN_HANDLE_EXPIRED_PASSWORDS |
  Capability.SESSION_TRACK |
  Capability.DEPRECATE_EOF;
const BULK_OPERATIONS = 1 << 2;
const EXTENDED_METADATA = 1 << 3;
const FALLBACK_VERSION = '10.5.0-MariaDB';

/** A running readconnroute or readwritesplit service. */
export class ProxyService {
  readonly name: string;
  readonly settings: ProxySettings;
  readonly log: Logger;
  private directory: AccountDirectory | undefined;
  private readonly clients = new Set<ClientSession>();
  /** Those of clients, and those that a tee filter has opened. */
  private readonly routers = new Set<RouterSession>();
  private ticker: NodeJS.Timeout | undefined;
  private unsubscribe: (() => void) | undefined;
  private refusedLogins = 0;

  constructor(
    private readonly context: ProxyContext,
    private readonly routing: Routing,
  ) {
    ({ name: this.name, settings: this.settings, log: this.log } = context);
  }

  get accounts(): AccountDirectory {
    return (this.directory ??= new AccountDirectory({
      servers: () => this.accountSources(),
      cacheFile: join(this.context.datadir, 'accounts', `${encodeURIComponent(this.name)}.json`),
      allowRoot: this.settings.enable_root_user,
      log: this.log,
    }));
  }

  start(): Promise<void> {
    void this.accounts.reload();
    this.ticker = setInterval(() => this.clients.forEach((client) => client.tick()), 1000);
    this.unsubscribe = this.context.cluster.onChange(() => this.routers.forEach((router) => router.review()));
    return Promise.resolve();
  }

  stop(): Promise<void> {
    clearInterval(this.ticker);
    this.ticker = undefined;
    this.unsubscribe?.();
    const error = new SqlError(ServerError.CONNECTION_KILLED, `The service '${this.name}' is shutting down`);
    this.clients.forEach((client) => client.abort(error));
    return Promise.resolve();
  }

  accept(socket: Socket, connection: { readonly id: number; readonly tls?: ListenerTls }): void {
    void this.admit(socket, connection.id, connection.tls);
  }

  refuse(socket: Socket): void {
    refuseConnection(socket, new SqlError(ServerError.TOO_MANY_CONNECTIONS, 'Too many connections'));
  }

  status(): { queries: number; warning: string | undefined; details: Record<string, unknown> } {
    const { queries, warning } = this.routing;
    return {
      queries,
      warning,
      details: { queries, refused_logins: this.refusedLogins, ...this.routing.diagnostics?.() },
    };
  }

  settingsChanged(): void {
    this.routing.settingsChanged?.();
  }

  sessions(): { id: number; user: string; servers: string[]; queries: number; idleSeconds: number }[] {
    return [...this.clients].map(({ id, account, path, queries, secondsIdle }) => ({
      id,
      user: account.user,
      servers: path?.router.backends.map(({ server }) => server.name) ?? [],
      queries,
      idleSeconds: Math.max(0, secondsIdle - 1),
    }));
  }

  /** Builds the stages for a client. The caller opens the router. */
  pathFor(client: Client): Path {
    const router = this.routing.createSession(client);
    this.routers.add(router);
    const kills = new KillStage(client, router, () => this.routers.delete(router));
    const filters = this.context.filters as readonly QueryFilter[];
    return { first: filters.reduceRight<Stage>((next, filter) => filter.attach(client, next), kills), router };
  }

  forget(client: ClientSession): void {
    this.clients.delete(client);
    sessionsByConnectionId.delete(connectionIdOf(client.id));
  }

  noteRefusal(address: string | undefined, error: unknown): void {
    // Anything else is a peer that left early, as health checks do.
    if (!(error instanceof SqlError)) return;
    this.refusedLogins++;
    if (this.settings.log_auth_warnings)
      this.log.warn(`Refused a login from ${address ?? 'localhost'}: ${error.message}`);
  }

  private async admit(socket: Socket, id: number, tls: ListenerTls | undefined): Promise<void> {
    const { accounts } = this;
    const { remoteAddress } = socket;
    const version = this.oldestVersion();
    try {
      const login = await acceptLogin(socket, {
        accounts,
        tls,
        connectionId: connectionIdOf(id),
        version: this.settings.version_string ?? version,
        capabilities: CAPABILITIES,
        extendedCapabilities: BULK_OPERATIONS | (compareVersions(version, '10.5.2') >= 0 ? EXTENDED_METADATA : 0),
      });
      if (this.ticker === undefined) return void socket.destroy();
      const client = new ClientSession(id, login, this);
      this.clients.add(client);
      sessionsByConnectionId.set(connectionIdOf(id), client);
      await client.start();
    } catch (error) {
      this.noteRefusal(remoteAddress, error);
    }
  }

  /** Clients choose features by the version, and any of the servers may get their statements. */
  private oldestVersion(): string {
    const versions = this.context.cluster.servers.flatMap(({ seen }) => seen.version ?? []);
    return versions.sort(compareVersions)[0] ?? this.accounts.serverVersion ?? FALLBACK_VERSION;
  }

  private accountSources(): Login[] {
    const { cluster } = this.context;
    const usable = cluster.servers.filter(({ isUsable }) => isUsable);
    return usable.sort((a, b) => Number(b.isMaster) - Number(a.isMaster)).map((server) => cluster.login(server));
  }
}

function compareVersions(left: string, right: string): number {
  const valueOf = (version: string): number =>
    version.split('.', 3).reduce((value, part) => value * 1000 + parseInt(part), 0);
  return valueOf(left) - valueOf(right);
}
