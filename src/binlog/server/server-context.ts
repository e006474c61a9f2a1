import type { Logger } from '../../base/log.js';
import type { AccountDirectory } from '../../mysql/account-directory.js';
import type { BinlogFilter } from '../filter/binlog-filter.js';
import type { Replication } from '../store/replication.js';
import type { Retention } from '../store/retention.js';
import type { BinlogStore } from '../store/store.js';
import type { Session } from './session.js';

/** What the sessions of one binlog server share. */
export interface ServerContext {
  readonly store: BinlogStore;
  readonly replication: Replication;
  readonly retention: Retention;
  readonly accounts: AccountDirectory;
  readonly filters: readonly BinlogFilter[];
  /** Those that have logged in, by connection id. */
  readonly sessions: Map<number, Session>;
  readonly log: Logger;
  /** As readers are told it. */
  readonly serverId: number;
  /** How long a reader that is ahead of the store may wait for it. */
  readonly catchUpMs: number;
  /** Settings that can change. Times are in milliseconds, and 0 is no limit. */
  current(): { version: string; isSemiSync: boolean; idleMs: number; writeMs: number };
}
