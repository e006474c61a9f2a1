import { readFileSync } from 'node:fs';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { text } from 'node:stream/consumers';
import { codeOf, messageOf, UserError } from '../base/errors.js';
import { parseBoolean, parseDuration } from '../config/values.js';

export interface ClientOptions {
  user: string;
  password: string;
  hosts: string;
  timeout: string;
  secure?: boolean;
  tlsCaCert?: string;
  tlsCert?: string;
  tlsKey?: string;
  tlsVerifyServerCert: string;
}

/** Calls the REST API. `path` is below `/v1/`. Gives the reply's JSON, if it has any. */
export async function callApi(options: ClientOptions, method: string, path: string, body?: object): Promise<unknown> {
  const { hosts, secure } = options;
  const read = (file?: string): Buffer | undefined => (file === undefined ? undefined : readFileSync(file));
  const content = body && JSON.stringify(body);
  const settings = {
    method,
    auth: `${options.user}:${options.password}`,
    headers: content ? { 'Content-Type': 'application/json', 'Content-Length': Buffer.byteLength(content) } : {},
    signal: AbortSignal.timeout(parseDuration(options.timeout, 'ms', 1, 86_400_000)),
    ...{ ca: read(options.tlsCaCert), cert: read(options.tlsCert), key: read(options.tlsKey) },
    rejectUnauthorized: parseBoolean(options.tlsVerifyServerCert),
  };
  let status: number;
  let reply: unknown;
  try {
    const url = `${secure ? 'https' : 'http'}://${/:\d+$/.test(hosts) ? hosts : `${hosts}:8989`}/v1/${path}`;
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      (secure ? httpsRequest : httpRequest)(url, settings, resolve).on('error', reject).end(content);
    });
    status = response.statusCode ?? 0;
    const json = await text(response);
    reply = json === '' ? undefined : JSON.parse(json);
  } catch (error) {
    throw new UserError(`No answer from Tailrace at ${hosts}: ${explain(error, secure)}`);
  }
  if (status < 300) return reply;
  const { errors = [] } = (reply ?? {}) as { errors?: { detail: string }[] };
  throw new UserError(errors.map(({ detail }) => detail).join('\n') || `${hosts} answered with status ${status}.`);
}

function explain(error: unknown, isSecure = false): string {
  if (error instanceof SyntaxError) return 'what listens there is not the REST API.';
  const hints: Record<string, string> = {
    ECONNREFUSED: 'nothing listens there. Start it, or give admin_host:admin_port with --hosts.',
    ABORT_ERR: 'it took too long. The command may still be at work; --timeout waits longer.',
    ...(!isSecure && { ECONNRESET: 'it closed the connection. If it uses TLS, add --secure.' }),
  };
  return hints[codeOf(error) ?? ''] ?? messageOf(error);
}
