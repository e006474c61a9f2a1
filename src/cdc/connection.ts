// The client's side of the CDC protocol's opening.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import { messageOf, UserError } from '../base/errors.js';
import { loginMessage } from './users.js';

export interface CdcAddress {
  /** By default `localhost`. */
  host?: string;
  /** By default 4001. */
  port?: number;
  user: string;
  password: string;
  /** Connects with TLS, with these options for `tls.connect`. */
  tls?: ConnectionOptions;
  /** Closes the connection. */
  signal?: AbortSignal;
}

/** The server answered with an error. */
export class CdcRefusedError extends UserError {
  override name = 'CdcRefusedError';
}

/** The server could not be reached, or the connection broke. */
export class CdcConnectionError extends UserError {
  override name = 'CdcConnectionError';
}

const REPLY_MS = 15_000;

/** Logs in, registers and sends a request. The socket's next bytes are the answer. */
export async function requestData(address: CdcAddress, format: 'JSON' | 'AVRO', request: string): Promise<Socket> {
  const { host = 'localhost', port = 4001, signal } = address;
  if (/[\r\n]/.test(request))
    throw new UserError('A table name with a line break must be escaped, as in its file name.');
  const socket = address.tls ? connectTls({ host, port, ...address.tls }) : connect({ host, port });
  const cut = (): void => void socket.destroy();
  const closed = new AbortController();
  signal?.addEventListener('abort', cut);
  socket
    .on('error', () => undefined)
    .once('close', () => {
      signal?.removeEventListener('abort', cut);
      closed.abort();
    });
  socket.setKeepAlive(true, 10_000).setNoDelay().setTimeout(REPLY_MS, cut);
  const exchange = async (message: string, ending: string): Promise<void> => {
    socket.write(message);
    let reply = '';
    while (!reply.endsWith(reply.startsWith('OK') ? ending : '\n') && reply.length < 1024)
      reply += String((await once(socket, 'data', { signal: closed.signal }))[0]);
    if (!reply.startsWith('OK')) throw new CdcRefusedError(reply.trim());
  };
  try {
    await exchange(loginMessage(address.user, address.password), '\n\n');
    await exchange(`REGISTER UUID=${crypto.randomUUID()}, TYPE=${format}`, '\n');
  } catch (error) {
    socket.destroy();
    if (error instanceof CdcRefusedError) throw error;
    const cause =
      closed.signal.aborted && !socket.errored ? 'it closed the connection' : messageOf(socket.errored ?? error);
    throw new CdcConnectionError(`Cannot reach the CDC listener at ${host}:${port}: ${cause}`, { cause: error });
  }
  socket.pause().setTimeout(0).write(`REQUEST-DATA ${request}\n`);
  return socket;
}
