// JSON:API documents: building replies, and reading request bodies that may have any shape.
import { UserError } from '../base/errors.js';
import type { Call } from './http.js';

export interface Resource {
  id: string;
  type: string;
  attributes: Record<string, unknown>;
  relationships?: Record<string, { data: { id: string; type: string }[]; links: Record<string, string> }>;
  links: { self: string };
}

/** `path` is the collection's, below `/v1`. An empty relationship is left out. */
export function resource(
  base: string,
  path: string,
  id: string,
  attributes: Resource['attributes'],
  related: Record<string, readonly string[]> = {},
): Resource {
  const self = `${base}/${path}/${encodeURIComponent(id)}/`;
  const relationships: Resource['relationships'] = {};
  for (const [type, ids] of Object.entries(related).filter(([, some]) => some.length > 0)) {
    const links = { self: `${self}relationships/${type}/`, related: `${base}/${type}/` };
    relationships[type] = { data: ids.map((other) => ({ id: other, type })), links };
  }
  return { id, type: path.slice(path.lastIndexOf('/') + 1), attributes, relationships, links: { self } };
}

export function one(data: Resource): object {
  return { links: data.links, data };
}

/** Honours `page[size]` and `page[number]`, which counts from 0. */
export function many<T>(call: Call, path: string, items: Iterable<T>, describe: (item: T) => Resource): object {
  const all = [...items];
  const [size, number] = ['size', 'number'].map((name) => {
    const text = call.query.get(`page[${name}]`);
    if (text !== null && !/^\d{1,9}$/.test(text)) throw new UserError(`page[${name}] must be a whole number.`);
    return text === null ? undefined : Number(text);
  });
  const first = (size ?? 0) * (number ?? 0);
  const data = all.slice(first, first + (size ?? all.length)).map(describe);
  return { links: { self: `${call.base}/${path}/` }, data, meta: { total: all.length } };
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The value at a dotted path of a body. Every step before it must be an object, or absent. */
export function valueAt(body: unknown, path: string): unknown {
  if (!isObject(body) || !('data' in body)) throw new UserError("The body must be a JSON object with 'data'.");
  return path.split('.').reduce<unknown>((value, key, at, keys) => {
    if (value !== undefined && !isObject(value))
      throw new UserError(`'${keys.slice(0, at).join('.')}' must be an object.`);
    return value?.[key];
  }, body);
}

export function stringAt(body: unknown, path: string): string {
  const value = valueAt(body, path);
  if (typeof value !== 'string' || value === '') throw new UserError(`'${path}' must be a string that is not empty.`);
  return value;
}

/** Settings as a configuration file would have them. Null unsets one. */
export function parametersOf(body: unknown): [string, string | null][] {
  const parameters = valueAt(body, 'data.attributes.parameters') ?? {};
  if (!isObject(parameters)) throw new UserError("'data.attributes.parameters' must be an object.");
  if (Object.keys(parameters).length > 200) throw new UserError('There are more than 200 parameters.');
  return Object.entries(parameters).map(([key, value]) => {
    const items: unknown[] = Array.isArray(value) ? value : [value];
    if (value !== null && items.some((item) => typeof item === 'object'))
      throw new UserError(`'${key}' must be a string, a number, a boolean or null.`);
    return [key, value === null ? null : items.join(',')];
  });
}

/** The names in a relationship's `data`. Undefined if the body leaves it alone. */
export function idsAt(body: unknown, path: string): string[] | undefined {
  const data = valueAt(body, path);
  if (data === undefined) return undefined;
  const items: unknown[] = Array.isArray(data) ? data : data === null ? [] : [undefined];
  if (items.length > 1000) throw new UserError(`'${path}' has more than 1000 items.`);
  return items.map((item) => {
    if (isObject(item) && typeof item.id === 'string' && /^[\w.~-]+$/.test(item.id)) return item.id;
    throw new UserError(`'${path}' must be a list of objects, each with a name as its 'id'.`);
  });
}
