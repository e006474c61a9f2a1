import { ByteReader } from '../base/byte-reader.js';
import { uncompress } from './compression.js';
import { bodyReader } from './control-events.js';
import { EventType, HeaderOffset } from './event.js';

/** A logged statement, with the session settings that decide how it reads. */
export interface QueryEvent {
  /** In the client's charset, and inflated if the event was compressed. */
  sql: Buffer;
  defaultDatabase: string;
  /** Where the database's name starts in the buffer. A NUL and the statement follow it. */
  databaseStart: number;
  /** Not 0 where the statement failed after it had changed something. */
  errorCode: number;
  sqlMode: bigint;
  clientCollation?: number;
  connectionCollation?: number;
  serverCollation?: number;
  explicitDefaultsForTimestamp?: boolean;
}

const EXPLICIT_DEFAULTS_FOR_TIMESTAMP = 1 << 24;
const LOAD_FIELDS_LENGTH = 13;

/** Parses a query event, a compressed one, or that of LOAD DATA. */
export function parseQuery(bytes: Buffer, start: number, end: number): QueryEvent {
  const type = bytes[start + HeaderOffset.type];
  const reader = bodyReader(bytes, start, end);
  reader.skip(8);
  const databaseLength = reader.uint(1);
  const errorCode = reader.uint(2);
  const settingsLength = reader.uint(2);
  if (type === EventType.executeLoadQuery) reader.skip(LOAD_FIELDS_LENGTH);
  const settings = reader.take(settingsLength);
  const databaseStart = reader.position;
  const defaultDatabase = reader.take(databaseLength).toString();
  reader.skip(1);
  const sql = type === EventType.queryCompressed ? uncompress(reader.rest()) : reader.rest();
  const query: QueryEvent = { sql, defaultDatabase, databaseStart, errorCode, sqlMode: 0n };
  readSettings(new ByteReader(settings, 0, settings.length, 'query event'), query);
  return query;
}

/** Settings have no lengths, so reading stops at the first other one. Those needed here are written first. */
function readSettings(reader: ByteReader, query: QueryEvent): void {
  while (reader.remaining > 0) {
    switch (reader.uint(1)) {
      case 0:
        query.explicitDefaultsForTimestamp = (reader.uint(4) & EXPLICIT_DEFAULTS_FOR_TIMESTAMP) !== 0;
        break;
      case 1:
        query.sqlMode = reader.uint64();
        break;
      case 3: // auto_increment
        reader.skip(4);
        break;
      case 4:
        query.clientCollation = reader.uint(2);
        query.connectionCollation = reader.uint(2);
        query.serverCollation = reader.uint(2);
        break;
      case 6: // catalog
        reader.skip(reader.uint(1));
        break;
      default:
        return;
    }
  }
}
