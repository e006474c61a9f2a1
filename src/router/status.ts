// What a service tells the REST API, the metrics and the page. Each router fills in what applies to it.

/** Counters run from the instance's start. */
export interface RouterStatus {
  /** A few words on what it is doing: `streaming`, `connecting`, `snapshot`, `standby`. */
  activity?: string;
  /** A trouble that it is retrying by itself, such as a lost primary. */
  warning?: string;
  /** The server, service or folder that it reads from now. */
  source?: string;
  /** What it writes to, other than clients: a folder, a topic. */
  destination?: string;
  /** The GTID position reached. */
  position?: string;
  /** Seconds behind the source: 0 when caught up with an idle one, absent when not known. */
  lagSeconds?: number;
  transactions?: number;
  rows?: number;
  /** Bytes taken in. */
  bytes?: number;
  /** Statements routed. */
  queries?: number;
  gaps?: number;
  reconnects?: number;
  kafkaErrors?: number;
  badMessages?: number;
  /** Present while a snapshot runs. */
  snapshot?: { table: string; rows: number; tablesDone: number; tablesTotal: number };
  /** Anything else for `router_diagnostics`, with keys in snake case. No secrets. */
  details?: Record<string, unknown>;
}

/** A CDC client, a replica or an application. */
export interface SessionStatus {
  /** From `Connection.id`. */
  id: number;
  user?: string;
  /** What it is doing: the table that it follows, `binlog dump`. */
  activity?: string;
  /** The GTID that it has been sent. */
  position?: string;
  behindBytes?: number;
  behindSeconds?: number;
  /** Names of the servers that it is connected to. */
  servers?: string[];
  queries?: number;
  idleSeconds?: number;
}

export interface StreamStatus {
  database: string;
  table: string;
  version: number;
  rows: number;
  lastGtid?: string;
  readers: number;
}

export interface SchemaVersion {
  version: number;
  /** `create`, `alter`, `rename`, `truncate`, `drop`, `snapshot` or `rotate`. */
  change: string;
  gtid?: string;
  rows?: number;
  columns: { name: string; type: string }[];
  primaryKey: string[];
}

export interface Streams {
  list(): StreamStatus[];
  /** Oldest first. Undefined if there is no such table. */
  history(database: string, table: string): SchemaVersion[] | undefined | Promise<SchemaVersion[] | undefined>;
  /** JSON lines as a CDC client gets them, in chunks of any size, from about now until the signal aborts. */
  tail(database: string, table: string, signal: AbortSignal): AsyncIterable<Buffer | string>;
}
