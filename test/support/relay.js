import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Passes connections on to a loopback port, but only the first `limit` bytes of each one's replies. */
export class Relay {
  isHolding = false;
  #sockets = new Set();

  static async open(target, limit) {
    const relay = Object.assign(new Relay(), { limit });
    relay.server = createServer((client) => relay.#pass(client, connect(target, '127.0.0.1'))).listen(0, '127.0.0.1');
    await once(relay.server, 'listening');
    relay.port = relay.server.address().port;
    return relay;
  }

  /** Drops every connection. Later ones get the new limit. */
  cut(limit) {
    Object.assign(this, { limit, isHolding: false });
    for (const socket of this.#sockets) socket.destroy();
  }

  close() {
    this.cut(0);
    this.server.close();
  }

  #pass(client, upstream) {
    let left = this.limit;
    for (const [socket, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      this.#sockets.add(socket);
      socket.on('error', () => undefined).on('close', () => this.#sockets.delete(socket) && other.end());
    }
    client.pipe(upstream);
    upstream.on('data', (chunk) => {
      client.write(chunk.subarray(0, Math.min(left, chunk.length)));
      if ((left -= chunk.length) > 0) return;
      upstream.pause();
      this.isHolding = true;
    });
  }
}
