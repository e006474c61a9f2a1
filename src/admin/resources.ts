// Tailrace's objects in the shapes that MaxScale's REST API gives them.
import type { Monitor } from '../cluster/monitor.js';
import type { Server } from '../cluster/server.js';
import { describeSettings } from '../config/describe.js';
import type { Configured } from '../config/resolve.js';
import type { FilterConfig } from '../router/config.js';
import type { Listener } from '../router/listener.js';
import type { Runtime } from '../router/runtime.js';
import type { Service, Session } from '../router/service.js';
import { resource, type Resource } from './json-api.js';

/** Settings that appear as relationships, not as parameters. */
const RELATIONSHIPS = ['servers', 'targets', 'cluster', 'filters'];

/** With camel case turned to snake case, and absent values to null. */
export function snakeCase(object: object): Record<string, unknown> {
  const snake = (key: string): string => key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [snake(key), value ?? null]));
}

function serversNamedBy({ settings }: Service): string[] {
  return [...settings.servers, ...settings.targets];
}

export class Resources {
  constructor(
    private readonly runtime: Runtime,
    private readonly base: string,
  ) {}

  server(server: Server): Resource {
    const { name, seen } = server;
    const attributes = {
      ...this.replication(server),
      state: server.state,
      error: seen.error ?? null,
      version_string: seen.version ?? '',
      node_id: seen.serverId ?? -1,
      master_id: seen.masterId ?? -1,
      replication_lag: seen.lagSeconds ?? -1,
      statistics: {
        connections: server.connections,
        total_connections: server.totalConnections,
        active_operations: server.activeOperations,
        routed_packets: server.routedPackets,
      },
    };
    return this.configured('servers', name, attributes, {
      services: this.servicesThat((service) => serversNamedBy(service).includes(name)),
      monitors: server.monitor === undefined ? [] : [server.monitor],
    });
  }

  service(service: Service): Resource {
    const { name, settings, connections, totalConnections } = service;
    const { details, snapshot, ...status } = service.status();
    const listeners = [...this.runtime.listeners.values()].filter((listener) => listener.service === service);
    const attributes = {
      router: service.module.name,
      state: service.state,
      error: service.error ?? null,
      started: service.startedAt?.toUTCString() ?? null,
      connections,
      total_connections: totalConnections,
      statistics: { connections, total_connections: totalConnections, routed_packets: status.queries ?? 0 },
      router_diagnostics: { ...details, ...snakeCase(status), ...(snapshot && { snapshot: snakeCase(snapshot) }) },
      listeners: listeners.map((listener) => this.listener(listener)),
    };
    return this.configured('services', name, attributes, {
      servers: serversNamedBy(service),
      monitors: settings.cluster === undefined ? [] : [settings.cluster],
      filters: settings.filters,
      listeners: listeners.map((listener) => listener.name),
    });
  }

  listener({ name, state, service }: Listener): Resource {
    const connections = service.connectionsThrough(name);
    return this.configured('listeners', name, { state, connections }, { services: [service.name] });
  }

  monitor(monitor: Monitor): Resource {
    const { name, state, ticks, servers } = monitor;
    const monitor_diagnostics = {
      master: servers.find((server) => server.isMaster)?.name ?? null,
      primary: monitor.isCooperative ? monitor.holdsLocks : null,
      server_info: servers.map((server) => this.replication(server)),
    };
    return this.configured(
      'monitors',
      name,
      { module: 'mariadbmon', state, ticks, monitor_diagnostics },
      {
        servers: servers.map((server) => server.name),
        services: this.servicesThat(({ settings }) => settings.cluster === name),
      },
    );
  }

  filter({ name, module }: FilterConfig): Resource {
    const filter_diagnostics = this.runtime.filters.get(name)?.diagnostics?.() ?? null;
    const services = this.servicesThat(({ settings }) => settings.filters.includes(name));
    return this.configured('filters', name, { module: module.name, filter_diagnostics }, { services });
  }

  session(service: Service, session: Session): Resource {
    const { id, socket, connected, servers = [], idleSeconds, queries, user, ...rest } = session;
    const attributes = {
      ...snakeCase(rest),
      user: user ?? '',
      state: user === undefined ? 'Session created' : 'Session started',
      connected: connected.toUTCString(),
      seconds_alive: (Date.now() - connected.getTime()) / 1000,
      idle: idleSeconds ?? null,
      query_count: queries ?? null,
      connections: servers.map((server) => ({ server })),
      bytes_received: socket.bytesRead,
      bytes_sent: socket.bytesWritten,
    };
    return resource(this.base, 'sessions', String(id), attributes, { services: [service.name] });
  }

  private replication(server: Server): object {
    const { name, seen } = server;
    const links = seen.running ? this.runtime.monitors.get(server.monitor ?? '')?.factsOf(server)?.links : undefined;
    return {
      name,
      server_id: seen.serverId ?? -1,
      read_only: seen.readOnly ?? null,
      gtid_current_pos: seen.gtidPosition ?? null,
      gtid_binlog_pos: seen.gtidBinlogPosition ?? null,
      slave_connections: (links ?? []).map((link) => ({
        master_host: link.host,
        master_port: link.port,
        master_server_id: link.masterId,
        slave_io_running: link.io,
        slave_sql_running: link.isApplying ? 'Yes' : 'No',
        seconds_behind_master: link.lagSeconds ?? null,
      })),
    };
  }

  private servicesThat(test: (service: Service) => boolean): string[] {
    return [...this.runtime.services.values()].filter(test).map(({ name }) => name);
  }

  private configured(type: string, name: string, attributes: object, related: Record<string, string[]>): Resource {
    const configured = this.runtime.configured(name) as Configured;
    const isOwn = ([key]: [string, unknown]): boolean => type === 'filters' || !RELATIONSHIPS.includes(key);
    const parameters = Object.fromEntries(Object.entries(describeSettings(configured)).filter(isOwn));
    const isAltered = [...configured.entries.values()].some((entry) => entry.isAltered);
    const source = { file: configured.origin.replace(/:\d+$/, ''), type: isAltered ? 'runtime' : 'static' };
    return resource(this.base, type, name, { ...attributes, parameters, source }, related);
  }
}
