import { messageOf } from '../base/errors.js';
import { versionNumber, type Coordinates } from '../binlog/control-events.js';
import type { GtidPosition } from '../binlog/gtid.js';
import { PrimarySource } from '../binlog/primary-source.js';
import { SourceUnavailableError } from '../binlog/source.js';
import { connect, describeEndpoint, selectRows, serverErrorNumber } from '../mysql/connect.js';
import type { Connection, Login, Row } from '../mysql/connect.js';
import type { TableName } from '../schema/table.js';
import { scanLog, type LogVisitor } from './log-scan.js';

/** Makes SELECT print what the log holds, and never cut a read short. */
const SESSION_SETTINGS = `SET sql_mode='', time_zone='+00:00', sql_quote_show_create=1, max_statement_time=0,
  sql_select_limit=DEFAULT, sql_big_selects=1, max_sort_length=8388608, net_write_timeout=86400,
  lock_wait_timeout=20, autocommit=1, system_versioning_asof=DEFAULT`;
/** Errors that a later attempt may not meet: too many connections, shutdown, lock waits, killed. */
const PASSING_ERRORS = [1040, 1053, 1205, 1213, 1317, 1927];
const ACCESS_DENIED = [1044, 1142, 1143];
const IDLE_MS = 5000;

export const lacksGrant = (error: unknown): boolean => ACCESS_DENIED.includes(serverErrorNumber(error) ?? 0);

/** Reads from the server that a capture follows. It connects when needed, and lets go when idle. */
export class ServerSession {
  private connection?: Promise<Connection>;
  private users = 0;
  private idleTimer?: NodeJS.Timeout;

  constructor(
    private readonly login: Login,
    private readonly signal?: AbortSignal,
  ) {}

  /** A server's refusal is thrown as it is. A failure that may pass becomes a SourceUnavailableError. */
  async use<T>(task: (connection: Connection) => Promise<T>): Promise<T> {
    const release = this.hold();
    try {
      return await task(await (this.connection ??= this.open()));
    } catch (cause) {
      const number = serverErrorNumber(cause);
      const isFromDriver = cause instanceof Error && ('fatal' in cause || this.signal?.aborted === true);
      if (number === undefined ? !isFromDriver : !PASSING_ERRORS.includes(number) && !isFromDriver) throw cause;
      this.close();
      throw new SourceUnavailableError(`Cannot read from ${describeEndpoint(this.login)}: ${messageOf(cause)}`, {
        cause,
      });
    } finally {
      release();
    }
  }

  /** Keeps the connection, and a transaction on it, until the result is called. */
  hold(): () => void {
    clearTimeout(this.idleTimer);
    this.users++;
    return () => {
      if (--this.users === 0) this.idleTimer = setTimeout(() => this.close(), IDLE_MS).unref();
    };
  }

  select(sql: string): Promise<Row[]> {
    return this.use((connection) => selectRows(connection, sql));
  }

  async variable(name: string): Promise<string> {
    return (await this.select(`SELECT @@${name} AS value`))[0].value ?? '';
  }

  async version(): Promise<number> {
    return versionNumber(await this.variable('version'));
  }

  async listTables(): Promise<TableName[]> {
    const rows = await this.select(
      "SELECT table_schema AS db, table_name AS name FROM information_schema.tables WHERE table_type IN ('BASE TABLE', " +
        "'SYSTEM VERSIONED') AND table_schema NOT IN ('information_schema', 'performance_schema', 'sys') ORDER BY 1, 2",
    );
    return rows.map(({ db, name }) => ({ database: db ?? '', name: name ?? '' }));
  }

  /** Starts a read that takes no locks, and returns the place in the log whose state it sees. */
  async beginConsistentRead(): Promise<Coordinates> {
    await this.select('SET TRANSACTION ISOLATION LEVEL REPEATABLE READ');
    await this.select('START TRANSACTION READ ONLY, WITH CONSISTENT SNAPSHOT');
    const rows = await this.select("SHOW SESSION STATUS LIKE 'binlog_snapshot_%'");
    const valueOf = (name: string): string => rows.find((row) => row.Variable_name?.endsWith(name))?.Value ?? '';
    return { file: valueOf('file'), offset: Number(valueOf('position')) };
  }

  /** Passes over the server's log from `start` to its present end, which it returns. */
  async scan(start: GtidPosition | Coordinates, visitor: LogVisitor): Promise<Coordinates> {
    const source = new PrimarySource({ login: () => this.login, serverId: 0, timeoutMs: 60_000 });
    const end = await scanLog(await source.open(start, { follow: false, signal: this.signal }), visitor);
    if (this.signal?.aborted) throw new SourceUnavailableError('Reading was interrupted');
    return end;
  }

  close(): void {
    clearTimeout(this.idleTimer);
    this.connection?.then((connection) => connection.end()).catch(() => undefined);
    this.connection = undefined;
  }

  private async open(): Promise<Connection> {
    const connection = await connect(this.login, 10_000, this.signal).catch((cause: unknown) => {
      throw Object.assign(new Error(messageOf(cause), { cause }), { fatal: true });
    });
    await connection.query(SESSION_SETTINGS);
    return connection;
  }
}
