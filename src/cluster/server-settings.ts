import { UserError } from '../base/errors.js';
import * as setting from '../config/settings.js';
import { loadTls, TLS_SETTINGS } from '../config/tls.js';
import type { Endpoint } from '../mysql/connect.js';

export const SERVER_SETTINGS = {
  address: setting.string({ dynamic: true }),
  port: setting.integer({ default: 3306, min: 1, max: 65535, dynamic: true }),
  socket: setting.path({ dynamic: true }),
  private_address: setting.string({ dynamic: true }),
  monitoruser: setting.string({ dynamic: true }),
  monitorpw: setting.password({ dynamic: true }),
  rank: setting.oneOf(['primary', 'secondary'], { default: 'primary', dynamic: true }),
  max_routing_connections: setting.integer({ default: 0, dynamic: true }),
  ...TLS_SETTINGS,
  proxy_protocol: setting.refused("servers would check Tailrace's address and not the client's", 'false'),
  protocol: setting.ignored(undefined, 'MariaDBBackend', 'MySQLBackend', 'MariaDBClient', 'MariaDB'),
  ...setting.each(
    'authenticator extra_port persistpoolmax persistmaxtime disk_space_threshold priority replication_custom_options',
    setting.ignored(undefined, '0', '0s'),
  ),
};

export type ServerSettings = setting.SettingsOf<typeof SERVER_SETTINGS>;

export function endpointOf(settings: ServerSettings): Endpoint {
  const { address, port, socket } = settings;
  if ((address === undefined) === (socket === undefined)) throw new UserError("Give either 'address' or 'socket'.");
  if (address !== undefined && /\s|^[^:/]*:\d+$/.test(address))
    throw new UserError(`'${address}' is not a host name or an IP address. The port goes in 'port'.`);
  const socketPath = socket ?? (address?.startsWith('/') ? address : undefined);
  const host = socketPath === undefined && address !== undefined ? address : 'localhost';
  if (!settings.ssl) return { host, port, socketPath };
  const checks = { verifyCertificate: settings.ssl_verify_peer_certificate, verifyHost: settings.ssl_verify_peer_host };
  return { host, port, socketPath, tls: { ...loadTls(settings), ...checks } };
}
