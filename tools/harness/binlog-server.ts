// A binlogrouter service as a real process, and clients for it.
import { execFile } from 'node:child_process';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePort } from '../../src/base/ports.js';
import { connect, selectRows, type Login, type Row } from '../../src/mysql/connect.js';
import { PacketChannel } from '../../src/mysql/packets.js';
import { Command, Reply } from '../../src/mysql/protocol.js';
import type { ScratchServer } from '../../src/mysql/scratch-server.js';
import { queryRows, runSql, SERVICE_USER } from './mariadb.js';
import { TailraceProcess } from './tailrace.js';
import { until } from './until.js';

export interface BinlogServerOptions {
  /** They become the service's `servers`, named `server1` and so on. */
  servers?: ScratchServer[];
  /** More lines of the service's section. Further sections may follow them. */
  settings?: string;
  listener?: string;
}

let lastServerId = 4000;

export class BinlogServer {
  readonly process = new TailraceProcess('');
  readonly datadir = join(this.process.folder, 'log');
  private readonly serverId = ++lastServerId;

  private constructor(readonly port: number) {}

  static async start(options: BinlogServerOptions = {}): Promise<BinlogServer> {
    const server = new BinlogServer(await freePort());
    server.configure(options);
    await server.process.start();
    return server;
  }

  get login(): Login {
    return { host: '127.0.0.1', port: this.port, ...SERVICE_USER };
  }

  configure({ servers = [], settings = '', listener = '' }: BinlogServerOptions): void {
    const names = servers.map((_, index) => `server${index + 1}`);
    const sections = [
      ...servers.map(({ port }, index) => `[${names[index]}]\ntype=server\naddress=127.0.0.1\nport=${port}`),
      `[log-listener]\ntype=listener\nservice=log\naddress=127.0.0.1\nport=${this.port}\n${listener}`,
      `[log]\ntype=service\nrouter=binlogrouter\nuser=maxuser\npassword=maxpwd\nserver_id=${this.serverId}`,
      `datadir=${this.datadir}\n${names.length > 0 ? `servers=${names.join()}` : ''}\n${settings}\n`,
    ];
    this.process.configure(sections.join('\n'));
  }

  /** Runs a script through the stock client. */
  async sql(script: string, flags: string[] = []): Promise<string> {
    const args = [...clientFlags(this.port), '--batch', '--skip-column-names', ...flags, '--execute', script];
    return (await promisify(execFile)('mariadb', args)).stdout.replace(/\n$/, '');
  }

  async rows(sql: string, login: Partial<Login> = {}): Promise<Row[]> {
    const connection = await connect({ ...this.login, ...login });
    return selectRows(connection, sql).finally(() => connection.end());
  }

  async follow(primary: ScratchServer, moreOptions = ''): Promise<void> {
    await this.sql(
      `STOP SLAVE; CHANGE MASTER TO master_host='127.0.0.1', master_port=${primary.port}, master_user='maxuser',
       master_password='maxpwd' ${moreOptions}; START SLAVE`,
    );
  }

  /** Waits until it has stored all of the primary's transactions and reached its newest file. */
  async catchUp(primary: ScratchServer): Promise<void> {
    await until('the binlog server to catch up', async () => {
      const [[{ File }], [status]] = [
        await queryRows(primary, 'SHOW MASTER STATUS'),
        await this.rows('SHOW SLAVE STATUS'),
      ];
      if (status.Gtid_IO_Pos === (await positionOf(primary)) && status.Master_Log_File === File) return true;
      throw new Error(`${status.Master_Log_File} '${status.Gtid_IO_Pos}' ${status.Last_IO_Error}\n${this.process.log}`);
    });
  }
}

export function clientFlags(port: number): string[] {
  return ['--no-defaults', '--host=127.0.0.1', `--port=${port}`, '--user=maxuser', '--password=maxpwd'];
}

