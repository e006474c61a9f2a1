import type { Cell, ResultSet } from '../../mysql/replies.js';
import type { ServerContext } from './server-context.js';

const yesOrNo = (flag: boolean): string => (flag ? 'Yes' : 'No');

/** SHOW SLAVE STATUS, or SHOW ALL SLAVES STATUS, with the columns of MariaDB 10.11 in its order. */
export function slaveStatus({ store, replication }: ServerContext, isAll: boolean): ResultSet {
  const { upstream, isRunning, options } = replication;
  const { failure, isStreaming } = upstream;
  const { requestedStart: requested, newest } = store;
  const { file, offset } =
    requested && 'file' in requested ? requested : { file: newest?.sourceName ?? '', offset: newest?.size ?? 4 };
  const position = requested && 'gtid' in requested ? requested.gtid : store.state.position.toString();
  const sqlState = isRunning ? 'Slave has read all relay log; waiting for more updates' : '';
  const ioState = isStreaming ? 'Waiting for master to send event' : isRunning ? 'Connecting to master' : '';
  const empty = (names: string): Record<string, Cell> => Object.fromEntries(names.split(' ').map((name) => [name, '']));
  const row: Record<string, Cell | undefined> = {
    ...(isAll && { Connection_name: '', Slave_SQL_State: sqlState }),
    Slave_IO_State: ioState,
    Master_Host: options?.host,
    Master_User: options?.user,
    Master_Port: options?.port,
    Connect_Retry: options?.connectRetry,
    Master_Log_File: file,
    Read_Master_Log_Pos: offset,
    Relay_Log_File: newest?.name ?? '',
    Relay_Log_Pos: newest?.size ?? 4,
    Relay_Master_Log_File: file,
    Slave_IO_Running: isRunning && !isStreaming ? 'Connecting' : yesOrNo(isRunning),
    Slave_SQL_Running: yesOrNo(isRunning),
    ...empty('Replicate_Do_DB Replicate_Ignore_DB Replicate_Do_Table Replicate_Ignore_Table'),
    ...empty('Replicate_Wild_Do_Table Replicate_Wild_Ignore_Table'),
    Last_Errno: 0,
    Last_Error: '',
    Skip_Counter: 0,
    Exec_Master_Log_Pos: offset,
    Relay_Log_Space: store.files.reduce((sum, { size }) => sum + size, 0),
    Until_Condition: 'None',
    Until_Log_File: '',
    Until_Log_Pos: 0,
    Master_SSL_Allowed: yesOrNo(options?.ssl === true),
    Master_SSL_CA_File: options?.sslCa,
    Master_SSL_CA_Path: options?.sslCaPath,
    Master_SSL_Cert: options?.sslCert,
    Master_SSL_Cipher: options?.sslCipher,
    Master_SSL_Key: options?.sslKey,
    Seconds_Behind_Master: upstream.lagSeconds,
    Master_SSL_Verify_Server_Cert: yesOrNo(options?.sslVerifyServerCert === true),
    Last_IO_Errno: failure?.code ?? 0,
    Last_IO_Error: failure?.message ?? '',
    Last_SQL_Errno: 0,
    ...empty('Last_SQL_Error Replicate_Ignore_Server_Ids'),
    Master_Server_Id: upstream.primary?.serverId ?? 0,
    Master_SSL_Crl: options?.sslCrl,
    Master_SSL_Crlpath: '',
    Using_Gtid: options?.usesGtid ? 'Slave_Pos' : 'No',
    Gtid_IO_Pos: position,
    ...empty('Replicate_Do_Domain_Ids Replicate_Ignore_Domain_Ids'),
    Parallel_Mode: 'none',
    SQL_Delay: 0,
    SQL_Remaining_Delay: null,
    Slave_SQL_Running_State: sqlState,
    // These count transactions that a replica has applied, and this server applies none.
    Slave_DDL_Groups: 0,
    Slave_Non_Transactional_Groups: 0,
    Slave_Transactional_Groups: 0,
    Replicate_Rewrite_DB: '',
    ...(isAll && {
      Retried_transactions: 0,
      Max_relay_log_size: 0,
      Executed_log_entries: 0,
      Slave_received_heartbeats: upstream.heartbeats,
      Slave_heartbeat_period: upstream.heartbeatSeconds.toFixed(3),
      Gtid_Slave_Pos: position,
    }),
  };
  return { columns: Object.keys(row), rows: options ? [Object.values(row).map((cell) => cell ?? null)] : [] };
}
