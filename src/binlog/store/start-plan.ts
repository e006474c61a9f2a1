// Where the next connection to a primary starts.
import { messageOf } from '../../base/errors.js';
import type { Logger } from '../../base/log.js';
import { connect, describeEndpoint, selectRows, type Login, type Row } from '../../mysql/connect.js';
import { quoteString } from '../../sql/quote.js';
import type { Coordinates } from '../control-events.js';
import { MAGIC } from '../event.js';
import { GtidPosition } from '../gtid.js';
import { PositionUnavailableError, SourceUnavailableError, type StartPoint } from '../source.js';
import type { BinlogStore } from './store.js';

export interface StartPlan {
  start: StartPoint | Coordinates;
  /** Set if that is not where the store ends. */
  jumpTo?: GtidPosition;
}

export interface PrimaryFacts {
  serverId: number;
  version: string;
  /** Its variables that tell a decoder what the log holds. */
  logSettings: Row;
  /** Its clock less ours, in seconds. */
  clockOffset: number;
  /** The GTID position at the coordinates asked about, if it has them. */
  positionThere?: GtidPosition;
}

const LOG_SETTINGS = "'binlog_format', 'binlog_row_image', 'binlog_row_metadata', 'lower_case_table_names'";
// To tell a position, the primary reads its file up to there.
const SCAN_ALLOWANCE = 6;

/** The coordinates, if any, that `planStart` needs the primary's opinion on. */
export function coordinatesToCheck({ requestedStart, newest }: BinlogStore): Coordinates | undefined {
  if (requestedStart !== undefined) return 'file' in requestedStart ? requestedStart : undefined;
  if (newest === undefined || newest.isDdlOnly || newest.size >= 2 ** 32) return undefined;
  return { file: newest.sourceName, offset: newest.size };
}

export async function askPrimary(
  login: Login,
  at: Coordinates | undefined,
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<PrimaryFacts> {
  try {
    const connection = await connect(login, timeoutMs, signal);
    const ask = async (): Promise<PrimaryFacts> => {
      const fields = '@@server_id id, VERSION() version, UNIX_TIMESTAMP() now';
      const [{ id, version, now }] = await selectRows(connection, `SELECT ${fields}`, timeoutMs);
      const variables = await selectRows(
        connection,
        `SHOW GLOBAL VARIABLES WHERE Variable_name IN (${LOG_SETTINGS})`,
        timeoutMs,
      );
      const logSettings = Object.fromEntries(variables.map((row) => [row.Variable_name ?? '', row.Value]));
      const clockOffset = Number(now) - Math.floor(Date.now() / 1000);
      const facts = { serverId: Number(id), version: version ?? '', logSettings, clockOffset };
      if (at === undefined) return facts;
      const sql = `SELECT BINLOG_GTID_POS(${quoteString(at.file)}, ${at.offset}) position`;
      const [{ position }] = await selectRows(connection, sql, SCAN_ALLOWANCE * timeoutMs);
      return { ...facts, positionThere: position === null ? undefined : GtidPosition.parse(position) };
    };
    const facts = await ask().catch((error: unknown) => {
      connection.destroy();
      throw error;
    });
    await connection.end();
    return facts;
  } catch (cause) {
    throw new SourceUnavailableError(`Cannot replicate from ${describeEndpoint(login)}: ${messageOf(cause)}`, {
      cause,
    });
  }
}

/**
 * File and offset are used where the primary confirms that they mean the stored GTID position: the copy then stays
 * whole. Otherwise, as with a new primary, the GTID position decides.
 */
export function planStart(store: BinlogStore, { positionThere }: PrimaryFacts, log: Logger): StartPlan {
  const { requestedStart: requested, newest, state } = store;
  const reached = new GtidPosition(state.position);
  const isReached = (position?: GtidPosition): boolean => !!newest && position?.toString() === reached.toString();
  if (requested === undefined) {
    if (newest === undefined) return { start: 'oldest' };
    return { start: (isReached(positionThere) && coordinatesToCheck(store)) || reached };
  }
  if ('gtid' in requested) {
    const position = GtidPosition.parse(requested.gtid);
    if (!isReached(position)) return { start: position.size > 0 ? position : 'oldest', jumpTo: position };
  } else if (positionThere === undefined) {
    throw new PositionUnavailableError(`The primary has no event at offset ${requested.offset} of ${requested.file}`);
  } else if (newest === undefined || ![...positionThere].every((gtid) => state.covers(gtid))) {
    // By GTID, the primary also sends the head of the file.
    return { start: requested.offset === MAGIC.length ? requested : positionThere, jumpTo: positionThere };
  } else if (!isReached(positionThere)) {
    log.warn(
      `The stored log is past ${requested.file}:${requested.offset}, so it goes on from '${reached.toString()}'`,
    );
  }
  store.requestedStart = undefined;
  return { start: reached };
}
