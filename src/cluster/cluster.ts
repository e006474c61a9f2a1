import type { Login } from '../mysql/connect.js';
import type { Server } from './server.js';

/** The right to replicate from one server, for as long as it stays the one to replicate from. */
export interface SourceLease {
  readonly server: Server;
  /** The server's endpoint with the service's account. */
  readonly login: Login;
  /** Aborts when another server becomes the primary, the locks are lost, or the caller's own signal aborts. */
  readonly signal: AbortSignal;
}

/** A service's view of its servers, from `servers=`, `targets=` or `cluster=`. */
export interface Cluster {
  /** The present list: servers can be linked and unlinked while running. */
  readonly servers: readonly Server[];
  /** The usable server in the state Master. */
  readonly primary: Server | undefined;
  /** False only while a monitor with `cooperative_monitoring_locks` does not hold them. */
  readonly holdsLocks: boolean;
  /** The server's endpoint with the service's `user` and `password`. */
  login(server: Server): Login;
  /**
   * Waits until there is a server to replicate from: the monitor's primary or, with no monitor, the one that the
   * servers themselves point to. With `cooperative` it also waits for the locks. Ask again for each reconnection;
   * that ends the earlier lease. Gives undefined once `signal` aborts.
   */
  acquireSource(signal: AbortSignal, options?: { cooperative?: boolean }): Promise<SourceLease | undefined>;
  /** Calls `listener` when the list, a server's state or the locks change. The result unsubscribes. */
  onChange(listener: () => void): () => void;
  /** Resolves at the next such change, or when the signal aborts. */
  changed(signal?: AbortSignal): Promise<void>;
  /** Asks the monitor to look now, as after a lost connection. */
  refresh(): void;
}
