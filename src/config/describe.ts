// Settings as the REST API shows them.
import { usedSettings, type Configured } from './resolve.js';

const HIDDEN_PASSWORD = '*****';

export type ShownValue = string | number | boolean | null;

/** Each value reads back as the same setting, except that passwords are hidden. */
export function describeSettings({ declarations, entries, settings }: Configured): Record<string, ShownValue> {
  const shown = usedSettings(declarations).map(([name, declaration]): [string, ShownValue] => {
    const value = (settings as Record<string, unknown>)[name];
    if (value === undefined) return [name, null];
    if (declaration.type === 'password') return [name, HIDDEN_PASSWORD];
    if (typeof value === 'number') return [name, declaration.type === 'duration' ? `${value}ms` : value];
    if (typeof value === 'string' || typeof value === 'boolean') return [name, value];
    return [name, entries.get(name)?.text ?? String(declaration.default)];
  });
  return Object.fromEntries(shown);
}
