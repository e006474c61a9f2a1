import { charsetByName } from './charset.js';
import { SQL_MODE } from './sql-mode.js';
import type { LexerOptions, Token, TokenKind } from './token.js';

export type { LexerOptions, Token, TokenKind };

const NEWLINE = 0x0a;
const SPACE = 0x20;
const DOUBLE_QUOTE = 0x22;
const HASH = 0x23;
const QUOTE = 0x27;
const STAR = 0x2a;
const PLUS = 0x2b;
const MINUS = 0x2d;
const DOT = 0x2e;
const SLASH = 0x2f;
const AT = 0x40;
const OPEN_BRACKET = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_BRACKET = 0x5d;
const BACKTICK = 0x60;
const DELETE = 0x7f;

const ASCII_WORD = Uint8Array.from({ length: 128 }, (_, code) => Number(/[\w$]/.test(String.fromCharCode(code))));
const isWordChar = (code: number): boolean => code >= 128 || ASCII_WORD[code] === 1;
const isDigit = (code: number): boolean => code >= 0x30 && code <= 0x39;
const isSpace = (code: number): boolean => code === SPACE || (code >= 0x09 && code <= 0x0d);

const OPERATOR = /<=>|<=|>=|<>|!=|<<|>>|&&|\|\||:=/y;
const EXECUTABLE_COMMENT = /\/\*(M?)!(\d{5,6})?/y;
const ESCAPES: Record<string, string> = {
  0: '\0',
  b: '\b',
  n: '\n',
  r: '\r',
  t: '\t',
  Z: '\x1a',
  _: '\\_',
  '%': '\\%',
};

/**
 * Splits SQL text as MariaDB does. It is a cursor, and allocates nothing for tokens that the caller only passes over:
 * call `next`, then look at the fields. It accepts any input.
 */
export class Lexer {
  kind: TokenKind = 'end';
  start = 0;
  end = 0;
  /** The current token lies in an executable comment, so a server of another version may not see it. */
  inExecutableComment = false;

  private readonly ansiQuotes: boolean;
  private readonly brackets: boolean;
  private readonly backslashEscapes: boolean;
  private readonly isPair: ((lead: number, trail: number) => boolean) | undefined;
  /** Where a word must be a name, even if it looks like a number: just after `name.`. */
  private qualifiedAt = -1;

  constructor(
    readonly sql: string,
    private readonly options: LexerOptions = {},
  ) {
    const { sqlMode, charset } = options;
    this.ansiQuotes = sqlMode !== undefined && (sqlMode & SQL_MODE.ANSI_QUOTES) !== 0n;
    this.brackets = sqlMode !== undefined && (sqlMode & SQL_MODE.MSSQL) !== 0n;
    this.backslashEscapes = sqlMode === undefined || (sqlMode & SQL_MODE.NO_BACKSLASH_ESCAPES) === 0n;
    this.isPair = charset === undefined ? undefined : charsetByName(charset)?.isAmbiguousPair;
  }

  next(): TokenKind {
    const { sql } = this;
    for (let at = this.end; ; at = this.end) {
      while (isSpace(sql.charCodeAt(at))) at++;
      this.start = this.end = at;
      const kind = at < sql.length ? this.scan(at) : 'end';
      if (kind !== undefined && (kind !== 'comment' || this.options.comments)) return (this.kind = kind);
    }
  }

  get text(): string {
    return this.sql.slice(this.start, this.end);
  }

