import { charsetByName, charsetOfCollationName } from '../../sql/charset.js';
import type { Reader } from './reader.js';
import { INHERITED, UNKNOWN } from './syntax.js';

/** Reads CHARACTER SET or COLLATE into `target`, if one comes next. */
export function acceptCharsetClause(reader: Reader, target: { charset?: string }): boolean {
  if (reader.accept('COLLATE')) {
    const name = reader.setting();
    const suitsAnyCharset = name === 'default' || name.startsWith('uca');
    if (!suitsAnyCharset) target.charset = charsetOfCollationName(name)?.name ?? UNKNOWN;
    return true;
  }
  if (!reader.accept('CHARSET') && !reader.accept('CHARACTER', 'SET') && !reader.accept('CHAR', 'SET')) return false;
  const name = reader.setting();
  if (name === INHERITED) target.charset ??= INHERITED;
  else target.charset = charsetByName(name)?.name ?? UNKNOWN;
  return true;
}

/** The charset that a clause comes to, where `inherited` is that of the table, the database or the server. */
export function resolveCharset(written: string | undefined, inherited: string | undefined): string | undefined {
  if (written === undefined || written === INHERITED) return inherited;
  return written === UNKNOWN ? undefined : written;
}
