import * as setting from '../config/settings.js';

/** What both proxy routers take. */
export const PROXY_SETTINGS = {
  user: setting.string({ required: true, dynamic: true }),
  password: setting.password({ required: true, aliases: ['passwd'], dynamic: true }),
  enable_root_user: setting.boolean({ default: false }),
  version_string: setting.string({ dynamic: true }),
  log_auth_warnings: setting.boolean({ default: true, dynamic: true }),
  connection_keepalive: setting.duration({ default: '300s', dynamic: true }),
  force_connection_keepalive: setting.boolean({ default: false, dynamic: true }),
  max_replication_lag: setting.duration({ default: '0s', aliases: ['max_slave_replication_lag'], dynamic: true }),
};

export type ProxySettings = setting.SettingsOf<typeof PROXY_SETTINGS> & {
  readonly wait_timeout: number;
  readonly net_write_timeout: number;
};
