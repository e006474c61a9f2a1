// Applies a module's declarations to a section.
import { UserError } from '../base/errors.js';
import { located, type Entry, type Section } from './ini.js';
import { isUnused, type Declarations, type ParseContext, type Setting, type UnusedSetting } from './settings.js';
import { booleanOf, suggest } from './values.js';

/** A section, understood. */
export interface Configured<S = object> {
  readonly name: string;
  readonly origin: string;
  readonly declarations: Declarations;
  /** What was given, under each setting's present name. */
  readonly entries: Map<string, Entry>;
  readonly settings: S;
}

/** Gathers every fault of a configuration, so that one run shows them all. */
export class Report {
  readonly warnings = new Set<string>();
  /** Counts repeats too, as when two sections include one faulty line. */
  faults = 0;
  private readonly errors = new Set<string>();

  error(origin: string, message: string): void {
    this.faults++;
    this.errors.add(located(origin, message));
  }

  warn(origin: string, message: string): void {
    this.warnings.add(located(origin, message));
  }

  /** Runs `step`, and records a UserError from it. */
  attempt<T>(origin: string, prefix: string, step: () => T): T | undefined {
    try {
      return step();
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      this.error(origin, prefix + error.message);
      return undefined;
    }
  }

  throwIfFaulty(): void {
    if (this.errors.size > 0) throw new UserError([...this.errors].join('\n'));
  }
}

export interface ResolveContext {
  readonly folder: string;
  readonly report: Report;
  /** Turns a password as written into the one to use. */
  decrypt?: (text: string) => string;
}

/** The present name of the setting that `key` spells. */
export function settingNamed(declarations: Declarations, key: string): string | undefined {
  if (Object.hasOwn(declarations, key) && !isUnused(declarations[key])) return key;
  const aliased = usedSettings(declarations).find(([, { aliases }]) => aliases?.includes(key));
  return aliased?.[0] ?? (Object.hasOwn(declarations, key) ? key : undefined);
}

export function usedSettings(declarations: Declarations): [string, Setting][] {
  return Object.entries(declarations).filter((entry): entry is [string, Setting] => !isUnused(entry[1]));
}

/** The caller names the type of the values. They are complete only if the report gains no error. */
export function resolveSection<S>(
  section: Section,
  declarations: Declarations,
  context: ResolveContext,
): Configured<S> {
  const { folder, report } = context;
  const entries = recognise(section, declarations, report);
  const textOf = (name: string): string | undefined => {
    const setting = declarations[name] as Setting | undefined;
    const given = entries.get(name)?.text;
    const isUnset = given === undefined || (given === '' && !(setting && takesEmptyText(setting)));
    return isUnset ? setting?.default?.toString() : given;
  };
  const parsing: ParseContext = { folder, sibling: textOf };
  const settings: Record<string, unknown> = {};

  for (const [name, setting] of usedSettings(declarations)) {
    const text = textOf(name);
    if (text === undefined && setting.required) report.error(section.origin, `[${section.name}] needs '${name}'.`);
    settings[name] = report.attempt(entries.get(name)?.origin ?? section.origin, `${name}: `, () => {
      if (text === undefined) return undefined;
      return setting.type === 'password' ? (context.decrypt?.(text) ?? text) : parseValue(setting, text, parsing);
    });
  }
  return { name: section.name, origin: section.origin, declarations, entries, settings: settings as S };
}

function parseValue(setting: Setting, text: string, context: ParseContext): unknown {
  try {
    return setting.parse(text, context);
  } catch (error) {
    if (error instanceof UserError && /\s#/.test(text)) error.message += ' A comment needs a line of its own.';
    throw error;
  }
}

/** For the others, `name=` is the same as leaving the line out. */
function takesEmptyText({ type, required, default: fallback }: Setting): boolean {
  if (type === 'string') return required === true || fallback !== undefined;
  return ['password', 'list', 'enum list', 'names'].includes(type);
}

function recognise(section: Section, declarations: Declarations, report: Report): Map<string, Entry> {
  const entries = new Map<string, Entry>();
  for (const [key, entry] of section.entries) {
    if (key === 'type') continue;
    const name = settingNamed(declarations, key);
    if (name === undefined) {
      const nearest = suggest(key, Object.keys(declarations));
      report.error(entry.origin, `[${section.name}] has no setting '${key}'.${nearest}`);
    } else if (isUnused(declarations[name])) {
      reportUnused(key, entry, declarations[name], report);
    } else if (entries.has(name)) {
      report.error(entry.origin, `'${name}' is set twice, once under an older name. Keep one of the two.`);
    } else {
      entries.set(name, entry);
    }
  }
  return entries;
}

function reportUnused(key: string, { text, origin }: Entry, unused: UnusedSetting, report: Report): void {
  const plain = (value: string): string | boolean => booleanOf(value) ?? value.toLowerCase();
  if (text === '' || unused.harmless.some((value) => plain(value) === plain(text))) return;
  if (unused.type === 'ignored') report.warn(origin, `'${key}' is ignored: ${unused.reason}.`);
  else report.error(origin, `'${key}' is refused: ${unused.reason}.`);
}
