import * as setting from '../config/settings.js';
import { TLS_SETTINGS } from '../config/tls.js';

export const LISTENER_SETTINGS = {
  service: setting.reference(['service'], { required: true }),
  protocol: setting.oneOf(['MariaDB', 'CDC'], {
    synonyms: { mariadbclient: 'MariaDB', mysqlclient: 'MariaDB', mariadbprotocol: 'MariaDB' },
  }),
  address: setting.string(),
  port: setting.integer({ min: 1, max: 65535 }),
  socket: setting.path(),
  ...TLS_SETTINGS,
  authenticator: setting.refused('clients log in with passwords only', 'MariaDBAuth', 'MySQLAuth', 'CDCPlainAuth'),
  authenticator_options: setting.ignored('passwords and hosts are always checked'),
  proxy_protocol_networks: setting.refused("accounts would be matched to the load balancer's address"),
  connection_init_sql_file: setting.refused("sessions would run without it. Use the server's init_connect"),
  user_mapping_file: setting.refused('a client is always the same user on the servers'),
  sql_mode: setting.ignored(undefined, 'default'),
  connection_metadata: setting.ignored(),
};

export type ListenerSettings = setting.SettingsOf<typeof LISTENER_SETTINGS>;
