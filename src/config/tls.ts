import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';

/** TLS of a listener with `ssl=true`. Such a listener must refuse clients that do not use it. */
export interface ListenerTls {
  /**
   * Does the server's side of the handshake, and checks the client's certificate if the listener asks for that.
   * Bytes that were read too early must be put back with `socket.unshift` first. On failure the socket is destroyed.
   */
  upgrade(socket: Socket): Promise<TLSSocket>;
}
