// Characters, escapes and classes of a PCRE pattern. The output suits JavaScript's `u` flag.
import { UserError } from '../base/errors.js';

/** One character, or the inside of a class. */
export type Atom = { character: string } | { members: string };

/** Sets of characters, each as pairs of a first and a last one. */
const SETS: Record<string, string> = {
  alnum: '09AZaz',
  alpha: 'AZaz',
  ascii: '\0\x7f',
  blank: '\t\t  ',
  cntrl: '\0\x1f\x7f\x7f',
  digit: '09',
  graph: '!~',
  lower: 'az',
  print: ' ~',
  punct: '!/:@[`{~',
  space: '\t\r  ',
  upper: 'AZ',
  word: '09AZ__az',
  xdigit: '09AFaf',
};
const ESCAPED_SETS: Record<string, string> = { s: SETS.space, h: '\t\t  \xa0\xa0', v: '\n\r\x85\x85\u2028\u2029' };
const CONTROLS: Record<string, string> = { a: '\x07', b: '\b', e: '\x1b', f: '\f', n: '\n', r: '\r', t: '\t' };

export class PatternText {
  private at = 0;

  constructor(private readonly pattern: string) {}

  get isAtEnd(): boolean {
    return this.at >= this.pattern.length;
  }

  /** Moves past a match of `sticky`, if there is one here. */
  take(sticky: RegExp): RegExpExecArray | undefined {
    sticky.lastIndex = this.at;
    const match = sticky.exec(this.pattern) ?? undefined;
    if (match) this.at += match[0].length;
    return match;
  }

  next(): string {
    const character = this.take(/./suy)?.[0];
    if (character === undefined) throw new UserError('The pattern ends inside an escape or a [class].');
    return character;
  }
}

export function unsupported(construct: string): UserError {
  return new UserError(`Tailrace cannot honour ${construct}. Write the pattern without it.`);
}

export function literal(character: string): string {
  const code = character.codePointAt(0) ?? 0;
  return code > 0x7f || /\w/.test(character) ? character : `\\x${code.toString(16).padStart(2, '0')}`;
}

/** What follows a backslash. */
export function escapedAtom(text: PatternText): Atom {
  const [, hex, shortHex, octal, shortOctal] =
    text.take(/x\{([\da-fA-F]{1,5})\}|x(?!\{)([\da-fA-F]{0,2})|o\{([0-7]{1,6})\}|([0-7]{1,3})/y) ?? [];
  const digits = hex ?? shortHex ?? octal ?? shortOctal;
  if (digits !== undefined)
    return { character: String.fromCodePoint(parseInt(`0${digits}`, octal || shortOctal ? 8 : 16)) };
  const control = text.take(/c([ -~])/y)?.[1];
  if (control) return { character: String.fromCharCode(control.toUpperCase().charCodeAt(0) ^ 0x40) };
  const [, sign, caret, braced, letter] = text.take(/([pP])(?:\{(\^?)(\w+)\}|(\w))/y) ?? [];
  if (sign !== undefined) {
    const name = braced ?? letter;
    const property = name.length <= 2 || name === 'Any' ? name : `Script=${name}`;
    return { members: `\\${(sign === 'P') !== (caret === '^') ? 'P' : 'p'}{${property}}` };
  }
  const character = text.next();
  if (/[dDwW]/.test(character)) return { members: `\\${character}` };
  if (/[sShHvV]/.test(character)) return { members: ranges(ESCAPED_SETS[character.toLowerCase()], character < 'a') };
  if (/[abefnrt]/.test(character)) return { character: CONTROLS[character] };
  if (/[a-zA-Z0-9]/.test(character)) throw unsupported(`the escape \\${character}`);
  return { character };
}

/** What follows an opening bracket, up to the closing one. */
export function characterClass(text: PatternText): [negation: string, members: string] {
  const negation = text.take(/\^/y)?.[0] ?? '';
  let members = '';
  // A bracket at the very start is a member.
  do {
    const atom = classAtom(text);
    const last = text.take(/-(?!\])/y) && classAtom(text);
    if (last === undefined) members += 'members' in atom ? atom.members : literal(atom.character);
    else if ('character' in atom && 'character' in last)
      members += `${literal(atom.character)}-${literal(last.character)}`;
    else throw new UserError("A range in a [class] needs a character at each end. Write '\\-' for a hyphen.");
  } while (!text.take(/\]/y));
  return [negation, members];
}

function classAtom(text: PatternText): Atom {
  const [, caret, name] = text.take(/\[:(\^?)([a-z]+):\]/y) ?? [];
  if (name !== undefined) {
    if (!Object.hasOwn(SETS, name)) throw new UserError(`There is no POSIX class [:${name}:].`);
    return { members: ranges(SETS[name], caret === '^') };
  }
  const quoted = text.take(/\\Q(.*?)\\E/sy)?.[1];
  if (quoted !== undefined) return { members: [...quoted].map(literal).join('') };
  return text.take(/\\/y) ? escapedAtom(text) : { character: text.next() };
}

function ranges(pairs: string, isNegated: boolean): string {
  const ends = [...pairs].map((character) => character.charCodeAt(0));
  const bounds = isNegated ? [0, ...ends.map((code, index) => code + (index % 2 ? 1 : -1)), 0x10ffff] : ends;
  let members = '';
  for (let at = 0; at < bounds.length; at += 2)
    if (bounds[at] <= bounds[at + 1]) members += `\\u{${bounds[at].toString(16)}}-\\u{${bounds[at + 1].toString(16)}}`;
  return members;
}
