import * as setting from '../config/settings.js';

/** What every `type=service` section takes. A router that acts on an unused one declares it again. */
export const SERVICE_SETTINGS = {
  router: setting.string({ required: true }),
  servers: setting.references(['server'], { default: '', dynamic: true }),
  targets: setting.references(['server'], { default: '', dynamic: true }),
  cluster: setting.reference(['monitor'], { dynamic: true }),
  filters: setting.references(['filter'], { default: '', separator: '|' }),
  user: setting.string({ dynamic: true }),
  password: setting.password({ aliases: ['passwd'], dynamic: true }),
  max_connections: setting.integer({ default: 0, dynamic: true }),
  log_debug: setting.boolean({ default: false, dynamic: true }),
  user_accounts_file: setting.refused('accounts come from the servers'),
  ...setting.each(
    `wait_timeout connection_timeout net_write_timeout enable_root_user localhost_match_wildcard_host version_string
     auth_all_servers strip_db_esc log_auth_warnings log_warning log_notice log_info session_track_trx_state
     retain_last_statements connection_keepalive force_connection_keepalive max_sescmd_history prune_sescmd_history
     disable_sescmd_history user_accounts_file_usage idle_session_pool_time multiplex_timeout session_trace rank
     weightby retry_on_failure max_retry_interval`,
    setting.ignored('this router does not use it'),
  ),
};

/** For a router that enforces them to spread into its own settings. 0 is no limit. */
export const SESSION_TIMEOUTS = {
  wait_timeout: setting.duration({ default: '0s', aliases: ['connection_timeout'], dynamic: true }),
  net_write_timeout: setting.duration({ default: '0s', dynamic: true }),
};

export type CommonServiceSettings = setting.SettingsOf<typeof SERVICE_SETTINGS>;
