// Decides who may log in, from accounts that are read from a service's servers and cached on disk.
import { lookup, lookupService } from 'node:dns/promises';
import { mkdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { messageOf } from '../base/errors.js';
import { readIfPresent, replaceFile } from '../base/files.js';
import type { Logger } from '../base/log.js';
import { sleep } from '../base/waiting.js';
import { ALL_PRIVILEGES, readAccounts, type Account, type AccountTable } from './accounts.js';
import { connect, describeEndpoint, type Login } from './connect.js';
import { compareHosts, hostMatches, needsHostName } from './host-pattern.js';
import { NATIVE_PASSWORD, storedHash, verifyNativeToken } from './native-password.js';
import { ServerError, SqlError } from './protocol.js';

export interface Peer {
  /** Undefined on a Unix socket. */
  address: string | undefined;
  isSecure: boolean;
  /** Whether it showed a certificate from the listener's authority. */
  hasCertificate: boolean;
}

export interface Attempt {
  user: string;
  peer: Peer;
  scramble: Buffer;
  token: Buffer;
}

export interface Identity {
  account: Account;
  /** With `nativeToken`, this logs in to a server as the same user. */
  passwordSha1: Buffer;
}

export interface DirectoryOptions {
  /** The service's servers with its user, best first. Asked at each reload. */
  servers: () => Login[];
  /** Logs in, with every privilege, while the service has no servers. */
  serviceUser?: { user: string; password: string };
  cacheFile?: string;
  allowRoot?: boolean;
  /** A login reloads accounts older than this, so that dropped ones stop working. */
  maxAgeMs?: number;
  log: Logger;
}

const CACHE_VERSION = 1;
const RELOAD_SPACING_MS = 250;
const CONNECT_TIMEOUT_MS = 2000;
const MAX_AGE_MS = 10_000;

export class AccountDirectory {
  private table?: AccountTable;
  private byUser = new Map<string, Account[]>();
  private cached = '';
  private lastAttempt = -Infinity;
  private failure?: string;
  private running: Promise<void> = Promise.resolve();
  private queued?: Promise<void>;

  constructor(private readonly options: DirectoryOptions) {
    this.readCache();
  }

  /** The version of the server that the accounts came from. */
  get serverVersion(): string | undefined {
    return this.table?.version;
  }

  /** Throws the `SqlError` to send if the attempt is refused. */
  async authenticate(attempt: Attempt): Promise<Identity> {
    const { servers, serviceUser, maxAgeMs = MAX_AGE_MS } = this.options;
    if (serviceUser !== undefined && servers().length === 0)
      return admit(attempt.user === serviceUser.user ? serviceAccount(serviceUser) : undefined, attempt);
    const isStale = performance.now() - this.lastAttempt > maxAgeMs;
    // While the servers are away, a known client does not wait for them.
    if (isStale && this.failure !== undefined) void this.reload();
    if (!isStale || this.failure !== undefined) {
      const identity = await this.decide(attempt).catch(() => undefined);
      if (identity !== undefined) return identity;
    }
    await this.reload();
    return this.decide(attempt);
  }

  /** Resolves after a load that began later than this call. Callers share loads, which are spaced. Never rejects. */
  reload(): Promise<void> {
    return (this.queued ??= this.running.then(async () => {
      await sleep(Math.max(0, this.lastAttempt + RELOAD_SPACING_MS - performance.now()));
      this.queued = undefined;
      await (this.running = this.load());
    }));
  }

  private async decide(attempt: Attempt): Promise<Identity> {
    if (this.table === undefined) {
      const message = "Access denied: the accounts could not be read from any server. Tailrace's log says why";
      throw new SqlError(ServerError.ACCESS_DENIED, message);
    }
    if (attempt.user === 'root' && this.options.allowRoot === false)
      throw denial(attempt, ': root needs enable_root_user=true in the service');
    const candidates = [...new Set([attempt.user, ''])].flatMap((user) => this.byUser.get(user) ?? []);
    candidates.sort(byPrecedence);
    const { address } = attempt.peer;
    const hosts = [address ?? 'localhost'];
    if (address !== undefined && this.table.resolvesNames && candidates.some(({ host }) => needsHostName(host)))
      hosts.push(...(await confirmedNames(address)));
    const account = candidates.find((candidate) => hosts.some((host) => hostMatches(candidate.host, host)));
    return admit(account, attempt);
  }

  private async load(): Promise<void> {
    const failures: string[] = [];
    for (const login of this.options.servers()) {
      try {
        const connection = await connect(login, CONNECT_TIMEOUT_MS);
        this.adopt(await readAccounts(connection).finally(() => void connection.end().catch(() => undefined)));
        this.lastAttempt = performance.now();
        this.failure = undefined;
        return await this.writeCache();
      } catch (error) {
        failures.push(`${describeEndpoint(login)}: ${messageOf(error)}`);
      }
    }
    const failure = failures.join('; ');
    if (failure !== this.failure && failure !== '')
      this.options.log.warn(`Cannot read the accounts${this.table ? ', so the cached ones apply' : ''}: ${failure}`);
    this.lastAttempt = performance.now();
    this.failure = failure;
  }

  private adopt(table: AccountTable): void {
    const byUser = new Map<string, Account[]>();
    for (const account of table.accounts) byUser.set(account.user, [...(byUser.get(account.user) ?? []), account]);
    this.byUser = byUser;
    this.table = table;
  }

  private readCache(): void {
    const { cacheFile, log } = this.options;
    try {
      this.cached = (cacheFile && readIfPresent(cacheFile)?.toString()) || '';
      if (this.cached === '') return;
      const { version, table } = JSON.parse(this.cached) as { version: number; table: AccountTable };
      if (version !== CACHE_VERSION) throw new Error(`its format is version ${version}`);
      this.adopt(table);
    } catch (error) {
      // The parser's own message would quote the hashes.
      log.warn(`Ignoring ${cacheFile}: ${error instanceof SyntaxError ? 'it is damaged' : messageOf(error)}`);
    }
  }

  private async writeCache(): Promise<void> {
    const { cacheFile, log } = this.options;
    const content = JSON.stringify({ version: CACHE_VERSION, table: this.table });
    if (cacheFile === undefined || content === this.cached) return;
    try {
      await mkdir(dirname(cacheFile), { recursive: true });
      await replaceFile(cacheFile, content, 0o600);
      this.cached = content;
    } catch (error) {
      log.warn(`Cannot cache the accounts in ${cacheFile}: ${messageOf(error)}`);
    }
  }
}

function admit(account: Account | undefined, attempt: Attempt): Identity {
  if (account === undefined) throw denial(attempt);
  const passwordSha1 =
    account.hash === undefined ? undefined : verifyNativeToken(attempt.token, attempt.scramble, account.hash);
  if (passwordSha1 === undefined) {
    if (account.hash !== undefined && account.hash !== 'invalid') throw denial(attempt);
    const plugin = account.plugins.find((name) => name !== NATIVE_PASSWORD);
    if (plugin === undefined) throw denial(attempt);
    const message = `The account '${account.user}' uses the plugin '${plugin}', which Tailrace lacks. Use ${NATIVE_PASSWORD}`;
    throw new SqlError(ServerError.PLUGIN_NOT_LOADED, message);
  }
  if (account.isLocked) throw new SqlError(ServerError.ACCOUNT_LOCKED, 'Access denied, this account is locked');
  if (account.requires === 'ssl' && !attempt.peer.isSecure) throw denial(attempt, ': the account requires TLS');
  if (account.requires === 'x509' && !attempt.peer.hasCertificate)
    throw denial(attempt, ': the account requires a trusted client certificate');
  if (account.requires === 'specified')
    throw denial(attempt, ': Tailrace cannot check REQUIRE SUBJECT, ISSUER or CIPHER. Use REQUIRE X509');
  return { account, passwordSha1 };
}

function denial({ user, peer, token }: Attempt, reason?: string): SqlError {
  const who = `'${user.slice(0, 128)}'@'${peer.address ?? 'localhost'}'`;
  const detail = reason ?? ` (using password: ${token.length > 0 ? 'YES' : 'NO'})`;
  return new SqlError(ServerError.ACCESS_DENIED, `Access denied for user ${who}${detail}`);
}

function serviceAccount({ user, password }: { user: string; password: string }): Account {
  const rest = { isLocked: false, requires: 'none', privileges: ALL_PRIVILEGES } as const;
  return { user, host: '%', plugins: [NATIVE_PASSWORD], hash: storedHash(password), ...rest };
}

function byPrecedence(left: Account, right: Account): number {
  const anonymity = Number(left.user === '') - Number(right.user === '');
  return compareHosts(left.host, right.host) || anonymity || (left.host < right.host ? 1 : -1);
}

/** The address's name, if that name leads back to it and cannot pass for an address. */
async function confirmedNames(address: string): Promise<string[]> {
  if (address === '127.0.0.1' || address === '::1') return ['localhost'];
  try {
    const { hostname } = await lookupService(address, 0);
    const addresses = await lookup(hostname, { all: true });
    return !/^\d+\./.test(hostname) && addresses.some((found) => found.address === address) ? [hostname] : [];
  } catch {
    return [];
  }
}
