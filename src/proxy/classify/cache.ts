import { SQL_MODE } from '../../sql/sql-mode.js';
import { classify } from './classify.js';
import { plain, type Traits } from './traits.js';

interface Entry {
  shape: Buffer;
  traits: Traits;
}

const QUOTE = 0x27;
const DOUBLE_QUOTE = 0x22;
const BACKTICK = 0x60;
const BACKSLASH = 0x5c;
const AT = 0x40;
const ZERO = 0x30;
const DOT = 0x2e;
const SLASH = 0x2f;
const STAR = 0x2a;
const BANG = 0x21;
const SPACE = 0x20;
const HASH = 0x23;
const MINUS = 0x2d;

const SLOTS = 8192;
const LONGEST_CACHED = 2048;
const LONGEST_LEXED = 64 << 10;
/** Only for these do the values of literals make no difference. */
const CACHEABLE = /^\s*(SELECT|INSERT|UPDATE|DELETE|REPLACE|WITH|BEGIN|START|COMMIT|ROLLBACK|\()/i;
const WRITE = plain('write');

const IN_WORD = Uint8Array.from({ length: 256 }, (_, code) =>
  Number(code >= 128 || /[\w$@]/.test(String.fromCharCode(code))),
);
const scratch = Buffer.allocUnsafeSlow(LONGEST_LEXED);
const entries = new Array<Entry | undefined>(SLOTS).fill(undefined);

/**
 * The traits of the SQL in `bytes` from `start` on. Statements that differ only in their literals share a cache entry,
 * and finding it makes no string.
 */
export function traitsOf(bytes: Buffer, start: number, backslashEscapes: boolean): Traits {
  const shape = bytes.length - start <= scratch.length ? scratch : Buffer.allocUnsafe(bytes.length - start);
  const length = writeShape(bytes, start, backslashEscapes, shape);
  const slot = length <= LONGEST_CACHED ? slotOf(shape, length, backslashEscapes) : -1;
  const entry = slot < 0 ? undefined : entries[slot];
  if (entry !== undefined && hasShape(entry, shape, length)) return entry.traits;

  const options = { sqlMode: backslashEscapes ? 0n : SQL_MODE.NO_BACKSLASH_ESCAPES };
  const text = shape.toString('latin1', 0, length);
  if (!CACHEABLE.test(text) || /;\s*\S/.test(text)) return classify(bytes.toString('latin1', start), options);
  // Bulk inserts: reading their every token would hold up other clients, to learn nothing.
  if (length > LONGEST_LEXED && !/^\s*(BEGIN|START|COMMIT|ROLLBACK)|@|_LOCK|LAST_INSERT_ID/i.test(text)) return WRITE;
  const traits = classify(text, options);
  if (slot >= 0) entries[slot] = { shape: Buffer.from(new Uint8Array(shape.subarray(0, length)).buffer), traits };
  return traits;
}

/** Copies the text with its strings emptied, its numbers made 0 and its comments left out, and returns the length. */
function writeShape(bytes: Buffer, start: number, backslashEscapes: boolean, shape: Buffer): number {
  const end = bytes.length;
  let length = 0;
  let at = start;
  while (at < end) {
    const code = bytes[at];
    if (IN_WORD[code] === 1) {
      let stop = at;
      while (stop < end && bytes[stop] >= ZERO && bytes[stop] <= ZERO + 9) stop++;
      if (stop > at && (stop === end || IN_WORD[bytes[stop]] === 0) && bytes[at - 1] !== DOT) {
        shape[length++] = ZERO;
        at = stop;
      } else while (at < end && IN_WORD[bytes[at]] === 1) shape[length++] = bytes[at++];
    } else if (code === QUOTE && bytes[at - 1] !== AT) {
      let stop = at + 1;
      while (stop < end && bytes[stop] !== QUOTE) stop += backslashEscapes && bytes[stop] === BACKSLASH ? 2 : 1;
      if (stop >= end) break;
      shape[length++] = QUOTE;
      shape[length++] = QUOTE;
      at = stop + 1;
    } else if (code === BACKTICK || code === DOUBLE_QUOTE) {
      let stop = at + 1;
      while (stop < end && bytes[stop] !== code && bytes[stop] !== BACKSLASH) stop++;
      if (stop === end || bytes[stop] !== code) break;
      while (at <= stop) shape[length++] = bytes[at++];
    } else if (code === SLASH && bytes[at + 1] === STAR) {
      const stop = bytes[at + 2] === BANG || bytes[at + 3] === BANG ? -1 : bytes.indexOf('*/', at + 2, 'latin1');
      if (stop < 0) break;
      shape[length++] = SPACE;
      at = stop + 2;
    } else if (code === QUOTE || code === HASH || (code === MINUS && bytes[at + 1] === MINUS)) break;
    else shape[length++] = bytes[at++];
  }
  // From anything less plain on, only the lexer can tell what is a literal.
  return at < end ? length + bytes.copy(shape, length, at) : length;
}

/** The two escaping modes never share a slot. */
function slotOf(shape: Buffer, length: number, backslashEscapes: boolean): number {
  let hash = 0x811c9dc5 | 0;
  for (let at = 0; at < length; at++) hash = Math.imul(hash ^ shape[at], 0x01000193);
  return ((hash ^ (hash >>> 15)) & (SLOTS - 2)) | (backslashEscapes ? 0 : 1);
}

function hasShape(entry: Entry, shape: Buffer, length: number): boolean {
  if (entry.shape.length !== length) return false;
  for (let at = 0; at < length; at++) if (entry.shape[at] !== shape[at]) return false;
  return true;
}
