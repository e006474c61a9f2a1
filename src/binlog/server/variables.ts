// The system variables that replicas, tools and connectors ask for.
import { hostname } from 'node:os';
import type { Cell } from '../../mysql/replies.js';
import { formatGtidList } from '../store/gtid-state.js';
import type { ServerContext } from './server-context.js';

/** Booleans are 1 and 0 to SELECT, but ON and OFF to SHOW. */
export type Value = Cell | boolean;

/** Those that a session may set. Connectors set them as they log in. Only `skip_replication` has an effect. */
export const SESSION_DEFAULTS: Readonly<Record<string, Value>> = {
  auto_increment_increment: 1,
  autocommit: true,
  character_set_client: 'utf8mb4',
  character_set_connection: 'utf8mb4',
  character_set_results: 'utf8mb4',
  character_set_server: 'utf8mb4',
  collation_connection: 'utf8mb4_general_ci',
  collation_server: 'utf8mb4_general_ci',
  gtid_domain_id: 0,
  interactive_timeout: 28_800,
  max_statement_time: 0,
  net_read_timeout: 30,
  net_write_timeout: 60,
  query_cache_type: 'OFF',
  session_track_schema: false,
  session_track_system_variables: '',
  skip_replication: false,
  sql_mode: '',
  sql_select_limit: 18446744073709551615n,
  time_zone: 'SYSTEM',
  transaction_isolation: 'REPEATABLE-READ',
  tx_isolation: 'REPEATABLE-READ',
  tx_read_only: false,
  wait_timeout: 28_800,
};

export const MAX_COMMAND_SIZE = 1 << 20;

export function globalVariables(server: ServerContext): Map<string, Value> {
  const { store, serverId } = server;
  const { version, isSemiSync } = server.current();
  const position = store.state.position.toString();
  const requested = store.requestedStart && 'gtid' in store.requestedStart ? store.requestedStart.gtid : position;
  return new Map<string, Value>(
    Object.entries({
      ...SESSION_DEFAULTS,
      binlog_checksum: store.hasChecksum ? 'CRC32' : 'NONE',
      gtid_binlog_pos: position,
      gtid_binlog_state: formatGtidList(store.state.toList()),
      gtid_current_pos: position,
      gtid_slave_pos: requested,
      gtid_strict_mode: false,
      hostname: hostname(),
      init_connect: '',
      license: 'MIT',
      log_bin: true,
      log_slave_updates: true,
      lower_case_table_names: 0,
      max_allowed_packet: MAX_COMMAND_SIZE,
      net_buffer_length: 16_384,
      performance_schema: false,
      query_cache_size: 0,
      read_only: true,
      rpl_semi_sync_master_enabled: false,
      rpl_semi_sync_slave_enabled: isSemiSync,
      server_id: serverId,
      system_time_zone: 'UTC',
      version,
      version_comment: 'Tailrace binlog server',
      ...server.replication.upstream.primary?.logSettings,
    }),
  );
}
