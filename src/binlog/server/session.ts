import type { Socket } from 'node:net';
import { CorruptDataError, messageOf, UserError } from '../../base/errors.js';
import type { ListenerTls } from '../../config/tls.js';
import type { Privilege } from '../../mysql/accounts.js';
import { acceptLogin, type ClientLogin } from '../../mysql/login.js';
import { ConnectionClosedError } from '../../mysql/packets.js';
import { Command, ServerError, SqlError } from '../../mysql/protocol.js';
import {
  binaryResultPackets,
  errorPacket,
  okPacket,
  preparedPackets,
  resultSetPackets,
  type Cell,
} from '../../mysql/replies.js';
import { DumpOutput } from './dump-output.js';
import { parseDumpRequest, parseRegistration, type Registration } from './dump-request.js';
import { Dump } from './dump.js';
import { lookUpSchema, PreparedLookups } from './schema-lookup.js';
import type { ServerContext } from './server-context.js';
import { runStatement } from './statements.js';
import { MAX_COMMAND_SIZE, type Value } from './variables.js';

const LINGER_MS = 5000;

/** Serves one client until it leaves. Never rejects: a client's trouble is its own. */
export async function serveClient(
  socket: Socket,
  id: number,
  tls: ListenerTls | undefined,
  server: ServerContext,
): Promise<void> {
  const { accounts, sessions, log } = server;
  const from = socket.remoteAddress ?? 'localhost';
  try {
    const login = await acceptLogin(socket, { accounts, connectionId: id, version: server.current().version, tls });
    const session = new Session(id, login, server);
    sessions.set(id, session);
    await session.run().finally(() => sessions.delete(id));
  } catch (error) {
    if (!(error instanceof ConnectionClosedError)) log.warn(`Turned away a client from ${from}: ${messageOf(error)}`);
  }
}

export class Session {
  readonly userVariables = new Map<string, Cell>();
  /** System variables that this session has set. */
  readonly variables = new Map<string, Value>();
  /** Of the last statement. */
  warnings: string[] = [];
  registration?: Registration;
  dump?: Dump;
  queries = 0;
  /** Undefined while a command runs. */
  idleSince?: number;
  private dumpServerId = 0;
  private readonly prepared = new PreparedLookups();
  private readonly ending = new AbortController();

  constructor(
    readonly id: number,
    readonly login: ClientLogin,
    readonly server: ServerContext,
  ) {
    const gone = (): void => this.ending.abort();
    login.channel.socket.once('close', gone).once('end', gone);
  }

  get closed(): AbortSignal {
    return this.ending.signal;
  }

  async run(): Promise<void> {
    const { channel } = this.login;
    channel.write(okPacket());
    try {
      for (let payload = await this.nextCommand(); payload[0] !== Command.QUIT; payload = await this.nextCommand()) {
        if (payload[0] === Command.BINLOG_DUMP) return await this.sendLog(payload);
        channel.writeAll(await this.answer(payload).catch((error: unknown) => [errorPacket(this.asSqlError(error))]));
      }
      channel.close();
    } catch (error) {
      channel.close(...(error instanceof SqlError ? [errorPacket(error)] : []));
      throw error;
    }
  }

  /** Throws unless the account has one of these. */
  demand(...privileges: Privilege[]): void {
    if (privileges.some((privilege) => this.login.account.privileges.includes(privilege))) return;
    const message = `Access denied; you need (at least one of) the ${privileges.join(', ')} privilege(s) for this operation`;
    throw new SqlError(ServerError.PRIVILEGE_NEEDED, message);
  }

  kill(id: number): void {
    const victim = this.server.sessions.get(id);
    if (victim === undefined) throw new SqlError(ServerError.NO_SUCH_THREAD, `Unknown thread id: ${id}`);
    if (victim.login.user !== this.login.user) this.demand('CONNECTION ADMIN', 'SUPER');
    victim.login.channel.socket.destroy();
  }

