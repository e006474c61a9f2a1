import * as setting from './settings.js';
import { tlsVersions } from './tls.js';

/** The `[maxscale]` section. */
export const GLOBAL_SETTINGS = {
  datadir: setting.path({ default: 'tailrace-data' }),
  secretsdir: setting.path(),
  logdir: setting.path(),
  log_info: setting.boolean({ default: false, dynamic: true }),
  log_debug: setting.boolean({ default: false, dynamic: true }),
  substitute_variables: setting.boolean({ default: false }),
  persist_runtime_changes: setting.boolean({ default: true }),
  load_persisted_configs: setting.boolean({ default: true }),
  admin_enabled: setting.boolean({ default: true }),
  admin_host: setting.string({ default: '127.0.0.1' }),
  admin_port: setting.integer({ default: 8989, max: 65535 }),
  admin_auth: setting.boolean({ default: true }),
  admin_gui: setting.boolean({ default: true }),
  admin_log_auth_failures: setting.boolean({ default: true, dynamic: true }),
  admin_ssl_key: setting.path(),
  admin_ssl_cert: setting.path(),
  admin_ssl_ca: setting.path({ aliases: ['admin_ssl_ca_cert'] }),
  admin_ssl_version: tlsVersions(),
  ...setting.each(
    'admin_readwrite_hosts admin_readonly_hosts',
    setting.refused('logins cannot be limited by host. Use admin_host or a firewall', '%'),
  ),
  ...setting.each(
    'admin_pam_readwrite_service admin_pam_readonly_service admin_oidc_url admin_verify_url',
    setting.refused('the REST API has only its own users'),
  ),
  admin_audit: setting.refused('there is no audit file. The ordinary log has each change with its user', 'false'),
  key_manager: setting.refused('Tailrace does not encrypt stored data. Use an encrypted file system', 'none'),
  local_address: setting.refused('the system chooses the address that connections come from'),
  max_auth_errors_until_block: setting.ignored('hosts are not blocked after failed logins', '0'),
  passive: setting.ignored('Tailrace never changes the servers', 'true', 'false'),
  sql_mode: setting.ignored(undefined, 'default'),
  ...setting.each(
    `core_file auto_tune threads threads_max thread_stack_size rebalance_period rebalance_threshold rebalance_window
     skip_name_resolve auth_connect_timeout auth_read_timeout auth_write_timeout query_retries query_retry_timeout
     ms_timestamp syslog maxlog log_warning log_notice log_warn_super_user log_augmentation log_throttling log_to_shm
     libdir sharedir cachedir piddir execdir connector_plugindir persistdir module_configdir language query_classifier
     query_classifier_cache_size query_classifier_args users_refresh_time users_refresh_interval retain_last_statements
     dump_last_statements session_trace session_trace_match writeq_high_water writeq_low_water debug admin_secure_gui
     admin_jwt_algorithm admin_jwt_key admin_jwt_max_age admin_jwt_issuer admin_audit_file admin_audit_exclude_methods
     config_sync_cluster config_sync_user config_sync_password config_sync_db config_sync_interval config_sync_timeout
     skip_permission_checks non_blocking_polls poll_sleep event.authentication_failure.facility
     event.authentication_failure.level`,
    setting.ignored(),
  ),
};

export type GlobalSettings = setting.SettingsOf<typeof GLOBAL_SETTINGS>;
