// CDC accounts: the service's own, and those of a `cdcusers` file, whose lines are `user:HEX(SHA1(SHA1(password)))`.
import { createHash, timingSafeEqual } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { UserError } from '../base/errors.js';
import { readIfPresent, replaceFile } from '../base/files.js';

const SHA1_LENGTH = 20;
const sha1 = (data: string | Buffer): Buffer => createHash('sha1').update(data).digest();

/** What a client sends to log in. */
export function loginMessage(user: string, password: string): string {
  return Buffer.concat([Buffer.from(`${user}:`), sha1(password)]).toString('hex');
}

export function userLine(user: string, password: string): string {
  if (!/^[^:\r\n\0]{1,128}$/.test(user))
    throw new UserError('A CDC user needs a name of 1 to 128 characters with no colon.');
  return `${user}:${sha1(sha1(password)).toString('hex').toUpperCase()}`;
}

export class CdcUsers {
  constructor(
    private readonly path: string,
    private readonly service: { readonly user?: string; readonly password?: string },
  ) {}

  /** The user's name, if the message logs one in. The file is read each time, so that changes apply at once. */
  authenticate(message: string): string | undefined {
    const bytes = /^([\da-f]{2})+$/i.test(message) ? Buffer.from(message, 'hex') : Buffer.alloc(0);
    const colon = bytes.length - SHA1_LENGTH - 1;
    if (colon < 1 || bytes[colon] !== 0x3a) return undefined;
    const user = bytes.toString('utf8', 0, colon);
    const hashes: Buffer[] = this.lines()
      .filter((line) => line.startsWith(`${user}:`))
      .map((line) => Buffer.from(line.slice(user.length + 1), 'hex'));
    if (user === this.service.user) hashes.push(sha1(sha1(this.service.password ?? '')));
    const offered = sha1(bytes.subarray(colon + 1));
    return hashes.some((hash) => hash.length === SHA1_LENGTH && timingSafeEqual(hash, offered)) ? user : undefined;
  }

  /** Replaces the password of a user that exists. One call at a time. */
  async add(user: string, password: string): Promise<void> {
    const lines = [...this.lines().filter((line) => !line.startsWith(`${user}:`)), userLine(user, password)];
    mkdirSync(dirname(this.path), { recursive: true });
    await replaceFile(this.path, `${lines.join('\n')}\n`, 0o600);
  }

  private lines(): string[] {
    const text = readIfPresent(this.path)?.toString() ?? '';
    return text.split('\n').flatMap((line) => line.trim() || []);
  }
}
