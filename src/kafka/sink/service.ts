import { messageOf } from '../../base/errors.js';
import { StateJournal, type StateChanges } from '../../base/journal.js';
import { Backoff, sleep } from '../../base/waiting.js';
import { GtidPosition } from '../../binlog/gtid.js';
import { SourceUnavailableError } from '../../binlog/source.js';
import type { Capture, CaptureStatus } from '../../changes/capture.js';
import { Progress, PROGRESS_KEY } from '../../changes/progress.js';
import type { Cluster } from '../../cluster/cluster.js';
import { KafkaClient } from '../client/client.js';
import { KafkaError } from '../client/errors.js';
import { Producer } from '../client/producer.js';
import { ensureTopic } from '../client/topics.js';
import { connectionOptions } from '../settings.js';
import { Trouble } from '../trouble.js';
import { AS_CONFIGURED, initialize, journalPath, type Surroundings } from './first-start.js';
import { KafkaSink } from './kafka-sink.js';
import { Publisher } from './publisher.js';
import { TopicTemplate } from './routes.js';
import { stateTopicOf } from './settings.js';
import { captureState, localStore, StateKey, type StateStore } from './state-store.js';
import { FencedError, Instance, StateTopic } from './state-topic.js';

export interface SinkHost extends Surroundings {
  readonly name: string;
  /** Given with `cooperative_replication`: the service works only while this holds the locks. */
  readonly cooperation?: Cluster;
  /** `start` is used if the state is empty. Without it, the settings decide. */
  createCapture(state: Map<string, string>, start?: GtidPosition): Capture;
}

const COUNTERS = ['transactions', 'rows', 'bytes', 'gaps', 'reconnects'] as const;
/** Time for the monitor of a fenced instance to notice that it has lost the locks. */
const STAND_BACK_MS = 5000;

/**
 * Runs a capture into Kafka. When a producer fails, what Kafka holds is in doubt, so all in memory is dropped, and a
 * new producer and capture start from the state that is read back.
 */
export class SinkService {
  readonly trouble: Trouble;
  capture?: Capture;
  /** The GTID position behind which Kafka has everything. */
  position?: string;
  isStandby = false;
  private publisher?: Publisher;
  private instance = new Instance();
  private attempt = new AbortController();
  private readonly backoff = new Backoff(100, 5000);
  /** Of the attempts that have ended. */
  private readonly totals = { transactions: 0, rows: 0, bytes: 0, gaps: 0, reconnects: 0, messages: 0 };

  constructor(private readonly host: SinkHost) {
    this.trouble = new Trouble(host.log, 'Kafka is back.');
  }

  get counters(): Pick<CaptureStatus, (typeof COUNTERS)[number]> & { messages: number; queuedBytes: number } {
    const { totals, publisher } = this;
    const counters = { ...totals, queuedBytes: publisher?.queuedBytes ?? 0 };
    const status = this.capture?.status;
    for (const name of COUNTERS) counters[name] += status?.[name] ?? 0;
    counters.messages += publisher?.messages ?? 0;
    return counters;
  }

  /** Resolves after the signal aborts. Rejects on what needs an operator. */
  async run(signal: AbortSignal): Promise<void> {
    signal.addEventListener('abort', () => this.attempt.abort());
    while (await this.awaitTurn(signal)) {
      this.attempt = new AbortController();
      await this.runAttempt(this.attempt.signal).catch((error: unknown) => this.recover(error, signal));
    }
  }

  /** Saves what has been read, and goes on with the settings as they are then. */
  restart({ hasNewBrokers }: { hasNewBrokers: boolean }): void {
    // They may be another cluster, where this instance has made no claim.
    if (hasNewBrokers) this.instance = new Instance();
    this.attempt.abort();
  }

