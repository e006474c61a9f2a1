// What CHANGE MASTER TO and START SLAVE have set. It lives in `master-info.json`, which holds a password.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, UserError } from '../../base/errors.js';
import { readIfPresent, replaceFile } from '../../base/files.js';
import type { ClientTls, Login } from '../../mysql/connect.js';

export interface MasterOptions {
  host: string;
  port: number;
  user: string;
  password: string;
  usesGtid: boolean;
  /** The longest pause between two attempts to connect, in seconds. */
  connectRetry: number;
  ssl: boolean;
  sslCa: string;
  sslCaPath: string;
  sslCert: string;
  sslKey: string;
  sslCrl: string;
  sslCipher: string;
  sslVerifyServerCert: boolean;
}

export interface MasterInfo {
  options?: MasterOptions;
  /** Undefined until the first START SLAVE or STOP SLAVE. */
  isStarted?: boolean;
}

export const DEFAULT_OPTIONS: MasterOptions = {
  host: '',
  port: 3306,
  user: '',
  password: '',
  usesGtid: true,
  connectRetry: 1,
  ssl: false,
  sslCa: '',
  sslCaPath: '',
  sslCert: '',
  sslKey: '',
  sslCrl: '',
  sslCipher: '',
  sslVerifyServerCert: false,
};

const FILE_NAME = 'master-info.json';
const VERSION = 1;
const MAX_PEM_SIZE = 4 << 20;

export function readMasterInfo(folder: string): MasterInfo {
  const path = join(folder, FILE_NAME);
  const content = readIfPresent(path)?.toString();
  if (content === undefined) return {};
  let stored: (MasterInfo & { version?: number }) | undefined;
  try {
    stored = JSON.parse(content) as typeof stored;
  } catch {
    // The parser's own message could quote the password.
  }
  if (stored?.version !== VERSION)
    throw new UserError(`${path} is damaged or not of format version ${VERSION}. Delete it and run CHANGE MASTER TO.`);
  return { options: stored.options, isStarted: stored.isStarted };
}

export function writeMasterInfo(folder: string, info: MasterInfo): Promise<void> {
  return replaceFile(join(folder, FILE_NAME), JSON.stringify({ version: VERSION, ...info }), 0o600);
}

/** Reads the certificates anew, so that renewed ones apply at the next connection. */
export function loginOf(options: MasterOptions): Login {
  const { host, port, user, password } = options;
  try {
    return { host, port, user, password, tls: options.ssl ? tlsOf(options) : undefined };
  } catch (error) {
    throw new UserError(`Cannot read a MASTER_SSL file: ${messageOf(error)}`);
  }
}

function tlsOf({
  sslCa,
  sslCaPath,
  sslCert,
  sslKey,
  sslCrl,
  sslCipher,
  sslVerifyServerCert,
}: MasterOptions): ClientTls {
  const inFolder = sslCaPath === '' ? [] : readdirSync(sslCaPath).map((name) => join(sslCaPath, name));
  const authorities = [sslCa, ...inFolder.filter((path) => statSync(path).isFile())].map(readPem).filter(Boolean);
  return {
    ca: authorities.join('\n') || undefined,
    cert: readPem(sslCert),
    key: readPem(sslKey),
    crl: readPem(sslCrl),
    ciphers: sslCipher || undefined,
    verifyCertificate: sslVerifyServerCert,
    verifyHost: sslVerifyServerCert,
  };
}

function readPem(path: string): string | undefined {
  if (path === '') return undefined;
  const stats = statSync(path);
  if (!stats.isFile() || stats.size > MAX_PEM_SIZE) throw new Error(`${path} is not a PEM file`);
  return readFileSync(path, 'utf8');
}
