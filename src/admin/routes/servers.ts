import { UserError } from '../../base/errors.js';
import type { Server } from '../../cluster/server.js';
import { parseChoice } from '../../config/values.js';
import type { Reconfigurer } from '../../router/reconfigure.js';
import type { Runtime } from '../../router/runtime.js';
import { isForced, route, type Call, type Route } from '../http.js';
import { stringAt } from '../json-api.js';
import { applyBody, collectionRoutes, objectOf, type Collection } from './collection.js';

const STATES = ['maintenance', 'draining', 'running', 'master', 'slave'] as const;
const STATE_SYNONYMS = { maint: 'maintenance', drain: 'draining' } as const;

export function serverRoutes(runtime: Runtime, reconfigurer: Reconfigurer): Route[] {
  const servers: Collection<Server> = {
    kind: 'server',
    objects: () => runtime.servers,
    describe: (resources, server) => resources.server(server),
    links: {
      services: (draft, name, ids) => draft.setUsers(name, runtime.services.keys(), ids),
      monitors: (draft, name, ids) => draft.setUsers(name, runtime.monitors.keys(), ids),
    },
  };

  const create = ({ body }: Call): Promise<void> =>
    reconfigurer.change((draft) => {
      const name = stringAt(body, 'data.id');
      draft.createServer(name);
      applyBody(draft, servers, name, body);
    });

  const destroy = (call: Call): Promise<void> => {
    const { name } = objectOf(servers, call);
    return reconfigurer.change((draft) => {
      const all = [...runtime.services.keys(), ...runtime.monitors.keys()];
      const users = all.filter((user) => draft.serversOf(user).includes(name));
      if (users.length > 0 && !isForced(call))
        throw new UserError(`${name} is used by ${users.join(', ')}. Unlink it first, or use --force.`);
      draft.setUsers(name, users, []);
      draft.sections.delete(name);
    });
  };

  const changeState = (isSet: boolean) => async (call: Call) => {
    const server = objectOf(servers, call);
    const state = parseChoice(call.query.get('state') ?? '', STATES, STATE_SYNONYMS);
    setState(server, state, isSet);
    if (isSet && state === 'maintenance' && isForced(call)) {
      const sessions = [...runtime.services.values()].flatMap((service) => service.sessions());
      for (const session of sessions) if (session.servers?.includes(server.name)) session.socket.destroy();
    }
    await runtime.save();
  };

  return [
    ...collectionRoutes(runtime, reconfigurer, servers),
    route('POST /v1/servers', create),
    route('DELETE /v1/servers/:name', destroy),
    route('PUT /v1/servers/:name/set', changeState(true)),
    route('PUT /v1/servers/:name/clear', changeState(false)),
  ];
}

function setState(server: Server, state: (typeof STATES)[number], isSet: boolean): void {
  const { name, monitor, seen } = server;
  if (state === 'maintenance' || state === 'draining') {
    if (isSet && monitor !== undefined && server.isMaster)
      throw new UserError(`${name} is the primary. Promote another server first, then set the state.`);
    return server.mark(state, isSet);
  }
  if (monitor !== undefined)
    throw new UserError(`${monitor} decides whether ${name} is ${state}. You can set maintenance and drain.`);
  if (state === 'running') server.observe({ ...seen, running: isSet });
  else if (isSet || seen.role === state) server.observe({ ...seen, role: isSet ? state : undefined });
  server.announce();
}
