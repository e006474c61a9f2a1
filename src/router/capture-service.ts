// What the avrorouter and kafkacdc share: their settings for a capture, and where it reads from.
import { UserError } from '../base/errors.js';
import { binlogFilters } from '../binlog/filter/binlog-filter.js';
import { filteredSource } from '../binlog/filter/filtered-source.js';
import { GtidPosition } from '../binlog/gtid.js';
import { PrimarySource, spareServerId } from '../binlog/primary-source.js';
import { SourceUnavailableError, type EventSource } from '../binlog/source.js';
import { isLogProvider } from '../binlog/store/provider.js';
import { Capture } from '../changes/capture.js';
import { tableSelector, type CaptureOptions, type Upstream } from '../changes/options.js';
import * as setting from '../config/settings.js';
import type { TableName } from '../schema/table.js';
import { charsetByName } from '../sql/charset.js';
import type { Finding, RouterContext, ServiceSettings } from './module.js';

const DEFAULT_SERVER_ID = 1234;

export const CAPTURE_SETTINGS = {
  source: setting.reference(['service']),
  server_id: setting.integer({ default: DEFAULT_SERVER_ID, min: 1, max: 2 ** 32 - 1, aliases: ['server-id'] }),
  match: setting.regex(),
  exclude: setting.regex(),
  on_gap: setting.oneOf(['stop', 'skip'], { default: 'stop' }),
  snapshot: setting.oneOf(['never', 'initial'], { default: 'never' }),
  legacy_values: setting.boolean({ default: false }),
  default_charset: setting.custom('charset', (text) => charsetByName(text) ?? refuseCharset(text)),
  lower_case_table_names: setting.integer({ max: 2 }),
  cooperative_replication: setting.boolean({ default: false }),
};

export type CaptureSettings = ServiceSettings<typeof CAPTURE_SETTINGS>;
export type CaptureContext = RouterContext<typeof CAPTURE_SETTINGS>;

type CaptureRules = Omit<CaptureOptions, 'log' | 'state' | 'start' | 'follow' | 'connect'>;

export interface CaptureSetup extends Pick<CaptureOptions, 'state' | 'reservedNames' | 'supplied'> {
  /** By default the oldest event, or with `snapshot=initial` the newest. */
  start?: CaptureOptions['start'];
  /** Read in place of the service's servers. */
  files?: { name: string; source: EventSource };
  /** Where `oldest` starts in a `source=` service. */
  firstFile?: string;
  /** How long a primary may stay silent. */
  timeoutMs?: number;
  /** No other instance can move the state on, so a run may outlast a loss of the cooperative locks. */
  isStateOwn?: boolean;
}

export function parseStart(text: string): CaptureOptions['start'] {
  return text === 'oldest' || text === 'newest' ? text : GtidPosition.parse(text);
}

function refuseCharset(name: string): never {
  throw new UserError(`MariaDB has no charset '${name}'. Write one such as utf8mb4 or latin1.`);
}

export function hasServers({ servers, targets, cluster }: CaptureSettings): boolean {
  return servers.length + targets.length > 0 || cluster !== undefined;
}

/** `readsFiles` says that the service has a folder to read if it has no servers. */
export function validateCapture(settings: CaptureSettings, readsFiles = false): void {
  if (settings.source === undefined && !hasServers(settings) && !readsFiles)
    throw new UserError('It has nothing to read from. Set servers, cluster or source.');
  if (hasServers(settings) && settings.user === undefined) throw new UserError('It needs a user for its servers.');
  const isDirect = settings.source === undefined && !readsFiles;
  if (settings.snapshot === 'initial' && (!isDirect || settings.filters.length > 0))
    throw new UserError(
      'snapshot=initial needs the service to read from its servers directly. Take the snapshot with servers alone, ' +
        'and no filters; then remove the setting.',
    );
  if (settings.cooperative_replication && !isDirect)
    throw new UserError('cooperative_replication needs the service to read from its servers directly.');
}

