import { messageOf, UserError } from '../../base/errors.js';
import { defineFilter, type FilterContext } from '../../cluster/filter-module.js';
import * as setting from '../../config/settings.js';
import { ServerError, SqlError } from '../../mysql/protocol.js';
import { SingleServerSession } from '../connection-routing.js';
import type { Request } from '../request.js';
import { ProxyService, type Path } from '../service.js';
import { DISCARD, type Client, type ReplySink, type Stage } from '../stage.js';
import { SELECTION, selectsClient, selectsStatement, type QueryFilter } from './filter.js';

const SETTINGS = {
  ...SELECTION,
  target: setting.reference(['service', 'server'], { required: true, aliases: ['service'] }),
  sync: setting.boolean({ default: false, dynamic: true }),
};

const MAX_BACKLOG = 64 << 20;
/** What a request costs in the backlog, beyond its bytes. */
const OVERHEAD = 256;
const DRAIN_MS = 30_000;

export default defineFilter({
  name: 'tee',
  description: 'Sends a copy of statements to another service or server',
  kind: 'query',
  settings: SETTINGS,
  create(context): QueryFilter {
    const { settings } = context;
    const counts = { duplicated: 0, rejected: 0, branches_lost: 0 };

    function isCopied(request: Request): boolean {
      const { kill, kind } = request.traits;
      // A KILL has done its work once, and the client sends its file once.
      if (kill !== undefined || (kind === 'other' && /\bLOCAL\s+INFILE\b/i.test(request.sql ?? ''))) return false;
      const statement = request.prepare ?? request;
      return !statement.hasText || selectsStatement(settings, statement);
    }

    return {
      attach(client, next): Stage {
        if (!selectsClient(settings, client)) return next;
        const { sync, target } = settings;
        const branch = new Branch(client, context, (reason) => {
          const message = `The copy of the session to '${target}' has ended: ${reason}`;
          counts.branches_lost++;
          if (sync) client.abort(new SqlError(ServerError.CONNECTION_KILLED, message));
          else context.log.warn({ session: client.id }, message);
        });
        return {
          route(request, sink) {
            const copies = isCopied(request);
            counts[copies ? 'duplicated' : 'rejected']++;
            if (copies) branch.send(request.copy());
            next.route(request, copies && sync ? endingAfter(branch, sink) : sink);
          },
          close() {
            branch.finish();
            next.close();
          },
        };
      },
      diagnostics: () => ({ target: settings.target, ...counts }),
    };
  },
});

/** Keeps the last chunk of a reply back until the branch has answered too. */
function endingAfter(branch: Branch, sink: ReplySink): ReplySink {
  const last: Buffer[] = [];
  return {
    write: (chunk, reply) => (reply.isComplete ? void last.push(chunk) : sink.write(chunk, reply)),
    end: (reply) =>
      branch.whenIdle(() => {
        for (const chunk of last) sink.write(chunk, reply);
        sink.end(reply);
      }),
    upload: (target) => sink.upload(target),
  };
}

/** A second session for the same user, whose replies nobody reads. */
class Branch {
  private path: Path | undefined;
  private readonly backlog: Request[] = [];
  private backlogSize = 0;
  private isBusy = true;
  private isClosed = false;
  private onIdle: (() => void) | undefined;

  constructor(
    client: Client,
    context: FilterContext<typeof SETTINGS>,
    private readonly onLost: (reason: string) => void,
  ) {
    void this.open(client, context);
  }

  send(request: Request): void {
    if (this.isClosed) return;
    if (this.backlogSize > MAX_BACKLOG) return this.lose('it is more than 64 MiB behind');
    this.backlog.push(request);
    this.backlogSize += sizeOf(request);
    this.advance();
  }

  whenIdle(callback: () => void): void {
    if (this.isBusy) this.onIdle = callback;
    else callback();
  }

  /** Closes once the backlog has been sent. */
  finish(): void {
    if (this.isClosed) return;
    const deadline = setTimeout(() => this.lose('it was still behind 30 s after the client left'), DRAIN_MS).unref();
    this.whenIdle(() => {
      clearTimeout(deadline);
      this.close();
    });
  }

  private async open(client: Client, context: FilterContext<typeof SETTINGS>): Promise<void> {
    const { target } = context.settings;
    // The client's own path is built first, so that losing the branch can close it.
    await Promise.resolve();
    try {
      const own = { serviceName: target, abort: (error: SqlError) => this.lose(error.message) };
      this.path = pathTo(target, Object.assign(Object.create(client) as Client, own), context);
      await this.path.router.open();
      this.isBusy = false;
      this.advance();
    } catch (error) {
      this.lose(messageOf(error));
    }
  }

  private advance(): void {
    while (!this.isBusy && !this.isClosed) {
      const request = this.backlog.shift();
      if (request === undefined) {
        const { onIdle } = this;
        this.onIdle = undefined;
        return onIdle?.();
      }
      this.backlogSize -= sizeOf(request);
      this.isBusy = request.expectsReply;
      try {
        this.path?.first.route(request, this.sink);
      } catch (error) {
        this.lose(messageOf(error));
      }
    }
  }

  private readonly sink: ReplySink = {
    ...DISCARD,
    end: () =>
      queueMicrotask(() => {
        this.isBusy = false;
        this.advance();
      }),
  };

  private lose(reason: string): void {
    if (this.isClosed) return;
    this.close();
    this.onLost(reason);
  }

  private close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.backlog.length = 0;
    this.path?.first.close();
  }
}

function sizeOf({ bytes, longData = [] }: Request): number {
  return longData.reduce((size, part) => size + part.bytes.length, bytes.length + OVERHEAD);
}

function pathTo(target: string, client: Client, context: FilterContext<typeof SETTINGS>): Path {
  const service = context.service(target);
  if (service instanceof ProxyService) return service.pathFor(client);
  const server = context.server(target);
  if (server === undefined) throw new UserError('it is not a running readconnroute or readwritesplit service');
  const router = new SingleServerSession(client, {
    candidates: () => (server.takesConnections ? [server] : []),
    mayKeep: () => true,
    describeLack: () => `its state is ${server.state}`,
  });
  return { first: router, router };
}