  private async nextCommand(): Promise<Buffer> {
    const { channel } = this.login;
    const { idleMs } = this.server.current();
    const timer = idleMs > 0 ? setTimeout(() => channel.socket.destroy(), Math.min(idleMs, 2 ** 31 - 1)) : undefined;
    // A client that sends many commands at once must not keep the others waiting.
    await new Promise(setImmediate);
    this.idleSince = Date.now();
    return channel.readCommand(MAX_COMMAND_SIZE).finally(() => {
      clearTimeout(timer);
      this.idleSince = undefined;
    });
  }

  private async answer(payload: Buffer): Promise<Buffer[]> {
    switch (payload[0]) {
      case Command.QUERY: {
        this.queries++;
        const result = await runStatement(payload.toString('utf8', 1), this);
        return result ? resultSetPackets(result) : [okPacket({ warnings: this.warnings.length })];
      }
      case Command.REGISTER_SLAVE:
        this.demand('REPLICATION SLAVE');
        this.registration = parseRegistration(payload);
        return [okPacket()];
      case Command.RESET_CONNECTION:
        this.userVariables.clear();
        this.variables.clear();
        return [okPacket()];
      case Command.PING:
      case Command.INIT_DB:
        return [okPacket()];
      case Command.STMT_PREPARE: {
        const { id, parameterCount } = this.prepared.prepare(payload.toString('utf8', 1));
        return preparedPackets(id, parameterCount);
      }
      case Command.STMT_EXECUTE:
        return binaryResultPackets(await lookUpSchema(this.prepared.bind(payload), this));
      case Command.STMT_CLOSE:
        this.prepared.close(payload);
        return [];
      default:
        throw new SqlError(ServerError.UNKNOWN_COMMAND, 'The binlog server does not know this command');
    }
  }

  private async sendLog(payload: Buffer): Promise<void> {
    const { server, login, closed } = this;
    this.demand('REPLICATION SLAVE');
    // What a reader sends from here on, such as acknowledgements, is dropped.
    const socket = login.channel.release().resume();
    let output: DumpOutput | undefined;
    try {
      const request = parseDumpRequest(payload, this.userVariables);
      const skipsMarked = this.variables.get('skip_replication') === true;
      output = new DumpOutput(socket, { ...request, skipsMarked, timeoutMs: server.current().writeMs });
      if (request.follows) this.replaceDumpOf(request.serverId);
      this.dump = new Dump(server, request, this.registration !== undefined, output);
      await this.dump.run(closed);
      if (closed.reason instanceof SqlError) await output.end(errorPacket(closed.reason));
    } catch (error) {
      if (error instanceof ConnectionClosedError || closed.aborted) return;
      const packet = errorPacket(new SqlError(ServerError.BINLOG_UNREADABLE, messageOf(error)));
      server.log.warn(
        error instanceof UserError ? {} : { err: error },
        `Cannot send the log to ${login.user}: ${messageOf(error)}`,
      );
      await (output ? output.end(packet) : login.channel.write(packet));
    } finally {
      login.channel.close();
    }
  }

  /** A replica that connects again may have left a dead connection behind, which would keep files from being purged. */
  private replaceDumpOf(serverId: number): void {
    for (const other of this.server.sessions.values()) {
      if (other.dumpServerId !== serverId) continue;
      other.ending.abort(
        new SqlError(ServerError.SAME_SERVER_ID, 'A slave with the same server_id is already connected'),
      );
      setTimeout(() => other.login.channel.socket.destroy(), LINGER_MS).unref();
    }
    this.dumpServerId = serverId;
  }

  private asSqlError(error: unknown): SqlError {
    if (error instanceof SqlError) return error;
    if (error instanceof CorruptDataError) return new SqlError(ServerError.MALFORMED_PACKET, error.message);
    if (!(error instanceof UserError)) this.server.log.error({ err: error }, 'A command failed');
    return new SqlError(ServerError.UNKNOWN, messageOf(error));
  }
}
