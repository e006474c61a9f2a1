import type { StateChanges, StateJournal } from '../../base/journal.js';
import type { Producer } from '../client/producer.js';

/** Where a sink keeps its position and schema history. */
export interface StateStore {
  /** For the rows too, so that they can share a transaction with the state. */
  readonly producer: Producer;
  load(): Map<string, string>;
  /** Stores all of the changes or none, and commits the producer's transaction. */
  save(changes: StateChanges): Promise<void>;
  /** For a store that others can reach. Throws if this instance may no longer write. */
  audit?(): Promise<void>;
}

export function localStore(journal: StateJournal, producer: Producer): StateStore {
  return { producer, load: () => new Map(journal.state), save: (changes) => journal.write(changes) };
}

/** The sink's own keys. All others are the capture's. */
export const StateKey = {
  /** Where the first run began. It tells a topic of ours from one that MaxScale filled. */
  start: 'kafka/start',
  /** `GTID:N` while the topics hold that transaction only through its record N. */
  partial: 'kafka/partial',
  /** Where a table's latest schema message went. */
  placement: (database: string, table: string): string => `kafka/placement/${JSON.stringify([database, table])}`,
};

export function captureState(state: ReadonlyMap<string, string>): Map<string, string> {
  return new Map([...state].filter(([key]) => !key.startsWith('kafka/')));
}
