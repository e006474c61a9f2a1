// A server's accounts, read from its grant tables.
import { selectRows, serverErrorNumber, type Connection, type Row } from './connect.js';
import { NATIVE_PASSWORD } from './native-password.js';

/** The global privileges that Tailrace acts on, and their bits in `mysql.global_priv`. */
const PRIVILEGE_BITS = {
  RELOAD: 6n,
  PROCESS: 8n,
  SUPER: 15n,
  'REPLICATION SLAVE': 19n,
  'BINLOG MONITOR': 20n,
  'CONNECTION ADMIN': 32n,
  'REPLICATION SLAVE ADMIN': 34n,
  'REPLICATION MASTER ADMIN': 35n,
  'BINLOG ADMIN': 36n,
  'SLAVE MONITOR': 38n,
};
export type Privilege = keyof typeof PRIVILEGE_BITS;
export const ALL_PRIVILEGES = Object.keys(PRIVILEGE_BITS) as Privilege[];

export interface Account {
  /** Empty for an anonymous account. */
  user: string;
  host: string;
  plugins: string[];
  /** The mysql_native_password hash, if that is one of the plugins. */
  hash?: string;
  isLocked: boolean;
  /** `specified` stands for REQUIRE SUBJECT, ISSUER or CIPHER. */
  requires: 'none' | 'ssl' | 'x509' | 'specified';
  /** Its own, its default role's and PUBLIC's. None while its password is expired. */
  privileges: Privilege[];
}

export interface AccountTable {
  accounts: Account[];
  /** False under `skip_name_resolve`. */
  resolvesNames: boolean;
  /** The server's `VERSION()`. */
  version?: string;
}

/** The `Priv` column of `mysql.global_priv`. */
interface Properties {
  plugin?: string;
  authentication_string?: string;
  auth_or?: Properties[];
  account_locked?: boolean;
  is_role?: boolean;
  default_role?: string;
  ssl_type?: number;
  password_last_changed?: number;
}

interface Grantee extends Properties {
  user: string;
  host: string;
  access: bigint;
}

const TABLE_ACCESS_DENIED = 1142;
const NO_SUCH_TABLE = 1146;
const QUERY_TIMEOUT_MS = 5000;
const REQUIREMENTS = ['none', 'ssl', 'x509', 'specified'] as const;

export async function readAccounts(connection: Connection): Promise<AccountTable> {
  const select = (sql: string): Promise<Row[]> => selectRows(connection, sql, QUERY_TIMEOUT_MS);
  const selectIfAllowed = (sql: string): Promise<Row[] | undefined> =>
    select(sql).catch((error: unknown) => {
      if ([TABLE_ACCESS_DENIED, NO_SUCH_TABLE].includes(serverErrorNumber(error) ?? 0)) return undefined;
      throw error;
    });
  const [server] = await select('SELECT @@skip_name_resolve AS skips, VERSION() AS version');
  const grantees =
    (await selectIfAllowed(`SELECT *, JSON_VALUE(Priv, '$.access') AS access FROM mysql.global_priv`))?.map(
      fromGlobalPriv,
    ) ?? (await select('SELECT * FROM mysql.user')).map(fromUserView);
  const mappings = (await selectIfAllowed('SELECT User, Host, Role FROM mysql.roles_mapping')) ?? [];
  const roles = new Map(grantees.filter((grantee) => grantee.is_role).map((role) => [role.user, role]));
  const granted = new Map<string, string[]>();
  for (const { User, Host, Role } of mappings)
    granted.set(`${User}@${Host}`, [...(granted.get(`${User}@${Host}`) ?? []), Role ?? '']);

  const accessOf = ({ user, host, access, default_role: role = '' }: Grantee): bigint => {
    const active = new Set(granted.get(`${user}@${host}`)?.includes(role) ? ['PUBLIC', role] : ['PUBLIC']);
    for (const name of active) granted.get(`${name}@`)?.forEach((inner) => active.add(inner));
    return [...active].reduce((bits, name) => bits | (roles.get(name)?.access ?? 0n), access);
  };
  return {
    accounts: grantees.filter((grantee) => !grantee.is_role).map((grantee) => toAccount(grantee, accessOf(grantee))),
    resolvesNames: server.skips === '0',
    version: server.version ?? undefined,
  };
}

function fromGlobalPriv(row: Row): Grantee {
  const properties = JSON.parse(row.Priv ?? '{}') as Properties;
  return { ...properties, user: row.User ?? '', host: row.Host ?? '', access: BigInt(row.access ?? 0) };
}

/** The view shows neither locks nor the privileges that SUPER was split into. */
function fromUserView(row: Row): Grantee {
  const columns: [string, Privilege][] = [
    ['Reload_priv', 'RELOAD'],
    ['Process_priv', 'PROCESS'],
    ['Super_priv', 'SUPER'],
    ['Repl_slave_priv', 'REPLICATION SLAVE'],
    ['Repl_client_priv', 'BINLOG MONITOR'],
  ];
  const held = columns.filter(([column]) => row[column] === 'Y');
  return {
    user: row.User ?? '',
    host: row.Host ?? '',
    access: held.reduce((bits, [, privilege]) => bits | (1n << PRIVILEGE_BITS[privilege]), 0n),
    plugin: row.plugin ?? '',
    authentication_string: row.authentication_string || (row.Password ?? ''),
    is_role: row.is_role === 'Y',
    default_role: row.default_role ?? '',
    ssl_type: ['', 'ANY', 'X509', 'SPECIFIED'].indexOf(row.ssl_type ?? ''),
    password_last_changed: row.password_expired === 'Y' ? 0 : undefined,
  };
}

function toAccount(grantee: Grantee, access: bigint): Account {
  // An empty entry of `auth_or` stands for the plugin that is named beside it.
  const methods = (grantee.auth_or ?? [{}]).map((method) => (method.plugin === undefined ? grantee : method));
  const plugins = methods.map((method) => method.plugin || NATIVE_PASSWORD);
  const native = methods[plugins.indexOf(NATIVE_PASSWORD)] as Properties | undefined;
  const isExpired = grantee.password_last_changed === 0;
  return {
    user: grantee.user,
    host: grantee.host,
    plugins,
    hash: native && (native.authentication_string ?? ''),
    isLocked: grantee.account_locked === true,
    requires: REQUIREMENTS[grantee.ssl_type ?? 0] ?? 'specified',
    privileges: isExpired ? [] : ALL_PRIVILEGES.filter((name) => (access >> PRIVILEGE_BITS[name]) & 1n),
  };
}
