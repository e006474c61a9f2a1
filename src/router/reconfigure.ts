// Changes to the configuration while running. Each is checked as a whole configuration is, saved, and only then applied.
import { isDeepStrictEqual } from 'node:util';
import { UserError } from '../base/errors.js';
import { Turns } from '../base/turns.js';
import { describeSettings } from '../config/describe.js';
import type { Section } from '../config/ini.js';
import { settingNamed, usedSettings, type Configured } from '../config/resolve.js';
import { copySections } from '../config/saved-changes.js';
import { checkObjectName, type Sections } from '../config/sections.js';
import type { Setting } from '../config/settings.js';
import { parseList } from '../config/values.js';
import { resolveObjects } from './config.js';
import type { Runtime } from './runtime.js';

/** A copy of the sections to make changes in. */
export class Draft {
  readonly sections: Sections;

  constructor(private readonly runtime: Runtime) {
    this.sections = copySections(runtime.config.sections);
  }

  createServer(name: string): void {
    checkObjectName(name);
    if (this.sections.has(name)) throw new UserError(`The name '${name}' is in use.`);
    this.sections.set(name, { name, origin: '', entries: new Map() });
    this.write(name, 'type', 'server');
  }

  /** Null goes back to the default. A value as the REST API shows it is no change, a hidden password included. */
  set(name: string, key: string, text: string | null): void {
    const configured = this.runtime.configured(name);
    if (key === 'type') {
      if (text === this.section(name).entries.get(key)?.text) return;
      throw new UserError('The type of a section cannot change.');
    }
    if (configured === undefined) return this.write(name, key, text);
    const { declarations } = configured;
    const present = settingNamed(declarations, key) ?? key;
    const declaration = new Map(usedSettings(declarations)).get(present);
    if (declaration && (describeSettings(configured)[present]?.toString() ?? null) === text) return;
    if (declaration && !declaration.dynamic) this.checkIsAtRest(name, present, declaration);
    for (const alias of declaration?.aliases ?? []) this.write(name, alias, null);
    this.write(name, present, text);
  }

  /** The servers that a service or monitor names itself. */
  serversOf(name: string): string[] {
    return parseList(this.section(name).entries.get(this.serversKey(name))?.text ?? '');
  }

  setServers(name: string, servers: readonly string[]): void {
    const distinct = [...new Set(servers)];
    if (!isDeepStrictEqual(distinct, this.serversOf(name))) this.write(name, this.serversKey(name), distinct.join(','));
  }

  /** Makes `users`, among the services or monitors in `among`, the only ones that list `server`. */
  setUsers(server: string, among: Iterable<string>, users: readonly string[]): void {
    const names = [...among];
    const unknown = users.find((user) => !names.includes(user));
    if (unknown !== undefined) throw new UserError(`'${unknown}' is not one of: ${names.join(', ')}.`);
    for (const name of names) {
      const servers = this.serversOf(name);
      this.setServers(name, users.includes(name) ? [...servers, server] : servers.filter((other) => other !== server));
    }
  }

  /** A service reads its settings anew at each start. What it is, and what it is tied to, stay as the file has them. */
  private checkIsAtRest(name: string, key: string, { type, refersTo }: Setting): void {
    const service = this.runtime.services.get(name);
    if (service === undefined || key === 'router' || type === 'path' || refersTo !== undefined)
      throw new UserError(`'${key}' cannot be altered while running. Change it in the file, and restart.`);
    if (service.liveRouter !== undefined && service.state !== 'Failed')
      throw new UserError(
        `'${key}' cannot be altered while ${name} runs. First: tailrace ctl stop service ${name} --force`,
      );
  }

  private serversKey(name: string): string {
    return this.section(name).entries.get('targets')?.text ? 'targets' : 'servers';
  }

  private section(name: string): Section {
    const section = this.sections.get(name);
    if (section === undefined) throw new UserError(`There is no '${name}'.`);
    return section;
  }

  private write(name: string, key: string, text: string | null): void {
    const { entries } = this.section(name);
    if (text === null) entries.delete(key);
    else entries.set(key, { text, origin: '', isAltered: true });
  }
}

export class Reconfigurer {
  private readonly turns = new Turns();

  constructor(private readonly runtime: Runtime) {}

  /** All of `edit` takes effect, or none of it. */
  change(edit: (draft: Draft) => void): Promise<void> {
    const { runtime } = this;
    return this.turns.take(async () => {
      const draft = new Draft(runtime);
      edit(draft);
      const next = await resolveObjects(draft.sections, runtime.config.folder);
      const newWarning = next.warnings.find((warning) => !runtime.config.warnings.includes(warning));
      if (newWarning !== undefined) throw new UserError(newWarning);
      await runtime.save(draft.sections);

      const changes = [next.global, ...next.monitors, ...next.filters, ...next.services].map((object) => {
        return { name: object.name, keys: adopt(runtime.configured(object.name) as Configured, object) };
      });
      runtime.config = { ...runtime.config, servers: next.servers };
      runtime.link();
      for (const { name, keys } of changes.filter((change) => change.keys.length > 0))
        (runtime.services.get(name)?.liveRouter ?? runtime.filters.get(name))?.settingsChanged?.(keys);
    });
  }
}

/** Changes `live` in place, because its module holds on to its settings. Returns the names that changed. */
function adopt(live: Configured, next: Configured): string[] {
  const [values, nextValues] = [live.settings, next.settings] as Record<string, unknown>[];
  const changed = usedSettings(live.declarations)
    .filter(([key, { type }]) => type === 'regex' || live.entries.get(key)?.text !== next.entries.get(key)?.text)
    .map(([key]) => key)
    .filter((key) => !isDeepStrictEqual(values[key], nextValues[key]));
  for (const key of changed) values[key] = nextValues[key];
  live.entries.clear();
  for (const [key, entry] of next.entries) live.entries.set(key, entry);
  return changed;
}
