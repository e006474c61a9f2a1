import { dirname, resolve } from 'node:path';
import { UserError } from '../base/errors.js';
import { parseIni, type Section } from '../config/ini.js';
import { Report } from '../config/resolve.js';
import * as changes from '../config/saved-changes.js';
import { flattenSections, readSectionFiles, type Sections } from '../config/sections.js';
import { resolveGlobal, resolveObjects, type Objects } from './config.js';

export interface Config extends Objects {
  /** Where relative paths start. */
  readonly folder: string;
  /** As the files have them. */
  readonly fileSections: Sections;
  /** With the changes made while running. */
  readonly sections: Sections;
  readonly saved: changes.SavedChanges;
}

/** Throws a UserError with the file and line of each fault. It writes nothing. */
export async function loadConfigFile(file: string): Promise<Config> {
  return load(readSectionFiles(file), dirname(resolve(file)));
}

export async function loadConfigText(text: string, folder: string): Promise<Config> {
  return load(parseIni(text, 'configuration'), resolve(folder));
}

async function load(parsed: Section[], folder: string): Promise<Config> {
  const fileSections = flattenSections(parsed);
  const { datadir, load_persisted_configs } = resolveGlobal(fileSections, { folder, report: new Report() }).settings;
  const saved = load_persisted_configs ? changes.readSavedChanges(datadir) : changes.noChanges();
  const path = changes.savedChangesPath(datadir);
  const sections = changes.applySavedChanges(fileSections, saved, path);
  const { settings, created, destroyed } = changes.differences(fileSections, sections);
  const changed = [
    ...settings.filter(({ section }) => !created.includes(section)).map(({ section, key }) => `${section}.${key}`),
    ...created.map((name) => `${name} (created)`),
    ...destroyed.map((name) => `${name} (destroyed)`),
  ];
  const note = `Changes made while running apply, until you delete ${path}: ${changed.join(', ')}.`;
  try {
    const objects = await resolveObjects(sections, folder);
    if (changed.length > 0) objects.warnings.push(note);
    return { ...objects, folder, fileSections, sections, saved };
  } catch (error) {
    throw error instanceof UserError && changed.length > 0 ? new UserError(`${error.message}\n${note}`) : error;
  }
}
