// A quick pass over part of a log, beside the stream that delivers it.
import { isUnfinishedAlter, parseGtidEvent, parseServerVersion, type Coordinates } from '../binlog/control-events.js';
import { CoordinateTracker } from '../binlog/coordinates.js';
import { EventFlag, eventFlags, eventServerId, EventType, eventType, HEADER_LENGTH } from '../binlog/event.js';
import type { Gtid } from '../binlog/gtid.js';
import { parseQuery } from '../binlog/query-event.js';
import type { EventStream } from '../binlog/source.js';
import { parseMappedName } from '../binlog/table-map.js';
import type { Statement } from '../schema/catalog.js';
import type { TableName } from '../schema/table.js';

export interface LogVisitor {
  group?(gtid: Gtid): void;
  /** Its text is valid only during the call. */
  statement?(statement: Statement): void;
  rowsOf?(table: TableName): void;
}

export function parseStatement(
  bytes: Buffer,
  view: DataView,
  start: number,
  end: number,
  serverVersion: number,
): Statement {
  const query = parseQuery(bytes, start, end);
  const session = `${eventServerId(view, start)}-${view.getUint32(start + HEADER_LENGTH, true)}`;
  const isThreadSpecific = (eventFlags(view, start) & EventFlag.threadSpecific) !== 0;
  return { ...query, serverVersion, session, isThreadSpecific };
}

/** Reads a stream to its end, closes it, and returns where that was. */
export async function scanLog(stream: EventStream, visitor: LogVisitor): Promise<Coordinates> {
  const coordinates = new CoordinateTracker();
  let serverVersion = 0;
  let isVoid = false;
  try {
    for (let batch = await stream.next(); batch !== undefined; batch = await stream.next()) {
      const { bytes, view, starts, ends, count } = batch;
      for (let index = 0; index < count; index++) {
        const [start, end] = [starts[index], ends[index]];
        const type = eventType(view, start);
        coordinates.pass(bytes, view, start, end);
        if (type === EventType.gtid) {
          visitor.group?.(parseGtidEvent(view, start, end));
          isVoid = isUnfinishedAlter(bytes, view, start, end);
        } else if (type === EventType.tableMap) visitor.rowsOf?.(parseMappedName(bytes, start, end));
        else if (type === EventType.formatDescription) serverVersion = parseServerVersion(bytes, start, end);
        else if (!isVoid && (type === EventType.query || type === EventType.queryCompressed))
          visitor.statement?.(parseStatement(bytes, view, start, end, serverVersion));
      }
    }
  } finally {
    stream.close();
  }
  return { file: coordinates.file, offset: coordinates.offset };
}
