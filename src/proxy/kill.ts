// KILL names a session by the id from its greeting, or by its thread on a server. Either way it must reach every
// server that the session uses, and those servers decide whether the user may do it.
import { PACKET_HEADER_SIZE, Command, ServerError, SqlError } from '../mysql/protocol.js';
import { errorOf } from './backend-login.js';
import { Backend, lossOf } from './backend.js';
import type { KillOrder } from './classify/traits.js';
import type { ClientSession } from './client-session.js';
import { Request } from './request.js';
import { answer, asSqlError, type Client, type ReplySink, type RouterSession, type Stage } from './stage.js';

const FIRST_ID = 2 ** 30;

/** The sessions of every proxy service in the process, by the id that their clients know. */
export const sessionsByConnectionId = new Map<number, ClientSession>();

/** Far above the thread ids of servers, so that a KILL can take either kind. */
export function connectionIdOf(sessionId: number): number {
  return FIRST_ID + (sessionId % FIRST_ID);
}

/** The stage before the router. */
export class KillStage implements Stage {
  constructor(
    private readonly killer: Client,
    private readonly router: RouterSession,
    private readonly onClose: () => void,
  ) {}

  route(request: Request, sink: ReplySink): void {
    const order = request.command === Command.STMT_PREPARE ? undefined : request.traits.kill;
    if (order === undefined || !request.expectsReply) this.router.route(request, sink);
    else this.kill(order, request, sink).catch((error: unknown) => this.killer.abort(asSqlError(error)));
  }

  close(): void {
    this.router.close();
    this.onClose();
  }

  private async kill(order: KillOrder, request: Request, sink: ReplySink): Promise<void> {
    const victims = this.victimsOf(order.target);
    let refusal: SqlError | undefined;
    for (const victim of victims) refusal = await this.killSession(order, victim);
    if (victims.length === 0 || 'user' in order.target) this.router.route(request, sink);
    else answer(request, sink, refusal ?? this.killer.status);
  }

  private victimsOf(target: KillOrder['target']): ClientSession[] {
    const named = 'id' in target ? sessionsByConnectionId.get(target.id) : undefined;
    if (named !== undefined) return [named];
    const server = this.router.home?.server;
    return [...sessionsByConnectionId.values()].filter(({ id, account, path }) =>
      path?.router.backends.some(
        (backend) =>
          backend.server === server &&
          ('id' in target ? backend.threadId === target.id : account.user === target.user && id !== this.killer.id),
      ),
    );
  }

  private async killSession(order: KillOrder, victim: ClientSession): Promise<SqlError | undefined> {
    const open = victim.path?.router.backends.filter(({ threadId }) => threadId !== 0) ?? [];
    const isOwn = victim.account.user === this.killer.account.user;
    if (open.length === 0 && !isOwn)
      return new SqlError(ServerError.KILL_DENIED, `You are not owner of thread ${connectionIdOf(victim.id)}`);
    if (order.queryOnly && isOwn) victim.path?.router.interrupt();
    const refusals = await Promise.all(open.map((backend) => this.killThread(order, backend, victim)));
    const isDone = open.length === 0 || refusals.includes(undefined);
    victim.isBeingKilled = false;
    if (isDone && !order.queryOnly) victim.abort(new SqlError(ServerError.CONNECTION_KILLED, 'Connection was killed'));
    return isDone ? undefined : refusals[0];
  }

  /** Uses a connection of its own, since the killer may have none to that server. */
  private async killThread(order: KillOrder, target: Backend, victim: ClientSession): Promise<SqlError | undefined> {
    const { server, threadId } = target;
    const backend = new Backend(server, { ...this.killer.account, database: '' }, () => undefined);
    try {
      await backend.loggedIn;
      victim.isBeingKilled ||= !order.queryOnly;
      const { summary, bytes } = await backend.ask(Request.of(Command.QUERY, `${order.verb} ${threadId}`));
      return summary.errorCode === 0 ? undefined : errorOf(bytes.subarray(PACKET_HEADER_SIZE));
    } catch (error) {
      return new SqlError(ServerError.UNKNOWN, lossOf(server, error).message);
    } finally {
      backend.close();
    }
  }
}
