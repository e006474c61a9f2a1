import type { Socket } from 'node:net';
import { messageOf } from '../base/errors.js';
import { connect, describeEndpoint, selectRows, socketOf, takeSocket } from '../mysql/connect.js';
import type { Connection, Login } from '../mysql/connect.js';
import type { EventBatch } from './batch.js';
import type { Coordinates } from './control-events.js';
import { DumpStream } from './dump-stream.js';
import { GtidPosition } from './gtid.js';
import { SourceUnavailableError, TornFileError } from './source.js';
import type { EventSource, EventStream, OpenOptions, StartPoint } from './source.js';

export interface PrimaryOptions {
  /** Asked at each connection, so that it can name a new primary. */
  login: () => Login | Promise<Login>;
  serverId: number;
  /** The id came from `spareServerId`. */
  isIdSpare?: boolean;
  /** How long the primary may stay silent, heartbeats included. */
  timeoutMs?: number;
  /** Also fetch the statements that caused row events. */
  annotations?: boolean;
  /** Take part in semi-synchronous replication, if the primary has it. */
  semiSync?: boolean;
}

const COM_BINLOG_DUMP = 0x12;
const COM_REGISTER_SLAVE = 0x15;
const DumpFlag = { nonBlocking: 1, annotations: 2 } as const;
const ONE_YEAR = 31_536_000;

/** The ids that this process has replicated with, and the reader that may move off each. */
const idHolders = new Map<number, string | undefined>();

/** A primary ends the older of two dumps with one id, so this gives the first from `first` on that no other reader has. */
export function spareServerId(reader: string, first: number): number {
  let id = first;
  while (idHolders.has(id) && idHolders.get(id) !== reader) id++;
  idHolders.set(id, reader);
  return id;
}

/** The log of a running server, read as a replica reads it. */
export class PrimarySource implements EventSource {
  private readonly timeoutMs: number;

  constructor(private readonly options: PrimaryOptions) {
    this.timeoutMs = options.timeoutMs ?? 10_000;
    if (!options.isIdSpare) idHolders.set(options.serverId, undefined);
  }

  /** A stream that does not follow goes on past a file that a crash has torn. One that does is reopened by GTID. */
  async open(start: StartPoint | Coordinates, options: OpenOptions): Promise<EventStream> {
    let stream = await this.dump(start, options);
    if (options.follow) return stream;
    const next = async (): Promise<EventBatch | undefined> => {
      try {
        return await stream.next();
      } catch (error) {
        if (!(error instanceof TornFileError)) throw error;
        stream = await this.dump({ file: fileAfter(error.file), offset: 4 }, options);
        return next();
      }
    };
    return { next, close: () => stream.close() };
  }

  dump(start: StartPoint | Coordinates, { follow, signal }: OpenOptions): Promise<DumpStream> {
    return this.withConnection(async (connection, peer) => {
      const { hasChecksum, hasSemiSync } = await this.announce(connection, start);
      const semiSync = follow && hasSemiSync && this.options.semiSync === true;
      if (semiSync) await connection.query({ sql: 'SET @rpl_semi_sync_slave=1', timeout: this.timeoutMs });
      const socket = takeSocket(connection);
      // Id 0 ends no other dump, but cannot wait for events.
      const serverId = follow ? this.options.serverId : 0;
      if (follow) await register(socket, serverId, this.timeoutMs);
      const flags = (follow ? 0 : DumpFlag.nonBlocking) | (this.options.annotations ? DumpFlag.annotations : 0);
      const coordinates = start === 'oldest' || start instanceof GtidPosition ? { file: '', offset: 4 } : start;
      socket.write(dumpCommand(coordinates, flags, serverId));
      return new DumpStream(socket, { peer, hasChecksum, semiSync, follow, signal, timeoutMs: this.timeoutMs });
    }, signal);
  }

  endPosition(): Promise<GtidPosition> {
    return this.withConnection(async (connection) => {
      const [row] = await selectRows(connection, 'SELECT @@gtid_binlog_pos AS position', this.timeoutMs);
      await connection.end();
      return GtidPosition.parse(row.position ?? '');
    });
  }

  private async withConnection<T>(
    use: (connection: Connection, peer: string) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T> {
    const login = await this.options.login();
    const peer = describeEndpoint(login);
    let socket: Socket | undefined;
    try {
      const connection = await connect(login, this.timeoutMs, signal);
      socket = socketOf(connection);
      return await use(connection, peer);
    } catch (cause) {
      socket?.destroy();
      throw new SourceUnavailableError(`Cannot replicate from ${peer}: ${messageOf(cause)}`, { cause });
    }
  }

  private async announce(
    connection: Connection,
    start: StartPoint | Coordinates,
  ): Promise<{ hasChecksum: boolean; hasSemiSync: boolean }> {
    const assignments = [
      `@master_heartbeat_period=${Math.round(Math.min(1000, this.timeoutMs / 3)) * 1_000_000}`,
      '@master_binlog_checksum=@@global.binlog_checksum',
      '@mariadb_slave_capability=4',
      // A sink that pushes back must not look like a dead replica.
      `net_write_timeout=${ONE_YEAR}`,
      ...(start instanceof GtidPosition ? [`@slave_connect_state='${start.toString()}'`] : []),
    ];
    await connection.query({ sql: `SET ${assignments.join(', ')}`, timeout: this.timeoutMs });
    const [{ algorithm }] = await selectRows(connection, 'SELECT @master_binlog_checksum AS algorithm', this.timeoutMs);
    const semiSyncRows = this.options.semiSync
      ? await selectRows(connection, "SHOW VARIABLES LIKE 'rpl_semi_sync_master_enabled'", this.timeoutMs)
      : [];
    return { hasChecksum: algorithm === 'CRC32', hasSemiSync: semiSyncRows.length > 0 };
  }
}

function fileAfter(file: string): string {
  return file.replace(/\d+$/, (digits) => String(Number(digits) + 1).padStart(digits.length, '0'));
}

function commandPacket(command: number, body: Buffer): Buffer {
  const header = Buffer.of(0, 0, 0, 0, command);
  header.writeUIntLE(body.length + 1, 0, 3);
  return Buffer.concat([header, body]);
}

function dumpCommand({ file, offset }: Coordinates, flags: number, serverId: number): Buffer {
  const fields = Buffer.alloc(10);
  fields.writeUInt32LE(offset);
  fields.writeUInt16LE(flags, 4);
  fields.writeUInt32LE(serverId, 6);
  return commandPacket(COM_BINLOG_DUMP, Buffer.concat([fields, Buffer.from(file)]));
}

/** Makes this reader appear in SHOW SLAVE HOSTS. A refusal here comes again, with its reason, at the dump. */
function register(socket: Socket, serverId: number, timeoutMs: number): Promise<void> {
  const fields = Buffer.alloc(17);
  fields.writeUInt32LE(serverId);
  return new Promise((resolve, reject) => {
    let reply = Buffer.alloc(0);
    const onClose = (): void => reject(new Error('it did not answer COM_REGISTER_SLAVE'));
    const timer = setTimeout(onClose, timeoutMs).unref();
    socket.once('close', onClose).on('data', (chunk: Buffer) => {
      reply = Buffer.concat([reply, chunk]);
      if (reply.length < 4 || reply.length < 4 + reply.readUIntLE(0, 3)) return;
      clearTimeout(timer);
      socket.off('close', onClose).removeAllListeners('data');
      resolve();
    });
    socket.write(commandPacket(COM_REGISTER_SLAVE, fields));
  });
}
