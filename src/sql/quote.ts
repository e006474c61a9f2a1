/** A name in backticks. Several parts give a qualified name: `quoteName(database, table)`. */
export function quoteName(...parts: string[]): string {
  return parts.map((part) => `\`${part.replaceAll('`', '``')}\``).join('.');
}

/**
 * A literal that means `text` under any sql_mode, on a connection that speaks UTF-8. What a backslash or `''` means
 * depends on the mode, so such text is written in hex: the result suits expressions, not clauses such as COMMENT.
 */
export function quoteString(text: string): string {
  if (text === '' || /[\\\0]/.test(text)) return `_utf8mb4 X'${Buffer.from(text).toString('hex')}'`;
  return `'${text.replaceAll("'", "''")}'`;
}
