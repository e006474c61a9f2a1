// Services, listeners, monitors, filters and sessions.
import { messageOf, UserError } from '../../base/errors.js';
import type { Monitor } from '../../cluster/monitor.js';
import type { FilterConfig } from '../../router/config.js';
import type { Listener } from '../../router/listener.js';
import type { Draft, Reconfigurer } from '../../router/reconfigure.js';
import type { Runtime } from '../../router/runtime.js';
import type { Service, Session } from '../../router/service.js';
import { found, isForced, route, type Call, type Route } from '../http.js';
import { many, one } from '../json-api.js';
import { Resources } from '../resources.js';
import { collectionRoutes, objectOf, type Collection } from './collection.js';

export function objectRoutes(runtime: Runtime, reconfigurer: Reconfigurer): Route[] {
  const servers = (draft: Draft, name: string, ids: string[]): void => draft.setServers(name, ids);
  const services: Collection<Service> = {
    kind: 'service',
    objects: () => runtime.services,
    describe: (resources, service) => resources.service(service),
    links: { servers, monitors: (draft, name, ids) => draft.set(name, 'cluster', ids.join(',') || null) },
  };
  const listeners: Collection<Listener> = {
    kind: 'listener',
    objects: () => runtime.listeners,
    describe: (resources, listener) => resources.listener(listener),
  };
  const monitors: Collection<Monitor> = {
    kind: 'monitor',
    objects: () => runtime.monitors,
    describe: (resources, monitor) => resources.monitor(monitor),
    links: { servers },
  };
  const filters: Collection<FilterConfig> = {
    kind: 'filter',
    objects: () => new Map(runtime.config.filters.map((filter) => [filter.name, filter])),
    describe: (resources, filter) => resources.filter(filter),
  };

  const listenersOfService = (call: Call): object => {
    const service = objectOf(services, call);
    const own = [...runtime.listeners.values()].filter((listener) => listener.service === service);
    return many(call, `services/${service.name}/listeners`, own, (item) =>
      new Resources(runtime, call.base).listener(item),
    );
  };
  const startSources = async ({ sources }: Service): Promise<void> => {
    for (const source of sources.filter(({ liveRouter }) => liveRouter === undefined)) {
      runtime.stopped.delete(source.name);
      await startSources(source);
      await source.start();
    }
  };
  const stopListener = (listener: Listener, isForce: boolean): void => {
    listener.stop();
    for (const session of listener.service.sessions())
      if (isForce && session.listener === listener.name) session.socket.destroy();
  };

  return [
    ...collectionRoutes(runtime, reconfigurer, services),
    ...collectionRoutes(runtime, reconfigurer, listeners),
    ...collectionRoutes(runtime, reconfigurer, monitors),
    ...collectionRoutes(runtime, reconfigurer, filters),
    ...switchRoutes(runtime, services, (service, isForce) => service.stop({ gently: !isForce }), startSources),
    ...switchRoutes(runtime, listeners, stopListener),
    ...switchRoutes(runtime, monitors, (monitor) => monitor.stop()),
    route('GET /v1/services/:name/listeners', listenersOfService),
    ...sessionRoutes(runtime),
  ];
}

function switchRoutes<T extends { name: string; start(): Promise<void> }>(
  runtime: Runtime,
  collection: Collection<T>,
  stop: (object: T, isForce: boolean) => void | Promise<void>,
  beforeStart?: (object: T) => Promise<void>,
): Route[] {
  const turn = (isOn: boolean) => async (call: Call) => {
    const object = objectOf(collection, call);
    if (isOn) runtime.stopped.delete(object.name);
    else runtime.stopped.add(object.name);
    try {
      if (isOn) await beforeStart?.(object);
      await (isOn ? object.start() : stop(object, isForced(call)));
    } catch (error) {
      throw new UserError(messageOf(error));
    } finally {
      await runtime.save();
    }
  };
  const path = `/v1/${collection.kind}s/:name` as const;
  return [route(`PUT ${path}/start`, turn(true)), route(`PUT ${path}/stop`, turn(false))];
}

function sessionRoutes(runtime: Runtime): Route[] {
  const all = (): [Service, Session][] =>
    [...runtime.services.values()].flatMap((service) =>
      service.sessions().map((session): [Service, Session] => [service, session]),
    );
  const chosen = ({ params }: Call): [Service, Session] =>
    found(
      all().find(([, { id }]) => String(id) === params.id),
      'session',
      params.id,
    );
  const kill = (call: Call): void => {
    const [, { socket }] = chosen(call);
    if (Number(call.query.get('ttl')) !== 0) throw new UserError("A session is closed at once: leave out 'ttl'.");
    socket.destroy();
  };
  return [
    route('GET /v1/sessions', (call) =>
      many(call, 'sessions', all(), (pair) => new Resources(runtime, call.base).session(...pair)),
    ),
    route('GET /v1/sessions/:id', (call) => one(new Resources(runtime, call.base).session(...chosen(call)))),
    route('DELETE /v1/sessions/:id', kill),
  ];
}
