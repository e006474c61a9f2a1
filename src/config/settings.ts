// Declarations of settings. A module lists its own, and the type of its values follows from the list.
import { resolve } from 'node:path';
import { compilePattern } from '../sql/pattern.js';
import { parseBoolean, parseChoice, parseDuration, parseInteger, parseList, parseSize } from './values.js';

export type ObjectType = 'server' | 'service' | 'listener' | 'monitor' | 'filter';

export interface SettingOptions {
  /** As it would be written in the file: `'10s'`, `'16Mi'`, `true`. */
  readonly default?: string | number | boolean;
  readonly required?: boolean;
  /** Older spellings of the name. */
  readonly aliases?: readonly string[];
  /** May be altered while running. */
  readonly dynamic?: boolean;
}

export interface ParseContext {
  /** The folder of the configuration file. */
  readonly folder: string;
  /** The text, given or default, of another setting of the same section. */
  sibling(name: string): string | undefined;
}

export interface Setting<T = unknown> extends SettingOptions {
  readonly type: string;
  readonly choices?: readonly string[];
  /** The kinds of section that the value must name. */
  readonly refersTo?: readonly ObjectType[];
  /** Throws a UserError that says what is wrong with the text. */
  parse(text: string, context: ParseContext): T;
}

/** A MaxScale setting that Tailrace does not act on. */
export interface UnusedSetting {
  readonly type: 'ignored' | 'refused';
  readonly reason: string;
  /** Values that ask for what Tailrace does anyway. They pass in silence. */
  readonly harmless: readonly string[];
}

export type Declarations = Readonly<Record<string, Setting | UnusedSetting>>;

export type SettingsOf<D extends Declarations> = {
  readonly [K in keyof D as D[K] extends UnusedSetting ? never : K]: D[K] extends Setting<infer T> ? T : never;
};

type Declared<T, O> = Setting<
  O extends { default: string | number | boolean } | { required: true } ? T : T | undefined
>;

/** A setting with a parser of its own. */
export function custom<T, const O extends SettingOptions = object>(
  type: string,
  parse: (text: string, context: ParseContext) => T,
  options?: O,
): Declared<T, O> {
  return { ...options, type, parse };
}

export function string<const O extends SettingOptions = object>(options?: O): Declared<string, O> {
  return custom('string', (text) => text, options);
}

/** Never shown in a log or a reply. */
export function password<const O extends SettingOptions = object>(options?: O): Declared<string, O> {
  return custom('password', (text) => text, options);
}

export function boolean<const O extends SettingOptions = object>(options?: O): Declared<boolean, O> {
  return custom('boolean', parseBoolean, options);
}

/** From `min`, by default 0, to `max`. */
export function integer<const O extends SettingOptions & { min?: number; max?: number } = object>(
  options?: O,
): Declared<number, O> {
  return custom('integer', (text) => parseInteger(text, options?.min, options?.max), options);
}

/** In bytes. */
export function size<const O extends SettingOptions = object>(options?: O): Declared<number, O> {
  return custom('size', parseSize, options);
}

/** In milliseconds. A number with no unit counts in `bareUnit`, by default seconds. */
export function duration<
  const O extends SettingOptions & { bareUnit?: 's' | 'ms'; min?: number; max?: number } = object,
>(options?: O): Declared<number, O> {
  return custom('duration', (text) => parseDuration(text, options?.bareUnit, options?.min, options?.max), options);
}

interface ChoiceOptions<V> extends SettingOptions {
  /** Other spellings of values, in lower case. */
  readonly synonyms?: Readonly<Record<string, V>>;
}

/** One of `choices`, in any letter case. */
export function oneOf<const V extends string, const O extends ChoiceOptions<NoInfer<V>> = object>(
  choices: readonly V[],
  options?: O,
): Declared<V, O> {
  return { ...custom('enum', (text) => parseChoice<V>(text, choices, options?.synonyms), options), choices };
}

/** Any of `choices`, separated by commas. */
export function someOf<const V extends string, const O extends ChoiceOptions<NoInfer<V>> = object>(
  choices: readonly V[],
  options?: O,
): Declared<V[], O> {
  const parse = (text: string): V[] => parseList(text).map((item) => parseChoice<V>(item, choices, options?.synonyms));
  return { ...custom('enum list', parse, options), choices };
}

/** An absolute path. A relative one starts at the configuration file's folder. */
export function path<const O extends SettingOptions = object>(options?: O): Declared<string, O> {
  return custom('path', (text, { folder }) => resolve(folder, text), options);
}

/** A PCRE-style pattern, with or without slashes. `optionsFrom` names a setting made by `regexOptions`. */
export function regex<const O extends SettingOptions & { optionsFrom?: string } = object>(
  options?: O,
): Declared<RegExp, O> {
  const parse = (text: string, context: ParseContext): RegExp => {
    const flags = parseList((options?.optionsFrom && context.sibling(options.optionsFrom)) ?? '');
    const has = (flag: string): boolean => flags.some((given) => given.toLowerCase() === flag);
    const pattern = /^\/(.*)\/$/s.exec(text)?.[1] ?? text;
    return compilePattern(pattern, { ignoreCase: has('ignorecase'), extended: has('extended') });
  };
  return custom('regex', parse, options);
}

export function regexOptions(defaults: 'ignorecase' | 'case', dynamic = true): Setting<string[]> {
  return someOf(['ignorecase', 'case', 'extended'], { default: defaults, dynamic });
}

/** Words separated by commas. */
export function list<const O extends SettingOptions = object>(options?: O): Declared<string[], O> {
  return custom('list', (text) => parseList(text), options);
}

/** The name of another section, which must exist. */
export function reference<const O extends SettingOptions = object>(
  refersTo: readonly ObjectType[],
  options?: O,
): Declared<string, O> {
  return { ...custom('name', (text) => text, options), refersTo };
}

/** Names of other sections, which must exist. */
export function references<const O extends SettingOptions & { separator?: string } = object>(
  refersTo: readonly ObjectType[],
  options?: O,
): Declared<string[], O> {
  return { ...custom('names', (text) => parseList(text, options?.separator), options), refersTo };
}

/** Accepted with one warning. `reason` completes "... is ignored: ". */
export function ignored(reason = 'it has no meaning in Tailrace', ...harmless: string[]): UnusedSetting {
  return { type: 'ignored', reason, harmless };
}

/** An error, because ignoring it would weaken security or change data. `reason` completes "... is refused: ". */
export function refused(reason: string, ...harmless: string[]): UnusedSetting {
  return { type: 'refused', reason, harmless };
}

export function isUnused(declaration: Setting | UnusedSetting): declaration is UnusedSetting {
  return 'reason' in declaration;
}

/** The same declaration for each of the whitespace-separated `names`, to spread among a module's settings. */
export function each(names: string, declaration: UnusedSetting): object {
  return Object.fromEntries(names.split(/\s+/).map((name) => [name, declaration]));
}
