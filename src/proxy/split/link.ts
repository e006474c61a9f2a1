import { ByteReader } from '../../base/byte-reader.js';
import { UserError } from '../../base/errors.js';
import type { Server } from '../../cluster/server.js';
import { Command, PACKET_HEADER_SIZE, type SqlError } from '../../mysql/protocol.js';
import { errorOf, type BackendAccount } from '../backend-login.js';
import { Backend } from '../backend.js';
import { Request } from '../request.js';
import { DISCARD } from '../stage.js';
import type { Entry } from './history.js';
import type { ServerLoad } from './routing.js';

export interface Cell {
  /** The column's type number in the protocol. */
  type: number;
  /** One character for each byte. */
  text: string | null;
}

const NULL_CELL = 0xfb;

/** A readwritesplit session's connection to a server, with how much of the session's state it has been given. */
export class Link extends Backend {
  /** The serial of the last history entry. */
  applied = 0;
  /** The GTID position that its server is known to have reached. */
  reached = '';
  /** Counts the session's reads, to take turns among equal servers. */
  lastRead = 0;
  private readonly prepared = new Set<number>();
  /** Why its server would not prepare a statement that another did. */
  private refusals: Map<number, SqlError> | undefined = undefined;

  constructor(
    server: Server,
    account: BackendAccount,
    readonly isPrimary: boolean,
    readonly load: ServerLoad,
    onClose: (link: Link, error: Error) => void,
  ) {
    super(server, account, (error) => {
      load.connections--;
      onClose(this, error);
    });
    load.connections++;
  }

  /** Queues the entries that it lacks. If one fails the connection closes, and nothing behind it is sent. */
  catchUp(entries: readonly Entry[], serial: number): void {
    if (this.applied >= serial) return;
    for (const { request, key } of entries.filter((entry) => entry.serial > this.applied)) {
      if (request.command === Command.RESET_CONNECTION) this.noteDone(request);
      if (request.command !== Command.STMT_PREPARE) this.repeat(request, key?.startsWith('PREPARE ') ?? false);
      else if (this.isPrimary || /^(read|diagnostic|begin.*|commit|rollback)$/.test(request.traits.kind))
        this.prepare(request);
    }
    this.applied = serial;
  }

  /** Prepares the statement unless it has it. A failure shows when the statement is executed. */
  prepare(request: Request): void {
    const { statementId } = request;
    if (this.prepared.has(statementId)) return;
    this.prepared.add(statementId);
    this.send(request, {
      ...DISCARD,
      write: (whole, { errorCode }) => {
        if (errorCode === 0) return;
        this.prepared.delete(statementId);
        (this.refusals ??= new Map()).set(statementId, errorOf(whole.subarray(PACKET_HEADER_SIZE)));
      },
    });
  }

  refusalOf({ statementId }: Request): SqlError | undefined {
    return this.prepared.has(statementId) ? undefined : this.refusals?.get(statementId);
  }

  /** Notes a COM_STMT_PREPARE or a COM_RESET_CONNECTION that it has been given. */
  noteDone({ command, statementId }: Request): void {
    if (command === Command.STMT_PREPARE) return void this.prepared.add(statementId);
    this.prepared.clear();
    this.refusals = undefined;
  }

  closeStatement(request: Request): void {
    this.refusals?.delete(request.statementId);
    if (this.prepared.delete(request.statementId)) this.send(request, DISCARD);
  }

  /** Runs a query of the proxy's own for its one row. Throws if the server refuses it. */
  async selectRow(expressions: string[]): Promise<Cell[]> {
    const sql = Buffer.from(`SELECT ${expressions.join(', ')} LIMIT 1`, 'latin1');
    const { summary, bytes } = await this.ask(Request.of(Command.QUERY, sql));
    if (summary.errorCode !== 0) throw new UserError(summary.errorMessage);
    const packets = new ByteReader(bytes);
    const next = (): Buffer => packets.take(packets.uint(4) & 0xffffff);
    next();
    const types = expressions.map(() => next().at(-6) ?? 0);
    const row = new ByteReader(bytes, summary.rowsOffset + 4);
    return types.map((type) => {
      if (bytes[row.position] !== NULL_CELL) return { type, text: row.takePacked().toString('latin1') };
      row.skip(1);
      return { type, text: null };
    });
  }

  private repeat(request: Request, mayFail: boolean): void {
    this.send(request, {
      ...DISCARD,
      end: ({ errorCode, errorMessage }) => {
        if (errorCode !== 0 && !mayFail)
          this.close(new UserError(`it cannot take the session's state: ${errorMessage}`));
      },
    });
  }
}
