// Prometheus metrics, read from the services at each scrape so that the hot paths only add to plain numbers.
import { Counter, Gauge, Registry } from 'prom-client';
import type { Server } from '../cluster/server.js';
import type { Runtime } from '../router/runtime.js';
import type { Service, Session } from '../router/service.js';
import type { RouterStatus, StreamStatus } from '../router/status.js';

type Labels = Record<string, string>;
/** A name that ends in `_total` is a counter. An undefined value gives no sample. */
type Metrics<T> = Record<string, [help: string, read: (subject: T) => number | boolean | undefined]>;

interface ServiceView {
  service: Service;
  status: RouterStatus;
  sessions: Session[];
}

function furthest({ sessions }: ServiceView, key: 'behindBytes' | 'behindSeconds'): number | undefined {
  const known = sessions.flatMap((session) => session[key] ?? []);
  return known.length > 0 ? known.reduce((a, b) => Math.max(a, b)) : undefined;
}

const SERVICE_METRICS: Metrics<ServiceView> = {
  tailrace_service_up: ['1 while the service is started', ({ service }) => service.state === 'Started'],
  tailrace_service_failed: ['1 if it has stopped on an error', ({ service }) => service.state === 'Failed'],
  tailrace_service_retrying: [
    '1 while it waits for a server or a broker',
    ({ status }) => status.warning !== undefined,
  ],
  tailrace_lag_seconds: ['How far behind its source it is', ({ status }) => status.lagSeconds],
  tailrace_transactions_total: ['Transactions handled', ({ status }) => status.transactions],
  tailrace_rows_total: ['Rows handled', ({ status }) => status.rows],
  tailrace_bytes_total: ['Bytes taken in', ({ status }) => status.bytes],
  tailrace_queries_total: ['Statements routed', ({ status }) => status.queries],
  tailrace_gaps_total: ['Changes that could not be delivered exactly', ({ status }) => status.gaps],
  tailrace_reconnects_total: ['Reconnections to the source', ({ status }) => status.reconnects],
  tailrace_kafka_errors_total: ['Failed exchanges with Kafka', ({ status }) => status.kafkaErrors],
  tailrace_bad_messages_total: ['Kafka messages that could not be imported', ({ status }) => status.badMessages],
  tailrace_snapshot_rows: ['Rows that the running snapshot has read', ({ status }) => status.snapshot?.rows],
  tailrace_snapshot_tables_done: ['Tables that it has finished', ({ status }) => status.snapshot?.tablesDone],
  tailrace_snapshot_tables: ['Tables that it covers', ({ status }) => status.snapshot?.tablesTotal],
  tailrace_clients: ['Connected clients', ({ service }) => service.connections],
  tailrace_connections_total: ['Clients accepted', ({ service }) => service.totalConnections],
  tailrace_client_behind_bytes: [
    'Stored bytes not yet sent to the slowest client',
    (view) => furthest(view, 'behindBytes'),
  ],
  tailrace_client_behind_seconds: ['How far behind the slowest client is', (view) => furthest(view, 'behindSeconds')],
};

const SERVER_METRICS: Metrics<Server> = {
  tailrace_server_up: ['1 while its monitor reaches it', ({ monitor, isRunning }) => (monitor ? isRunning : undefined)],
  tailrace_server_primary: ['1 while it is in the state Master', (server) => server.isMaster],
  tailrace_server_maintenance: ['1 while it is in maintenance', (server) => server.inMaintenance],
  tailrace_server_lag_seconds: ['How far it is behind its primary', (server) => server.seen.lagSeconds],
  tailrace_server_connections: ['Routed connections to it', (server) => server.connections],
};

const STREAM_METRICS: Metrics<StreamStatus> = {
  tailrace_stream_rows: ['Rows stored for the table', (stream) => stream.rows],
};

const PROCESS_METRICS: Metrics<Runtime> = {
  process_start_time_seconds: ['When the process started', ({ startedAt }) => startedAt.getTime() / 1000],
  process_resident_memory_bytes: ['Resident memory', () => process.memoryUsage.rss()],
  process_cpu_seconds_total: ['Processor time', () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6],
};

export async function renderMetrics(runtime: Runtime): Promise<{ contentType: string; text: string }> {
  const registry = new Registry();
  const services = [...runtime.services.values()];
  const views = services.map((service): [Labels, ServiceView] => [
    { service: service.name, router: service.module.name },
    { service, status: service.status(), sessions: service.sessions() },
  ]);
  const streams = services.flatMap(({ name, liveRouter }) =>
    (liveRouter?.streams?.list() ?? []).map((stream): [Labels, StreamStatus] => {
      return [{ service: name, database: stream.database, table: stream.table }, stream];
    }),
  );
  const monitors = [...runtime.monitors.values()].filter((monitor) => monitor.isCooperative);
  record(registry, SERVICE_METRICS, views);
  record(registry, STREAM_METRICS, streams);
  record(
    registry,
    SERVER_METRICS,
    [...runtime.servers].map(([name, server]) => [{ server: name }, server]),
  );
  record(
    registry,
    { tailrace_monitor_holds_locks: ['1 on the Tailrace that holds the cooperative locks', (holds: boolean) => holds] },
    monitors.map(({ name, holdsLocks }) => [{ monitor: name }, holdsLocks]),
  );
  record(registry, PROCESS_METRICS, [[{}, runtime]]);
  return { contentType: registry.contentType, text: await registry.metrics() };
}

function record<T>(registry: Registry, metrics: Metrics<T>, subjects: [Labels, NoInfer<T>][]): void {
  if (subjects.length === 0) return;
  for (const [name, [help, read]] of Object.entries(metrics)) {
    const options = { name, help, labelNames: Object.keys(subjects[0][0]), registers: [registry] };
    const metric = name.endsWith('_total') ? new Counter(options) : new Gauge(options);
    for (const [labels, subject] of subjects) {
      const value = read(subject);
      if (value !== undefined) metric.inc(labels, Number(value));
    }
  }
}
