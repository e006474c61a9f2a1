import { ServerError, SqlError } from '../../mysql/protocol.js';
import { Lexer, type TokenKind } from '../../sql/lexer.js';

/** A cursor over one statement from a client. */
export class SqlReader {
  private readonly lexer: Lexer;
  private previousEnd = 0;

  constructor(readonly sql: string) {
    this.lexer = new Lexer(sql);
    this.lexer.next();
  }

  get kind(): TokenKind {
    return this.lexer.kind;
  }

  get position(): number {
    return this.lexer.start;
  }

  /** Whether a parenthesis follows the next token. */
  get isCall(): boolean {
    return this.sql
      .slice(this.lexer.end, this.lexer.end + 64)
      .trimStart()
      .startsWith('(');
  }

  /** Whether the next token is one of these words or symbols. */
  sees(...choices: string[]): boolean {
    return choices.some((choice) => this.lexer.is(choice));
  }

  /** Moves over one of these words or symbols, if it is next. */
  accept(...choices: string[]): boolean {
    const isThere = this.sees(...choices);
    if (isThere) this.take();
    return isThere;
  }

  expect(...choices: string[]): void {
    if (!this.accept(...choices)) throw this.unexpected();
  }

  /** The value of the next token, which must be of one of the `kinds` if any are given. */
  take(...kinds: TokenKind[]): string {
    if (kinds.length > 0 && !kinds.includes(this.kind)) throw this.unexpected();
    const { value, end } = this.lexer;
    this.previousEnd = end;
    this.lexer.next();
    return value;
  }

  expectEnd(): void {
    while (this.accept(';'));
    if (this.kind !== 'end') throw this.unexpected();
  }

  textFrom(start: number): string {
    return this.sql.slice(start, this.previousEnd);
  }

  /** It quotes no literal, since that may be a password. */
  unexpected(): SqlError {
    const isPlain =
      this.kind === 'symbol' || (this.kind === 'word' && !/password/i.test(this.sql.slice(0, this.position)));
    const place =
      this.kind === 'end'
        ? 'its end'
        : isPlain
          ? `'${this.lexer.text.slice(0, 64)}'`
          : `character ${this.position + 1}`;
    return new SqlError(ServerError.PARSE, `The binlog server does not understand this statement at ${place}`);
  }
}