  /** See `Token.value`. */
  get value(): string {
    const { sql, start, end } = this;
    switch (this.kind) {
      case 'name':
        return this.unquote(start, false);
      case 'string':
        return this.unquote(isWordChar(sql.charCodeAt(start)) ? start + 1 : start, this.backslashEscapes);
      case 'hex':
      case 'bits':
        return sql.slice(start + 2, sql[start] === '0' ? end : end - 1);
      case 'user-variable':
        if (!/['"`]/.test(sql[start + 1] ?? '')) return sql.slice(start + 1, end);
        return this.unquote(start + 1, this.hasEscapes(sql.charCodeAt(start + 1)));
      case 'system-variable':
        return sql.slice(start + 2, end).replaceAll('`', '');
      default:
        return this.text;
    }
  }

  /** Whether the current token is this unquoted word, in any case, or this symbol. Give it in capitals. */
  is(expected: string): boolean {
    const { sql, start } = this;
    if (this.end - start !== expected.length || (this.kind !== 'word' && this.kind !== 'symbol')) return false;
    for (let i = 0; i < expected.length; i++) {
      const code = sql.charCodeAt(start + i);
      if ((code >= 0x61 && code <= 0x7a ? code - 0x20 : code) !== expected.charCodeAt(i)) return false;
    }
    return true;
  }

  token(): Token {
    return { kind: this.kind, start: this.start, end: this.end, text: this.text, value: this.value };
  }

  /** Sets `end`. Gives no kind for the marks that open and close an executable comment. */
  private scan(at: number): TokenKind | undefined {
    const { sql } = this;
    const code = sql.charCodeAt(at);
    if (isWordChar(code)) return isDigit(code) && at !== this.qualifiedAt ? this.scanNumber(at) : this.scanWord(at);
    const following = sql.charCodeAt(at + 1);
    switch (code) {
      case QUOTE:
        return this.scanQuoted(at, 'string');
      case DOUBLE_QUOTE:
        return this.scanQuoted(at, this.ansiQuotes ? 'name' : 'string');
      case BACKTICK:
        return this.scanQuoted(at, 'name');
      case OPEN_BRACKET:
        if (this.brackets) return this.scanQuoted(at, 'name');
        break;
      case AT:
        return this.scanVariable(at);
      case HASH:
        return this.scanLineComment(at);
      case MINUS: {
        const third = sql.charCodeAt(at + 2);
        if (following === MINUS && (!(third > SPACE) || third === DELETE)) return this.scanLineComment(at);
        break;
      }
      case SLASH:
        if (following === STAR) return this.scanBlockComment(at);
        break;
      case STAR:
        if (following !== SLASH || !this.inExecutableComment) break;
        this.inExecutableComment = false;
        this.end = at + 2;
        return undefined;
      case DOT:
        if (this.kind === 'word' && isWordChar(sql.charCodeAt(at - 1))) this.qualifiedAt = at + 1;
        else if (isDigit(following)) return this.scanNumber(at);
        break;
      default:
        // Every operator of several characters goes on with one of & < = > |.
        if (following === 0x26 || following === 0x7c || (following >= 0x3c && following <= 0x3e)) {
          OPERATOR.lastIndex = at;
          if (OPERATOR.test(sql)) return this.finish('symbol', OPERATOR.lastIndex);
        }
    }
    return this.finish('symbol', at + 1);
  }

  private finish(kind: TokenKind, end: number): TokenKind {
    this.end = end;
    return kind;
  }

  private scanWord(at: number): TokenKind {
    const end = this.wordEnd(at);
    if (end === at + 1 && this.sql.charCodeAt(end) === QUOTE && at !== this.qualifiedAt) {
      const prefix = this.sql[at].toLowerCase();
      if (prefix === 'n') return this.scanQuoted(end, 'string');
      if (prefix === 'x') return this.scanQuoted(end, 'hex');
      if (prefix === 'b') return this.scanQuoted(end, 'bits');
    }
    return this.finish('word', end);
  }

  private wordEnd(at: number): number {
    const { sql, isPair } = this;
    for (let code; at < sql.length && isWordChar((code = sql.charCodeAt(at))); at++)
      if (code >= 128 && isPair?.(code, sql.charCodeAt(at + 1))) at++;
    return at;
  }

  private digitsEnd(at: number): number {
    while (isDigit(this.sql.charCodeAt(at))) at++;
    return at;
  }

  private exponentEnd(at: number): number {
    const { sql } = this;
    if (sql[at] !== 'e' && sql[at] !== 'E') return at;
    const sign = sql.charCodeAt(at + 1);
    const digits = sign === PLUS || sign === MINUS ? at + 2 : at + 1;
    return isDigit(sql.charCodeAt(digits)) ? this.digitsEnd(digits) : at;
  }

  /** `1e5` is a number, but `1e` and `1st` are names. */
  private scanNumber(at: number): TokenKind {
    const { sql } = this;
    const whole = this.digitsEnd(at);
    if (sql[whole] === '.' && sql[whole + 1] !== '.')
      return this.finish('number', this.exponentEnd(this.digitsEnd(whole + 1)));
    const end = this.exponentEnd(whole);
    if (end > whole || !isWordChar(sql.charCodeAt(end))) return this.finish('number', end);
    this.end = this.wordEnd(at);
    if (/^0x[\da-fA-F]+$/.test(this.text)) return 'hex';
    return /^0b[01]+$/.test(this.text) ? 'bits' : 'word';
  }

  private hasEscapes(quote: number): boolean {
    return this.backslashEscapes && (quote === QUOTE || (quote === DOUBLE_QUOTE && !this.ansiQuotes));
  }

  private scanQuoted(open: number, kind: TokenKind): TokenKind {
    const { sql, isPair } = this;
    const opening = sql.charCodeAt(open);
    const closing = opening === OPEN_BRACKET ? CLOSE_BRACKET : opening;
    const escapes = this.hasEscapes(opening);
    for (let at = open + 1; at < sql.length; at++) {
      const code = sql.charCodeAt(at);
      if (code === closing) {
        if (sql.charCodeAt(++at) !== closing) return this.finish(kind, at);
      } else if (code === BACKSLASH ? escapes : code >= 128 && isPair?.(code, sql.charCodeAt(at + 1))) at++;
    }
    return this.finish('unterminated', sql.length);
  }

  private unquote(open: number, escapes: boolean): string {
    const { sql, isPair } = this;
    const close = this.end - 1;
    let value = '';
    let copied = open + 1;
    for (let at = copied; at < close; at++) {
      const code = sql.charCodeAt(at);
      if (code >= 128 && isPair?.(code, sql.charCodeAt(at + 1))) at++;
      else if (sql[at] === sql[close] || (escapes && code === BACKSLASH)) {
        value += sql.slice(copied, at) + (ESCAPES[sql[++at]] ?? sql[at]);
        copied = at + 1;
      }
    }
    return value + sql.slice(copied, close);
  }

  private scanVariable(at: number): TokenKind {
    const { sql } = this;
    const following = sql.charCodeAt(at + 1);
    if (following === QUOTE || following === DOUBLE_QUOTE || following === BACKTICK)
      return this.scanQuoted(at + 1, 'user-variable');
    const system = following === AT;
    let end = this.wordEnd(system ? at + 2 : at + 1);
    while (sql[end] === '.') end = this.wordEnd(end + 1);
    if (system && sql[end] === '`' && !isWordChar(sql.charCodeAt(end - 1)))
      return this.scanQuoted(end, 'system-variable');
    return this.finish(system ? 'system-variable' : 'user-variable', end);
  }

  private scanLineComment(at: number): TokenKind {
    let end = at;
    while (end < this.sql.length && this.sql.charCodeAt(end) !== NEWLINE) end++;
    return this.finish('comment', end);
  }

  private scanBlockComment(at: number): TokenKind | undefined {
    const { sql } = this;
    EXECUTABLE_COMMENT.lastIndex = at;
    const mark = EXECUTABLE_COMMENT.exec(sql);
    if (mark !== null) {
      const version = Number(mark[2] ?? 0);
      const forMysqlOnly = mark[1] === '' && version >= 50700 && version <= 99999;
      if (!forMysqlOnly && version <= (this.options.serverVersion ?? Infinity)) {
        this.inExecutableComment = true;
        this.end = EXECUTABLE_COMMENT.lastIndex;
        return undefined;
      }
    }
    // An executable comment that is passed over may hold plain comments; a plain one may not.
    let nested = false;
    for (let end = at + 2; end < sql.length; end++) {
      if (mark !== null && !nested && sql.startsWith('/*', end)) nested = true;
      else if (sql.charCodeAt(end) !== STAR || sql.charCodeAt(end + 1) !== SLASH) continue;
      else if (nested) nested = false;
      else return this.finish('comment', end + 2);
      end++;
    }
    return this.finish('unterminated', sql.length);
  }
}

/** Every token of `sql`, without the `end` token. */
export function tokenize(sql: string, options?: LexerOptions): Token[] {
  const tokens: Token[] = [];
  for (const lexer = new Lexer(sql, options); lexer.next() !== 'end';) tokens.push(lexer.token());
  return tokens;
}
