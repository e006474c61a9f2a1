import { createHmac, randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { join } from 'node:path';
import { UserError } from '../base/errors.js';
import { Turns } from '../base/turns.js';
import { readIfPresent, replaceFile } from '../base/files.js';
import { found, HttpError } from './http.js';

export const DEFAULT_LOGIN = { name: 'admin', password: 'mariadb' };
const FORMAT_VERSION = 1;
const MOST_WAITING_LOGINS = 32;

export interface User {
  readonly name: string;
  /** `basic` is read-only. */
  readonly account: 'admin' | 'basic';
  /** `scrypt$salt$hash`. Absent on the built-in administrator until its password is changed. */
  readonly hash?: string;
  readonly created?: string;
  readonly updated?: string;
}

/** The REST API's users, kept in the data folder. */
export class Users {
  readonly lastLogins = new Map<string, string>();
  private users: readonly User[];
  private readonly path: string;
  private readonly changes = new Turns();
  /** Hashing is slow on purpose, and shares its threads with file writes, so only one runs at a time. */
  private readonly hashing = new Turns();
  private waitingLogins = 0;
  /** A quick digest of the password that last proved right, so that polling costs no hashing. */
  private readonly proven = new WeakMap<User, Buffer>();
  private readonly digestKey = randomBytes(32);

  constructor(datadir: string) {
    this.path = join(datadir, 'admin-users.json');
    this.users = this.read();
  }

  list(): readonly User[] {
    return this.users;
  }

  get(name: string): User {
    return found(this.named(name), 'user', name);
  }

  async authenticate(name: string, password: string): Promise<User | undefined> {
    const user = this.named(name);
    if (!(await this.isPasswordOf(user, password)) || user !== this.named(name)) return undefined;
    this.lastLogins.set(name, new Date().toUTCString());
    return user;
  }

  create(name: string, password: string, account: string): Promise<void> {
    return this.change(async () => {
      if (!/^[\w.~@-]{1,80}$/.test(name) || /^\.+$/.test(name))
        throw new UserError('A user name has up to 80 letters, digits and _ . ~ @ -');
      if (account !== 'admin' && account !== 'basic') throw new UserError("'account' must be admin or basic.");
      if (this.named(name)) throw new UserError(`The user '${name}' exists.`);
      return [...this.users, { name, account, hash: await this.hash(password), created: new Date().toUTCString() }];
    });
  }

  setPassword(name: string, password: string): Promise<void> {
    return this.change(async () => {
      const altered = { ...this.get(name), hash: await this.hash(password), updated: new Date().toUTCString() };
      return this.users.map((user) => (user.name === name ? altered : user));
    });
  }

  remove(name: string): Promise<void> {
    return this.change(() => {
      const leaving = this.get(name);
      const rest = this.users.filter((user) => user !== leaving);
      if (!rest.some(({ account }) => account === 'admin'))
        throw new UserError(`'${name}' is the last administrator. Create another first.`);
      return rest;
    });
  }

  private named(name: string): User | undefined {
    return this.users.find((user) => user.name === name);
  }

  private async isPasswordOf(user: User | undefined, password: string): Promise<boolean> {
    const digest = (text: string): Buffer => createHmac('sha256', this.digestKey).update(text).digest();
    const known = user && (user.hash === undefined ? digest(DEFAULT_LOGIN.password) : this.proven.get(user));
    if (known && timingSafeEqual(known, digest(password))) return true;
    if (this.waitingLogins >= MOST_WAITING_LOGINS) throw new HttpError(429, 'Too many logins at once. Try again.');
    this.waitingLogins++;
    // An unknown name takes as long as a wrong password.
    const hash = await this.hash(password, user?.hash?.split('$')[1]).finally(() => this.waitingLogins--);
    if (user?.hash === undefined || !timingSafeEqual(digest(hash), digest(user.hash))) return false;
    this.proven.set(user, digest(password));
    return true;
  }

  private hash(password: string, salt = randomBytes(16).toString('hex')): Promise<string> {
    const derive = (): Promise<string> =>
      new Promise((resolve, reject) => {
        scrypt(password, salt, 32, (error, key) =>
          error ? reject(error) : resolve(`scrypt$${salt}$${key.toString('hex')}`),
        );
      });
    return this.hashing.take(derive);
  }

  private change(next: () => User[] | Promise<User[]>): Promise<void> {
    return this.changes.take(async () => {
      const users = await next();
      await replaceFile(this.path, JSON.stringify({ version: FORMAT_VERSION, users }, undefined, 2), 0o600);
      this.users = users;
    });
  }

  private read(): User[] {
    const content = readIfPresent(this.path);
    if (content === undefined) return [{ name: DEFAULT_LOGIN.name, account: 'admin' }];
    try {
      const { version, users } = JSON.parse(content.toString()) as { version: unknown; users: User[] };
      if (version === FORMAT_VERSION && users.every(({ name }) => typeof name === 'string')) return users;
    } catch {
      // Reported below, without the parser's quotation from the file.
    }
    throw new UserError(`${this.path} is damaged or from a newer Tailrace. Delete it to go back to the default user.`);
  }
}
