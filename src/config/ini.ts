// The syntax of a configuration file. Messages never quote a line, because it may hold a password.
import { isUtf8 } from 'node:buffer';
import { UserError } from '../base/errors.js';

export interface Entry {
  readonly text: string;
  /** Where it is written, as `file:line`. Empty if nowhere yet. */
  readonly origin: string;
  /** Set while running, now or before a restart. */
  readonly isAltered?: boolean;
}

export interface Section {
  readonly name: string;
  readonly origin: string;
  readonly entries: Map<string, Entry>;
}

/** Stands for bytes that are not UTF-8. They are harmless in a comment, so the parser decides. */
const UNDECODABLE = '\udc80';
const SETTING = /^([@\w.-]+)\s*=\s*(.*)$/s;

export function located(origin: string, message: string): string {
  return origin === '' ? message : `${origin}: ${message}`;
}

/** Reads UTF-8, or UTF-16 of either byte order, with or without a byte-order mark. */
export function decodeText(bytes: Buffer): string {
  const head = bytes.toString('hex', 0, 2);
  if (head === 'fffe' || /^..00$/.test(head)) return new TextDecoder('utf-16le').decode(bytes);
  if (head === 'feff' || /^00..$/.test(head)) return new TextDecoder('utf-16be').decode(bytes);
  return isUtf8(bytes) ? bytes.toString() : bytes.toString().replaceAll('\ufffd', UNDECODABLE);
}

export function parseIni(text: string, file: string): Section[] {
  if (text.includes('\0')) throw new UserError(`${file} is not text in UTF-8 or UTF-16. Save it as UTF-8.`);
  const sections: Section[] = [];
  let last: { key: string; indent: number } | undefined;

  for (const [index, raw] of text.split(/\r*\n|\r/).entries()) {
    const origin = `${file}:${index + 1}`;
    const fault = (message: string): UserError => new UserError(located(origin, message));
    const line = raw.trim();
    // Some Windows tools end a file with Ctrl-Z.
    if (line === '' || line === '\x1a' || line.startsWith('#') || line.startsWith(';')) continue;
    if (/\p{Surrogate}/u.test(line)) throw fault('This line is not valid UTF-8. Save the file as UTF-8.');
    const indent = raw.length - raw.trimStart().length;
    const entries = sections.at(-1)?.entries;
    const previous = last && entries?.get(last.key);

    if (last && previous && indent > last.indent && continues(last.key, previous.text, line)) {
      entries?.set(last.key, { ...previous, text: previous.text + line });
    } else if (line.startsWith('[')) {
      const name = /^\[([^\]]*)\]\s*(?:[#;].*)?$/.exec(line)?.[1].trim();
      if (!name) throw fault('A section starts with a line of the form [name].');
      sections.push({ name, origin, entries: new Map() });
      last = undefined;
    } else {
      const [, key, value] = SETTING.exec(line) ?? [];
      if (key === undefined) throw fault('Expected name=value, [section] or a # comment.');
      if (entries === undefined) throw fault(`'${key}' stands before the first [section].`);
      if (entries.has(key)) throw fault(`'${key}' is already set at ${entries.get(key)?.origin}. Keep one of the two.`);
      entries.set(key, { text: value, origin });
      last = { key, indent };
    }
  }
  return sections;
}

/** An indented line continues a value, unless it is a setting or a header with stray spaces before it. */
function continues(key: string, value: string, line: string): boolean {
  const isOpenPattern = /^(match\d*|exclude|rewrite_src)$/.test(key) && /^\/(.*[^/])?$/.test(value);
  const isOpenOptions = key.endsWith('_options') && (value === '' || value.endsWith(','));
  return isOpenPattern || isOpenOptions || !(SETTING.test(line) || /^\[.*\]$/.test(line));
}