export async function positionOf(server: ScratchServer): Promise<string> {
  return (await queryRows(server, 'SELECT @@gtid_binlog_pos AS position'))[0].position ?? '';
}

/** Waits until a real replica has applied all that `primary` has. An error that has stopped it fails at once. */
export async function replicaCatchUp(replica: ScratchServer, primary: ScratchServer): Promise<void> {
  const wanted = await positionOf(primary);
  const failure = await until(`the replica to reach ${wanted}`, async () => {
    const [status] = await queryRows(replica, 'SHOW ALL SLAVES STATUS');
    const errors = `${status.Last_IO_Error} ${status.Last_SQL_Error}`;
    if (status.Gtid_Slave_Pos === wanted) return 'none';
    if (status.Slave_IO_Running === 'No' || status.Slave_SQL_Running === 'No') return errors;
    throw new Error(`it is at ${status.Gtid_Slave_Pos}. ${errors}`);
  });
  if (failure !== 'none') throw new Error(`The replica has stopped: ${failure}`);
}

export async function checksums(server: ScratchServer, tables: string): Promise<string[]> {
  return (await runSql(server, `CHECKSUM TABLE ${tables}`)).split('\n').map((line) => line.split('\t')[1]);
}

export async function mariadbBinlog(args: string[]): Promise<string> {
  return (await promisify(execFile)('mariadb-binlog', args, { maxBuffer: 1 << 30 })).stdout;
}

export interface DumpOptions {
  file?: string;
  offset?: number;
  /** Assignments for SET, after those that every MariaDB replica makes. */
  set?: string;
  /** With one, the dump waits for new events. */
  serverId?: number;
  annotations?: boolean;
}

/** Logs in and gives up the connection as packets. */
export async function openChannel(login: Login, setup = 'SET @unused=0'): Promise<PacketChannel> {
  const connection = await connect(login);
  await connection.query(setup);
  const socket = (connection as unknown as { connection: { stream: Socket } }).connection.stream;
  return new PacketChannel(socket.removeAllListeners('data'));
}

export const REPLICA_SETUP = 'SET @master_binlog_checksum=@@global.binlog_checksum, @mariadb_slave_capability=4';

export function dumpCommand({ file = '', offset = 4, serverId = 0, annotations = true }: DumpOptions): Buffer {
  const fields = Buffer.alloc(11, Command.BINLOG_DUMP);
  fields.writeUInt32LE(offset, 1);
  fields.writeUInt16LE(annotations ? 2 : 0, 5);
  fields.writeUInt32LE(serverId, 7);
  return Buffer.concat([fields, Buffer.from(file)]);
}

export async function requestDump(login: Login, options: DumpOptions = {}): Promise<PacketChannel> {
  const channel = await openChannel(login, options.set ? `${REPLICA_SETUP}, ${options.set}` : REPLICA_SETUP);
  channel.write(dumpCommand(options));
  return channel;
}

/** Undefined at the end of the dump. An error packet is thrown, with its number as `errno`. */
export async function nextEvent(channel: PacketChannel): Promise<Buffer | undefined> {
  const packet = await channel.read(Infinity);
  if (packet[0] === Reply.OK) return packet.subarray(1);
  channel.socket.destroy();
  if (packet[0] === Reply.EOF) return undefined;
  throw Object.assign(new Error(packet.toString('utf8', 9)), { errno: packet.readUInt16LE(1) });
}

export async function readDump(login: Login, options?: DumpOptions): Promise<Buffer[]> {
  const channel = await requestDump(login, options);
  const events: Buffer[] = [];
  for (let event = await nextEvent(channel); event !== undefined; event = await nextEvent(channel)) events.push(event);
  return events;
}

/** The GTIDs of the transactions among `events`. */
export function gtidsOf(events: Buffer[]): string[] {
  const gtidEvents = events.filter((event) => event[4] === 162);
  return gtidEvents.map((event) => `${event.readUInt32LE(27)}-${event.readUInt32LE(5)}-${event.readBigUInt64LE(19)}`);
}