  /** Waits until another attempt makes sense, or throws if none does. */
  private async recover(error: unknown, signal: AbortSignal): Promise<void> {
    if (error instanceof FencedError && this.host.cooperation !== undefined) {
      this.host.log.warn('Another instance has taken over the topics. Standing by.');
      this.isStandby = true;
      this.instance = new Instance();
      await sleep(STAND_BACK_MS, signal);
    } else if (!this.attempt.signal.aborted) {
      if (!(error instanceof KafkaError || error instanceof SourceUnavailableError)) throw error;
      this.trouble.failed(error);
      await this.backoff.wait(signal);
    }
  }

  private async awaitTurn(signal: AbortSignal): Promise<boolean> {
    const { cooperation } = this.host;
    while (cooperation?.holdsLocks === false && !signal.aborted) {
      this.isStandby = true;
      this.instance = new Instance();
      await cooperation.changed(signal);
    }
    this.isStandby = false;
    return !signal.aborted;
  }

  private async runAttempt(signal: AbortSignal): Promise<void> {
    const { settings } = this.host;
    const client = new KafkaClient(connectionOptions(settings), this.trouble);
    // What has been read is worth a wait, but an absent cluster must not hold up a stop.
    let grace: NodeJS.Timeout | undefined;
    const windUp = (): void => void (grace = setTimeout(() => client.close(), this.capture ? settings.timeout : 0));
    signal.addEventListener('abort', windUp);
    try {
      const store = await this.openStore(client);
      if (store.load().size === 0) await initialize(store, client, this.host, signal);
      signal.throwIfAborted();
      this.trouble.recovered();
      await this.deliver(client, store, signal);
    } catch (error) {
      if (signal.aborted && this.capture !== undefined)
        this.host.log.warn(`Not all that was read is saved, so it will be read again. ${messageOf(error)}`);
      throw error;
    } finally {
      signal.removeEventListener('abort', windUp);
      clearTimeout(grace);
      client.close();
      await this.publisher?.close();
      Object.assign(this.totals, this.counters);
      this.capture = this.publisher = undefined;
    }
  }

  private async openStore(client: KafkaClient): Promise<StateStore> {
    const { name, settings, folder } = this.host;
    const topic = stateTopicOf(name, settings);
    const options = {
      idempotent: settings.enable_idempotence,
      transactionalId: settings.exactly_once ? topic : undefined,
    };
    if (topic !== undefined) return StateTopic.open(client, topic, this.instance, options);
    return localStore(StateJournal.open(journalPath(folder)), await Producer.open(client, options));
  }

  private async deliver(client: KafkaClient, store: StateStore, signal: AbortSignal): Promise<void> {
    const { name, settings, folder } = this.host;
    const state = store.load();
    const start = state.get(StateKey.start) ?? AS_CONFIGURED;
    const capture = this.host.createCapture(
      captureState(state),
      start === AS_CONFIGURED ? undefined : GtidPosition.parse(start),
    );
    this.capture = capture;
    this.notePosition(state);

    const reading = new AbortController();
    signal.addEventListener('abort', () => reading.abort());
    this.publisher = new Publisher(store, {
      compression: settings.compression,
      isTransactional: settings.exactly_once,
      saved: (changes) => {
        capture.stateSaved(changes);
        this.notePosition(changes);
        this.backoff.reset();
      },
      // The capture's last flush then throws the publisher's error.
      failed: () => reading.abort(),
    });
    const sink = new KafkaSink(capture, this.publisher, {
      service: name,
      template: new TopicTemplate(settings.topic),
      format: settings.message_format,
      partitionBy: settings.partition_by,
      sendSchema: settings.send_schema ?? settings.message_format === 'maxscale',
      compression: settings.compression,
      maxTransactionBytes: settings.max_transaction_size,
      folder,
      state,
      lookUp: (topic) => ensureTopic(client, topic),
    });
    await capture.run(sink, reading.signal).finally(() => sink.rollback());
  }

  private notePosition(changes: StateChanges): void {
    const saved = changes.get(PROGRESS_KEY);
    if (saved !== undefined) this.position = new Progress(saved).position.toString();
  }
}
