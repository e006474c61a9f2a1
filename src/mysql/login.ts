// The server's side of a login: greeting, TLS, authentication.
import type { Socket } from 'node:net';
import { CorruptDataError, messageOf } from '../base/errors.js';
import type { ListenerTls } from '../config/tls.js';
import type { AccountDirectory, Identity, Peer } from './account-directory.js';
import {
  authSwitchPacket,
  clientCapabilities,
  clientExtendedCapabilities,
  greetingPacket,
  parseChangeUser,
  parseHandshakeResponse,
  type Credentials,
} from './handshake.js';
import { NATIVE_PASSWORD, newScramble } from './native-password.js';
import { ConnectionClosedError, PacketChannel } from './packets.js';
import { BASE_CAPABILITIES, Capability, ServerError, SqlError, UTF8MB4_GENERAL_CI } from './protocol.js';
import { errorPacket } from './replies.js';

export const MAX_LOGIN_PACKET = 128 << 10;
const LOGIN_TIMEOUT_MS = 10_000;

export interface LoginOptions {
  accounts: AccountDirectory;
  connectionId: number;
  /** As `SELECT VERSION()` gives it. */
  version: string;
  /** Offered on top of `BASE_CAPABILITIES`. */
  capabilities?: number;
  /** MariaDB's own capabilities to offer: bits 32 to 63, shifted down. */
  extendedCapabilities?: number;
  collation?: number;
  /** A listener with TLS takes no client without it. */
  tls?: ListenerTls;
  timeoutMs?: number;
}

/** A client that has proved who it is, and now waits for an OK or an ERR packet. */
export interface ClientLogin extends Identity, Pick<Credentials, 'user' | 'database' | 'collation' | 'attributes'> {
  /** On the TLS socket where there is one. */
  channel: PacketChannel;
  /** Those that both sides have. */
  capabilities: number;
  extendedCapabilities: number;
  peer: Peer;
  scramble: Buffer;
}

/**
 * Takes a new connection through its login. The caller sends the final OK, so that it can still refuse.
 * On failure the client has been told why, the connection is closed, and the reason is thrown.
 */
export async function acceptLogin(socket: Socket, options: LoginOptions): Promise<ClientLogin> {
  const {
    accounts,
    tls,
    version,
    connectionId,
    collation = UTF8MB4_GENERAL_CI,
    extendedCapabilities: extended = 0,
  } = options;
  const offered = BASE_CAPABILITIES | (options.capabilities ?? 0) | (tls ? Capability.SSL : 0);
  const peer: Peer = { address: peerAddress(socket), isSecure: false, hasCertificate: false };
  const scramble = newScramble();
  let channel = new PacketChannel(socket);
  const deadline = setTimeout(() => channel.socket.destroy(), options.timeoutMs ?? LOGIN_TIMEOUT_MS);
  try {
    channel.write(greetingPacket({ version, connectionId, capabilities: offered, extended, collation, scramble }));
    let response = await channel.read(MAX_LOGIN_PACKET);
    if (tls && clientCapabilities(response) & Capability.SSL) {
      const { sequence } = channel;
      const secure = await tls.upgrade(channel.release());
      channel = new PacketChannel(secure);
      channel.sequence = sequence;
      peer.isSecure = true;
      peer.hasCertificate = secure.authorized;
      response = await channel.read(MAX_LOGIN_PACKET);
    }
    const capabilities = clientCapabilities(response) & offered;
    const credentials = parseHandshakeResponse(response, capabilities);
    const extendedCapabilities = clientExtendedCapabilities(response) & extended;
    if (tls && !peer.isSecure)
      throw new SqlError(ServerError.ACCESS_DENIED, 'Access denied: this listener requires TLS');
    const login = await authenticate(
      { channel, capabilities, extendedCapabilities, peer, scramble },
      credentials,
      accounts,
    );
    if (channel.socket.destroyed) throw new ConnectionClosedError('The connection closed during its login');
    return login;
  } catch (error) {
    channel.close(errorPacket(asLoginError(error)));
    throw error;
  } finally {
    clearTimeout(deadline);
  }
}

/**
 * Authenticates the COM_CHANGE_USER in `payload`, on a channel whose sequence number follows that packet.
 * The caller sends the OK, or the `SqlError` that this throws.
 */
export async function changeUser(
  login: Pick<ClientLogin, 'channel' | 'capabilities' | 'extendedCapabilities' | 'peer' | 'scramble'>,
  payload: Buffer,
  accounts: AccountDirectory,
): Promise<ClientLogin> {
  const deadline = setTimeout(() => login.channel.socket.destroy(), LOGIN_TIMEOUT_MS);
  try {
    return await authenticate(login, parseChangeUser(payload, login.capabilities), accounts, true);
  } catch (error) {
    throw asLoginError(error);
  } finally {
    clearTimeout(deadline);
  }
}

/** Turns a new connection away in place of the greeting, as for too many connections. */
export function refuseConnection(socket: Socket, error: SqlError): void {
  new PacketChannel(socket).close(errorPacket(error));
}

async function authenticate(
  { channel, capabilities, extendedCapabilities, peer, scramble }: Parameters<typeof changeUser>[0],
  { plugin, token, ...client }: Credentials,
  accounts: AccountDirectory,
  askAgain = false,
): Promise<ClientLogin> {
  // Connectors disagree on the scramble that COM_CHANGE_USER answers, so they are asked with a new one.
  if (plugin !== NATIVE_PASSWORD || (askAgain && capabilities & Capability.PLUGIN_AUTH)) {
    scramble = newScramble();
    channel.write(authSwitchPacket(scramble));
    token = await channel.read(MAX_LOGIN_PACKET);
  }
  const identity = await accounts.authenticate({ user: client.user, peer, token, scramble });
  return { ...client, ...identity, channel, capabilities, extendedCapabilities, peer, scramble };
}

function peerAddress(socket: Socket): string | undefined {
  if (socket.localPort === undefined) return undefined;
  return (socket.remoteAddress ?? '').replace(/^::ffff:(?=\d+\.)/, '');
}

function asLoginError(error: unknown): SqlError {
  if (error instanceof SqlError) return error;
  if (error instanceof CorruptDataError) return new SqlError(ServerError.BAD_HANDSHAKE, 'Bad handshake');
  return new SqlError(ServerError.UNKNOWN, `The login failed: ${messageOf(error)}`);
}
