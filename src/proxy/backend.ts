import { connect, type Socket } from 'node:net';
import { asError, messageOf, UserError } from '../base/errors.js';
import type { Server } from '../cluster/server.js';
import { framePackets } from '../mysql/packets.js';
import { Capability, Command, PACKET_HEADER_SIZE, ServerError, SqlError } from '../mysql/protocol.js';
import { errorOf, logIn, type BackendAccount } from './backend-login.js';
import { sendsTypes, withTypes } from './prepared-statements.js';
import { ReplySummary, ReplyTracker } from './reply-tracker.js';
import { ARGUMENTS, packetCount, Request } from './request.js';
import { DISCARD, type ReplySink } from './stage.js';

export interface BackendSink extends ReplySink {
  /** The connection has closed before the reply ended. Unless `wasSent`, the server has seen none of the request. */
  fail?(error: Error, wasSent: boolean): void;
}

export interface WholeReply {
  summary: ReplySummary;
  bytes: Buffer;
}

interface Exchange {
  readonly request: Request;
  readonly sink: BackendSink;
}

const SERVER_SHUTDOWN = 1053;
const LOGIN_TIMEOUT_MS = 10_000;
const QUIT = Request.of(Command.QUIT).bytes;
const PING = Request.of(Command.PING);
/** Every connection reads into this one buffer, and copies out what it got. */
const READ_BUFFER = Buffer.allocUnsafeSlow(64 << 10);

/**
 * One client's connection to one server. It takes requests at once, also while it logs in, and sends each only when
 * the one before has been answered. Statement ids are the client's on this side and the server's on the other.
 */
export class Backend {
  threadId = 0;
  /** Why it has closed. */
  failure: Error | undefined = undefined;
  /** The payload of the server's OK to the login. */
  readonly loggedIn: Promise<Buffer>;
  private socket: Socket;
  private isReady = false;
  private current: Exchange | undefined = undefined;
  private readonly waiting: Exchange[] = [];
  private readonly tracker: ReplyTracker;
  private readonly statements = new Map<number, { id: number; types: Buffer | undefined }>();
  private preparedChunks: Buffer[] = [];
  private secondsIdle = 0;
  private readonly uncount: () => void;

  constructor(
    readonly server: Server,
    account: BackendAccount,
    /** Called once, before the sinks of unanswered requests are told. */
    private readonly onClose: (error: Error) => void,
  ) {
    const { host, port, socketPath } = server.endpoint;
    const onread = { buffer: READ_BUFFER, callback: (length: number) => this.onRead(length) };
    const options = { host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000, onread };
    this.socket = socketPath === undefined ? connect(options) : connect({ path: socketPath, onread });
    this.watch(this.socket);
    this.tracker = new ReplyTracker((account.capabilities & Capability.DEPRECATE_EOF) !== 0);
    this.uncount = server.countConnection();
    this.loggedIn = this.start(account);
    this.loggedIn.catch(() => undefined); // `onClose` reports it.
  }

  get isIdle(): boolean {
    return this.current === undefined && this.waiting.length === 0;
  }

  send(request: Request, sink: BackendSink): void {
    if (this.failure !== undefined) return sink.fail?.(this.failure, false);
    if (this.isReady && this.isIdle) this.transmit({ request, sink });
    else this.waiting.push({ request, sink });
  }

  /** For the proxy's own statements, whose replies are small. Rejects only if the connection closes. */
  ask(request: Request): Promise<WholeReply> {
    const chunks: Buffer[] = [];
    return new Promise((resolve, reject) =>
      this.send(request, {
        ...DISCARD,
        write: (chunk) => void chunks.push(chunk),
        end: (summary) => resolve({ summary, bytes: Buffer.concat(chunks) }),
        fail: reject,
      }),
    );
  }

  pause(): void {
    if (this.isReady) this.socket.pause();
  }

  resume(): void {
    if (this.isReady) this.socket.resume();
  }

  /** Called each second. Pings the server after `keepAliveSeconds` of silence. */
  tick(keepAliveSeconds: number): void {
    if (++this.secondsIdle >= keepAliveSeconds && this.isIdle) this.send(PING, DISCARD);
  }

  close(error: Error = new UserError('the connection is no longer needed')): void {
    if (this.failure !== undefined) return;
    this.failure = error;
    this.uncount();
    const { current } = this;
    this.current = undefined;
    if (current !== undefined) this.server.activeOperations--;
    // The server logs a warning for each connection that ends without this.
    else if (this.isReady && this.socket.writable) this.socket.write(QUIT);
    // A login is left to finish: a server bans a host that breaks off too many.
    if (this.isReady) this.socket.destroy();
    this.onClose(error);
    current?.sink.fail?.(error, true);
    for (const { sink } of this.waiting.splice(0)) sink.fail?.(error, false);
  }

  private async start(account: BackendAccount): Promise<Buffer> {
    const timeout = new UserError(`it did not finish the login in ${LOGIN_TIMEOUT_MS / 1000} s`);
    const deadline = setTimeout(() => this.socket.destroy(timeout), LOGIN_TIMEOUT_MS).unref();
    try {
      const { socket, threadId, ok } = await logIn(this.socket, this.server.endpoint, account);
      if (this.failure !== undefined) {
        socket.end(QUIT, () => socket.destroy());
        return ok;
      }
      if (socket !== this.socket) this.watch((this.socket = socket.on('data', (chunk: Buffer) => this.receive(chunk))));
      this.threadId = threadId;
      this.isReady = true;
      socket.resume();
      this.sendWaiting();
      return ok;
    } catch (error) {
      this.close(asError(error));
      this.socket.destroy();
      throw this.failure ?? error;
    } finally {
      clearTimeout(deadline);
    }
  }

