import { once } from 'node:events';
import { connect } from 'node:net';
import { loginMessage } from '#src/cdc/users';
import { until } from '#tools/harness/until';

/** A CDC client that sends exactly the bytes it is given. */
export class RawClient {
  received = Buffer.alloc(0);
  isClosed = false;

  static async open(port) {
    const client = new RawClient();
    client.socket = connect({ host: '127.0.0.1', port, noDelay: true }).unref();
    client.socket.on('data', (chunk) => (client.received = Buffer.concat([client.received, chunk])));
    client.socket.on('error', () => undefined).on('close', () => (client.isClosed = true));
    await once(client.socket, 'connect');
    return client;
  }

  static async registered(port, format = 'JSON') {
    const client = await RawClient.open(port);
    await client.ask(loginMessage('maxuser', 'maxpwd'));
    await client.ask(`REGISTER UUID=XXX-YYY_YYY, TYPE=${format}`);
    return client;
  }

  /** Sends a message and returns what has arrived when the first bytes do. */
  async ask(message) {
    this.received = Buffer.alloc(0);
    this.socket.write(message);
    await until('a reply', () => this.received.length > 0 || this.isClosed);
    const reply = this.received.toString();
    this.received = Buffer.alloc(0);
    return reply;
  }

  async lines(count) {
    const lines = () => this.received.toString().split('\n').slice(0, -1);
    await until(`${count} lines`, () => lines().length >= count);
    return lines();
  }

  closed() {
    return until('the server to close', () => this.isClosed);
  }
}
