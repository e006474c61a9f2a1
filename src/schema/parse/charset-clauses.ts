import { charsetByName, charsetOfCollationName } from '../../sql/charset.js';
import { LostTrack } from '../statement.js';
import type { Reader } from './reader.js';
import { INHERITED } from './syntax.js';

/** Reads CHARACTER SET or COLLATE into `target`, if one comes next. */
export function acceptCharsetClause(reader: Reader, target: { charset?: string }): boolean {
  if (reader.accept('COLLATE')) {
    target.charset = charsetOfCollationName(reader.setting())?.name ?? target.charset;
    return true;
  }
  if (!reader.accept('CHARSET') && !reader.accept('CHARACTER', 'SET') && !reader.accept('CHAR', 'SET')) return false;
  const name = reader.setting();
  if (name === INHERITED) target.charset ??= INHERITED;
  else {
    target.charset = charsetByName(name)?.name;
    if (target.charset === undefined) throw new LostTrack('it names a charset that is not known');
  }
  return true;
}