export function createCapture(context: CaptureContext, setup: CaptureSetup): Capture {
  const { settings, log } = context;
  const rules = captureRules(settings);
  let hasConnected = false;
  return new Capture({
    ...setup,
    ...rules,
    isCaptured: (table) => rules.isCaptured(table) && passesFilters(context, table),
    log,
    start: setup.start ?? (rules.takesSnapshots ? 'newest' : 'oldest'),
    follow: true,
    connect: (signal) => {
      // Another instance may have moved the shared state on, so the caller must load that again.
      const hasLostLocks = hasConnected && settings.cooperative_replication && !context.cluster.holdsLocks;
      if (hasLostLocks && !setup.isStateOwn) return Promise.resolve(undefined);
      hasConnected = true;
      return connectUpstream(context, signal, setup);
    },
  });
}

/** A filter that renames is asked about the log's names, which the stream no longer has. */
function passesFilters({ filters }: CaptureContext, { database, name }: TableName): boolean {
  const all = binlogFilters(filters).map(({ rules }) => rules);
  return all.some((rules) => rules.rewrites) || all.every((rules) => rules.keeps({ database, table: name }));
}

/** The options that follow from the settings alone. */
export function captureRules(settings: setting.SettingsOf<typeof CAPTURE_SETTINGS>): CaptureRules {
  return {
    isCaptured: tableSelector(settings.match, settings.exclude),
    onGap: settings.on_gap,
    takesSnapshots: settings.snapshot === 'initial',
    legacyValues: settings.legacy_values,
    defaultCharset: settings.default_charset,
    lowerCaseTableNames: settings.lower_case_table_names as CaptureOptions['lowerCaseTableNames'],
  };
}

/** Waits until there is something to read from. Gives undefined once the signal aborts. */
export async function connectUpstream(
  context: CaptureContext,
  signal: AbortSignal,
  { files, firstFile, timeoutMs }: Pick<CaptureSetup, 'files' | 'firstFile' | 'timeoutMs'> = {},
): Promise<Upstream | undefined> {
  const { settings, cluster, filters } = context;
  const ownServer: Upstream['server'] = () => {
    const server = cluster.primary ?? cluster.servers.at(0);
    return server && cluster.login(server);
  };
  // A filter that renames databases makes the server's names differ from the stream's.
  const upstream = (name: string, source: EventSource, server: Upstream['server'], until: AbortSignal): Upstream => ({
    name,
    source: filteredSource(source, filters),
    server: binlogFilters(filters).some(({ rules }) => rules.rewrites) ? undefined : server,
    signal: until,
  });
  if (settings.source !== undefined) {
    const provider = context.service(settings.source);
    if (provider === undefined) throw new SourceUnavailableError(`The service ${settings.source} is not running`);
    if (!isLogProvider(provider))
      throw new UserError(`source must name a binlogrouter service, and ${settings.source} is none.`);
    const source = provider.eventSource(context.name, firstFile);
    return upstream(settings.source, source, () => ownServer() ?? provider.primaryLogin(), signal);
  }
  if (files !== undefined) return upstream(files.name, files.source, ownServer, signal);
  const lease = await cluster.acquireSource(signal, { cooperative: settings.cooperative_replication });
  if (lease === undefined) return undefined;
  const isIdSpare = settings.server_id === DEFAULT_SERVER_ID;
  const serverId = isIdSpare ? spareServerId(context.name, DEFAULT_SERVER_ID) : settings.server_id;
  const source = new PrimarySource({ login: () => lease.login, serverId, isIdSpare, timeoutMs });
  return { ...upstream(lease.server.name, source, () => lease.login, lease.signal), isDirect: filters.length === 0 };
}

export async function checkCapture({ settings, cluster }: CaptureContext): Promise<Finding[]> {
  const { checkServer } = await import('../changes/preflight.js');
  const needs = { ...captureRules(settings), serverId: settings.server_id };
  const findings: Finding[] = [];
  for (const server of cluster.servers)
    for (const finding of await checkServer(cluster.login(server), needs))
      findings.push({ ...finding, message: `${server.name}: ${finding.message}` });
  return findings;
}
