import type { Endpoint } from '../mysql/connect.js';
import type { ServerSettings } from './server-settings.js';

/** What a monitor last saw of a server. */
export interface Observation {
  readonly running: boolean;
  readonly role?: 'master' | 'slave';
  /** Seconds behind the primary. Absent where it is not known. */
  readonly lagSeconds?: number;
  /** `@@gtid_current_pos`. */
  readonly gtidPosition?: string;
  readonly gtidBinlogPosition?: string;
  readonly serverId?: number;
  readonly masterId?: number;
  /** `@@version`. */
  readonly version?: string;
  readonly readOnly?: boolean;
  /** Why the monitor cannot reach it. */
  readonly error?: string;
  /** The statement that mends that. */
  readonly fix?: string;
}

/** A `type=server` section. With no monitor it counts as running, and has a role only if an operator gives it one. */
export class Server {
  /** Name of the monitor that watches it. */
  monitor?: string;
  /** Lower is preferred: 1 for `rank=primary`, 2 for `rank=secondary`. */
  rank = 1;
  /** `max_routing_connections`; 0 is no limit. */
  maxConnections = 0;
  /** Routed connections, counted by `countConnection`. */
  connections = 0;
  totalConnections = 0;
  /** Statements in flight and statements sent. Routers count them. */
  activeOperations = 0;
  routedPackets = 0;
  /** What only the monitor uses. */
  monitoring: Partial<Pick<ServerSettings, 'private_address' | 'monitoruser' | 'monitorpw'>> = {};
  private observation: Observation = { running: true };
  private readonly marks = new Set<'maintenance' | 'draining'>();
  private readonly listeners = new Set<() => void>();

  constructor(
    readonly name: string,
    public endpoint: Endpoint,
  ) {}

  get seen(): Observation {
    return this.observation;
  }

  get isRunning(): boolean {
    return this.observation.running;
  }

  get isMaster(): boolean {
    return this.isUsable && this.observation.role === 'master';
  }

  get isSlave(): boolean {
    return this.isUsable && this.observation.role === 'slave';
  }

  get inMaintenance(): boolean {
    return this.marks.has('maintenance');
  }

  get isDraining(): boolean {
    return this.marks.has('draining');
  }

  /** Open connections may go on using it. */
  get isUsable(): boolean {
    return this.isRunning && !this.inMaintenance;
  }

  /** New connections may be routed to it. */
  get takesConnections(): boolean {
    return this.isUsable && !this.isDraining && (this.maxConnections === 0 || this.connections < this.maxConnections);
  }

  /** In MaxScale's words, such as `Master, Running`. */
  get state(): string {
    const words = [
      this.inMaintenance && 'Maintenance',
      this.isDraining && !this.inMaintenance && (this.connections > 0 ? 'Draining' : 'Drained'),
      this.isMaster && 'Master',
      this.isSlave && 'Slave',
      this.isRunning ? 'Running' : 'Down',
    ];
    return words.filter(Boolean).join(', ');
  }

  /** Counts a routed connection. Call the result when it closes. */
  countConnection(): () => void {
    let isOpen = true;
    this.connections++;
    this.totalConnections++;
    return () => {
      if (isOpen) this.connections--;
      isOpen = false;
    };
  }

  /** Calls `listener` when the state or the address changes, not the lag or position. The result unsubscribes. */
  onChange(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  /** Records without telling anyone, so that a monitor can update all of its servers before it calls `announce`. */
  observe(observation: Observation): void {
    this.observation = observation;
  }

  mark(mark: 'maintenance' | 'draining', isSet: boolean): void {
    if (isSet) this.marks.add(mark);
    else this.marks.delete(mark);
    this.announce();
  }

  announce(): void {
    for (const listener of [...this.listeners]) listener();
  }
}
