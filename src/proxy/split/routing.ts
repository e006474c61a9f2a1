// readwritesplit: what all sessions of a service share.
import type { Cluster } from '../../cluster/cluster.js';
import type { Server } from '../../cluster/server.js';
import { describeLack } from '../servers.js';
import type { Routing } from '../service.js';
import type { Client, RouterSession } from '../stage.js';
import { SplitSession } from './session.js';
import { sessionSettings, type SplitSettings } from './settings.js';

/** This service's use of one server. */
export class ServerLoad {
  connections = 0;
  reads = 0;
  writes = 0;
  /** A moving average, kept only for `adaptive_routing`. */
  responseMs = 0;
}

export class SplitRouting implements Routing {
  queries = 0;
  /** Under their names in `router_diagnostics`. */
  readonly counters = {
    route_master: 0,
    route_slave: 0,
    route_all: 0,
    rw_transactions: 0,
    ro_transactions: 0,
    replayed_transactions: 0,
    trx_max_size_exceeded: 0,
    retried_reads: 0,
    causal_read_fallbacks: 0,
  };
  private readonly loads = new WeakMap<Server, ServerLoad>();
  private forSessions: SplitSettings;

  constructor(
    private readonly settings: SplitSettings,
    readonly cluster: Cluster,
  ) {
    this.forSessions = sessionSettings(settings);
  }

  get warning(): string | undefined {
    return this.cluster.primary === undefined ? describeLack('primary', this.cluster.servers) : undefined;
  }

  createSession(client: Client): RouterSession {
    return new SplitSession(client, this.forSessions, this);
  }

  settingsChanged(): void {
    this.forSessions = sessionSettings(this.settings);
  }

  loadOf(server: Server): ServerLoad {
    let load = this.loads.get(server);
    if (load === undefined) this.loads.set(server, (load = new ServerLoad()));
    return load;
  }

  diagnostics(): Record<string, unknown> {
    const statistics = this.cluster.servers.map((server) => {
      const { reads, writes } = this.loadOf(server);
      return { id: server.name, total: reads + writes, read: reads, write: writes };
    });
    return { ...this.counters, server_query_statistics: statistics };
  }
}
