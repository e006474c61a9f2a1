export type TokenKind =
  /** A keyword, an unquoted name, or a charset introducer such as `_latin1`. */
  | 'word'
  /** A name in backticks, or in whatever else the sql_mode allows. */
  | 'name'
  /** `'a'`, `"a"` or `N'a'`. */
  | 'string'
  | 'number'
  /** `0x1f` or `x'1f'`. */
  | 'hex'
  /** `0b10` or `b'10'`. */
  | 'bits'
  /** `@a` or `@'a'`. */
  | 'user-variable'
  /** `@@a` or `@@session.a`. */
  | 'system-variable'
  /** An operator or punctuation, `?` included. */
  | 'symbol'
  | 'comment'
  /** A quote or comment that is never closed. It runs to the end of the text. */
  | 'unterminated'
  | 'end';

export interface Token {
  readonly kind: TokenKind;
  readonly start: number;
  readonly end: number;
  /** As written. */
  readonly text: string;
  /** Without quotes, escapes, `@` signs or the prefix of a hex or bit literal. */
  readonly value: string;
}

export interface LexerOptions {
  /** Bits of sql_mode: see `SQL_MODE`. */
  sqlMode?: bigint;
  /** Such as 101119. Executable comments for later versions are plain comments. By default all are read. */
  serverVersion?: number;
  /** Report comments as tokens. The marks around an executable comment's text are never reported. */
  comments?: boolean;
  /**
   * For text that holds one byte in each character (`buffer.toString('latin1')`), the client's charset.
   * In sjis, gbk and big5 the second byte of a character can look like a backslash or a backtick.
   */
  charset?: string;
}
