// The path of a command: client session, filters, router session, server. The reply comes back through sinks.
import type { Socket } from 'node:net';
import { messageOf } from '../base/errors.js';
import type { Logger } from '../base/log.js';
import { framePackets } from '../mysql/packets.js';
import { ServerError, ServerStatus, SqlError } from '../mysql/protocol.js';
import { errorPacket, okPacket } from '../mysql/replies.js';
import type { Backend } from './backend.js';
import type { BackendAccount } from './backend-login.js';
import { ReplySummary } from './reply-tracker.js';
import type { Request } from './request.js';

export interface ReplySink {
  /** Bytes as they go to the client, cut anywhere. The sink may keep them. */
  write(chunk: Buffer, reply: ReplySummary): void;
  end(reply: ReplySummary): void;
  /** The server waits on `target` for the packets of a LOAD DATA LOCAL file. */
  upload(target: Socket): void;
}

/** A step on the path. It is given one request at a time: the next comes after the reply, if there is one, has ended. */
export interface Stage {
  route(request: Request, sink: ReplySink): void;
  close(): void;
}

/** A logged-in client, as filters and routers see it. */
export interface Client {
  readonly id: number;
  readonly serviceName: string;
  readonly account: BackendAccount;
  /** `localhost` on a Unix socket. */
  readonly address: string;
  readonly database: string;
  /** The status flags of its last reply. */
  readonly status: number;
  readonly log: Logger;
  /** It has been another user before, and may have written as that one. */
  readonly hasChangedUser: boolean;
  /** A KILL is under way, so a connection that is lost must not be replaced. */
  readonly isBeingKilled: boolean;
  /** Ends the session. The client is told why, where the protocol allows. */
  abort(error: SqlError): void;
}

/** The last stage, which holds the connections to servers. */
export interface RouterSession extends Stage {
  /** Logs in to a server and gives the payload of its OK packet. Throws the `SqlError` for the client. */
  open(): Promise<Buffer>;
  readonly backends: readonly Backend[];
  /** The connection that CONNECTION_ID() speaks of. */
  readonly home: Backend | undefined;
  /** The servers or their states have changed. */
  review(): void;
  /** A KILL QUERY has come: a statement that is not yet on a server must not get there. */
  interrupt(): void;
}

/** The status flags that describe the session, and not one reply. */
export const STANDING_FLAGS =
  ServerStatus.IN_TRANSACTION |
  ServerStatus.AUTOCOMMIT |
  ServerStatus.NO_BACKSLASH_ESCAPES |
  ServerStatus.IN_READ_ONLY_TRANSACTION;

/** For replies that nobody reads. */
export const DISCARD: ReplySink = {
  write: () => undefined,
  end: () => undefined,
  upload: (target) => void target.destroy(),
};

/** Answers in a server's place, with an error or else an OK with these status flags. */
export function answer(request: Request, sink: ReplySink, outcome: SqlError | number): void {
  const reply = new ReplySummary();
  if (outcome instanceof SqlError) [reply.errorCode, reply.errorMessage] = [outcome.kind[0], outcome.message];
  const payload = outcome instanceof SqlError ? errorPacket(outcome) : okPacket({ status: outcome & STANDING_FLAGS });
  const { bytes } = framePackets([payload], request.replySequence);
  reply.bytes = bytes.length;
  reply.isComplete = true;
  sink.write(bytes, reply);
  sink.end(reply);
}

export function asSqlError(error: unknown): SqlError {
  return error instanceof SqlError ? error : new SqlError(ServerError.UNKNOWN, messageOf(error));
}
