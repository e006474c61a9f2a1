/** What routing needs to know about a statement. */
export interface Traits {
  readonly kind: Kind;
  /** User variables, in lower case. */
  readonly readsVariables: readonly string[];
  readonly assignsVariables: readonly string[];
  /** Present when running the same text on another connection gives that connection the same state. */
  readonly repeatable?: Repeatable;
  /** What it leaves behind in the connection, other than user variables. */
  readonly effects: readonly Effect[];
  /** The name in `EXECUTE name`. */
  readonly executes?: string;
  readonly kill?: KillOrder;
}

export type Kind =
  /** Any server can answer it. */
  | 'read'
  /** Asks about the statement before it, such as SHOW WARNINGS. */
  | 'diagnostic'
  /** Uses no table, but something that lives in the primary's connection, such as a named lock. */
  | 'primary-read'
  /** May lock or change rows, and never commits an open transaction. */
  | 'write'
  | 'begin'
  | 'begin-read-only'
  | 'begin-read-write'
  | 'commit'
  | 'rollback'
  /** Changes only the connection's state, and never commits. */
  | 'state'
  /** Anything else. It may commit. */
  | 'other';

export interface Repeatable {
  /** A later statement with the same key overwrites all that this one did. */
  readonly key?: string;
  /** It changes how later statements are read: the database, charset, role or sql_mode. */
  readonly setsContext: boolean;
  /** Its outcome depends on that context, on any earlier state, or on nothing. */
  readonly needs: 'nothing' | 'context' | 'everything';
}

export type Effect =
  /** Changes system variables or the like: unless it is repeated, no other connection is equivalent. */
  | { type: 'settings' }
  | { type: 'use'; database: string }
  | { type: 'drop-database'; database: string }
  | { type: 'characteristics'; readOnly?: boolean; serializable?: boolean }
  | { type: 'next-transaction' }
  | { type: 'create-temporary' | 'drop-table'; table: TableName }
  | { type: 'rename-table'; table: TableName; to: TableName }
  | { type: 'lock-tables' | 'unlock-tables' | 'get-lock' | 'release-lock' | 'release-all-locks' }
  /** Runs statements that cannot be seen from here. */
  | { type: 'call' }
  | { type: 'multi-statement' }
  | { type: 'prepare'; name: string; inner: Traits }
  | { type: 'deallocate'; name: string };

/** In lower case. */
export interface TableName {
  readonly database?: string;
  readonly name: string;
}

export interface KillOrder {
  /** Such as `KILL HARD QUERY`. */
  readonly verb: string;
  readonly queryOnly: boolean;
  readonly target: { id: number } | { user: string };
}

/** The value of LAST_INSERT_ID() is tracked as a user variable with a name that none can have. */
export const LAST_INSERT_ID = 'LAST_INSERT_ID()';

export function plain(kind: Kind, ...effects: Effect[]): Traits {
  return { kind, readsVariables: [], assignsVariables: [], effects };
}

export const OTHER = plain('other');
export const OPAQUE = plain('other', { type: 'call' });
