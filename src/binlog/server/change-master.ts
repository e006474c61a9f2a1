import { ServerError, SqlError } from '../../mysql/protocol.js';
import type { Coordinates } from '../control-events.js';
import { LOG_FILE_NAME } from '../store/catalog.js';
import type { MasterOptions } from '../store/master-info.js';
import type { SqlReader } from './sql-reader.js';

type KeysOf<T> = { [K in keyof MasterOptions]: MasterOptions[K] extends T ? K : never }[keyof MasterOptions];

const TEXT_OPTIONS = new Map<string, KeysOf<string>>([
  ['MASTER_HOST', 'host'],
  ['MASTER_USER', 'user'],
  ['MASTER_PASSWORD', 'password'],
  ['MASTER_SSL_CA', 'sslCa'],
  ['MASTER_SSL_CAPATH', 'sslCaPath'],
  ['MASTER_SSL_CERT', 'sslCert'],
  ['MASTER_SSL_KEY', 'sslKey'],
  ['MASTER_SSL_CRL', 'sslCrl'],
  ['MASTER_SSL_CIPHER', 'sslCipher'],
]);
const ALTERNATIVES = new Map([
  ['MASTER_HEARTBEAT_PERIOD', ': heartbeats follow the setting net_timeout'],
  ['MASTER_SSL_CRLPATH', ': use MASTER_SSL_CRL'],
]);
const MAX_TEXT_LENGTH = 512;

/** Parses the options after CHANGE MASTER TO. */
export function parseChangeMaster(reader: SqlReader): { changes: Partial<MasterOptions>; start?: Coordinates } {
  const changes: Partial<MasterOptions> = {};
  let file: string | undefined;
  let offset: number | undefined;
  do {
    const option = reader.take('word').toUpperCase();
    reader.expect('=');
    const integer = (least: number, most: number): number => {
      const value = Number(reader.take('number'));
      if (Number.isInteger(value) && value >= least && value <= most) return value;
      throw wrong(`${option} must be from ${least} to ${most}`);
    };
    const textOption = TEXT_OPTIONS.get(option);
    if (textOption !== undefined) {
      const text = (changes[textOption] = reader.take('string'));
      if (text.length > MAX_TEXT_LENGTH) throw wrong(`${option} is longer than ${MAX_TEXT_LENGTH} characters`);
    } else if (option === 'MASTER_PORT') changes.port = integer(1, 65_535);
    else if (option === 'MASTER_CONNECT_RETRY') changes.connectRetry = integer(1, 86_400);
    else if (option === 'MASTER_SSL') changes.ssl = integer(0, 1) === 1;
    else if (option === 'MASTER_SSL_VERIFY_SERVER_CERT') changes.sslVerifyServerCert = integer(0, 1) === 1;
    else if (option === 'MASTER_LOG_FILE') file = reader.take('string');
    else if (option === 'MASTER_LOG_POS') offset = Math.max(4, integer(0, 2 ** 32 - 1));
    else if (option === 'MASTER_USE_GTID') {
      changes.usesGtid = !reader.sees('NO');
      reader.expect('SLAVE_POS', 'REPLICA_POS', 'CURRENT_POS', 'NO');
    } else {
      const message = `The binlog server does not support ${option.slice(0, 64)}${ALTERNATIVES.get(option) ?? ''}`;
      throw new SqlError(ServerError.NOT_SUPPORTED, message);
    }
  } while (reader.accept(','));
  reader.expectEnd();
  if (file === undefined && offset !== undefined) throw wrong('MASTER_LOG_POS needs MASTER_LOG_FILE');
  // As on a server, GTIDs win where both are given.
  if (file === undefined || changes.usesGtid) return { changes };
  if (!LOG_FILE_NAME.test(file)) throw wrong('MASTER_LOG_FILE must be a name such as binlog.000001');
  return { changes: { ...changes, usesGtid: false }, start: { file, offset: offset ?? 4 } };
}

function wrong(message: string): SqlError {
  return new SqlError(ServerError.WRONG_ARGUMENTS, message);
}
