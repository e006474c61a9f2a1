// The packets of a login, as the server writes and reads them.
import { ByteReader } from '../base/byte-reader.js';
import { ByteWriter } from '../base/byte-writer.js';
import { NATIVE_PASSWORD, SCRAMBLE_SIZE } from './native-password.js';
import { appendUint } from './packets.js';
import { Capability, Reply, ServerError, ServerStatus, SqlError } from './protocol.js';

export interface Greeting {
  /** As `SELECT VERSION()` gives it. */
  version: string;
  connectionId: number;
  capabilities: number;
  /** MariaDB's own capabilities. */
  extended: number;
  collation: number;
  scramble: Buffer;
}

/** What a client sends to log in, or in COM_CHANGE_USER. */
export interface Credentials {
  user: string;
  token: Buffer;
  /** Empty if none is asked for. */
  database: string;
  /** 0 if a COM_CHANGE_USER names none. */
  collation: number;
  plugin: string;
  /** The connection attributes as sent, without their total length. */
  attributes: Buffer;
}

const PROTOCOL_VERSION = 10;
const RESPONSE_HEAD_SIZE = 32;

export function greetingPacket(greeting: Greeting): Buffer {
  const { version, connectionId, capabilities, extended, collation, scramble } = greeting;
  const writer = new ByteWriter();
  writer.appendByte(PROTOCOL_VERSION);
  // MariaDB 10 announces itself behind this prefix, and connectors expect it.
  writer.appendText(`${version.startsWith('10.') ? '5.5.5-' : ''}${version}\0`);
  appendUint(writer, connectionId, 4);
  writer.append(scramble, 0, 8);
  writer.appendByte(0);
  appendUint(writer, capabilities & 0xffff, 2);
  writer.appendByte(collation);
  appendUint(writer, ServerStatus.AUTOCOMMIT, 2);
  appendUint(writer, capabilities >>> 16, 2);
  writer.appendByte(SCRAMBLE_SIZE + 1);
  appendUint(writer, 0, 6); // filler
  appendUint(writer, extended, 4);
  writer.append(scramble, 8);
  writer.appendText(`\0${NATIVE_PASSWORD}\0`);
  return writer.contents();
}

export function authSwitchPacket(scramble: Buffer): Buffer {
  return Buffer.concat([Buffer.of(Reply.AUTH_SWITCH), Buffer.from(`${NATIVE_PASSWORD}\0`), scramble, Buffer.of(0)]);
}

/** The capabilities that open both a handshake response and a request for TLS. */
export function clientCapabilities(payload: Buffer): number {
  const capabilities = new ByteReader(payload).uint(4);
  if (!(capabilities & Capability.PROTOCOL_41) || !(capabilities & Capability.SECURE_CONNECTION))
    throw new SqlError(ServerError.AUTH_NOT_SUPPORTED, 'The client must speak protocol 4.1 or later');
  return capabilities;
}

export function clientExtendedCapabilities(payload: Buffer): number {
  return clientCapabilities(payload) & Capability.MYSQL ? 0 : new ByteReader(payload, RESPONSE_HEAD_SIZE - 4).uint(4);
}

/** `capabilities` are those that both sides have. */
export function parseHandshakeResponse(payload: Buffer, capabilities: number): Credentials {
  const reader = new ByteReader(payload);
  const collation = reader.take(RESPONSE_HEAD_SIZE)[8];
  const user = reader.takeUntilNul().toString();
  const token = capabilities & Capability.PLUGIN_AUTH_LENENC_DATA ? reader.takePacked() : reader.take(reader.uint(1));
  const database = capabilities & Capability.CONNECT_WITH_DB ? lastText(reader) : '';
  return { user, token, database, collation, ...readTail(reader, capabilities) };
}

export function parseChangeUser(payload: Buffer, capabilities: number): Credentials {
  const reader = new ByteReader(payload, 1);
  const user = reader.takeUntilNul().toString();
  const token = reader.take(reader.uint(1));
  const database = lastText(reader);
  const collation = reader.remaining >= 2 ? reader.uint(2) : 0;
  return { user, token, database, collation, ...readTail(reader, capabilities) };
}

function readTail(reader: ByteReader, capabilities: number): Pick<Credentials, 'plugin' | 'attributes'> {
  const plugin = (capabilities & Capability.PLUGIN_AUTH && lastText(reader)) || NATIVE_PASSWORD;
  const hasAttributes = capabilities & Capability.CONNECT_ATTRS && reader.remaining > 0;
  return { plugin, attributes: hasAttributes ? Buffer.from(reader.takePacked()) : Buffer.alloc(0) };
}

/** Text that may be absent, or lack its terminator, at the end of a packet. */
function lastText(reader: ByteReader): string {
  return (reader.bytes.includes(0, reader.position) ? reader.takeUntilNul() : reader.rest()).toString();
}
