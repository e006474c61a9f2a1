import { ByteReader } from '../../base/byte-reader.js';
import type { Cell } from '../../mysql/replies.js';
import type { Coordinates } from '../control-events.js';
import { GtidPosition } from '../gtid.js';
import type { GtidRequest } from '../store/gtid-gate.js';

/** COM_BINLOG_DUMP, with what the reader has said in user variables before. */
export interface DumpRequest {
  coordinates: Coordinates;
  /** Takes the place of `coordinates`. */
  gtids?: GtidRequest;
  serverId: number;
  follows: boolean;
  sendsAnnotations: boolean;
  /** 0 for none. */
  heartbeatMs: number;
  /** Undefined from a reader that knows nothing of checksums. */
  expectsChecksum?: boolean;
  knowsGtids: boolean;
  isSemiSync: boolean;
}

/** COM_REGISTER_SLAVE. */
export interface Registration {
  serverId: number;
  host: string;
  port: number;
}

const NON_BLOCKING = 1;
const SEND_ANNOTATIONS = 2;
const GTID_CAPABILITY = 4;
const MIN_HEARTBEAT_MS = 10;

export function parseDumpRequest(payload: Buffer, variables: ReadonlyMap<string, Cell>): DumpRequest {
  const reader = new ByteReader(payload, 1);
  const [offset, flags, serverId] = [reader.uint(4), reader.uint(2), reader.uint(4)];
  const text = (name: string): string | undefined => variables.get(name)?.toString();
  const number = (name: string): number => Number(text(name)) || 0;
  const [state, until, checksum] = ['slave_connect_state', 'slave_until_gtid', 'master_binlog_checksum'].map(text);
  const heartbeatMs = number('master_heartbeat_period') / 1e6;
  return {
    coordinates: { file: reader.rest().toString().split('\0')[0], offset },
    gtids:
      state === undefined
        ? undefined
        : {
            position: GtidPosition.parse(state),
            isStrict: number('slave_gtid_strict_mode') !== 0,
            mayBeAhead: number('slave_gtid_ignore_duplicates') !== 0,
            until: until === undefined ? undefined : GtidPosition.parse(until),
          },
    serverId,
    follows: !(flags & NON_BLOCKING) && serverId !== 0,
    sendsAnnotations: (flags & SEND_ANNOTATIONS) !== 0,
    heartbeatMs: heartbeatMs > 0 ? Math.max(heartbeatMs, MIN_HEARTBEAT_MS) : 0,
    expectsChecksum: checksum === undefined ? undefined : checksum.toUpperCase() === 'CRC32',
    knowsGtids: number('mariadb_slave_capability') >= GTID_CAPABILITY,
    isSemiSync: number('rpl_semi_sync_slave') !== 0,
  };
}

export function parseRegistration(payload: Buffer): Registration {
  const reader = new ByteReader(payload, 1);
  const serverId = reader.uint(4);
  const [host] = ['host', 'user', 'password'].map(() => reader.take(reader.uint(1)).toString());
  return { serverId, host, port: reader.uint(2) };
}
