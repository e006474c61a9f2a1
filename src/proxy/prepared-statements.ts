// The binary protocol's statements, as one client knows them.
import { Command, MAX_PACKET_PAYLOAD, PACKET_HEADER_SIZE, ServerError, SqlError } from '../mysql/protocol.js';
import { MAX_REQUEST_SIZE } from './backend-login.js';
import type { ReplySummary } from './reply-tracker.js';
import { ARGUMENTS, type Request } from './request.js';

interface Statement {
  readonly prepare: Request;
  readonly parameterCount: number;
  types: Buffer | undefined;
  longData: Request[] | undefined;
}

/** Stands for the statement that was prepared last, so that a client can execute it without waiting for its id. */
const LAST_PREPARED = 0xffffffff;
const BULK_SENDS_TYPES = 128;
const AFTER_ID = ARGUMENTS + 4;
export const NULL_BITMAP = AFTER_ID + 5;

export class PreparedStatements {
  private readonly byId = new Map<number, Statement>();
  private lastId = 0;
  private longDataSize = 0;

  /** Gives a COM_STMT_PREPARE its id. */
  propose(request: Request): void {
    do this.lastId = (this.lastId % 0x7fffffff) + 1;
    while (this.byId.has(this.lastId));
    request.statementId = this.lastId;
  }

  confirm(prepare: Request, { parameterCount }: ReplySummary): void {
    this.byId.set(prepare.statementId, { prepare, parameterCount, types: undefined, longData: undefined });
  }

  /**
   * Makes any other COM_STMT command complete in itself, so that it can go to any server, or to a second one.
   * Long data is kept back until then. Returns false if there is no such statement.
   */
  resolve(request: Request): boolean {
    if (request.bytes.length < AFTER_ID) return false;
    const id = request.bytes.readUInt32LE(ARGUMENTS);
    request.statementId = id === LAST_PREPARED ? this.lastId : id;
    const statement = this.byId.get(request.statementId);
    if (statement === undefined) return false;
    request.prepare = statement.prepare;
    if (request.command === Command.STMT_SEND_LONG_DATA) this.keepLongData(statement, request);
    else if (request.command !== Command.STMT_FETCH) {
      if (statement.longData !== undefined) this.takeLongData(statement, request);
      if (request.command === Command.STMT_CLOSE) this.byId.delete(request.statementId);
      else if (request.isExecution && statement.parameterCount > 0) request.types = typesOf(request, statement);
    }
    return true;
  }

  private keepLongData(statement: Statement, request: Request): void {
    // Each part costs more than its bytes, and many tiny ones must meet the limit too.
    this.longDataSize += request.bytes.length + 256;
    if (this.longDataSize > MAX_REQUEST_SIZE)
      throw new SqlError(ServerError.PACKET_TOO_LARGE, 'More than 1 GiB of long data waits for its execution');
    (statement.longData ??= []).push(request);
  }

  private takeLongData(statement: Statement, request: Request): void {
    for (const { bytes } of statement.longData ?? []) this.longDataSize -= bytes.length + 256;
    if (request.isExecution) request.longData = statement.longData;
    statement.longData = undefined;
  }
}

export function isStatementCommand(command: number): boolean {
  return (
    (command >= Command.STMT_EXECUTE && command <= Command.STMT_RESET) ||
    command === Command.STMT_FETCH ||
    command === Command.STMT_BULK_EXECUTE
  );
}

/** Where an execution has its parameter types, or would have them. */
export function typesOffset({ command }: Request, parameterCount: number): number {
  return command === Command.STMT_EXECUTE ? NULL_BITMAP + ((parameterCount + 7) >> 3) + 1 : AFTER_ID + 2;
}

export function sendsTypes(request: Request, parameterCount: number): boolean {
  if (request.command === Command.STMT_BULK_EXECUTE) return (request.bytes[AFTER_ID] & BULK_SENDS_TYPES) !== 0;
  return request.bytes[typesOffset(request, parameterCount) - 1] !== 0;
}

/** The bytes of an execution that came without types, for a server that has not seen them. */
export function withTypes(request: Request, types: Buffer): Buffer {
  const at = typesOffset(request, types.length / 2);
  const bytes = Buffer.concat([request.bytes.subarray(0, at), types, request.bytes.subarray(at)]);
  bytes.writeUIntLE(Math.min(bytes.length - PACKET_HEADER_SIZE, MAX_PACKET_PAYLOAD), 0, 3);
  if (request.command === Command.STMT_EXECUTE) bytes[at - 1] = 1;
  else bytes[AFTER_ID] |= BULK_SENDS_TYPES;
  return bytes;
}

/** The same buffer for as long as the types stay the same. */
function typesOf(request: Request, statement: Statement): Buffer | undefined {
  const { parameterCount, types } = statement;
  const start = typesOffset(request, parameterCount);
  const end = start + 2 * parameterCount;
  if (!sendsTypes(request, parameterCount)) return types;
  if (end > request.bytes.length) return undefined;
  if (types?.compare(request.bytes, start, end) !== 0)
    statement.types = Buffer.from(request.bytes.subarray(start, end));
  return statement.types;
}
