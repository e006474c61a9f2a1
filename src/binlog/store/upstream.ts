import { codeOf, messageOf, UserError } from '../../base/errors.js';
import type { Logger } from '../../base/log.js';
import { Backoff } from '../../base/waiting.js';
import { describeEndpoint, serverErrorNumber, type Login } from '../../mysql/connect.js';
import type { DumpStream } from '../dump-stream.js';
import { EventType, eventType } from '../event.js';
import { PrimarySource } from '../primary-source.js';
import { PositionUnavailableError, SourceUnavailableError } from '../source.js';
import { askPrimary, coordinatesToCheck, planStart, type PrimaryFacts } from './start-plan.js';
import type { BinlogStore } from './store.js';
import { StoreWriter } from './writer.js';

/** The primary to use for one connection. The signal aborts when it is no longer the one. */
export interface Target {
  login: Login;
  signal: AbortSignal;
  /** Its name in the configuration, if it has one. */
  name?: string;
}

export interface UpstreamOptions {
  serverId: number;
  timeoutMs: number;
  ddlOnly: boolean;
  semiSync: () => boolean;
  log: Logger;
}

const SYNC_INTERVAL_MS = 1000;
const ER_CONNECTION = 2003;
const ER_FATAL_READING_BINLOG = 1236;
const ER_RELAY_LOG_WRITE = 1595;

/** Keeps one connection to the primary, and copies its log into the store. */
export class Upstream {
  isStreaming = false;
  /** Of the present or last connection. */
  target?: Target;
  primary?: PrimaryFacts;
  failure?: { code: number; message: string };
  reconnects = 0;
  heartbeats = 0;
  private readonly earlier = { transactions: 0, bytes: 0 };
  private writer?: StoreWriter;
  private connection?: AbortController;
  private lag?: number;
  /** A primary that crashed may be unable to read on from an offset, and yet find the GTID position. */
  private distrustsOffsets = false;

  constructor(
    private readonly store: BinlogStore,
    private readonly options: UpstreamOptions,
  ) {}

  get transactions(): number {
    return this.earlier.transactions + (this.writer?.transactions ?? 0);
  }

  get bytes(): number {
    return this.earlier.bytes + (this.writer?.bytes ?? 0);
  }

  get heartbeatSeconds(): number {
    return Math.min(1, this.options.timeoutMs / 3000);
  }

  get lagSeconds(): number | undefined {
    return this.isStreaming ? this.lag : undefined;
  }

  /** Drops the connection, so that changed settings apply. */
  reconnect(): void {
    this.connection?.abort();
  }

  /** Connects again and again until the signal aborts. Throws what trying again cannot mend. */
  async run(
    findTarget: (signal: AbortSignal) => Promise<Target | undefined>,
    maxPauseMs: number,
    signal: AbortSignal,
  ): Promise<void> {
    const backoff = new Backoff(50, maxPauseMs);
    this.failure = undefined;
    while (!signal.aborted) {
      const connection = (this.connection = new AbortController());
      signal.addEventListener('abort', () => connection.abort(), { signal: connection.signal });
      const { transactions, heartbeats } = this;
      let target: Target | undefined;
      try {
        target = await findTarget(connection.signal);
        if (target !== undefined) await this.replicate((this.target = target));
      } catch (error) {
        if (!(target?.signal.aborted && error instanceof SourceUnavailableError)) this.note(error);
      } finally {
        connection.abort();
      }
      if (this.transactions > transactions || this.heartbeats > heartbeats) backoff.reset();
      await backoff.wait(signal);
      if (!signal.aborted) this.reconnects++;
    }
  }

  private note(error: unknown): void {
    const isDiskFull = codeOf(error) === 'ENOSPC' || codeOf(error) === 'EDQUOT';
    let failure = { code: ER_RELAY_LOG_WRITE, message: `Cannot store the log: ${messageOf(error)}` };
    if (error instanceof SourceUnavailableError)
      failure = { code: serverErrorNumber(error.cause) ?? ER_CONNECTION, message: error.message };
    if (error instanceof PositionUnavailableError) {
      const wayOut = 'Use CHANGE MASTER TO or SET @@global.gtid_slave_pos to go on elsewhere, then START SLAVE.';
      failure = { code: ER_FATAL_READING_BINLOG, message: `${error.message.replace(/\.$/, '')}. ${wayOut}` };
    }
    const isNew = failure.message !== this.failure?.message;
    this.failure = failure;
    if (!(error instanceof SourceUnavailableError) && !isDiskFull)
      throw new UserError(failure.message, { cause: error });
    if (isNew) this.options.log.warn(`${failure.message}. Trying again.`);
  }

  private async replicate({ login, signal }: Target): Promise<void> {
    const { store } = this;
    const { serverId, timeoutMs, ddlOnly, log } = this.options;
    const at = this.distrustsOffsets && !store.requestedStart ? undefined : coordinatesToCheck(store);
    this.primary = await askPrimary(login, at, timeoutMs, signal);
    if (this.primary.serverId === serverId)
      throw new UserError(`the primary has this service's server_id, ${serverId}. Give each its own.`);
    const hadRequest = store.requestedStart !== undefined;
    const { start, jumpTo } = planStart(store, this.primary, log);
    if (hadRequest) await store.save();
    const options = { login: () => login, serverId, timeoutMs, annotations: true, semiSync: this.options.semiSync() };
    const stream = await new PrimarySource(options).dump(start, { follow: true, signal });
    const writer = (this.writer = new StoreWriter(store, { ddlOnly, jumpTo }));
    // A failed sync fails again in `close`, where it is reported.
    const syncs = setInterval(() => void writer.sync().catch(() => stream.close()), SYNC_INTERVAL_MS);
    try {
      this.distrustsOffsets = false;
      await this.copy(stream, writer, describeEndpoint(login));
    } catch (error) {
      const isByOffset = jumpTo === undefined && typeof start === 'object' && 'file' in start;
      if (!isByOffset || !(error instanceof PositionUnavailableError)) throw error;
      this.distrustsOffsets = true;
      throw new SourceUnavailableError(error.message);
    } finally {
      clearInterval(syncs);
      stream.close();
      this.isStreaming = false;
      this.earlier.transactions += writer.transactions;
      this.earlier.bytes += writer.bytes;
      this.writer = this.lag = undefined;
      await writer.close();
    }
  }

  private async copy(stream: DumpStream, writer: StoreWriter, peer: string): Promise<void> {
    for (let batch = await stream.next(); batch !== undefined; batch = await stream.next()) {
      const before = writer.transactions;
      await writer.write(batch);
      if (!this.isStreaming) this.options.log.info(`Replicating from ${peer}`);
      this.isStreaming = true;
      this.failure = undefined;
      if (eventType(batch.view, batch.starts[batch.count - 1]) === EventType.heartbeat) {
        this.heartbeats++;
        this.lag = 0;
      } else if (writer.transactions > before) {
        const now = Math.floor(Date.now() / 1000) + (this.primary?.clockOffset ?? 0);
        this.lag = Math.max(0, now - this.store.lastTimestamp);
      }
      const durable = stream.wantsAcknowledgement ? await writer.sync() : undefined;
      if (durable !== undefined) stream.acknowledge(durable);
    }
  }
}
