import { charsetByName, charsetOfCollation, type Charset } from '../../sql/charset.js';
import { Lexer, type TokenKind } from '../../sql/lexer.js';
import { SQL_MODE } from '../../sql/sql-mode.js';
import { LostTrack, type Statement } from '../statement.js';
import type { TableName } from '../table.js';

/** Of a statement. A write is known by its first words, and no definition comes near this size. */
const MAX_BYTES_READ = 16 << 20;
const LONGEST_KEYWORD = 32;
const UTF8 = charsetByName('utf8mb4') as Charset;

/** How the server prints a table. It does so in UTF-8, whatever the event's charset says. */
const PRINTED_BY_SERVER = /^CREATE (OR REPLACE )?TABLE [^\n]{1,500} \(\n {2}\S/;

/** `log`: the server printed the text, for CREATE ... SELECT or for a copy of a temporary table. */
export type Author = 'user' | 'log' | 'show-create';

export interface Piece {
  readonly kind: TokenKind;
  /** A word in capitals, or a symbol. Empty for all else. */
  readonly keyword: string;
  /** One byte in each character. */
  readonly value: string;
  readonly start: number;
  readonly end: number;
}

/** A statement's tokens, read on demand, with the steps that every parser needs. */
export class Reader {
  readonly clientCharset: Charset;
  readonly connectionCharset: Charset;
  readonly author: Author;
  private readonly lexer: Lexer;
  private readonly ahead: Piece[] = [];

  constructor(
    readonly statement: Statement,
    author?: Author,
  ) {
    const bytes = statement.sql.subarray(0, MAX_BYTES_READ);
    const text = bytes.toString('latin1');
    const client = charsetOfCollation(statement.clientCollation ?? 0) ?? UTF8;
    const printed = PRINTED_BY_SERVER.test(text) && (statement.inTransaction || statement.isThreadSpecific) === true;
    this.author = author ?? (printed ? 'log' : 'user');
    this.clientCharset = printed ? UTF8 : client;
    this.connectionCharset = printed ? UTF8 : (charsetOfCollation(statement.connectionCollation ?? 0) ?? client);
    const { serverVersion } = statement;
    // The server prints escapes whatever the mode.
    const sqlMode = printed ? statement.sqlMode & ~SQL_MODE.NO_BACKSLASH_ESCAPES : statement.sqlMode;
    this.lexer = new Lexer(text, { sqlMode, serverVersion, charset: this.clientCharset.name });
  }

  inMode(bit: bigint): boolean {
    return (this.statement.sqlMode & bit) !== 0n;
  }

  peek(distance = 0): Piece {
    const { lexer, ahead } = this;
    while (ahead.length <= distance) {
      const kind = lexer.next();
      if (lexer.end >= MAX_BYTES_READ) throw new LostTrack('the statement is longer than 16 MiB');
      const { start, end, value } = lexer;
      // Next to a dot, even a reserved word is a name.
      const qualified = lexer.sql[start - 1] === '.' || (lexer.sql[end] === '.' && /\w/.test(lexer.sql[end + 1] ?? ''));
      const isKeyword = kind === 'symbol' || (kind === 'word' && !qualified && value.length <= LONGEST_KEYWORD);
      ahead.push({ kind, keyword: isKeyword ? value.toUpperCase() : '', value, start, end });
    }
    return ahead[distance];
  }

  get keyword(): string {
    return this.peek().keyword;
  }

  get atEnd(): boolean {
    return this.peek().kind === 'end' || this.keyword === ';';
  }

  /** At the end of one item of a list. */
  get atItemEnd(): boolean {
    return this.atEnd || this.keyword === ',' || this.keyword === ')';
  }

  take(): Piece {
    const piece = this.peek();
    if (piece.kind === 'end' || piece.kind === 'unterminated') throw new LostTrack('the statement ends too soon');
    this.ahead.shift();
    return piece;
  }

  /** Whether these keywords come next, in this order. */
  at(...keywords: string[]): boolean {
    return keywords.every((keyword, distance) => this.peek(distance).keyword === keyword);
  }

  accept(...keywords: string[]): boolean {
    if (!this.at(...keywords)) return false;
    this.ahead.splice(0, keywords.length);
    return true;
  }

  acceptOneOf(...keywords: string[]): string | undefined {
    return keywords.includes(this.keyword) ? this.take().keyword : undefined;
  }

  expect(...keywords: string[]): void {
    if (!this.accept(...keywords)) throw this.unexpected(keywords.join(' '));
  }

  unexpected(wanted: string): LostTrack {
    return new LostTrack(`expected ${wanted} at byte ${this.peek().start} of the statement`);
  }

  get atName(): boolean {
    return this.peek().kind === 'word' || this.peek().kind === 'name';
  }

  name(): string {
    if (!this.atName) throw this.unexpected('a name');
    const { value } = this.take();
    if (this.clientCharset.asciiCompatible && !/[\x80-\xff]/.test(value)) return value;
    return this.clientCharset.decode(Buffer.from(value, 'latin1'));
  }

  /** The name of an engine, a charset or a collation, which may also be a string. In lower case. */
  setting(): string {
    this.accept('=');
    return this.take().value.toLowerCase();
  }

  tableName(): TableName {
    this.accept('.');
    const first = this.name();
    if (this.accept('.')) return { database: first, name: this.name() };
    return { database: this.statement.defaultDatabase, name: first };
  }

  /** `c`, `t.c` or `d.t.c`. */
  columnName(): string {
    this.accept('.');
    let name = this.name();
    while (this.accept('.')) name = this.name();
    return name;
  }

  integer(): number {
    this.accept('+');
    const { kind } = this.peek();
    if (kind !== 'number' && kind !== 'hex') throw this.unexpected('a number');
    return Math.min(parseInt(this.take().value, kind === 'hex' ? 16 : 10) || 0, 2 ** 32);
  }

  list<T>(item: () => T): T[] {
    const items = [item()];
    while (this.accept(',')) items.push(item());
    return items;
  }

  parenthesized<T>(item: () => T): T[] {
    this.expect('(');
    const items = this.list(item);
    this.expect(')');
    return items;
  }

  /** Passes one token, or a whole group in parentheses or braces. `names` gains the words that may name columns. */
  skip(names?: Set<string>): void {
    let depth = 0;
    do {
      const { keyword } = this.peek();
      if (names !== undefined && this.atName && this.peek(1).keyword !== '(') names.add(this.name());
      else this.take();
      if (keyword === '(' || keyword === '{') depth++;
      else if (keyword === ')' || keyword === '}') depth--;
    } while (depth > 0);
  }

  skipItem(): void {
    while (!this.atItemEnd) this.skip();
  }

  skipLockWait(): void {
    if (this.accept('WAIT')) this.skip();
    else this.accept('NOWAIT');
  }

  ifExists(): boolean {
    return this.accept('IF', 'EXISTS');
  }

  ifNotExists(): boolean {
    return this.accept('IF', 'NOT', 'EXISTS');
  }
}
