import type { IncomingMessage, ServerResponse } from 'node:http';
import { TLSSocket } from 'node:tls';
import { messageOf, UserError } from '../base/errors.js';
import { Reconfigurer } from '../router/reconfigure.js';
import type { Runtime } from '../router/runtime.js';
import { authorize, identify } from './access.js';
import { HttpError, matchPath, readJson, sendJson, type Route } from './http.js';
import { moduleRoutes } from './routes/modules.js';
import { objectRoutes } from './routes/objects.js';
import { processRoutes } from './routes/process.js';
import { serverRoutes } from './routes/servers.js';
import { streamRoutes } from './routes/streams.js';
import { userRoutes } from './routes/users.js';
import { Users } from './users.js';

const HEADERS = {
  'Cache-Control': 'no-store',
  'X-Content-Type-Options': 'nosniff',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Content-Security-Policy': "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
};

/** Answers every request to the admin port. */
export class Api {
  readonly routes: readonly Route[];
  private knownUsers?: Users;

  constructor(private readonly runtime: Runtime) {
    const reconfigurer = new Reconfigurer(runtime);
    this.routes = [
      ...serverRoutes(runtime, reconfigurer),
      ...objectRoutes(runtime, reconfigurer),
      ...processRoutes(runtime, reconfigurer),
      ...moduleRoutes(runtime),
      ...streamRoutes(runtime),
      ...userRoutes(() => this.users),
    ];
  }

  /** Read at the first login, so that a damaged file stops logins and nothing else. */
  private get users(): Users {
    try {
      return (this.knownUsers ??= new Users(this.runtime.datadir));
    } catch (error) {
      this.runtime.log.error(messageOf(error));
      throw new HttpError(500, 'The users cannot be read. The log says why.');
    }
  }

  async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
    try {
      const result = await this.dispatch(request, response);
      if (response.headersSent) return;
      if (result === undefined) response.writeHead(204).end();
      else sendJson(response, 200, result);
    } catch (error) {
      if (!(error instanceof UserError)) this.runtime.log.error({ err: error }, 'A REST request failed');
      if (response.headersSent) return void response.destroy();
      const { status, headers } =
        error instanceof HttpError ? error : new HttpError(error instanceof UserError ? 400 : 500, '');
      for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
      sendJson(response, status, {
        errors: messageOf(error)
          .split('\n')
          .map((detail) => ({ detail })),
      });
    }
  }

  private async dispatch(request: IncomingMessage, response: ServerResponse): Promise<unknown> {
    const [, path = '', rawQuery = ''] = /^([^?]*)\??(.*)$/s.exec(request.url ?? '') ?? [];
    const method = request.method === 'HEAD' ? 'GET' : request.method;
    const fitting = this.routes.filter((route) => matchPath(route.path, path));
    const route = fitting.find((candidate) => candidate.method === method);
    const user = route?.access === 'public' ? undefined : await identify(request, this.users, this.runtime);
    if (route === undefined) {
      const allowed = fitting.map((other) => other.method).join(', ');
      if (allowed === '') throw new HttpError(404, 'There is nothing at this path.');
      throw new HttpError(405, `This path takes only ${allowed}.`, { Allow: allowed });
    }
    if (user) authorize(request, user, route);

    const result = await route.handle({
      params: matchPath(route.path, path) ?? {},
      rawQuery,
      query: new URLSearchParams(rawQuery),
      body: await readJson(request),
      base: `${request.socket instanceof TLSSocket ? 'https' : 'http'}://${request.headers.host ?? 'localhost'}/v1`,
      response,
    });
    // Neither the query nor the body: both can hold a password.
    if (method !== 'GET') this.runtime.log.info(`${user?.name} did ${method} ${path}`);
    return result;
  }
}
