// binlogrouter's part of `tailrace check`.
import { messageOf } from '../base/errors.js';
import { PrimarySource } from '../binlog/primary-source.js';
import { loginOf, readMasterInfo } from '../binlog/store/master-info.js';
import { readAccounts } from '../mysql/accounts.js';
import { connect, describeEndpoint, type Login } from '../mysql/connect.js';
import { quoteName } from '../sql/quote.js';
import type { BINLOGROUTER_SETTINGS } from './binlogrouter-settings.js';
import type { Finding, RouterContext } from './module.js';

export async function checkBinlogrouter(
  { settings, cluster }: RouterContext<typeof BINLOGROUTER_SETTINGS>,
  folder: string,
): Promise<Finding[]> {
  const logins = cluster.servers.map((server) => cluster.login(server));
  const { options } = readMasterInfo(folder);
  const primaries = settings.select_master ? logins : options ? [loginOf(options)] : [];
  const findings = await Promise.all([
    ...logins.map((login) => attempt(login, 'read the accounts', 'SELECT ON mysql.*', tryAccounts)),
    ...primaries.map((login) => attempt(login, 'read the log', 'REPLICATION SLAVE ON *.*', tryLog)),
  ]);
  if (primaries.length === 0)
    findings.push({
      level: 'warning',
      message: 'No primary is set',
      fix: 'Run CHANGE MASTER TO on the listener, or set select_master=true',
    });
  return findings;
}

async function attempt(
  login: Login,
  what: string,
  grant: string,
  task: (login: Login) => Promise<void>,
): Promise<Finding> {
  const subject = `${what} of ${describeEndpoint(login)}`;
  try {
    await task(login);
    return { level: 'ok', message: `${login.user} can ${subject}` };
  } catch (error) {
    const fix = /denied/.test(messageOf(error)) ? `GRANT ${grant} TO ${quoteName(login.user)}` : undefined;
    return { level: 'error', message: `${login.user} cannot ${subject}: ${messageOf(error)}`, fix };
  }
}

async function tryAccounts(login: Login): Promise<void> {
  const connection = await connect(login);
  await readAccounts(connection).finally(() => connection.end());
}

async function tryLog(login: Login): Promise<void> {
  const stream = await new PrimarySource({ login: () => login, serverId: 0 }).open('oldest', { follow: false });
  await stream.next().finally(() => stream.close());
}
