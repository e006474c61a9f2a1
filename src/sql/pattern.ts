// Patterns in PCRE's syntax, as MaxScale's settings have them, translated to JavaScript's.
import { messageOf, UserError } from '../base/errors.js';
import { characterClass, escapedAtom, literal, PatternText, unsupported } from './pattern-atoms.js';

export interface PatternOptions {
  ignoreCase?: boolean;
  extended?: boolean;
}

/** Translated text. `folded` is its form that ignores case without the `i` flag, on pieces where case matters. */
interface Piece {
  text: string;
  ignoresCase?: boolean;
  folded?: () => string;
}

const ANCHORS: Record<string, string> = { A: '^', z: '$', Z: '(?=\\n?$)', b: '\\b', B: '\\B' };

/** The result has no `g` flag, so it keeps no state. Throws a UserError for what cannot be matched as PCRE would. */
export function compilePattern(pattern: string, options: PatternOptions = {}): RegExp {
  const flags = new Set((options.ignoreCase ? 'i' : '') + (options.extended ? 'x' : ''));
  const pieces = new Translator(new PatternText(pattern), flags).translate();
  const cased = pieces.filter((piece) => piece.folded);
  const ignoresCase = cased.length > 0 && cased.every((piece) => piece.ignoresCase);
  // JavaScript has one flag for the whole pattern, so a pattern that mixes the two modes spells out both cases.
  const source = pieces.map((piece) => (piece.ignoresCase && !ignoresCase && piece.folded?.()) || piece.text).join('');
  try {
    return new RegExp(source, ignoresCase ? 'iu' : 'u');
  } catch (error) {
    throw new UserError(`The pattern is not valid: ${messageOf(error).replace(/^.*: /s, '').toLowerCase()}.`);
  }
}

/** Prepares a function that replaces every match. `replacement` may hold `$1`, `${1}`, `${name}` and `$$`. */
export function compileSubstitution(pattern: RegExp, replacement: string): (text: string) => string {
  const empty = new RegExp(`${pattern.source}|`, pattern.flags).exec('') as RegExpExecArray;
  const template = replacement.replace(/\$(?:\$|\{(\w+)\}|(\d+|\w+))?/g, (whole, braced?: string, bare?: string) => {
    const group = braced ?? bare;
    if (whole === '$$') return whole;
    if (group === undefined) throw new UserError("The replacement has a lone '$'. Write '$$' for a dollar sign.");
    if (Number(group) === 0) return '$&';
    if (Number(group) < Math.min(empty.length, 100)) return `$${String(Number(group)).padStart(2, '0')}`;
    if (empty.groups && group in empty.groups) return `$<${group}>`;
    throw new UserError(`The replacement uses ${whole}, but the pattern has no such group.`);
  });
  const everywhere = new RegExp(pattern, `${pattern.flags}g`);
  return (text) => text.replace(everywhere, template);
}

class Translator {
  private readonly pieces: Piece[] = [];
  /** The flags to go back to at each closing parenthesis. */
  private readonly outerFlags: Set<string>[] = [];

  constructor(
    private readonly text: PatternText,
    private flags: Set<string>,
  ) {}