  private watch(socket: Socket): void {
    // During the login, what the server has said before closing is the better reason.
    const onEnd = (): void => void (this.isReady && this.close(new UserError('it closed the connection')));
    socket
      .on('error', (error) => this.close(error))
      .on('end', onEnd)
      .on('close', onEnd);
  }

  private onRead(length: number): boolean {
    const chunk = Buffer.allocUnsafe(length);
    READ_BUFFER.copy(chunk, 0, 0, length);
    if (this.isReady) this.receive(chunk);
    else this.socket.emit('data', chunk);
    return true;
  }

  private receive(chunk: Buffer): void {
    try {
      const { current, tracker } = this;
      if (current === undefined) return this.close(unasked(chunk));
      const length = tracker.feed(chunk);
      const part = length === chunk.length ? chunk : chunk.subarray(0, length);
      if (current.request.command === Command.STMT_PREPARE) this.preparedChunks.push(part);
      else if (!tracker.isComplete) current.sink.write(part, tracker.reply);
      if (tracker.wantsFile) current.sink.upload(this.socket);
      tracker.wantsFile = false;
      if (tracker.isComplete) this.finish(current, part, length < chunk.length ? chunk.subarray(length) : undefined);
    } catch (error) {
      this.close(asError(error));
    }
  }

  private finish({ request, sink }: Exchange, last: Buffer, excess: Buffer | undefined): void {
    const { reply } = this.tracker;
    if (reply.errorCode === ServerError.CONNECTION_KILLED[0] || reply.errorCode === SERVER_SHUTDOWN)
      return this.close(new SqlError([reply.errorCode, '70100'], reply.errorMessage));
    this.current = undefined;
    this.server.activeOperations--;
    if (request.command === Command.RESET_CONNECTION) this.statements.clear();
    // Nothing more may be sent on a connection that is about to close.
    this.isReady = excess === undefined;
    sink.write(request.command === Command.STMT_PREPARE ? this.adoptStatement(request, reply) : last, reply);
    sink.end(reply);
    if (excess === undefined) return this.sendWaiting();
    this.close(unasked(excess));
    this.socket.destroy();
  }

  private adoptStatement({ statementId }: Request, reply: ReplySummary): Buffer {
    const whole = Buffer.concat(this.preparedChunks);
    this.preparedChunks = [];
    if (reply.errorCode !== 0) return whole;
    this.statements.set(statementId, { id: whole.readUInt32LE(ARGUMENTS), types: undefined });
    whole.writeUInt32LE(statementId, ARGUMENTS);
    return whole;
  }

  private sendWaiting(): void {
    while (this.current === undefined && this.waiting.length > 0) this.transmit(this.waiting.shift() as Exchange);
  }

  private transmit(exchange: Exchange): void {
    const { request } = exchange;
    let { bytes } = request;
    if (request.prepare !== undefined) {
      const statement = this.statements.get(request.statementId);
      if (request.command === Command.STMT_CLOSE && !this.statements.delete(request.statementId)) return;
      // No statement has the id 0, so the server reports an unknown one.
      const id = statement?.id ?? 0;
      if (statement !== undefined && request.types !== undefined && request.types !== statement.types) {
        if (!sendsTypes(request, request.types.length / 2)) bytes = withTypes(request, request.types);
        statement.types = request.types;
      }
      if (request.longData !== undefined) for (const part of request.longData) this.write(withId(part.bytes, id));
      // A close goes to several servers at once, and so cannot be changed in place.
      bytes = withId(request.expectsReply ? bytes : Buffer.from(bytes), id);
    }
    this.secondsIdle = 0;
    this.server.routedPackets++;
    if (request.expectsReply) {
      this.current = exchange;
      this.server.activeOperations++;
      const shift = request.replySequence - packetCount(bytes);
      this.tracker.expect(request.command, new ReplySummary(this.server.name), shift);
    }
    this.write(bytes);
  }

  private write(bytes: Buffer): void {
    this.socket.write(packetCount(bytes) === 1 ? bytes : framePackets([bytes.subarray(PACKET_HEADER_SIZE)], 0).bytes);
  }
}

/** The error for a client whose connection to a server has failed. */
export function lossOf(server: Server, error: unknown, consequence = ''): SqlError {
  const message = `Lost the connection to server '${server.name}': ${messageOf(error)}`;
  return new SqlError(ServerError.CONNECTION_KILLED, consequence === '' ? message : `${message}. ${consequence}`);
}

function withId(bytes: Buffer, id: number): Buffer {
  bytes.writeUInt32LE(id, ARGUMENTS);
  return bytes;
}

/** A server speaks unasked only to say why it is closing. */
function unasked(chunk: Buffer): Error {
  const isError = chunk.length > 7 && chunk[PACKET_HEADER_SIZE] === 0xff;
  return isError ? errorOf(chunk.subarray(PACKET_HEADER_SIZE)) : new UserError('it sent bytes that nobody asked for');
}
