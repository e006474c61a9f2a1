// mysql_native_password. A server stores SHA1(SHA1(password)); a client proves that it knows SHA1(password).
import { createHash, randomInt, timingSafeEqual } from 'node:crypto';

export const NATIVE_PASSWORD = 'mysql_native_password';
export const SCRAMBLE_SIZE = 20;

/** Printable characters only: some clients read the scramble as a C string. */
export function newScramble(): Buffer {
  return Buffer.from(Array.from({ length: SCRAMBLE_SIZE }, () => randomInt(33, 127)));
}

/** SHA1(password), which is all that a login needs. It is empty for an empty password. */
export function passwordSha1(password: string): Buffer {
  return password === '' ? Buffer.alloc(0) : sha1(Buffer.from(password));
}

/** What PASSWORD() returns. */
export function storedHash(password: string): string {
  return password === '' ? '' : `*${sha1(passwordSha1(password)).toString('hex').toUpperCase()}`;
}

/** A client's answer to `scramble`. */
export function nativeToken(sha1OfPassword: Buffer, scramble: Buffer): Buffer {
  return sha1OfPassword.length === 0 ? sha1OfPassword : xor(sha1OfPassword, sha1(scramble, sha1(sha1OfPassword)));
}

/** Returns SHA1(password) if `token` proves the password behind the stored `hash`. */
export function verifyNativeToken(token: Buffer, scramble: Buffer, hash: string): Buffer | undefined {
  if (hash === '') return token.length === 0 ? token : undefined;
  if (token.length !== SCRAMBLE_SIZE || !/^\*[0-9a-f]{40}$/i.test(hash)) return undefined;
  const stored = Buffer.from(hash.slice(1), 'hex');
  const candidate = xor(token, sha1(scramble, stored));
  return timingSafeEqual(sha1(candidate), stored) ? candidate : undefined;
}

function sha1(...parts: Buffer[]): Buffer {
  return createHash('sha1').update(Buffer.concat(parts)).digest();
}

function xor(left: Buffer, right: Buffer): Buffer {
  return Buffer.from(left.map((byte, index) => byte ^ right[index]));
}
