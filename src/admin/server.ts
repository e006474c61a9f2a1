import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import { isIPv6, type AddressInfo } from 'node:net';
import { codeOf, messageOf, UserError } from '../base/errors.js';
import { loadTls } from '../config/tls.js';
import type { Runtime } from '../router/runtime.js';
import type { Api } from './api.js';

const TIMEOUTS = { headersTimeout: 10_000, requestTimeout: 30_000, connectionsCheckingInterval: 5000 };
const MOST_CONNECTIONS = 256;

export interface AdminServer {
  /** The page's address. */
  readonly url: string;
  close(): Promise<void>;
}

/** Serves the REST API, the metrics and the page on `admin_host`. Port 0 takes a free one. */
export async function startAdmin(runtime: Runtime, { port = runtime.settings.admin_port } = {}): Promise<AdminServer> {
  const { settings, log } = runtime;
  const host = settings.admin_host;
  // The routes load at the first request, which keeps them out of the services' start-up.
  let api: Promise<Api> | undefined;
  const answer: RequestListener = (request, response) => {
    api ??= import('./api.js').then(({ Api }) => new Api(runtime));
    api
      .then((loaded) => loaded.answer(request, response))
      .catch((error: unknown) => {
        log.error({ err: error }, 'A REST request failed');
        response.destroy();
      });
  };
  const isSecure = (settings.admin_ssl_key ?? settings.admin_ssl_cert ?? settings.admin_ssl_ca) !== undefined;
  const server = isSecure ? await createSecureServer(runtime, answer) : createServer(TIMEOUTS, answer);
  server.maxConnections = MOST_CONNECTIONS;
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    const cause = codeOf(error) === 'EADDRINUSE' ? 'it is in use' : messageOf(error);
    throw new UserError(`The REST API cannot open ${host}:${port}: ${cause}. Set admin_port, or admin_enabled=false.`);
  }
  server.on('error', (error) => log.warn(`The REST API could not accept a client: ${error.message}`));

  const bound = server.address() as AddressInfo;
  const url = `${isSecure ? 'https' : 'http'}://${isIPv6(host) ? `[${host}]` : host}:${bound.port}/`;
  log.info(`The REST API and the page are at ${url}`);
  if (!/^(127\.|::1$)/.test(bound.address)) {
    if (!settings.admin_auth) log.warn(`With admin_auth=false, anyone who reaches ${host} controls Tailrace`);
    else if (!isSecure) log.warn('REST passwords cross the network unencrypted. Set admin_ssl_key and admin_ssl_cert');
  }
  return {
    url,
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
}

async function createSecureServer({ settings }: Runtime, answer: RequestListener): Promise<Server> {
  const { admin_ssl_key: ssl_key, admin_ssl_cert: ssl_cert, admin_ssl_ca: ssl_ca } = settings;
  if (ssl_key === undefined || ssl_cert === undefined)
    throw new UserError('TLS for the REST API needs both admin_ssl_key and admin_ssl_cert.');
  const material = loadTls({ ssl_key, ssl_cert, ssl_ca, ssl_version: settings.admin_ssl_version });
  const clientChecks = { requestCert: ssl_ca !== undefined, rejectUnauthorized: false, handshakeTimeout: 10_000 };
  return (await import('node:https')).createServer({ ...TIMEOUTS, ...material, ...clientChecks }, answer);
}