  translate(): Piece[] {
    while (!this.text.isAtEnd) {
      if (this.text.take(/\(\?#[^)]*\)|\\E/y) || (this.flags.has('x') && this.text.take(/[\t-\r ]+|#[^\n]*/y)))
        continue;
      const syntax = this.quantifier() ?? this.group() ?? this.anchor();
      if (syntax === undefined) this.atom();
      else this.pieces.push({ text: syntax });
    }
    return this.pieces;
  }

  private quantifier(): string | undefined {
    const [whole, count, mode] = this.text.take(/([*+?]|\{\d+(?:,\d*)?\})([?+]?)/y) ?? [];
    if (whole === undefined) return undefined;
    if (mode === '+') throw unsupported(`the possessive quantifier ${whole}`);
    return count + ((mode === '?') !== this.flags.has('U') ? '?' : '');
  }

  private group(): string | undefined {
    const { text } = this;
    if (text.take(/\)/y)) {
      this.flags = this.outerFlags.pop() ?? this.flags;
      return ')';
    }
    const [, on, off = '', ending] = text.take(/\(\?([imsxU]*)(?:-([imsxU]+))?([:)])/y) ?? [];
    if (ending !== undefined) {
      if (ending === ':') this.outerFlags.push(this.flags);
      this.flags = new Set([...this.flags, ...on].filter((flag) => !off.includes(flag)));
      return ending === ':' ? '(?:' : '';
    }
    const name = text.take(/\(\?(?:P?<|')(\w+)[>']/y)?.[1];
    const opening = name === undefined ? text.take(/\(\?<?[=!]|\((?![?*])/y)?.[0] : `(?<${name}>`;
    if (opening !== undefined) this.outerFlags.push(this.flags);
    return opening;
  }

  private anchor(): string | undefined {
    const { text, flags } = this;
    if (text.take(/\|/y)) return '|';
    if (text.take(/\^/y)) return flags.has('m') ? '(?:^|(?<=\\n)(?!$))' : '^';
    if (text.take(/\$/y)) return flags.has('m') ? '(?=\\n|$)' : ANCHORS.Z;
    if (text.take(/\./y)) return flags.has('s') ? '[^]' : '[^\\n]';
    if (text.take(/\\N(?!\{U)/y)) return '[^\\n]';
    if (text.take(/\\R/y)) return '(?:\\r\\n|(?!\\r\\n)[\\n-\\r\\x85\\u2028\\u2029])';
    if (text.take(/\[\[:<:\]\]/y)) return '\\b(?=\\w)';
    if (text.take(/\[\[:>:\]\]/y)) return '\\b(?<=\\w)';
    return ANCHORS[text.take(/\\([AzZbB])/y)?.[1] ?? ''];
  }

  private atom(): void {
    const { text } = this;
    const reference = text
      .take(/\\g?([1-9]\d?)(?!\d)|\\g\{(\w+)\}|\\k[<{'](\w+)[>}']|\(\?P=(\w+)\)/y)
      ?.findLast(Boolean);
    if (reference !== undefined) {
      return this.pushCased(/^\d/.test(reference) ? `(?:\\${reference})` : `\\k<${reference}>`, () => {
        throw unsupported('a back-reference that ignores case in a pattern that otherwise does not');
      });
    }
    const unknownGroup = text.take(/\([?*].?/y);
    if (unknownGroup) throw unsupported(`a group that starts with ${unknownGroup[0]}`);
    const quoted = text.take(/\\Q(.*?)(?:\\E|$)/sy);
    if (quoted) return [...quoted[1]].forEach((character) => this.pushCharacter(character));
    if (text.take(/\[:\^?[a-z]+:\]/y)) throw new UserError('A POSIX class goes inside a class, as in [[:alpha:]].');
    if (text.take(/\[/y)) return this.pushClass(...characterClass(text));
    const atom = text.take(/\\/y) ? escapedAtom(text) : { character: text.next() };
    if ('character' in atom) this.pushCharacter(atom.character);
    else this.pieces.push({ text: `[${atom.members}]` });
  }

  private pushCharacter(character: string): void {
    const forms = new Set(
      [character, character.toLowerCase(), character.toUpperCase()].filter((form) => [...form].length === 1),
    );
    if (forms.size === 1) this.pieces.push({ text: literal(character) });
    else this.pushCased(character, () => `[${[...forms].join('')}]`);
  }

  private pushClass(negation: string, members: string): void {
    this.pushCased(`[${negation}${members}]`, () => {
      if (/[^\0-\x7f]/.test(members)) throw unsupported('a class with letters beyond ASCII that alone ignores case');
      const test = new RegExp(`[${members}]`, 'iu');
      const letters = [...'abcdefghijklmnopqrstuvwxyz'].filter((letter) => test.test(letter)).join('');
      return `[${negation}${members}${letters}${letters.toUpperCase()}]`;
    });
  }

  private pushCased(text: string, folded: () => string): void {
    this.pieces.push({ text, folded, ignoresCase: this.flags.has('i') });
  }
}
