// The small HTTP layer under the REST API.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { UserError } from '../base/errors.js';

const LARGEST_BODY = 1 << 20;

export class HttpError extends UserError {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(message);
  }
}

export interface Call {
  /** The `:name` parts of the route's path, decoded. */
  readonly params: Record<string, string>;
  /** Undecoded, without the question mark. It may hold a password. */
  readonly rawQuery: string;
  readonly query: URLSearchParams;
  /** The parsed JSON, if there was any. */
  readonly body: unknown;
  /** `scheme://host/v1`, for links. */
  readonly base: string;
  /** For a route that answers with something other than JSON. */
  readonly response: ServerResponse;
}

export interface Route {
  readonly method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  readonly path: string;
  /** By default any user may GET, and only an administrator may do the rest. */
  readonly access?: 'public' | 'admin';
  /** The result is sent as JSON. With none, and nothing sent, the answer is 204. */
  readonly handle: (call: Call) => unknown;
}

export function route(line: `${Route['method']} /${string}`, handle: Route['handle'], access?: Route['access']): Route {
  const [method, path] = line.split(' ') as [Route['method'], string];
  return { method, path, handle, access };
}

/** Gives the `:name` parts if `path` fits the route. A final slash makes no difference. */
export function matchPath(pattern: string, path: string): Record<string, string> | undefined {
  const [wanted, given] = [pattern, path].map((text) => text.replace(/\/$/, '').split('/'));
  const fits = wanted.length === given.length && wanted.every((part, at) => part[0] === ':' || part === given[at]);
  if (!fits) return undefined;
  return Object.fromEntries(
    wanted.flatMap((part, at) => (part[0] === ':' ? [[part.slice(1), decode(given[at])]] : [])),
  );
}

/** maxctrl escapes nothing, so a plus stays a plus, and text with a stray percent sign stays as it is. */
export function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function found<T>(object: T | undefined, kind: string, name: string): T {
  if (object === undefined) throw new HttpError(404, `There is no ${kind} '${name}'.`);
  return object;
}

export function isForced({ query }: Call): boolean {
  return ['yes', 'true'].includes(query.get('force') ?? '');
}

export function readJson(request: IncomingMessage): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const refuse = (): void => reject(new HttpError(413, 'The body is larger than 1 MiB.'));
    if (Number(request.headers['content-length']) > LARGEST_BODY) return refuse();
    const chunks: Buffer[] = [];
    let length = 0;
    request.on('data', (chunk: Buffer) => ((length += chunk.length) > LARGEST_BODY ? refuse() : chunks.push(chunk)));
    request.on('error', () => reject(new HttpError(400, 'The body was cut short.')));
    request.on('end', () => {
      try {
        resolve(length === 0 ? undefined : JSON.parse(Buffer.concat(chunks).toString()));
      } catch {
        // The parser's message would quote the body, which may hold a password.
        reject(new HttpError(400, 'The body is not valid JSON.'));
      }
    });
  });
}

export function send(response: ServerResponse, status: number, type: string, content: string | Buffer): void {
  response.writeHead(status, { 'Content-Type': type, 'Content-Length': Buffer.byteLength(content) }).end(content);
}

export function sendJson(response: ServerResponse, status: number, value: unknown): void {
  const json = JSON.stringify(value, (_key, item: unknown) => (typeof item === 'bigint' ? String(item) : item));
  send(response, status, 'application/json', json);
}
