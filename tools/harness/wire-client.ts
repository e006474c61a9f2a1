// A client for what connectors do not let a test control: exact packets, cursors, long data, capabilities.
import { connect } from 'node:net';
import { passwordSha1 } from '../../src/mysql/native-password.js';
import { PacketChannel } from '../../src/mysql/packets.js';
import { BASE_CAPABILITIES, Capability, UTF8MB4_GENERAL_CI } from '../../src/mysql/protocol.js';
import { logIn } from '../../src/proxy/backend-login.js';
import { APP_USER } from './proxy.js';

const BULK_OPERATIONS = 4;

export class WireClient {
  private constructor(readonly channel: PacketChannel) {}

  static async connect(port: number, capabilities = 0): Promise<WireClient> {
    const endpoint = { host: '127.0.0.1', port };
    const { socket } = await logIn(connect(endpoint), endpoint, {
      ...APP_USER,
      passwordSha1: passwordSha1(APP_USER.password),
      collation: UTF8MB4_GENERAL_CI,
      capabilities:
        BASE_CAPABILITIES |
        Capability.MULTI_STATEMENTS |
        Capability.MULTI_RESULTS |
        Capability.PS_MULTI_RESULTS |
        capabilities,
      extendedCapabilities: BULK_OPERATIONS,
      attributes: Buffer.alloc(0),
    });
    return new WireClient(new PacketChannel(socket));
  }

  send(command: number, ...parts: (string | number[] | Buffer)[]): void {
    this.channel.sequence = 0;
    this.channel.write(Buffer.concat([Buffer.of(command), ...parts.map((part) => Buffer.from(part as string))]));
  }

  /** The payloads of the next `count` packets, which must be numbered from `sequence`. */
  async read(count: number, sequence = 1): Promise<Buffer[]> {
    const payloads: Buffer[] = [];
    this.channel.sequence = sequence;
    while (payloads.length < count) payloads.push(await this.channel.read(Infinity));
    return payloads;
  }

  close(): void {
    this.channel.socket.destroy();
  }
}
