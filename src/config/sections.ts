// From files to one flat set of sections: `FILE.d/`, variables and `@include`.
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf, UserError } from '../base/errors.js';
import { decodeText, located, parseIni, type Entry, type Section } from './ini.js';
import { booleanOf, parseList, suggest } from './values.js';

export const GLOBAL_SECTION = 'maxscale';
const LARGEST_FILE = 4 << 20;

export type Sections = Map<string, Section>;

/** Reads `file`, then every `.cnf` file below `file.d` in the order of their paths. */
export function readSectionFiles(file: string): Section[] {
  const folder = `${file}.d`;
  const more = existsSync(folder) ? readdirSync(folder, { recursive: true, encoding: 'utf8' }) : [];
  const visible = more.filter((name) => name.endsWith('.cnf') && !/(^|[\\/])\./.test(name));
  const sections = [file, ...visible.sort().map((name) => join(folder, name))].flatMap((path) =>
    parseIni(readText(path), path),
  );
  if (sections.length === 0)
    throw new UserError(`${file} has no [section]. The folder examples/ has configurations to start from.`);
  return sections;
}

function readText(path: string): string {
  try {
    if (statSync(path).size > LARGEST_FILE) throw new Error('it is larger than 4 MiB');
    return decodeText(readFileSync(path));
  } catch (error) {
    const cause = codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new UserError(`Cannot read the configuration ${path}: ${cause}.`);
  }
}

export function checkObjectName(name: string, origin = ''): void {
  if (!/^[\w.~-]{1,200}$/.test(name) || /^\.+$/.test(name))
    throw new UserError(located(origin, `'${name}' cannot be a name. Use up to 200 letters, digits and _ . ~ -`));
}

/** The result always has the global section, and no include sections. */
export function flattenSections(parsed: readonly Section[]): Sections {
  const global: Section = { name: GLOBAL_SECTION, origin: '', entries: new Map() };
  const sections: Sections = new Map([[GLOBAL_SECTION, global]]);
  const claim = <T extends { origin: string }>(map: Map<string, T>, name: string, item: T): void => {
    const first = map.get(name);
    if (first)
      throw new UserError(located(item.origin, `'${name}' is already at ${first.origin}. Keep one of the two.`));
    map.set(name, item);
  };
  for (const section of parsed) {
    checkObjectName(section.name, section.origin);
    if (section.name.toLowerCase() !== GLOBAL_SECTION) claim(sections, section.name, section);
    else for (const [key, entry] of section.entries) claim(global.entries, key, entry);
  }
  if (booleanOf(global.entries.get('substitute_variables')?.text ?? '')) sections.forEach(substituteVariables);
  return applyIncludes(sections);
}

function substituteVariables({ entries }: Section): void {
  for (const [key, { text, origin }] of entries) {
    if (!text.startsWith('$')) continue;
    const value = process.env[text.slice(1)];
    // What looks like a variable's name may be a password that starts with a dollar sign.
    const variable = /passw|pw$/.test(key) ? `that '${key}' names` : text.slice(1);
    if (value === undefined) throw new UserError(located(origin, `The environment variable ${variable} is not set.`));
    entries.set(key, { text: value, origin });
  }
}

function applyIncludes(sections: Sections): Sections {
  const isInclude = (section: Section): boolean => section.entries.get('type')?.text.toLowerCase() === 'include';
  const includes = [...sections.values()].filter(isInclude).map(({ name }) => name);
  const result: Sections = new Map();
  for (const section of sections.values()) {
    const { text, origin } = section.entries.get('@include') ?? { text: '', origin: '' };
    const inherited = parseList(text).flatMap((name): [string, Entry][] => {
      if (isInclude(section)) throw new UserError(located(origin, 'An include section cannot include another.'));
      if (!includes.includes(name))
        throw new UserError(located(origin, `'${name}' is not a section with type=include.${suggest(name, includes)}`));
      return [...(sections.get(name)?.entries ?? [])].filter(([key]) => key !== 'type');
    });
    const entries = new Map([...inherited, ...section.entries]);
    entries.delete('@include');
    if (!isInclude(section)) result.set(section.name, { ...section, entries });
  }
  return result;
}
