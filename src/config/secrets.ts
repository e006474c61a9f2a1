// Passwords encrypted by MaxScale's maxpasswd: the hex of an IV and AES-256-CBC text, with the key in `.secrets`.
import { createDecipheriv } from 'node:crypto';
import { join } from 'node:path';
import { UserError } from '../base/errors.js';
import { readIfPresent } from '../base/files.js';

/** With no `.secrets` in the folder, every password is plain text. */
export function passwordDecrypter(folder: string): (text: string) => string {
  const path = join(folder, '.secrets');
  return (text) => {
    const secrets = /^([\da-f]{32}){2,}$/i.test(text) ? readIfPresent(path) : undefined;
    if (secrets === undefined) return text;
    try {
      const key = Buffer.from((JSON.parse(secrets.toString()) as { encryption_key: string }).encryption_key, 'hex');
      const bytes = Buffer.from(text, 'hex');
      const cipher = createDecipheriv('aes-256-cbc', key, bytes.subarray(0, 16));
      return Buffer.concat([cipher.update(bytes.subarray(16)), cipher.final()]).toString();
    } catch {
      throw new UserError(`The key in ${path} does not decrypt it. Encrypt it again, or write it as plain text.`);
    }
  };
}
