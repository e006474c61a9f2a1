import * as setting from '../config/settings.js';

const NO_PROMOTION = 'Tailrace does not promote servers yet. It follows a primary that you or another tool promote';

export const MONITOR_SETTINGS = {
  module: setting.oneOf(['mariadbmon'], { required: true, synonyms: { mysqlmon: 'mariadbmon' } }),
  servers: setting.references(['server'], { default: '', dynamic: true }),
  user: setting.string({ required: true, dynamic: true }),
  password: setting.password({ required: true, aliases: ['passwd'], dynamic: true }),
  monitor_interval: setting.duration({ default: '2s', bareUnit: 'ms', min: 100, max: 86_400_000, dynamic: true }),
  backend_connect_timeout: setting.duration({ default: '3s', min: 100, max: 86_400_000, dynamic: true }),
  backend_read_timeout: setting.duration({ default: '3s', min: 100, max: 86_400_000, dynamic: true }),
  backend_connect_attempts: setting.integer({ default: 1, min: 1, max: 100, dynamic: true }),
  failcount: setting.integer({ default: 5, dynamic: true }),
  assume_unique_hostnames: setting.boolean({ default: true, dynamic: true }),
  master_conditions: setting.someOf(
    ['none', 'connecting_slave', 'connected_slave', 'running_slave', 'primary_monitor_master', 'disk_space_ok'],
    { default: 'primary_monitor_master', dynamic: true },
  ),
  slave_conditions: setting.someOf(
    ['none', 'linked_master', 'running_master', 'writable_master', 'primary_monitor_master', 'disk_space_ok'],
    { default: 'none', dynamic: true },
  ),
  cooperative_monitoring_locks: setting.oneOf(['none', 'majority_of_all', 'majority_of_running'], {
    default: 'none',
    dynamic: true,
  }),
  ...setting.each(
    'auto_failover enforce_simple_topology switchover_on_low_disk_space',
    setting.refused(NO_PROMOTION, 'false'),
  ),
  ...setting.each(
    'enforce_read_only_slaves enforce_read_only_servers',
    setting.refused('Tailrace never changes the servers. Set read_only on them yourself', 'false'),
  ),
  ...setting.each(
    `auto_rejoin enforce_writable_master replication_user replication_password replication_master_ssl
     replication_custom_options failover_timeout switchover_timeout verify_master_failure master_failure_timeout
     servers_no_promotion promotion_sql_file demotion_sql_file handle_events ssh_user ssh_keyfile ssh_check_host_key
     ssh_timeout ssh_port rebuild_port mariabackup_use_memory mariabackup_parallel backup_storage_address
     backup_storage_path cs_admin_port cs_admin_api_key cs_admin_base_path`,
    setting.ignored('Tailrace never changes the servers', 'false'),
  ),
  ...setting.each(
    'script script_timeout events script_max_replication_lag',
    setting.ignored('Tailrace runs no scripts. Alert on its metrics'),
  ),
  ...setting.each(
    `backend_write_timeout disk_space_threshold disk_space_check_interval maintenance_on_low_disk_space journal_max_age
     detect_replication_lag detect_stale_master detect_stale_slave detect_standalone_master ignore_external_masters`,
    setting.ignored(),
  ),
};

export type MonitorSettings = setting.SettingsOf<typeof MONITOR_SETTINGS>;
