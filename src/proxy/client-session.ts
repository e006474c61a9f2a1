import type { Socket } from 'node:net';

import type { Logger } from '../base/log.js';
import { changeUser, type ClientLogin } from '../mysql/login.js';
import { PacketChannel } from '../mysql/packets.js';
import {
  Command,
  MAX_PACKET_PAYLOAD,
  PACKET_HEADER_SIZE,
  ServerError,
  ServerStatus,
  SqlError,
} from '../mysql/protocol.js';
import { errorPacket } from '../mysql/replies.js';
import { statusOf } from './backend-login.js';
import { isStatementCommand, PreparedStatements } from './prepared-statements.js';
import type { ReplySummary } from './reply-tracker.js';
import { RequestReader } from './request-reader.js';
import { Request } from './request.js';
import type { Path, ProxyService } from './service.js';
import { answer, asSqlError, DISCARD, type Client, type ReplySink } from './stage.js';

const UNKNOWN_STATEMENT = [1243, 'HY000'] as const;
/** Past this many bytes waiting in either direction, their source is no longer read. */
const HIGH_WATER = 64 << 10;

/** A logged-in client. It takes one command at a time down the path, and streams the reply back. */
export class ClientSession implements Client, ReplySink {
  readonly serviceName: string;
  readonly address: string;
  readonly log: Logger;
  database = '';
  status: number = ServerStatus.AUTOCOMMIT;
  hasChangedUser = false;
  isBeingKilled = false;
  queries = 0;
  secondsIdle = 0;
  path: Path | undefined = undefined;
  private readonly socket: Socket;
  private readonly reader = new RequestReader();
  private statements = new PreparedStatements();
  private current: Request | undefined = undefined;
  private hasReplyBegun = false;
  private file: { target: Socket; isContinued: boolean } | undefined = undefined;
  /** While a login has the socket. */
  private isLoggingIn = true;
  private isPumping = false;
  private isClosed = false;
  private secondsBlocked = 0;
  private bytesFlushed = 0;

  constructor(
    readonly id: number,
    public account: ClientLogin,
    private readonly service: ProxyService,
  ) {
    this.serviceName = service.name;
    this.address = account.peer.address ?? 'localhost';
    this.log = service.log;
    this.socket = account.channel.socket.on('drain', this.onDrain).on('close', () => this.close());
  }

  /** Connects to the servers and ends the client's login, with their OK or their refusal. */
  async start(): Promise<void> {
    const { channel, database } = this.account;
    try {
      this.database = database;
      this.path = this.service.pathFor(this);
      const ok = await this.path.router.open();
      if (this.isClosed) return;
      this.status = statusOf(ok);
      channel.write(ok);
      this.isLoggingIn = false;
      channel.release().on('data', this.onData).resume();
    } catch (error) {
      this.abort(asSqlError(error));
    }
  }

  write(chunk: Buffer): void {
    if (this.isClosed) return;
    this.hasReplyBegun = true;
    this.socket.write(chunk);
    if (this.socket.writableLength > HIGH_WATER) this.path?.router.backends.forEach((backend) => backend.pause());
  }

  end(reply: ReplySummary): void {
    const request = this.current;
    if (request === undefined) return;
    this.current = undefined;
    this.hasReplyBegun = false;
    this.secondsIdle = 0;
    if (reply.status >= 0) this.status = reply.status;
    if (reply.errorCode === 0) this.noteSuccess(request, reply);
    if (this.reader.size > 0) this.pump();
  }

  upload(target: Socket): void {
    this.file = { target, isContinued: false };
    this.pump();
  }

  abort(error: SqlError): void {
    if (this.isClosed) return;
    this.log.info({ session: this.id }, `Closing the session of '${this.account.user}': ${error.message}`);
    if (this.isLoggingIn) this.account.channel.close(errorPacket(error));
    // In the middle of a reply the error would be taken for data, and with no command it would answer the next.
    else if (this.hasReplyBegun || this.current === undefined) this.socket.destroy();
    else this.takeSocket(this.current.replySequence).close(errorPacket(error));
    this.close();
  }

  /** Called each second. */
  tick(): void {
    const { wait_timeout, net_write_timeout, connection_keepalive, force_connection_keepalive } = this.service.settings;
    const flushed = this.socket.bytesWritten - this.socket.writableLength;
    const isBlocked = this.socket.writableLength > 0 && flushed === this.bytesFlushed;
    this.bytesFlushed = flushed;
    this.secondsBlocked = isBlocked ? this.secondsBlocked + 1 : 0;
    const isIdle = (this.current === undefined || this.file !== undefined) && !this.isLoggingIn;
    this.secondsIdle = isIdle ? this.secondsIdle + 1 : 0;
    // The first of those seconds may have been only a moment.
    const idleMs = (this.secondsIdle - 1) * 1000;
    if (wait_timeout > 0 && idleMs >= wait_timeout) this.timeOut('wait_timeout');
    else if (net_write_timeout > 0 && this.secondsBlocked * 1000 >= net_write_timeout)
      this.timeOut('net_write_timeout');
    else if (connection_keepalive > 0 && (force_connection_keepalive || idleMs < connection_keepalive))
      this.path?.router.backends.forEach((backend) => backend.tick(connection_keepalive / 1000));
  }

