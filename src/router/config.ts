// Sections to a checked configuration, with the modules that it names loaded.
import { UserError } from '../base/errors.js';
import type { FilterModule } from '../cluster/filter-module.js';
import { MONITOR_SETTINGS, type MonitorSettings } from '../cluster/monitor-settings.js';
import { endpointOf, SERVER_SETTINGS, type ServerSettings } from '../cluster/server-settings.js';
import { GLOBAL_SETTINGS, type GlobalSettings } from '../config/global-settings.js';
import type { Section } from '../config/ini.js';
import { Report, resolveSection, type Configured, type ResolveContext } from '../config/resolve.js';
import { passwordDecrypter } from '../config/secrets.js';
import { GLOBAL_SECTION, type Sections } from '../config/sections.js';
import * as setting from '../config/settings.js';
import { ListenerTls, type TlsSettings } from '../config/tls.js';
import { parseChoice, suggest } from '../config/values.js';
import type { Endpoint } from '../mysql/connect.js';
import { checkLinks } from './config-links.js';
import { LISTENER_SETTINGS, type ListenerSettings } from './listener-settings.js';
import type { Protocol, RouterModule } from './module.js';
import { FILTERS, loadRouter, ROUTERS } from './registry.js';
import { SERVICE_SETTINGS, type CommonServiceSettings } from './service-settings.js';

export type ServerConfig = Configured<ServerSettings> & { readonly endpoint: Endpoint };
export type ServiceConfig = Configured<CommonServiceSettings> & { readonly module: RouterModule };
export type FilterConfig = Configured & { readonly module: FilterModule };
export type ListenerConfig = Configured<ListenerSettings> & { readonly protocol: Protocol; readonly tls?: ListenerTls };

export interface Objects {
  readonly global: Configured<GlobalSettings>;
  readonly servers: ServerConfig[];
  readonly monitors: Configured<MonitorSettings>[];
  readonly filters: FilterConfig[];
  readonly services: ServiceConfig[];
  readonly listeners: ListenerConfig[];
  readonly warnings: string[];
}

const TYPES = ['server', 'monitor', 'filter', 'service', 'listener'] as const;
/** They served maxadmin and maxinfo, whose work the REST API does. */
const RETIRED_ROUTERS = ['cli', 'debugcli', 'maxinfo'];

export function resolveGlobal(sections: Sections, context: ResolveContext): Configured<GlobalSettings> {
  return resolveSection(sections.get(GLOBAL_SECTION) as Section, GLOBAL_SETTINGS, context);
}

/** Throws one UserError that lists every fault. Relative paths start at `folder`. */
export async function resolveObjects(sections: Sections, folder: string): Promise<Objects> {
  const report = new Report();
  const global = resolveGlobal(sections, { folder, report });
  const decrypt = passwordDecrypter(global.settings.secretsdir ?? global.settings.datadir);
  const context = { folder, report, decrypt };
  const byType = sortByType(sections, report);
  const found = async <T>(pending: Promise<T | undefined>[]): Promise<T[]> =>
    (await Promise.all(pending)).filter((item) => item !== undefined);

  const [services, filters] = await Promise.all([
    found(byType.service.map((section) => resolveService(section, context))),
    found(byType.filter.map((section) => resolveFilter(section, context))),
  ]);
  const objects = {
    global,
    services,
    filters,
    servers: byType.server.flatMap((section) => resolveServer(section, context) ?? []),
    monitors: byType.monitor.map((section) => resolveSection<MonitorSettings>(section, MONITOR_SETTINGS, context)),
    listeners: byType.listener.flatMap((section) => resolveListener(section, services, context) ?? []),
  };
  // Links are judged only between sound sections, so that one mistake gives one message.
  report.throwIfFaulty();
  checkLinks(objects, report);
  report.throwIfFaulty();
  return { ...objects, warnings: [...report.warnings] };
}

function sortByType(sections: Sections, report: Report): Record<setting.ObjectType, Section[]> {
  const byType: Record<setting.ObjectType, Section[]> = {
    server: [],
    monitor: [],
    filter: [],
    service: [],
    listener: [],
  };
  const isRetired = (section?: Section): boolean =>
    RETIRED_ROUTERS.includes(section?.entries.get('router')?.text.toLowerCase() ?? '');
  for (const section of sections.values()) {
    const { name, origin, entries } = section;
    const type = entries.get('type');
    if (name === GLOBAL_SECTION || isRetired(sections.get(entries.get('service')?.text ?? ''))) continue;
    if (isRetired(section)) {
      report.warn(origin, `[${name}] is ignored, with its listeners: use 'tailrace ctl' in place of maxadmin.`);
    } else if (type === undefined) {
      report.error(origin, `[${name}] needs 'type': ${TYPES.join(', ')} or include.${suggest(name, [GLOBAL_SECTION])}`);
    } else {
      report.attempt(type.origin, 'type: ', () => byType[parseChoice(type.text, TYPES)].push(section));
    }
  }
  return byType;
}

