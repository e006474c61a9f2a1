import type { LayoutOptions } from '../avro/stream-schema.js';
import type { Logger } from '../base/log.js';
import type { EventSource, StartPoint } from '../binlog/source.js';
import type { Login } from '../mysql/connect.js';
import type { TableName } from '../schema/table.js';
import type { SuppliedDefinition } from './definitions/supplied.js';
import type { PlanOptions } from './rows/column-plan.js';

/** What a capture reads from until the next reconnection. */
export interface Upstream {
  /** For status and logs. */
  readonly name: string;
  readonly source: EventSource;
  /** The server that wrote the log, for the definitions of tables that are older than it. */
  readonly server?: () => Login | undefined;
  /** The source is that server's own dump, whose files and offsets snapshots can go by. */
  readonly isDirect?: boolean;
  /** Aborts when the capture should connect again, or stop. */
  readonly signal: AbortSignal;
}

export interface CaptureOptions extends LayoutOptions, PlanOptions {
  readonly log: Logger;
  /** What the last run saved. */
  readonly state: ReadonlyMap<string, string>;
  /** Where to begin if the state has no position. */
  readonly start: StartPoint | 'newest';
  /** Wait for more at the end of the log. */
  readonly follow: boolean;
  /** Called for each connection. Undefined ends the run. */
  readonly connect: (signal: AbortSignal) => Promise<Upstream | undefined>;
  readonly isCaptured: (table: TableName) => boolean;
  readonly onGap: 'stop' | 'skip';
  /** Read each table whose stream does not hold all its rows. */
  readonly takesSnapshots: boolean;
  /** By default the server's, or 0 where there is none to ask. */
  readonly lowerCaseTableNames?: 0 | 1 | 2;
  readonly supplied?: (table: TableName) => SuppliedDefinition | undefined;
}

/** Selects tables by `database.table`. The `mysql` schema, which holds accounts, needs a `match` that selects it. */
export function tableSelector(match?: RegExp, exclude?: RegExp): (table: TableName) => boolean {
  return ({ database, name }) => {
    const text = `${database}.${name}`;
    return (match?.test(text) ?? database !== 'mysql') && exclude?.test(text) !== true;
  };
}
