// What `tailrace ctl` prints of each kind of object, and how.

/** Each heading with a dotted path into a resource's attributes, `id`, or `@type` for a relationship. */
type Columns = Record<string, string>;

export interface View {
  /** The collection, below `/v1/`. */
  readonly path: string;
  readonly list: Columns;
  /** What `show` adds to those. Absent if one cannot be shown alone. */
  readonly show?: Columns;
}

const PARAMETERS = { Source: 'source.file', Parameters: 'parameters' };

export const VIEWS: Record<string, View> = {
  server: {
    path: 'servers',
    list: {
      ...{ Server: 'id', Address: 'parameters.address parameters.socket', Port: 'parameters.port' },
      ...{ Connections: 'statistics.connections', State: 'state', GTID: 'gtid_current_pos', Monitor: '@monitors' },
    },
    show: {
      ...{ Error: 'error', Version: 'version_string', Lag: 'replication_lag', Services: '@services' },
      ...{ Replication: 'slave_connections', Statistics: 'statistics', ...PARAMETERS },
    },
  },
  service: {
    path: 'services',
    list: {
      ...{ Service: 'id', Router: 'router', Connections: 'connections', 'Total Connections': 'total_connections' },
      ...{ Targets: '@servers @monitors parameters.source', State: 'state', Lag: 'router_diagnostics.lag_seconds' },
    },
    show: {
      ...{ Error: 'error', 'Started At': 'started', Listeners: '@listeners', Filters: '@filters' },
      ...{ 'Router Diagnostics': 'router_diagnostics', ...PARAMETERS },
    },
  },
  listener: {
    path: 'listeners',
    list: {
      ...{ Name: 'id', Port: 'parameters.port', Host: 'parameters.address parameters.socket' },
      ...{ State: 'state', Service: '@services' },
    },
    show: PARAMETERS,
  },
  monitor: {
    path: 'monitors',
    list: { Monitor: 'id', State: 'state', Servers: '@servers' },
    show: { Module: 'module', 'Monitor Diagnostics': 'monitor_diagnostics', ...PARAMETERS },
  },
  filter: {
    path: 'filters',
    list: { Filter: 'id', Service: '@services', Module: 'module' },
    show: { Diagnostics: 'filter_diagnostics', ...PARAMETERS },
  },
  session: {
    path: 'sessions',
    list: {
      ...{ Id: 'id', User: 'user', Host: 'remote', Connected: 'connected', Idle: 'idle', Service: '@services' },
      ...{ Activity: 'activity', 'Bytes Behind': 'behind_bytes' },
    },
    show: {
      ...{ Port: 'port', Listener: 'listener', Position: 'position', 'Seconds Behind': 'behind_seconds' },
      ...{ Servers: 'connections.server', Queries: 'query_count' },
    },
  },
  module: {
    path: 'maxscale/modules',
    list: { Module: 'id', Type: 'module_type', Version: 'version' },
    show: { Description: 'description', Parameters: 'parameters', Commands: 'commands.id' },
  },
  command: { path: 'maxscale/modules', list: { Module: 'id', Commands: 'commands.id' } },
  user: {
    path: 'users',
    list: {
      Name: 'id',
      Privileges: 'account',
      Created: 'created',
      'Last Updated': 'last_update',
      'Last Login': 'last_login',
    },
  },
  stream: {
    path: 'streams',
    list: {
      ...{ Service: 'service', Database: 'database', Table: 'table', Version: 'version', Rows: 'rows' },
      ...{ 'Last GTID': 'last_gtid', Readers: 'readers' },
    },
  },
};

export const PROCESS_VIEWS: Record<string, View> = {
  maxscale: {
    path: 'maxscale',
    list: { Version: 'version', 'Started At': 'started_at', Uptime: 'uptime', Parameters: 'parameters' },
  },
  logging: {
    path: 'maxscale/logs',
    list: { 'Log File': 'log_file', Levels: 'log_priorities', Parameters: 'parameters' },
  },
};

export const COMMAND_COLUMNS = { Command: 'id', Parameters: 'parameters.description', Description: 'description' };

export interface Item {
  id: string;
  attributes: Record<string, unknown>;
  relationships?: Record<string, { data: { id: string }[] } | undefined>;
}

/** Of several paths, the first that has a value counts. */
export function valueOf(item: Item, paths: string): unknown {
  const step = (value: unknown, key: string): unknown =>
    Array.isArray(value) ? value.map((each) => step(each, key)) : (value as Record<string, unknown> | null)?.[key];
  const values = paths.split(' ').map((path) => {
    if (path === 'id') return item.id;
    if (path.startsWith('@')) return step(item.relationships?.[path.slice(1)]?.data, 'id');
    return path.split('.').reduce(step, item.attributes);
  });
  return values.find((value) => value !== undefined && value !== null);
}

export async function formatList(items: Item[], columns: Columns, isTsv: boolean): Promise<string> {
  const rows = items.map((item) => Object.values(columns).map((paths) => cell(valueOf(item, paths), isTsv)));
  return isTsv ? tsv(rows) : table(rows, Object.keys(columns));
}

export async function formatOne(item: Item, columns: Columns, isTsv: boolean): Promise<string> {
  const rows = Object.entries(columns).map(([heading, paths]) => [heading, cell(valueOf(item, paths), isTsv)]);
  return isTsv ? tsv(rows) : table(rows);
}

function cell(value: unknown, isTsv: boolean): string {
  if (value === undefined || value === null) return '';
  if (typeof value === 'number') return String(Math.round(value * 1000) / 1000);
  if (typeof value !== 'object') return visible((value as string | boolean).toString());
  if (Array.isArray(value) && value.every((each) => typeof each !== 'object'))
    return value.map((each) => cell(each, isTsv)).join(isTsv ? ',' : ', ');
  return JSON.stringify(value, undefined, isTsv ? 0 : 2);
}

/** A name from the database must not break a row, or steer the terminal. */
function visible(text: string): string {
  const escapes: Record<string, string> = { '\t': '\\t', '\n': '\\n', '\r': '\\r', '\\': '\\\\' };
  return text.replace(
    /[\p{Cc}\\]/gu,
    (found) => escapes[found] ?? `\\x${found.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
}

function tsv(rows: string[][]): string {
  return rows.map((row) => `${row.join('\t')}\n`).join('');
}

async function table(rows: string[][], head: string[] = []): Promise<string> {
  const { default: Table } = await import('cli-table3');
  const drawn = new Table({
    head,
    style: { head: process.stdout.isTTY ? ['bold'] : [], border: [], compact: head.length > 0 },
  });
  for (const row of rows) drawn.push(row);
  return `${drawn.toString()}\n`;
}
