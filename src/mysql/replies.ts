// Payloads of the server's replies. `PacketChannel.write` and `framePackets` frame them.
import { ByteWriter } from '../base/byte-writer.js';
import { appendPackedText, appendPackedUint, appendUint } from './packets.js';
import { Reply, ServerStatus, UTF8MB4_GENERAL_CI, type SqlError } from './protocol.js';

export type Cell = string | number | bigint | null;

export interface ResultSet {
  columns: readonly string[];
  rows: readonly (readonly Cell[])[];
}

const MAX_ERROR_LENGTH = 511;
const NULL_CELL = 0xfb;
const BINARY_COLLATION = 63;
const TYPE_LONGLONG = 8;
const TYPE_VAR_STRING = 253;

export function okPacket(facts: { affectedRows?: number; warnings?: number; status?: number } = {}): Buffer {
  const { affectedRows = 0, warnings = 0, status = ServerStatus.AUTOCOMMIT } = facts;
  const writer = new ByteWriter(16);
  writer.appendByte(Reply.OK);
  appendPackedUint(writer, affectedRows);
  appendPackedUint(writer, 0); // last insert id
  appendUint(writer, status, 2);
  appendUint(writer, warnings, 2);
  return writer.contents();
}

export function eofPacket(status: number = ServerStatus.AUTOCOMMIT): Buffer {
  return Buffer.of(Reply.EOF, 0, 0, status, status >> 8);
}

export function errorPacket({ kind: [code, sqlState], message }: SqlError): Buffer {
  const text = Buffer.from(message).subarray(0, MAX_ERROR_LENGTH);
  return Buffer.concat([Buffer.of(Reply.ERROR, code, code >> 8), Buffer.from(`#${sqlState}`), text]);
}

/** A text-protocol result. A column that holds only whole numbers is typed as an integer. */
export function resultSetPackets(result: ResultSet, status?: number): Buffer[] {
  return [...headPackets(result, status), ...result.rows.map(rowPacket), eofPacket(status)];
}

/** The result of a prepared statement, with every column typed as text. */
export function binaryResultPackets({ columns, rows }: ResultSet): Buffer[] {
  const binaryRow = (row: readonly Cell[]): Buffer => {
    const head = Buffer.alloc(1 + ((row.length + 9) >> 3));
    row.forEach((cell, index) => (head[1 + ((index + 2) >> 3)] |= cell === null ? 1 << ((index + 2) & 7) : 0));
    return Buffer.concat([head, rowPacket(row.filter((cell) => cell !== null))]);
  };
  return [...headPackets({ columns, rows: [] }), ...rows.map(binaryRow), eofPacket()];
}

/** The answer to COM_STMT_PREPARE, for a statement whose columns are told when it runs. */
export function preparedPackets(id: number, parameterCount: number): Buffer[] {
  const head = Buffer.alloc(12);
  head.writeUInt32LE(id, 1);
  head.writeUInt16LE(parameterCount, 7);
  const parameters = Array.from({ length: parameterCount }, () => columnPacket('?', false));
  return parameterCount === 0 ? [head] : [head, ...parameters, eofPacket()];
}

function headPackets({ columns, rows }: ResultSet, status?: number): Buffer[] {
  const count = new ByteWriter(9);
  appendPackedUint(count, columns.length);
  const isInteger = (cell: Cell): boolean => typeof cell === 'bigint' || Number.isInteger(cell);
  const definitions = columns.map((name, index) =>
    columnPacket(name, rows.length > 0 && rows.every((row) => isInteger(row[index]))),
  );
  return [count.contents(), ...definitions, eofPacket(status)];
}

function columnPacket(name: string, isInteger: boolean): Buffer {
  const writer = new ByteWriter(64);
  for (const text of ['def', '', '', '', name, '']) appendPackedText(writer, text);
  writer.appendByte(12); // the size of what follows
  appendUint(writer, isInteger ? BINARY_COLLATION : UTF8MB4_GENERAL_CI, 2);
  appendUint(writer, isInteger ? 21 : 4096, 4);
  writer.appendByte(isInteger ? TYPE_LONGLONG : TYPE_VAR_STRING);
  appendUint(writer, 0, 5); // flags, decimals, filler
  return writer.contents();
}

function rowPacket(row: readonly Cell[]): Buffer {
  const writer = new ByteWriter();
  for (const cell of row) {
    if (cell === null) writer.appendByte(NULL_CELL);
    else appendPackedText(writer, String(cell));
  }
  return writer.contents();
}
