import { route, type Call, type Route } from '../http.js';
import { many, one, resource, stringAt, type Resource } from '../json-api.js';
import type { User, Users } from '../users.js';

export function userRoutes(users: () => Users): Route[] {
  const describe = ({ base }: Call, { name, account, created, updated }: User): Resource =>
    resource(base, 'users/inet', name, {
      name,
      account,
      created: created ?? null,
      last_update: updated ?? null,
      last_login: users().lastLogins.get(name) ?? null,
    });
  const list = (call: Call): object => many(call, 'users/inet', users().list(), (user) => describe(call, user));
  const passwordIn = (body: unknown): string => stringAt(body, 'data.attributes.password');

  return [
    route('GET /v1/users', list),
    route('GET /v1/users/inet', list),
    route('GET /v1/users/inet/:name', (call) => one(describe(call, users().get(call.params.name)))),
    route('POST /v1/users/inet', ({ body }) =>
      users().create(stringAt(body, 'data.id'), passwordIn(body), stringAt(body, 'data.attributes.account')),
    ),
    route('PATCH /v1/users/inet/:name', ({ params, body }) => users().setPassword(params.name, passwordIn(body))),
    route('DELETE /v1/users/inet/:name', ({ params }) => users().remove(params.name)),
  ];
}
