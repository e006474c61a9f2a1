import { connect as connectPlain, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';

export interface BrokerAddress {
  readonly host: string;
  readonly port: number;
}

export interface ConnectionOptions {
  readonly bootstrap: readonly BrokerAddress[];
  /** Certificates and keys are PEM text. */
  readonly tls?: { ca?: string; cert?: string; key?: string };
  readonly sasl?: { mechanism: 'plain' | 'scram-sha-256' | 'scram-sha-512'; username: string; password: string };
  /** For a connection to open, and for each answer. */
  readonly timeoutMs: number;
}

export const CLIENT_ID = 'tailrace';

export function formatAddress({ host, port }: BrokerAddress): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

/**
 * Opens sockets for kafkajs and keeps hold of them. Its own `disconnect` waits for every open request, which a dead
 * broker never answers.
 */
export class Sockets {
  private readonly sockets = new Set<Socket>();
  private isClosed = false;

  constructor(private readonly tls: ConnectionOptions['tls']) {}

  readonly open = ({ host, port, onConnect }: BrokerAddress & { onConnect: () => void }): Socket => {
    if (this.isClosed) throw new Error('the client is closed');
    const socket = this.tls
      ? connectTls({ host, port, servername: isIP(host) ? undefined : host, ...this.tls }, onConnect)
      : connectPlain({ host, port }, onConnect);
    this.sockets.add(socket);
    socket.on('close', () => this.sockets.delete(socket));
    return socket.setNoDelay(true).setKeepAlive(true, 60_000);
  };

  /** Fails every open request at once. */
  close(): void {
    this.isClosed = true;
    for (const socket of this.sockets) socket.destroy(new Error('the client is closed'));
  }
}
