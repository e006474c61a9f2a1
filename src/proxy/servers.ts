// Rules for choosing a server that both routers follow.
import type { Server } from '../cluster/server.js';
import { ServerError, SqlError } from '../mysql/protocol.js';

/** A limit of 0 is none. A replica whose lag is unknown, as when replication has stopped, is past any other. */
export function isWithinLag(server: Server, limitMs: number): boolean {
  return limitMs === 0 || !server.isSlave || (server.seen.lagSeconds ?? Infinity) * 1000 < limitMs;
}

/** Says what was needed, and what each server is instead. */
export function describeLack(wanted: string, servers: readonly Server[]): string {
  const states = servers.map(({ name, state }) => `${name}: ${state}`).join('; ');
  const advice = servers.some(({ monitor }) => monitor !== undefined) ? '' : ' Servers get their roles from a monitor.';
  return `There is no ${wanted} to connect to (${states || 'the service has no servers'}).${advice}`;
}

/** Whether a failed login is the server's verdict on this client, which another server would repeat. */
export function isRefusal(error: unknown): error is SqlError {
  const transient = [ServerError.TOO_MANY_CONNECTIONS[0], ServerError.CONNECTION_KILLED[0], 1053, 1129];
  return error instanceof SqlError && !transient.includes(error.kind[0]);
}