  private timeOut(setting: string): void {
    this.log.warn(
      { session: this.id },
      `Closing the session of '${this.account.user}'@'${this.address}': ${setting} is over`,
    );
    this.socket.destroy();
  }

  private close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.current = undefined;
    this.path?.first.close();
    this.service.forget(this);
  }

  private readonly onData = (chunk: Buffer): void => {
    this.secondsIdle = 0;
    this.reader.push(chunk);
    this.pump();
  };

  private readonly onDrain = (): void => {
    this.path?.router.backends.forEach((backend) => backend.resume());
    this.pump();
  };

  private get isReceptive(): boolean {
    if (this.file !== undefined) return !this.file.target.writableNeedDrain;
    return this.current === undefined && this.socket.writableLength <= HIGH_WATER;
  }

  private pump(): void {
    if (this.isPumping) return;
    this.isPumping = true;
    try {
      while (!this.isClosed && !this.isLoggingIn && this.isReceptive) {
        const bytes = this.file === undefined ? this.reader.nextCommand() : this.reader.nextPacket();
        if (bytes === undefined) break;
        if (this.file !== undefined) this.sendFilePacket(this.file, bytes);
        else this.handle(new Request(bytes, (this.status & ServerStatus.NO_BACKSLASH_ESCAPES) === 0));
      }
    } catch (error) {
      if (!(error instanceof SqlError)) this.log.error({ session: this.id, err: error }, 'A session has failed');
      this.current ??= Request.of(Command.QUERY);
      this.abort(asSqlError(error));
    }
    this.isPumping = false;
    if (this.isClosed || this.isLoggingIn) return;
    if (this.reader.size > HIGH_WATER && !this.isReceptive) this.socket.pause();
    else if (this.socket.isPaused()) this.socket.resume();
  }

  private sendFilePacket(file: { target: Socket; isContinued: boolean }, packet: Buffer): void {
    const length = packet.length - PACKET_HEADER_SIZE;
    if (length === 0 && !file.isContinued) this.file = undefined;
    file.isContinued = length === MAX_PACKET_PAYLOAD;
    if (!file.target.write(packet)) file.target.once('drain', () => this.pump());
  }

  private handle(request: Request): void {
    const { command } = request;
    if (request.bytes.length === PACKET_HEADER_SIZE)
      throw new SqlError(ServerError.MALFORMED_PACKET, 'Got an empty packet');
    if (command === Command.QUIT) {
      this.takeSocket(0).close();
      return this.close();
    }
    if (command === Command.CHANGE_USER) return void this.changeUser(request);
    if (request.expectsReply) this.current = request;
    if (command === Command.STMT_PREPARE) this.statements.propose(request);
    else if (isStatementCommand(command)) {
      if (!this.statements.resolve(request)) return this.refuseStatement(request);
      if (command === Command.STMT_SEND_LONG_DATA) return;
    }
    this.queries++;
    this.path?.first.route(request, request.expectsReply ? this : DISCARD);
  }

  private refuseStatement(request: Request): void {
    const message = `Unknown prepared statement handler (${request.statementId}) given to Tailrace`;
    if (request.expectsReply) answer(request, this, new SqlError(UNKNOWN_STATEMENT, message));
  }

  private noteSuccess(request: Request, reply: ReplySummary): void {
    if (request.command === Command.STMT_PREPARE) return this.statements.confirm(request, reply);
    if (request.command === Command.RESET_CONNECTION) this.statements = new PreparedStatements();
    for (const effect of request.traits.effects)
      if (effect.type === 'use') this.database = Buffer.from(effect.database, 'latin1').toString();
  }

  /** The new user gets new connections to the servers, so nothing of the old one can remain. */
  private async changeUser(request: Request): Promise<void> {
    const channel = this.takeSocket(request.replySequence);
    this.isLoggingIn = true;
    this.account = { ...this.account, channel };
    this.path?.first.close();
    this.path = undefined;
    try {
      const login = await changeUser(this.account, request.bytes.subarray(PACKET_HEADER_SIZE), this.service.accounts);
      // A login to a server has room for one byte of it.
      const isUsable = login.collation > 0 && login.collation < 256;
      this.account = { ...login, collation: isUsable ? login.collation : this.account.collation };
    } catch (error) {
      this.service.noteRefusal(this.address, error);
      return this.abort(asSqlError(error));
    }
    this.hasChangedUser = true;
    this.statements = new PreparedStatements();
    if (!this.isClosed) await this.start();
  }

  private takeSocket(sequence: number): PacketChannel {
    this.socket.off('data', this.onData).pause();
    if (this.reader.size > 0) this.socket.unshift(this.reader.drain());
    const channel = new PacketChannel(this.socket);
    channel.sequence = sequence;
    return channel;
  }
}
