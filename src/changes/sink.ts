// What a Capture asks of the place that its records go to.
import type { StreamSchema } from '../avro/stream-schema.js';
import type { ByteWriter } from '../base/byte-writer.js';
import type { StateChanges } from '../base/journal.js';
import type { Gtid } from '../binlog/gtid.js';

/** Where the records of one table version go. */
export interface RecordTarget {
  /** The capture appends each Avro record here, and then calls `added`. An update's two come back to back. */
  readonly records: ByteWriter;
  added(): void;
}

export interface Commit {
  readonly gtid: Gtid;
  /** The records are a snapshot's, not the log's. They carry the GTID of the last transaction before them. */
  readonly isSnapshot: boolean;
  /**
   * False for what a second reading of the log would not give again in the same place: snapshot chunks, rotations,
   * and versions of tables that were found on the server. A durable flush follows such a commit at once.
   */
  readonly isRepeatable: boolean;
}

/**
 * A transaction is any number of `announce`, `target`, `mark` and `rollbackTo`, ended by `commit` or `rollback`.
 * One that calls none of the first three is not ended either: it only moves the position. Calls never overlap.
 */
export interface ChangeSink {
  /** A new version of a table's stream begins here. */
  announce(schema: StreamSchema): void;
  /**
   * Called before each run of records, for the table's latest version, which an earlier run of the service may have
   * announced. A version is the same object throughout a run. The target is used until the next call to the sink.
   */
  target(schema: StreamSchema, isSnapshot: boolean): RecordTarget;
  /** A savepoint. There may be millions in a transaction. */
  mark(): number;
  /** Undoes all since the mark, which stays valid. */
  rollbackTo(mark: number): void;
  rollback(): void;
  /** If it throws, the transaction is not committed and `rollback` follows. */
  commit(commit: Commit): Promise<void> | undefined;
  /**
   * Called after each batch of events, also inside a transaction, and at least about every second while the source
   * is reachable. Reading waits for it, which is how a sink pushes back. With `durable`, all that is committed must
   * be stored with its state before it resolves; the last call of a run has it, unless the sink itself has failed.
   */
  flush(durable: boolean): Promise<void>;
}

/** What a sink may ask of its Capture. */
export interface CaptureControl {
  /**
   * How the capture's state has changed since the last call, through the last commit that has returned. Call it from
   * `flush`, store it atomically with or after those records, and give the accumulated state to the next run.
   */
  takeStateChanges(): StateChanges;
  /** Says that these changes are durable, so that the source may purge what lies before them. */
  stateSaved(changes: StateChanges): void;
  /** A change of the open transaction cannot be delivered. Throws under `on_gap=stop`; else logs and counts. */
  reportGap(table: { database: string; table: string }, cause: string, wayOut: string): void;
}
