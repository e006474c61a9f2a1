import { UserError } from '../../base/errors.js';
import type { Draft, Reconfigurer } from '../../router/reconfigure.js';
import type { Runtime } from '../../router/runtime.js';
import { found, HttpError, route, type Call, type Route } from '../http.js';
import { idsAt, many, one, parametersOf, valueAt, type Resource } from '../json-api.js';
import { Resources } from '../resources.js';

/** One kind of configured object, such as the servers. */
export interface Collection<T> {
  readonly kind: string;
  readonly objects: () => ReadonlyMap<string, T>;
  readonly describe: (resources: Resources, object: T) => Resource;
  /** How to replace each relationship that can be changed. */
  readonly links?: Readonly<Record<string, (draft: Draft, name: string, ids: string[]) => void>>;
}

export function objectOf<T>({ kind, objects }: Collection<T>, { params }: Call): T {
  return found(objects().get(params.name), kind, params.name);
}

/** Listing, showing, altering and linking. */
export function collectionRoutes<T>(runtime: Runtime, reconfigurer: Reconfigurer, collection: Collection<T>): Route[] {
  const { kind, objects, links = {} } = collection;
  const path = `${kind}s`;
  const describe = (call: Call, object: T): Resource => collection.describe(new Resources(runtime, call.base), object);
  const related = (call: Call, type: string): { id: string }[] =>
    describe(call, objectOf(collection, call)).relationships?.[type]?.data ?? [];

  const alter = (call: Call): Promise<void> => {
    objectOf(collection, call);
    for (const type of Object.keys(valueAt(call.body, 'data.relationships') ?? {})) {
      if (Object.hasOwn(links, type)) continue;
      // maxctrl sends back the relationships that it does not mean to change.
      const present = related(call, type).map(({ id }) => id);
      if (String(idsAt(call.body, `data.relationships.${type}.data`) ?? present) !== String(present))
        throw new UserError(`The ${type} of a ${kind} cannot be changed while running.`);
    }
    return reconfigurer.change((draft) => applyBody(draft, collection, call.params.name, call.body));
  };
  const relink = (call: Call): Promise<void> => {
    const { name, type } = call.params;
    objectOf(collection, call);
    if (!Object.hasOwn(links, type)) throw new HttpError(404, `A ${kind} has no relationship '${type}' to change.`);
    return reconfigurer.change((draft) => links[type](draft, name, idsAt(call.body, 'data') ?? []));
  };
  return [
    route(`GET /v1/${path}`, (call) => many(call, path, objects().values(), (object) => describe(call, object))),
    route(`GET /v1/${path}/:name`, (call) => one(describe(call, objectOf(collection, call)))),
    route(`PATCH /v1/${path}/:name`, alter),
    route(`GET /v1/${path}/:name/relationships/:type`, (call) => ({ data: related(call, call.params.type) })),
    ...(collection.links ? [route(`PATCH /v1/${path}/:name/relationships/:type`, relink)] : []),
  ];
}

export function applyBody<T>(draft: Draft, { links = {} }: Collection<T>, name: string, body: unknown): void {
  for (const [key, text] of parametersOf(body)) draft.set(name, key, text);
  for (const [type, replace] of Object.entries(links)) {
    const ids = idsAt(body, `data.relationships.${type}.data`);
    if (ids !== undefined) replace(draft, name, ids);
  }
}
