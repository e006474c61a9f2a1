// The client's side of a login, as the application's user and with its capabilities.
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect as connectTls, createSecureContext, type SecureContext } from 'node:tls';
import { ByteReader } from '../base/byte-reader.js';
import { ByteWriter } from '../base/byte-writer.js';
import { UserError } from '../base/errors.js';
import type { ClientTls, Endpoint } from '../mysql/connect.js';
import { MAX_LOGIN_PACKET } from '../mysql/login.js';
import { NATIVE_PASSWORD, nativeToken, SCRAMBLE_SIZE } from '../mysql/native-password.js';
import { appendPackedUint, appendUint, PacketChannel } from '../mysql/packets.js';
import { Capability, Reply, ServerError, SqlError } from '../mysql/protocol.js';

export interface BackendAccount {
  readonly user: string;
  readonly passwordSha1: Buffer;
  readonly database: string;
  readonly collation: number;
  /** The client's own, so that replies have the form it expects and need no rewriting. */
  readonly capabilities: number;
  readonly extendedCapabilities: number;
  readonly attributes: Buffer;
}

export interface BackendLogin {
  /** Paused. It is another socket where TLS is used. */
  socket: Socket;
  threadId: number;
  /** The payload of the server's OK packet. */
  ok: Buffer;
}

interface ServerGreeting {
  threadId: number;
  capabilities: number;
  extendedCapabilities: number;
  scramble: Buffer;
}

export const MAX_REQUEST_SIZE = 1 << 30;
const FOR_LOGIN = Capability.PLUGIN_AUTH | Capability.CONNECT_WITH_DB | Capability.CONNECT_ATTRS;
const SHAPES_REPLIES = Capability.DEPRECATE_EOF | Capability.SESSION_TRACK;
const contexts = new WeakMap<ClientTls, SecureContext>();

/** A refusal by the server is thrown as a `SqlError` with the server's own number and words. */
export async function logIn(socket: Socket, endpoint: Endpoint, account: BackendAccount): Promise<BackendLogin> {
  let channel = new PacketChannel(socket);
  const greeting = parseGreeting(await read(channel));
  const lacking =
    account.capabilities & SHAPES_REPLIES & ~greeting.capabilities ||
    account.extendedCapabilities & ~greeting.extendedCapabilities;
  if (lacking) throw new UserError('it lacks a protocol feature that the client uses. Use MariaDB 10.5 or later');
  if (endpoint.tls && !(greeting.capabilities & Capability.SSL))
    throw new UserError('it does not offer TLS. Give it a certificate, or remove ssl=true from its section');

  const wanted = ((account.capabilities | FOR_LOGIN) & ~Capability.SSL) | (endpoint.tls ? Capability.SSL : 0);
  const capabilities = wanted & greeting.capabilities;
  const writer = responseHead(capabilities, account);
  if (endpoint.tls) {
    channel.write(writer.contents());
    channel = await startTls(channel, endpoint.host, endpoint.tls);
  }
  appendCredentials(writer, capabilities, account, greeting.scramble);
  channel.write(writer.contents());

  let reply = await read(channel);
  if (reply[0] === Reply.AUTH_SWITCH) {
    const reader = new ByteReader(reply, 1);
    const plugin = reader.takeUntilNul().toString();
    if (plugin !== NATIVE_PASSWORD) {
      const message = `The server asks '${account.user}' for the plugin '${plugin}', which Tailrace lacks. Use ${NATIVE_PASSWORD}`;
      throw new SqlError(ServerError.PLUGIN_NOT_LOADED, message);
    }
    channel.write(nativeToken(account.passwordSha1, reader.take(SCRAMBLE_SIZE)));
    reply = await read(channel);
  }
  if (reply[0] !== Reply.OK) throw new UserError('it did not end the login as a MariaDB server does');
  return { socket: channel.release(), threadId: greeting.threadId, ok: reply };
}

/** The status flags in the payload of an OK packet. */
export function statusOf(ok: Buffer): number {
  const reader = new ByteReader(ok, 1);
  reader.packedUint();
  reader.packedUint();
  return reader.uint(2);
}

/** The error in the payload of an ERR packet. */
export function errorOf(payload: Buffer): SqlError {
  const hasState = payload[3] === 0x23;
  const sqlState = hasState ? payload.toString('latin1', 4, 9) : 'HY000';
  return new SqlError([payload.readUInt16LE(1), sqlState], payload.toString('utf8', hasState ? 9 : 3));
}

async function read(channel: PacketChannel): Promise<Buffer> {
  const payload = await channel.read(MAX_LOGIN_PACKET);
  if (payload[0] === Reply.ERROR) throw errorOf(payload);
  return payload;
}

function parseGreeting(payload: Buffer): ServerGreeting {
  const reader = new ByteReader(payload, 1, payload.length, "server's greeting");
  reader.takeUntilNul(); // version
  const threadId = reader.uint(4);
  const scrambleStart = reader.take(9).subarray(0, 8);
  const low = reader.uint(2);
  reader.skip(3); // collation, status
  const capabilities = low | (reader.uint(2) << 16);
  reader.skip(7); // scramble length, filler
  const extendedCapabilities = reader.uint(4);
  const scramble = Buffer.concat([scrambleStart, reader.take(SCRAMBLE_SIZE - 8)]);
  return { threadId, capabilities, extendedCapabilities, scramble };
}

/** On its own, this is the request for TLS. */
function responseHead(capabilities: number, account: BackendAccount): ByteWriter {
  const writer = new ByteWriter();
  appendUint(writer, capabilities >>> 0, 4);
  appendUint(writer, MAX_REQUEST_SIZE, 4);
  writer.appendByte(account.collation);
  writer.append(Buffer.alloc(19));
  appendUint(writer, account.extendedCapabilities, 4);
  return writer;
}

function appendCredentials(writer: ByteWriter, capabilities: number, account: BackendAccount, scramble: Buffer): void {
  const token = nativeToken(account.passwordSha1, scramble);
  writer.appendText(`${account.user}\0`);
  writer.appendByte(token.length);
  writer.append(token);
  writer.appendText(`${account.database}\0${NATIVE_PASSWORD}\0`);
  if (!(capabilities & Capability.CONNECT_ATTRS)) return;
  appendPackedUint(writer, account.attributes.length);
  writer.append(account.attributes);
}

async function startTls(plain: PacketChannel, host: string, tls: ClientTls): Promise<PacketChannel> {
  const secureContext = contexts.get(tls) ?? createSecureContext(tls);
  contexts.set(tls, secureContext);
  const socket = connectTls({
    socket: plain.release(),
    secureContext,
    host,
    servername: isIP(host) ? undefined : host,
    rejectUnauthorized: tls.verifyCertificate || tls.verifyHost,
    ...(tls.verifyHost ? {} : { checkServerIdentity: () => undefined }),
  });
  const channel = new PacketChannel(socket);
  channel.sequence = plain.sequence;
  await once(socket, 'secureConnect');
  return channel;
}
