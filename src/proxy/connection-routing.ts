// readconnroute: each session gets one server, and keeps it.
import { messageOf, UserError } from '../base/errors.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Server } from '../cluster/server.js';
import * as setting from '../config/settings.js';
import { ServerError, SqlError } from '../mysql/protocol.js';
import { Backend, lossOf } from './backend.js';
import type { Request } from './request.js';
import { describeLack, isRefusal, isWithinLag } from './servers.js';
import type { Routing } from './service.js';
import { PROXY_SETTINGS } from './settings.js';
import type { Client, ReplySink, RouterSession } from './stage.js';

export const CONNECTION_SETTINGS = {
  ...PROXY_SETTINGS,
  router_options: setting.someOf(['master', 'slave', 'running'], { default: 'running', dynamic: true }),
  master_accept_reads: setting.boolean({ default: true, dynamic: true }),
};

/** Which servers a session may use. */
export interface Placement {
  /** Best first. */
  candidates(): Server[];
  mayKeep(server: Server): boolean;
  describeLack(): string;
  onRouted?(): void;
  onLoss?(): void;
}

export class ConnectionRouting implements Routing, Placement {
  queries = 0;

  constructor(
    private readonly settings: setting.SettingsOf<typeof CONNECTION_SETTINGS>,
    private readonly cluster: Cluster,
  ) {}

  get warning(): string | undefined {
    return this.candidates().length === 0 ? this.describeLack() : undefined;
  }

  createSession(client: Client): RouterSession {
    return new SingleServerSession(client, this);
  }

  candidates(): Server[] {
    const { router_options: roles, master_accept_reads, max_replication_lag } = this.settings;
    const open = this.cluster.servers.filter(
      (server) =>
        server.takesConnections &&
        isWithinLag(server, max_replication_lag) &&
        (!server.isMaster || master_accept_reads || roles.includes('master')),
    );
    const hasRole = (server: Server): boolean =>
      roles.includes('running') ||
      (server.isMaster && roles.includes('master')) ||
      (server.isSlave && roles.includes('slave'));
    const best = open.filter(hasRole).sort((a, b) => a.rank - b.rank || a.connections - b.connections);
    // The primary stands in for missing replicas.
    return [...best, ...open.filter((server) => server.isMaster && !hasRole(server))];
  }

  /** A session that asked for the primary must not go on writing to a former one. */
  mayKeep(server: Server): boolean {
    const wantsOnlyPrimary = this.settings.router_options.every((role) => role === 'master');
    return this.cluster.servers.includes(server) && (wantsOnlyPrimary ? server.isMaster : server.isUsable);
  }

  describeLack(): string {
    return describeLack(`server for router_options=${this.settings.router_options.join()}`, this.cluster.servers);
  }

  onRouted(): void {
    this.queries++;
  }

  onLoss(): void {
    this.cluster.refresh();
  }
}

export class SingleServerSession implements RouterSession {
  backends: Backend[] = [];
  private isOpen = false;
  private isClosed = false;
  private mustLeave = false;

  constructor(
    private readonly client: Client,
    private readonly placement: Placement,
  ) {}

  get home(): Backend | undefined {
    return this.backends[0];
  }

  async open(): Promise<Buffer> {
    let failure: SqlError | undefined;
    for (const server of this.placement.candidates()) {
      if (this.isClosed) break;
      const backend = new Backend(server, this.client.account, (error) => this.onClose(server, error));
      this.backends = [backend];
      try {
        const ok = await backend.loggedIn;
        if (backend.failure !== undefined) throw backend.failure;
        this.isOpen = true;
        return ok;
      } catch (error) {
        if (isRefusal(error)) throw error;
        this.placement.onLoss?.();
        const message = `Cannot connect to server '${server.name}': ${messageOf(error)}`;
        failure = error instanceof SqlError ? error : new SqlError(ServerError.UNKNOWN, message);
      }
    }
    throw failure ?? new SqlError(ServerError.UNKNOWN, this.placement.describeLack());
  }

  route(request: Request, sink: ReplySink): void {
    if (this.mustLeave) this.review();
    this.placement.onRouted?.();
    this.backends[0].send(request, sink);
  }

  /** A statement that is running may finish, unless its server is down. */
  review(): void {
    const { home } = this;
    this.mustLeave = home !== undefined && !this.placement.mayKeep(home.server);
    if (this.mustLeave && (home?.isIdle || home?.server.isRunning === false))
      home.close(new UserError(`its state is now ${home.server.state}`));
  }

  interrupt(): void {}

  close(): void {
    this.isClosed = true;
    this.home?.close();
  }

  private onClose(server: Server, error: Error): void {
    if (this.isOpen && !this.isClosed) this.client.abort(lossOf(server, error));
  }
}
