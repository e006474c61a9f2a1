// One connection to one server, and the questions that a monitor asks over it.
import { messageOf } from '../base/errors.js';
import { connect, selectRows, serverErrorNumber, type Connection, type Login, type Row } from '../mysql/connect.js';
import { quoteString } from '../sql/quote.js';

/** One row of SHOW ALL SLAVES STATUS. */
export interface ReplicationLink {
  readonly host: string;
  readonly port: number;
  readonly masterId: number;
  readonly io: 'Yes' | 'Connecting' | 'No';
  readonly isApplying: boolean;
  readonly lagSeconds?: number;
}

export interface ServerFacts {
  readonly serverId: number;
  readonly version: string;
  readonly readOnly: boolean;
  readonly gtidPosition: string;
  readonly gtidBinlogPosition: string;
  readonly links: readonly ReplicationLink[];
}

export interface ProbeOptions {
  readonly connectMs: number;
  readonly readMs: number;
  readonly attempts: number;
  /** How long the server lets the connection idle, and so how long a vanished holder keeps its locks. */
  readonly idleSeconds?: number;
}

const PRIVILEGE_NEEDED = 1227;
const VARIABLES = `SELECT @@server_id AS id, @@version AS version, @@read_only AS read_only,
  @@gtid_current_pos AS position, @@gtid_binlog_pos AS binlog_position`;

export class Probe {
  /** The last answer, kept while the server is down. */
  facts?: ServerFacts;
  /** Why the last look failed. */
  error?: string;
  /** The statement that mends `error`, where a grant is missing. */
  fix?: string;
  private downSince?: number;
  private connection?: Connection;
  private connectedWith = '';
  private account = '';
  private readMs?: number;

  get isUp(): boolean {
    return this.facts !== undefined && this.downSince === undefined;
  }

  get downForMs(): number {
    return this.downSince === undefined ? 0 : performance.now() - this.downSince;
  }

  /** Never throws. */
  async look(login: Login, options: ProbeOptions): Promise<void> {
    const identity = JSON.stringify([login, options]);
    if (identity !== this.connectedWith) this.close();
    this.connectedWith = identity;
    this.readMs = options.readMs;
    // A broken old connection says nothing about the server, so it does not count as an attempt.
    for (let left = options.attempts + (this.connection ? 1 : 0); left > 0; left--) {
      try {
        if (this.connection === undefined) await this.open(login, options);
        this.facts = factsOf((await this.query(VARIABLES))[0], await this.query('SHOW ALL SLAVES STATUS'));
        this.error = this.fix = undefined;
        this.downSince = undefined;
        return;
      } catch (error) {
        this.error = messageOf(error);
        this.fix =
          serverErrorNumber(error) === PRIVILEGE_NEEDED ? `GRANT REPLICA MONITOR ON *.* TO ${this.account}` : undefined;
      }
    }
    this.downSince ??= performance.now();
  }

  /** A failure closes the connection, which frees its locks. */
  async query(sql: string): Promise<Row[]> {
    if (this.connection === undefined) throw new Error('Not connected');
    try {
      return await selectRows(this.connection, sql, this.readMs);
    } catch (error) {
      this.connection?.destroy();
      this.connection = undefined;
      throw error;
    }
  }

  close(): void {
    // Saying goodbye keeps "Aborted connection" out of the server's log.
    void this.connection?.end().catch(() => undefined);
    this.connection = undefined;
  }

  private async open(login: Login, { connectMs, idleSeconds }: ProbeOptions): Promise<void> {
    this.connection = await connect(login, connectMs);
    const [{ account }] = await this.query('SELECT CURRENT_USER() AS account');
    this.account = (account ?? '')
      .split(/@(?=[^@]*$)/)
      .map((part) => quoteString(part))
      .join('@');
    if (idleSeconds !== undefined) await this.query(`SET SESSION wait_timeout = ${idleSeconds}`);
  }
}

function factsOf(variables: Row, links: Row[]): ServerFacts {
  return {
    serverId: Number(variables.id),
    version: variables.version ?? '',
    readOnly: variables.read_only !== '0' && variables.read_only !== 'OFF',
    gtidPosition: variables.position ?? '',
    gtidBinlogPosition: variables.binlog_position ?? '',
    links: links.map((row) => ({
      host: row.Master_Host ?? '',
      port: Number(row.Master_Port),
      masterId: Number(row.Master_Server_Id),
      io: row.Slave_IO_Running === 'Yes' || row.Slave_IO_Running === 'No' ? row.Slave_IO_Running : 'Connecting',
      isApplying: row.Slave_SQL_Running === 'Yes',
      lagSeconds: row.Seconds_Behind_Master === null ? undefined : Number(row.Seconds_Behind_Master),
    })),
  };
}
