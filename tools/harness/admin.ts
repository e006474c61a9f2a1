// A Tailrace in the test's own process, and a client of its REST API.
import { request, type IncomingHttpHeaders } from 'node:http';
import { text } from 'node:stream/consumers';
import { startAdmin } from '../../src/admin/server.js';
import { silentLogger, type Logger } from '../../src/base/log.js';
import { loadConfigText } from '../../src/router/load-config.js';
import { Runtime } from '../../src/router/runtime.js';
import { scratchFolder } from './paths.js';

export interface RestOptions {
  /** An object is sent as JSON, a string as it is. */
  body?: object | string;
  /** `user:password`, or null for no login. */
  login?: string | null;
  headers?: Record<string, string>;
}

export interface RestReply {
  status: number;
  headers: IncomingHttpHeaders;
  text: string;
  json: unknown;
}

/** `line` is a method and a path, such as `GET /v1/servers`. */
export function rest(
  url: string,
  line: string,
  { body, login = 'admin:mariadb', headers }: RestOptions = {},
): Promise<RestReply> {
  const [method, path] = line.split(' ');
  const content = typeof body === 'object' ? JSON.stringify(body) : body;
  const length =
    content === undefined || headers?.['Transfer-Encoding'] ? {} : { 'Content-Length': Buffer.byteLength(content) };
  return new Promise((resolve, reject) => {
    request(url, { method, path, auth: login, headers: { ...length, ...headers } }, (response) => {
      text(response).then((answer) => {
        const json: unknown = response.headers['content-type'] === 'application/json' ? JSON.parse(answer) : undefined;
        resolve({ status: response.statusCode ?? 0, headers: response.headers, text: answer, json });
      }, reject);
    })
      .on('error', reject)
      .end(content);
  });
}

export interface InProcess {
  readonly runtime: Runtime;
  readonly folder: string;
  /** Of the admin server, on a free port. */
  readonly url: string;
  rest(line: string, options?: RestOptions): Promise<RestReply>;
  stop(): Promise<void>;
}

export async function startInProcess(
  config: string,
  folder = scratchFolder(),
  log: Logger = silentLogger(),
): Promise<InProcess> {
  const runtime = new Runtime(await loadConfigText(config, folder), log);
  await runtime.start();
  const admin = await startAdmin(runtime, { port: 0 });
  return {
    runtime,
    folder,
    url: admin.url,
    rest: (line, options) => rest(admin.url, line, options),
    stop: () => admin.close().then(() => runtime.stop()),
  };
}

/** Sections `[server1]`, `[server2]`... for loopback ports. */
export function serverSections(servers: readonly { port: number }[]): string {
  return servers.map(({ port }, at) => `[server${at + 1}]\ntype=server\naddress=127.0.0.1\nport=${port}\n`).join('');
}
