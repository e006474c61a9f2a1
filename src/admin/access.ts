// Who is asking, and whether they may.
import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { Runtime } from '../router/runtime.js';
import { HttpError, type Route } from './http.js';
import { DEFAULT_LOGIN, type User, type Users } from './users.js';

const CHALLENGE = { 'WWW-Authenticate': 'Basic realm="Tailrace", charset="UTF-8"' };

function isLoopback(host = ''): boolean {
  return /^((::ffff:)?127(\.\d+){3}|::1|localhost)$/i.test(host);
}

export async function identify(request: IncomingMessage, users: Users, { settings, log }: Runtime): Promise<User> {
  const { socket } = request;
  if (socket instanceof TLSSocket && !socket.authorized && socket.getPeerCertificate()?.raw)
    throw new HttpError(403, 'The client certificate is not signed by admin_ssl_ca.');
  // A hostile page can point its own name at 127.0.0.1, but then that name is in the Host header.
  const host = (request.headers.host ?? 'localhost').replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1');
  if (!settings.admin_auth) {
    if (!isLoopback(socket.remoteAddress) || isLoopback(host) || isIP(host))
      return { name: 'anyone', account: 'admin' };
    throw new HttpError(403, 'With admin_auth=false, a local client must use an IP address or localhost.');
  }

  const encoded = /^Basic +(\S+)$/i.exec(request.headers.authorization ?? '')?.[1];
  if (encoded === undefined) throw new HttpError(401, 'A login is needed.', CHALLENGE);
  const [, name = '', password = ''] = /^([^:]*):(.*)$/s.exec(Buffer.from(encoded, 'base64').toString()) ?? [];
  const isDefault = name === DEFAULT_LOGIN.name && password === DEFAULT_LOGIN.password;
  const isForwarded = 'x-forwarded-for' in request.headers || 'forwarded' in request.headers;
  const isBarred = isDefault && !(isLoopback(socket.remoteAddress) && isLoopback(host) && !isForwarded);
  const user = isBarred ? undefined : await users.authenticate(name, password);
  if (user) return user;
  // An unknown name is left out, since it may be a password typed in the wrong field.
  const who = users.list().some((known) => known.name === name) ? name : 'an unknown user';
  if (settings.admin_log_auth_failures) log.warn(`Refused a REST login of ${who} from ${socket.remoteAddress}`);
  const barred = "The default login works only on a loopback address. Run 'tailrace ctl create user' there.";
  throw new HttpError(401, isBarred ? barred : 'Wrong user name or password.', CHALLENGE);
}

export function authorize(request: IncomingMessage, user: User, { method, access }: Route): void {
  if (method !== 'GET' && isFromAnotherOrigin(request))
    throw new HttpError(403, 'A page from another origin cannot change anything.');
  if ((method !== 'GET' || access === 'admin') && user.account !== 'admin')
    throw new HttpError(403, `The user '${user.name}' is read-only. This needs an administrator.`);
}

/** Browsers send these headers and let no page forge them. Other clients send neither. */
function isFromAnotherOrigin({ headers }: IncomingMessage): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  return headers.origin !== undefined && headers.origin.replace(/^https?:\/\//, '') !== headers.host;
}
