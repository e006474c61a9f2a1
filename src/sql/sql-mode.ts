/** The bits of sql_mode that change how text is read, as the server and its log number them. */
export const SQL_MODE = {
  REAL_AS_FLOAT: 1n << 0n,
  ANSI_QUOTES: 1n << 2n,
  ORACLE: 1n << 9n,
  MSSQL: 1n << 10n,
  MAXDB: 1n << 12n,
  NO_BACKSLASH_ESCAPES: 1n << 20n,
} as const;

const IMPLIES_ANSI_QUOTES = new Set(['ANSI', 'DB2', 'MAXDB', 'MSSQL', 'ORACLE', 'POSTGRESQL']);

/** The bits of `SQL_MODE` that a value such as `ANSI,STRICT_ALL_TABLES` sets. */
export function parseSqlMode(names: string): bigint {
  let mode = 0n;
  for (const name of names.toUpperCase().split(/\s*,\s*/)) {
    if (Object.hasOwn(SQL_MODE, name)) mode |= SQL_MODE[name as keyof typeof SQL_MODE];
    if (IMPLIES_ANSI_QUOTES.has(name)) mode |= SQL_MODE.ANSI_QUOTES;
    if (name === 'ANSI') mode |= SQL_MODE.REAL_AS_FLOAT;
  }
  return mode;
}
