// What a filter module provides. It lies here because query filters and binlog filters both build on it.
import type { Logger } from '../base/log.js';
import type { Declarations, SettingsOf } from '../config/settings.js';
import type { Server } from './server.js';

export type FilterKind = 'binlog' | 'query';

export interface FilterContext<D extends Declarations = Declarations> {
  readonly name: string;
  /** Altering a dynamic setting changes this object in place. */
  readonly settings: SettingsOf<D>;
  readonly log: Logger;
  readonly datadir: string;
  server(name: string): Server | undefined;
  /** The router instance of a running service. Look it up at each use: a restart makes a new one. */
  service(name: string): object | undefined;
}

/** One `type=filter` section, shared by the services that list it. Each kind extends this with its own methods. */
export interface Filter {
  settingsChanged?(names: readonly string[]): void;
  /** Shown as `filter_diagnostics`. */
  diagnostics?(): Record<string, unknown>;
  /** Reopens log files, for `rotate logs`. */
  rotateLogs?(): void | Promise<void>;
  /** Called at shutdown, after the services have stopped. */
  close?(): void | Promise<void>;
}

export interface FilterModule<D extends Declarations = Declarations, F extends Filter = Filter> {
  readonly name: string;
  readonly description: string;
  readonly kind: FilterKind;
  readonly settings: D;
  /** Checks between settings, at load and before an alteration. Throws a UserError. */
  validate?(settings: SettingsOf<D>): void;
  create(context: FilterContext<D>): F;
}

/** A filter's file has the result as its default export. */
export function defineFilter<D extends Declarations, F extends Filter>(module: FilterModule<D, F>): FilterModule<D, F> {
  return module;
}

export type FilterRegistry = Readonly<Record<string, () => Promise<{ default: FilterModule }>>>;
