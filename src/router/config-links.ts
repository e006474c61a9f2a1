// Checks between the sections of a configuration.
import { usedSettings, type Configured, type Report } from '../config/resolve.js';
import type { ObjectType } from '../config/settings.js';
import { suggest } from '../config/values.js';
import type { Objects, ServiceConfig } from './config.js';

type Linked = Omit<Objects, 'warnings'>;

interface Reference {
  readonly key: string;
  readonly name: string;
  readonly refersTo: readonly ObjectType[];
}

/** Every other section that the settings name. */
export function referencesOf({ declarations, settings }: Configured): Reference[] {
  return usedSettings(declarations).flatMap(([key, { refersTo }]) => {
    if (refersTo === undefined) return [];
    const value = (settings as Record<string, string | string[] | undefined>)[key];
    return [value ?? []].flat().map((name) => ({ key, name, refersTo }));
  });
}

export function checkLinks(objects: Linked, report: Report): void {
  const { servers, monitors, filters, services, listeners } = objects;
  const byType = { server: servers, monitor: monitors, filter: filters, service: services, listener: listeners };
  for (const object of [...monitors, ...filters, ...services, ...listeners]) {
    const references = referencesOf(object);
    for (const [index, { key, name, refersTo }] of references.entries()) {
      const names = refersTo.flatMap((type) => byType[type].map((other) => other.name));
      const origin = originOf(object, key);
      if (!names.includes(name))
        report.error(origin, `${key}: there is no ${refersTo.join(' or ')} '${name}'.${suggest(name, names)}`);
      else if (references.findIndex((other) => other.key === key && other.name === name) < index)
        report.error(origin, `${key}: '${name}' is listed twice.`);
    }
  }
  for (const service of services) checkService(service, objects, report);
  for (const { name } of servers) {
    const [first, second] = monitors.filter(({ settings }) => settings.servers.includes(name));
    if (second) report.error(originOf(second, 'servers'), `'${name}' is already watched by ${first.name}.`);
  }
}

function checkService(service: ServiceConfig, objects: Linked, report: Report): void {
  const { name, module, settings } = service;
  const lists = [settings.servers.length, settings.targets.length, settings.cluster].filter(Boolean).length;
  if (lists > 1) report.error(service.origin, `[${name}] can have only one of 'servers', 'targets' and 'cluster'.`);
  if (lists > 0 && (settings.user === undefined || settings.password === undefined))
    report.error(service.origin, `[${name}] needs 'user' and 'password' to log in to its servers.`);
  for (const filter of objects.filters) {
    if (settings.filters.includes(filter.name) && filter.module.kind !== module.filterKind)
      report.error(originOf(service, 'filters'), `filters: ${filter.module.name} does not work with ${module.name}.`);
  }

  const reached = new Set<Configured>([service]);
  for (const object of reached) {
    const names = referencesOf(object).map((reference) => reference.name);
    if (names.includes(name))
      return report.error(service.origin, `[${name}] leads back to itself through ${object.name}.`);
    for (const other of [...objects.services, ...objects.filters]) if (names.includes(other.name)) reached.add(other);
  }
}

function originOf({ entries, origin }: Configured, key: string): string {
  return entries.get(key)?.origin ?? origin;
}
