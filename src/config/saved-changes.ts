// What an operator has changed while running, kept in the data folder and laid over the configuration file.
import { join } from 'node:path';
import { UserError } from '../base/errors.js';
import { readIfPresent, replaceFile } from '../base/files.js';
import type { Section } from './ini.js';
import type { Sections } from './sections.js';

const FORMAT_VERSION = 1;

/** Null stands for "not set". */
interface SettingChange {
  section: string;
  key: string;
  text: string | null;
  /** What the file said then. If it says something else now, the file is newer and wins. */
  fileText: string | null;
}

export interface SavedChanges {
  settings: SettingChange[];
  created: string[];
  destroyed: string[];
  /** Services, listeners and monitors. */
  stopped: string[];
  maintenance: string[];
  draining: string[];
  /** States given by hand to servers that no monitor watches. */
  states: { server: string; running: boolean; role?: 'master' | 'slave' }[];
  /** Servers last seen as a primary, which settles a tie after a restart. */
  primaries: string[];
}

export function noChanges(): SavedChanges {
  return {
    settings: [],
    created: [],
    destroyed: [],
    stopped: [],
    maintenance: [],
    draining: [],
    states: [],
    primaries: [],
  };
}

export function savedChangesPath(datadir: string): string {
  return join(datadir, 'runtime-changes.json');
}

export function readSavedChanges(datadir: string): SavedChanges {
  const path = savedChangesPath(datadir);
  const content = readIfPresent(path);
  if (content === undefined) return noChanges();
  try {
    const { version, ...saved } = JSON.parse(content.toString()) as SavedChanges & { version: unknown };
    const isComplete = Object.keys(noChanges()).every((key) => Array.isArray(saved[key as keyof SavedChanges]));
    if (version === FORMAT_VERSION && isComplete) return saved;
  } catch {
    // The parser's message would quote the file, which may hold passwords.
  }
  throw new UserError(`${path} is damaged or from a newer Tailrace. Delete it to drop the changes made while running.`);
}

export function writeSavedChanges(datadir: string, saved: SavedChanges): Promise<void> {
  const content = JSON.stringify({ version: FORMAT_VERSION, ...saved }, undefined, 2);
  return replaceFile(savedChangesPath(datadir), content, 0o600);
}

export function copySections(sections: Sections): Sections {
  return new Map([...sections].map(([name, section]) => [name, { ...section, entries: new Map(section.entries) }]));
}

export function applySavedChanges(file: Sections, saved: SavedChanges, origin: string): Sections {
  const sections = copySections(file);
  for (const name of saved.destroyed) sections.delete(name);
  const created = saved.created.filter((name) => !file.has(name));
  for (const name of created) sections.set(name, { name, origin, entries: new Map() });
  for (const { section, key, text, fileText } of saved.settings) {
    const isSuperseded = saved.created.includes(section) && file.has(section);
    if (isSuperseded || textIn(file.get(section), key) !== fileText) continue;
    if (text === null) sections.get(section)?.entries.delete(key);
    else sections.get(section)?.entries.set(key, { text, origin, isAltered: true });
  }
  return sections;
}

/** The changes that turn `file` into `present`. */
export function differences(
  file: Sections,
  present: Sections,
): Pick<SavedChanges, 'settings' | 'created' | 'destroyed'> {
  const settings = [...present].flatMap(([section, { entries }]) =>
    [...new Set([...entries.keys(), ...(file.get(section)?.entries.keys() ?? [])])]
      .map((key) => ({ section, key, text: entries.get(key)?.text ?? null, fileText: textIn(file.get(section), key) }))
      .filter(({ text, fileText }) => text !== fileText),
  );
  return {
    settings,
    created: [...present.keys()].filter((name) => !file.has(name)),
    destroyed: [...file.keys()].filter((name) => !present.has(name)),
  };
}

function textIn(section: Section | undefined, key: string): string | null {
  return section?.entries.get(key)?.text ?? null;
}