/** Resolves a section, and then runs `finish`, which may throw a UserError, only if that found no fault. */
function resolveThen<S, T>(
  section: Section,
  declarations: setting.Declarations,
  context: ResolveContext,
  finish: (configured: Configured<S>) => T,
): T | undefined {
  const { report } = context;
  const faultsBefore = report.faults;
  const configured = resolveSection<S>(section, declarations, context);
  if (report.faults > faultsBefore) return undefined;
  return report.attempt(section.origin, `[${section.name}]: `, () => finish(configured));
}

function moduleName(section: Section, key: string, kind: string, known: string[], report: Report): string | undefined {
  const entry = section.entries.get(key);
  const name = entry?.text.toLowerCase().replace(/^pinloki$/, 'binlogrouter');
  if (name !== undefined && known.includes(name)) return name;
  const choices = `It has ${known.join(', ')}.${suggest(name ?? '', known)}`;
  if (entry) report.error(entry.origin, `Tailrace has no ${kind} '${entry.text}'. ${choices}`);
  else report.error(section.origin, `[${section.name}] needs '${key}': one of ${known.join(', ')}.`);
  return undefined;
}

async function resolveService(section: Section, context: ResolveContext): Promise<ServiceConfig | undefined> {
  const name = moduleName(section, 'router', 'router', Object.keys(ROUTERS), context.report);
  if (name === undefined) return undefined;
  const module = await loadRouter(name);
  const declarations = { ...SERVICE_SETTINGS, ...module.settings };
  const expanded = 'router_options' in module.settings ? section : expandRouterOptions(section, context.report);
  return resolveThen(expanded, declarations, context, (configured: Configured<CommonServiceSettings>) => {
    module.validate?.(configured.settings as never);
    return { ...configured, module };
  });
}

/** `router_options=a=1,b=2` is an older way to write `a=1` and `b=2`. */
function expandRouterOptions(section: Section, report: Report): Section {
  const entries = new Map(section.entries);
  const { text, origin } = entries.get('router_options') ?? { text: '', origin: '' };
  entries.delete('router_options');
  for (const option of text.replace(/,\s*$/, '').split(/,(?=\s*[\w-]+\s*=)/)) {
    const [, key, value] = /^\s*([\w-]+)\s*=(.*)$/s.exec(option) ?? [];
    if (option === '' || entries.get(key)?.isAltered) continue;
    if (key === undefined) report.error(origin, 'router_options: write name=value, with commas between.');
    else if (entries.has(key)) report.error(origin, `'${key}' is set twice, once in router_options.`);
    else entries.set(key, { text: value.trim(), origin });
  }
  return { ...section, entries };
}

async function resolveFilter(section: Section, context: ResolveContext): Promise<FilterConfig | undefined> {
  const name = moduleName(section, 'module', 'filter', Object.keys(FILTERS), context.report);
  if (name === undefined) return undefined;
  const { default: module } = await FILTERS[name]();
  return resolveThen(section, { module: setting.string(), ...module.settings }, context, (configured: Configured) => {
    module.validate?.(configured.settings as never);
    return { ...configured, module };
  });
}

function resolveServer(section: Section, context: ResolveContext): ServerConfig | undefined {
  return resolveThen(section, SERVER_SETTINGS, context, (configured: Configured<ServerSettings>) => {
    checkTlsIsOn(configured, context.report);
    return { ...configured, endpoint: endpointOf(configured.settings) };
  });
}

function resolveListener(
  section: Section,
  services: ServiceConfig[],
  context: ResolveContext,
): ListenerConfig | undefined {
  return resolveThen(section, LISTENER_SETTINGS, context, (configured: Configured<ListenerSettings>) => {
    const { settings } = configured;
    if ((settings.port === undefined) === (settings.socket === undefined))
      throw new UserError("Give either 'port' or 'socket'.");
    const module = services.find(({ name }) => name === settings.service)?.module;
    if (module && module.protocol === undefined) throw new UserError(`A ${module.name} service takes no listener.`);
    const protocol = module?.protocol ?? 'mariadb';
    const spelling = protocol === 'cdc' ? 'CDC' : 'MariaDB';
    if (module && (settings.protocol ?? spelling) !== spelling)
      throw new UserError(`A listener of ${module.name} needs protocol=${spelling}.`);
    checkTlsIsOn(configured, context.report);
    return {
      ...configured,
      settings: { ...settings, protocol: spelling },
      protocol,
      tls: settings.ssl ? new ListenerTls(settings) : undefined,
    };
  });
}

function checkTlsIsOn({ name, origin, settings }: Configured<TlsSettings>, report: Report): void {
  const asksForTls = settings.ssl_cert ?? settings.ssl_ca ?? settings.ssl_verify_peer_certificate;
  if (asksForTls && !settings.ssl) report.warn(origin, `[${name}] does not use TLS: its ssl_ settings need ssl=true.`);
}
