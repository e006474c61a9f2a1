import * as setting from '../../config/settings.js';
import { PROXY_SETTINGS } from '../settings.js';

const dynamic = true;

export const SPLIT_SETTINGS = {
  ...PROXY_SETTINGS,
  slave_selection_criteria: setting.oneOf(
    [
      'least_current_operations',
      'adaptive_routing',
      'least_behind_master',
      'least_router_connections',
      'least_global_connections',
    ],
    { default: 'least_current_operations', dynamic },
  ),
  max_slave_connections: setting.integer({ default: 255, dynamic }),
  slave_connections: setting.integer({ default: 255, dynamic }),
  lazy_connect: setting.boolean({ default: false, dynamic }),
  master_accept_reads: setting.boolean({ default: false, dynamic }),
  use_sql_variables_in: setting.oneOf(['all', 'master'], { default: 'all', dynamic }),
  strict_multi_stmt: setting.boolean({ default: false, dynamic }),
  strict_sp_calls: setting.boolean({ default: false, dynamic }),
  strict_tmp_tables: setting.boolean({ default: true, dynamic }),
  max_sescmd_history: setting.integer({ default: 50, dynamic }),
  prune_sescmd_history: setting.boolean({ default: false, dynamic }),
  disable_sescmd_history: setting.boolean({ default: false, dynamic }),
  retry_failed_reads: setting.boolean({ default: true, dynamic }),
  master_reconnection: setting.boolean({ default: true, dynamic }),
  master_failure_mode: setting.oneOf(['fail_instantly', 'fail_on_write', 'error_on_write'], {
    default: 'fail_on_write',
    dynamic,
  }),
  delayed_retry: setting.boolean({ default: false, dynamic }),
  delayed_retry_timeout: setting.duration({ default: '10s', dynamic }),
  causal_reads: setting.oneOf(['none', 'local', 'global', 'universal', 'fast', 'fast_global', 'fast_universal'], {
    default: 'none',
    synonyms: {
      false: 'none',
      off: 'none',
      no: 'none',
      0: 'none',
      true: 'local',
      on: 'local',
      yes: 'local',
      1: 'local',
    },
    dynamic,
  }),
  causal_reads_timeout: setting.duration({ default: '10s', dynamic }),
  transaction_replay: setting.boolean({ default: false, dynamic }),
  transaction_replay_max_size: setting.size({ default: '1Mi', dynamic }),
  transaction_replay_timeout: setting.duration({ default: '30s', dynamic }),
  transaction_replay_attempts: setting.integer({ default: 5, min: 1, dynamic }),
  transaction_replay_checksum: setting.oneOf(['full', 'result_only', 'no_insert_id'], { default: 'full', dynamic }),
  transaction_replay_retry_on_deadlock: setting.boolean({ default: false, dynamic }),
  transaction_replay_retry_on_mismatch: setting.boolean({ default: false, dynamic }),
  transaction_replay_safe_commit: setting.refused('replaying a COMMIT that was sent could repeat its writes', 'true'),
  optimistic_trx: setting.ignored('read-write transactions always start on the primary', 'false'),
  reuse_prepared_statements: setting.ignored('each statement is prepared anew', 'false'),
};

export type SplitSettings = setting.SettingsOf<typeof SPLIT_SETTINGS>;

/** The settings for a session that starts now, with what `transaction_replay` implies. */
export function sessionSettings(settings: SplitSettings): SplitSettings {
  if (!settings.transaction_replay) return { ...settings };
  return {
    ...settings,
    delayed_retry: true,
    delayed_retry_timeout: Math.max(settings.delayed_retry_timeout, settings.transaction_replay_timeout),
    master_reconnection: true,
    master_failure_mode: 'fail_on_write',
  };
}
