import { isUtf8 } from 'node:buffer';
import { Command, MAX_PACKET_PAYLOAD, PACKET_HEADER_SIZE } from '../mysql/protocol.js';
import { traitsOf } from './classify/cache.js';
import { useDatabase } from './classify/classify.js';
import { OTHER, plain, type Traits } from './classify/traits.js';

/** Where a filter wants a statement to run. */
export interface Hint {
  readonly role?: 'master' | 'slave' | 'last';
  /** Any one of these. */
  readonly servers?: readonly string[];
  readonly maxLagSeconds?: number;
}

/** Where a command's arguments start in `Request.bytes`. */
export const ARGUMENTS = PACKET_HEADER_SIZE + 1;

const STATE = plain('state');
const SET_OPTION: Traits = {
  ...plain('state', { type: 'settings' }),
  repeatable: { key: 'COM_SET_OPTION', setsContext: false, needs: 'nothing' },
};
const READ = plain('read');

/** One command from a client. */
export class Request {
  readonly command: number;
  /** The number that the client expects on the first packet of the reply. */
  replySequence: number;
  hint: Hint | undefined = undefined;
  /** A `ccr=` comment, for ccrfilter. */
  ccr: 'match' | 'ignore' | undefined = undefined;
  /** For the COM_STMT commands, the statement's id as the client knows it. */
  statementId = 0;
  /** For those after COM_STMT_PREPARE, that command. */
  prepare: Request | undefined = undefined;
  /** For an execution, the parameter types in force. Clients send them only when they change. */
  types: Buffer | undefined = undefined;
  /** For an execution, the COM_STMT_SEND_LONG_DATA commands that go before it. */
  longData: Request[] | undefined = undefined;
  private knownTraits: Traits | undefined = undefined;
  private knownSql: string | undefined = undefined;

  /** `bytes` holds a packet header and then the whole payload, even one that travels in several packets. */
  constructor(
    readonly bytes: Buffer,
    readonly backslashEscapes = true,
  ) {
    this.command = bytes[PACKET_HEADER_SIZE];
    this.replySequence = packetCount(bytes);
  }

  static of(command: number, argument: Buffer | string = '', backslashEscapes = true): Request {
    const bytes = Buffer.concat([Buffer.of(0, 0, 0, 0, command), Buffer.from(argument)]);
    bytes.writeUIntLE(Math.min(bytes.length - PACKET_HEADER_SIZE, MAX_PACKET_PAYLOAD), 0, 3);
    return new Request(bytes, backslashEscapes);
  }

  /** Whether it carries SQL of its own. */
  get hasText(): boolean {
    return this.command === Command.QUERY || this.command === Command.STMT_PREPARE;
  }

  get isExecution(): boolean {
    return this.command === Command.STMT_EXECUTE || this.command === Command.STMT_BULK_EXECUTE;
  }

  get expectsReply(): boolean {
    return this.command !== Command.STMT_CLOSE && this.command !== Command.STMT_SEND_LONG_DATA;
  }

  /** Its SQL, or that of the statement which it executes. Text that is not UTF-8 is read one byte to a character. */
  get sql(): string | undefined {
    if (!this.hasText) return this.isExecution ? this.prepare?.sql : undefined;
    return (this.knownSql ??= this.bytes.toString(this.encoding, ARGUMENTS));
  }

  /** For COM_STMT_PREPARE these are the traits of executing the statement. */
  get traits(): Traits {
    return (this.knownTraits ??= this.classify());
  }

  /** The same command with other SQL. */
  withSql(sql: string): Request {
    const argument = Buffer.from(sql, this.encoding);
    return this.passOn(Request.of(this.command, argument, this.backslashEscapes));
  }

  /** A copy that shares no bytes: servers' statement ids are written into them. */
  copy(): Request {
    const copy = this.passOn(new Request(Buffer.from(this.bytes), this.backslashEscapes));
    copy.longData = this.longData?.map((part) => part.copy());
    return copy;
  }

  private passOn(other: Request): Request {
    const { replySequence, hint, ccr, statementId, prepare, types } = this;
    return Object.assign(other, { replySequence, hint, ccr, statementId, prepare, types });
  }

  private get encoding(): BufferEncoding {
    return isUtf8(this.bytes.subarray(ARGUMENTS)) ? 'utf8' : 'latin1';
  }

  private classify(): Traits {
    if (this.hasText) return traitsOf(this.bytes, ARGUMENTS, this.backslashEscapes);
    if (this.isExecution) return this.prepare?.traits ?? OTHER;
    switch (this.command) {
      case Command.INIT_DB:
        return useDatabase(this.bytes.toString('latin1', ARGUMENTS));
      case Command.SET_OPTION:
        return SET_OPTION;
      case Command.PROCESS_KILL:
        if (this.bytes.length < ARGUMENTS + 4) return OTHER;
        return {
          ...OTHER,
          kill: { verb: 'KILL', queryOnly: false, target: { id: this.bytes.readUInt32LE(ARGUMENTS) } },
        };
      case Command.STMT_FETCH:
        return READ;
      case Command.PING:
      case Command.STATISTICS:
      case Command.FIELD_LIST:
      case Command.STMT_RESET:
      case Command.RESET_CONNECTION:
        return STATE;
      default:
        return OTHER;
    }
  }
}

/** How many packets carry the payload of `Request.bytes`. */
export function packetCount(bytes: Buffer): number {
  return Math.floor((bytes.length - PACKET_HEADER_SIZE) / MAX_PACKET_PAYLOAD) + 1;
}
