// What a `router=` module provides, and what the runtime gives it.
import type { Socket } from 'node:net';
import type { Logger } from '../base/log.js';
import type { Cluster } from '../cluster/cluster.js';
import type { Filter, FilterKind } from '../cluster/filter-module.js';
import type { Declarations, SettingsOf } from '../config/settings.js';
import type { ListenerTls } from '../config/tls.js';
import type { CommonServiceSettings } from './service-settings.js';
import type { RouterStatus, SessionStatus, Streams } from './status.js';

export type Protocol = 'mariadb' | 'cdc';

/** A module's own declarations replace common ones of the same name. */
export type ServiceSettings<D extends Declarations> = Omit<CommonServiceSettings, keyof D> & SettingsOf<D>;

export interface RouterContext<D extends Declarations = Declarations> {
  readonly name: string;
  /** Altering a dynamic setting changes this object in place. */
  readonly settings: ServiceSettings<D>;
  readonly log: Logger;
  /** The process's data folder, locked and shared by all services. */
  readonly datadir: string;
  readonly cluster: Cluster;
  /** In the order of `filters=`, and all of the module's `filterKind`. */
  readonly filters: readonly Filter[];
  /**
   * The instance of a running service. One that a `reference` setting such as `source=` names is started before this
   * service and stopped after it, so its instance may be kept.
   */
  service(name: string): Router | undefined;
  /** Names of the services whose `source=` is this one, whether or not they are running. */
  dependents(): string[];
  /** Keeps other processes and services out of a folder until this instance has stopped. Creates the folder. */
  lockFolder(folder: string): Promise<void>;
  /**
   * Reports that the work has stopped on an error, whose message gives the way out. Listeners stay open, so clients
   * can read what is stored, until an operator starts the service again.
   */
  fail(error: unknown): void;
  /** Takes back `fail`, when the work goes on by other means than a restart. */
  recovered(): void;
}

/** A client that a listener has accepted. */
export interface Connection {
  /** Unique in the process: the session's number in the REST API. */
  readonly id: number;
  /** The listener's name. */
  readonly listener: string;
  readonly protocol: Protocol;
  readonly tls?: ListenerTls;
}

/** One line of `tailrace check`. */
export interface Finding {
  level: 'ok' | 'warning' | 'error';
  message: string;
  /** The statement or setting that mends it. */
  fix?: string;
}

/** One run of a service: started at most once, then stopped once. Starting the service again makes a new one. */
export interface Router {
  /** Opens local state and sets the work going. It must not wait for a server or a broker. */
  start(): Promise<void>;
  /** Makes everything durable. Also called after `start` has thrown. Sockets left open are then destroyed. */
  stop(): Promise<void>;
  /** The socket has `noDelay`, keep-alive and an error listener. */
  accept?(socket: Socket, connection: Connection): void;
  /** Turns away a client past `max_connections`. Without it the socket is just closed. */
  refuse?(socket: Socket, connection: Connection): void;
  /** Called often, also before `start` and after `stop`: keep it cheap. */
  status(): RouterStatus;
  /** Adds to what the runtime knows of each accepted socket. */
  sessions?(): SessionStatus[];
  settingsChanged?(names: readonly string[]): void;
  /** For `tailrace check`, on an instance that is never started. It changes nothing. */
  check?(): Promise<Finding[]>;
  readonly streams?: Streams;
}

/** A service, as a module command sees it. */
export interface ServiceControl<R extends Router = Router> {
  /** The latest instance, which may have stopped. */
  readonly router: R;
  readonly state: 'Started' | 'Stopped' | 'Failed';
  /** Does nothing if it is started; replaces a stopped or failed instance. */
  start(): Promise<void>;
  stop(): Promise<void>;
}

/** `call command MODULE NAME SERVICE ARGUMENT...` */
export interface ModuleCommand<R extends Router = Router> {
  readonly name: string;
  /** The MODULE word, where it is not the router's name: `cdc`. */
  readonly module?: string;
  readonly description: string;
  /** Those after the service. Their number is checked, and their values are never logged. */
  readonly parameters: readonly { name: string; optional?: boolean }[];
  /** A result other than undefined is returned as JSON. A UserError becomes the reply's error. */
  run(service: ServiceControl<R>, args: string[]): Promise<unknown>;
}

export interface RouterModule<D extends Declarations = Declarations, R extends Router = Router> {
  readonly name: string;
  readonly description: string;
  readonly settings: D;
  /** What its listeners speak. Without it the service takes no listener. */
  readonly protocol?: Protocol;
  /** Without it the service takes no `filters=`. */
  readonly filterKind?: FilterKind;
  /** An operator's `stop service` only turns new clients away, and the instance lives on. */
  readonly keepsSessionsWhenStopped?: boolean;
  readonly commands?: readonly ModuleCommand<R>[];
  /** Checks between settings, at load and before an alteration. Throws a UserError. */
  validate?(settings: ServiceSettings<D>): void;
  /** Must have no side effects: those belong in `start`. */
  create(context: RouterContext<D>): R;
}

/** A router's file has the result as its default export. */
export function defineRouter<D extends Declarations, R extends Router>(module: RouterModule<D, R>): RouterModule<D, R> {
  return module;
}
