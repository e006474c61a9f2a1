import type { Login } from '../../mysql/connect.js';
import type { EventSource } from '../source.js';

/** What a service that `source=` names offers to the services that read from it. */
export interface LogProvider {
  /** `consumer` is the reading service's name. `'oldest'` starts at `firstFile`, or the next one of its stem. */
  eventSource(consumer: string, firstFile?: string): EventSource;
  /** The primary that the log comes from, once one is set. */
  primaryLogin(): Login | undefined;
}

export function isLogProvider(service: object | undefined): service is LogProvider {
  return service !== undefined && 'eventSource' in service && 'primaryLogin' in service;
}
