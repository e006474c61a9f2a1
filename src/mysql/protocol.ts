// Numbers of the MariaDB client/server protocol.
import { UserError } from '../base/errors.js';

export const Capability = {
  /** Clear in a MariaDB peer, which then sends 32 more capability bits. */
  MYSQL: 1,
  FOUND_ROWS: 1 << 1,
  LONG_FLAG: 1 << 2,
  CONNECT_WITH_DB: 1 << 3,
  NO_SCHEMA: 1 << 4,
  COMPRESS: 1 << 5,
  ODBC: 1 << 6,
  LOCAL_FILES: 1 << 7,
  IGNORE_SPACE: 1 << 8,
  PROTOCOL_41: 1 << 9,
  INTERACTIVE: 1 << 10,
  SSL: 1 << 11,
  IGNORE_SIGPIPE: 1 << 12,
  TRANSACTIONS: 1 << 13,
  SECURE_CONNECTION: 1 << 15,
  MULTI_STATEMENTS: 1 << 16,
  MULTI_RESULTS: 1 << 17,
  PS_MULTI_RESULTS: 1 << 18,
  PLUGIN_AUTH: 1 << 19,
  CONNECT_ATTRS: 1 << 20,
  PLUGIN_AUTH_LENENC_DATA: 1 << 21,
  CAN_HANDLE_EXPIRED_PASSWORDS: 1 << 22,
  SESSION_TRACK: 1 << 23,
  DEPRECATE_EOF: 1 << 24,
} as const;

/** What every listener offers. The writers in `replies.ts` assume no DEPRECATE_EOF and no SESSION_TRACK. */
export const BASE_CAPABILITIES =
  Capability.LONG_FLAG |
  Capability.CONNECT_WITH_DB |
  Capability.PROTOCOL_41 |
  Capability.TRANSACTIONS |
  Capability.SECURE_CONNECTION |
  Capability.PLUGIN_AUTH |
  Capability.CONNECT_ATTRS |
  Capability.PLUGIN_AUTH_LENENC_DATA;

export const Command = {
  QUIT: 0x01,
  INIT_DB: 0x02,
  QUERY: 0x03,
  FIELD_LIST: 0x04,
  REFRESH: 0x07,
  SHUTDOWN: 0x08,
  STATISTICS: 0x09,
  PROCESS_INFO: 0x0a,
  PROCESS_KILL: 0x0c,
  DEBUG: 0x0d,
  PING: 0x0e,
  CHANGE_USER: 0x11,
  BINLOG_DUMP: 0x12,
  REGISTER_SLAVE: 0x15,
  STMT_PREPARE: 0x16,
  STMT_EXECUTE: 0x17,
  STMT_SEND_LONG_DATA: 0x18,
  STMT_CLOSE: 0x19,
  STMT_RESET: 0x1a,
  SET_OPTION: 0x1b,
  STMT_FETCH: 0x1c,
  RESET_CONNECTION: 0x1f,
  STMT_BULK_EXECUTE: 0xfa,
} as const;

export const ServerStatus = {
  IN_TRANSACTION: 1,
  AUTOCOMMIT: 1 << 1,
  MORE_RESULTS: 1 << 3,
  CURSOR_EXISTS: 1 << 6,
  LAST_ROW_SENT: 1 << 7,
  NO_BACKSLASH_ESCAPES: 1 << 9,
  PS_OUT_PARAMS: 1 << 12,
  IN_READ_ONLY_TRANSACTION: 1 << 13,
  SESSION_STATE_CHANGED: 1 << 14,
} as const;

/** The first byte of a reply. */
export const Reply = { OK: 0x00, LOCAL_INFILE: 0xfb, EOF: 0xfe, AUTH_SWITCH: 0xfe, ERROR: 0xff } as const;

export const PACKET_HEADER_SIZE = 4;
/** A packet of this size is continued by the next one. */
export const MAX_PACKET_PAYLOAD = 0xffffff;
export const UTF8MB4_GENERAL_CI = 45;

/** An error's number and SQLSTATE. */
export type ErrorKind = readonly [code: number, sqlState: string];

export const ServerError = {
  TOO_MANY_CONNECTIONS: [1040, '08004'],
  BAD_HANDSHAKE: [1043, '08S01'],
  ACCESS_DENIED: [1045, '28000'],
  UNKNOWN_COMMAND: [1047, '08S01'],
  PARSE: [1064, '42000'],
  NO_SUCH_THREAD: [1094, 'HY000'],
  KILL_DENIED: [1095, 'HY000'],
  UNKNOWN: [1105, 'HY000'],
  PACKET_TOO_LARGE: [1153, '08S01'],
  PACKETS_OUT_OF_ORDER: [1156, '08S01'],
  UNKNOWN_VARIABLE: [1193, 'HY000'],
  REPLICA_MUST_STOP: [1198, 'HY000'],
  REPLICA_NOT_CONFIGURED: [1200, 'HY000'],
  WRONG_ARGUMENTS: [1210, 'HY000'],
  PRIVILEGE_NEEDED: [1227, '42000'],
  NOT_SUPPORTED: [1235, '42000'],
  BINLOG_UNREADABLE: [1236, 'HY000'],
  UNKNOWN_STATEMENT: [1243, 'HY000'],
  AUTH_NOT_SUPPORTED: [1251, '08004'],
  UNKNOWN_TARGET_BINLOG: [1373, 'HY000'],
  PLUGIN_NOT_LOADED: [1524, 'HY000'],
  MALFORMED_PACKET: [1835, 'HY000'],
  CONNECTION_KILLED: [1927, '70100'],
  SAME_SERVER_ID: [4052, 'HY000'],
  ACCOUNT_LOCKED: [4151, 'HY000'],
} as const satisfies Record<string, ErrorKind>;

/** An error that is sent to the client as an ERR packet. */
export class SqlError extends UserError {
  override name = 'SqlError';

  constructor(
    readonly kind: ErrorKind,
    message: string,
  ) {
    super(message);
  }
}
