import type { TableName } from '../../schema/table.js';

const PART = '(`(?:[^`]|``)+`|[^`.]+)';
const QUALIFIED_NAME = new RegExp(`^${PART}\\.${PART}$`);
const LONGEST_NAME = 64;

/** Reads `database.table`, where either part may be in backticks. Undefined if no table could have that name. */
export function parseTableName(text: string): TableName | undefined {
  const match = text.length <= 5 * LONGEST_NAME ? QUALIFIED_NAME.exec(text) : null;
  const parts = match?.slice(1).map((part) => (part[0] === '`' ? part.slice(1, -1).replaceAll('``', '`') : part));
  return parts?.every(isIdentifier) ? { database: parts[0], name: parts[1] } : undefined;
}

/** The server takes no NUL, nothing outside the Basic Multilingual Plane, and no space at the end. */
function isIdentifier(name: string): boolean {
  return name.length <= LONGEST_NAME && !/[\0\ud800-\udfff]|\s$/.test(name);
}
