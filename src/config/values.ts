// The spellings of values in a configuration file.
import { createRequire } from 'node:module';
import type * as Levenshtein from 'fastest-levenshtein';
import { UserError } from '../base/errors.js';

const MILLISECONDS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, min: 60_000, h: 3_600_000 };

export function booleanOf(text: string): boolean | undefined {
  if (/^(true|yes|on|1)$/i.test(text)) return true;
  return /^(false|no|off|0)$/i.test(text) ? false : undefined;
}

export function parseBoolean(text: string): boolean {
  const value = booleanOf(text);
  if (value === undefined) throw new UserError(`'${text}' is not a boolean. Write true or false.`);
  return value;
}

export function parseInteger(text: string, min = 0, max = Number.MAX_SAFE_INTEGER): number {
  const value = /^[-+]?\d+$/.test(text) ? Number(text) : NaN;
  if (value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
  throw new UserError(`'${text}' is not a whole number ${range}.`);
}

export function parseSize(text: string): number {
  const [, digits, prefix = '', binary] = /^(\d+)\s*(?:([kmgt])(i)?)?b?$/i.exec(text) ?? [];
  const bytes = Number(digits) * (binary ? 1024 : 1000) ** (prefix ? 'kmgt'.indexOf(prefix.toLowerCase()) + 1 : 0);
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new UserError(`'${text}' is not a size. Write a whole number, alone or with K, M, G, T, Ki, Mi, Gi or Ti.`);
}

export function parseDuration(text: string, bareUnit: 's' | 'ms' = 's', min = 0, max = Infinity): number {
  const [, digits, unit = bareUnit] = /^(\d+)\s*(ms|s|min|m|h)?$/i.exec(text) ?? [];
  const milliseconds = Number(digits) * MILLISECONDS[unit.toLowerCase()];
  if (!Number.isSafeInteger(milliseconds))
    throw new UserError(`'${text}' is not a duration. Write a whole number with h, m, s or ms, such as 10s.`);
  if (milliseconds < min) throw new UserError(`'${text}' is too short. The least is ${min}ms.`);
  if (milliseconds > max) throw new UserError(`'${text}' is too long. The most is ${max / 1000}s.`);
  return milliseconds;
}

export function parseChoice<V extends string>(
  text: string,
  choices: readonly V[],
  synonyms: Readonly<Record<string, V>> = {},
): V {
  const lower = text.toLowerCase();
  const choice = choices.find((candidate) => candidate.toLowerCase() === lower);
  if (choice !== undefined) return choice;
  if (Object.hasOwn(synonyms, lower)) return synonyms[lower];
  throw new UserError(`'${text}' is not one of ${choices.join(', ')}.${suggest(text, choices)}`);
}

export function parseList(text: string, separator = ','): string[] {
  return text
    .split(separator)
    .map((item) => item.trim())
    .filter((item) => item !== '');
}

/** A sentence that offers the nearest of `names`, or nothing if none is near. */
export function suggest(wrong: string, names: readonly string[]): string {
  if (names.length === 0 || wrong.length > 200) return '';
  // Loaded here because only a faulty configuration needs it.
  const { closest, distance } = createRequire(import.meta.url)('fastest-levenshtein') as typeof Levenshtein;
  const nearest = closest(wrong, names);
  const isNear = distance(wrong.toLowerCase(), nearest.toLowerCase()) <= Math.max(2, wrong.length / 2);
  return isNear ? ` Did you mean '${nearest}'?` : '';
}
