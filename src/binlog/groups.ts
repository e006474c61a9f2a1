// The legal order of events. A file is
//
//   format description, GTID list, (group | binlog checkpoint | incident)*, (rotate | stop)?
//
// and a group, which is the unit that a GTID names, is one of
//
//   GTID with the standalone flag, context*, one statement
//   GTID, (context | statement | table map | rows)*, (XID | XA prepare | COMMIT | ROLLBACK)
//
// where context is an intvar, rand, user variable or annotation. A server that crashed leaves its last group
// unfinished. A sender adds heartbeats, and artificial rotate and GTID list events.
import { GroupFlag } from './control-events.js';
import { EventType, HeaderOffset } from './event.js';
import { parseQuery } from './query-event.js';

/** Whether an event is the last of a group whose GTID event had these flags. */
export function endsGroup(bytes: Buffer, start: number, end: number, flags: number): boolean {
  switch (bytes[start + HeaderOffset.type]) {
    case EventType.xid:
    case EventType.xaPrepare:
      return true;
    case EventType.query:
      return (flags & GroupFlag.standalone) !== 0 || groupEnding(bytes, start, end) !== undefined;
    case EventType.queryCompressed:
    case EventType.incident:
      return (flags & GroupFlag.standalone) !== 0;
    default:
      return false;
  }
}

/** Which of the two statements that end a group this query event holds, if either. */
export function groupEnding(bytes: Buffer, start: number, end: number): 'COMMIT' | 'ROLLBACK' | undefined {
  const { sql } = parseQuery(bytes, start, end);
  const text = sql.length <= 8 ? sql.toString('latin1') : '';
  return text === 'COMMIT' || text === 'ROLLBACK' ? text : undefined;
}
