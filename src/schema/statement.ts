import type { Table, TableName } from './table.js';

/** A query event, with the settings of the session that ran it. */
export interface Statement {
  readonly sql: Buffer;
  readonly defaultDatabase: string;
  readonly sqlMode: bigint;
  readonly clientCollation?: number;
  readonly connectionCollation?: number;
  readonly serverCollation?: number;
  /** Such as 101119. */
  readonly serverVersion: number;
  readonly explicitDefaultsForTimestamp?: boolean;
  /** Not 0 where the statement failed after it had changed something. */
  readonly errorCode?: number;
  /** Its group is a transaction, which shows that a CREATE TABLE is the server's own text for CREATE ... SELECT. */
  readonly inTransaction?: boolean;
  /** Bit 0x4 of the event's flags. On CREATE TABLE it shows the server's own text for a copy of a temporary table. */
  readonly isThreadSpecific?: boolean;
  /**
   * Names the connection, such as `<server id>-<thread id>`. A session in statement format logs DDL on its temporary
   * tables, which only this tells from DDL on a real table of the same name.
   */
  readonly session?: string;
}

export type TableEvent =
  | { kind: 'create'; table: Table }
  /** Columns or the primary key differ, or a column was replaced by another with the same definition. */
  | { kind: 'alter'; table: Table }
  /** `table` is absent if its definition is not known. */
  | { kind: 'rename'; from: TableName; to: TableName; table?: Table }
  /** Also for tables that are not known. */
  | { kind: 'truncate' | 'drop'; name: TableName }
  /** Comes after a `drop` for each of its known tables. */
  | { kind: 'drop-database'; database: string }
  /** Rows came or went, and the log has no row events for them. */
  | { kind: 'rows-moved'; name: TableName; cause: string }
  /** DDL on a table that is not known, or that could not be followed. Its definition is forgotten. */
  | { kind: 'unknown'; name: TableName; cause: string };

export type Outcome =
  | { kind: 'ddl'; events: TableEvent[] }
  /** A write in statement format. `tables` is absent where the text does not say which it changes. */
  | { kind: 'dml'; tables: TableName[] | undefined; events?: TableEvent[] }
  /** Accounts, routines, views, temporary tables and the like. It may hold secrets: never store it. */
  | { kind: 'other' };

/** The effect of a statement on a table cannot be worked out. The message never quotes a string of the statement. */
export class LostTrack extends Error {
  override name = 'LostTrack';
}
