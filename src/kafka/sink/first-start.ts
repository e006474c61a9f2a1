// Where a service begins when it has no position of its own.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { UserError } from '../../base/errors.js';
import { StateJournal, type StateChanges } from '../../base/journal.js';
import type { Logger } from '../../base/log.js';
import { formatGtid, isSameGtid } from '../../binlog/gtid.js';
import type { EventSource } from '../../binlog/source.js';
import type { KafkaClient } from '../client/client.js';
import { TopicTemplate } from './routes.js';
import type { SinkSettings } from './settings.js';
import { StateKey, type StateStore } from './state-store.js';
import { POSITION_FILE, positionAt, readPositionFile, readTail, recordsHeld } from './takeover.js';

export interface Surroundings {
  readonly settings: SinkSettings & { readonly match?: RegExp; readonly exclude?: RegExp };
  /** The service's own. */
  readonly folder: string;
  readonly log: Logger;
  /** Waits for the log. Undefined once the signal aborts. */
  openSource(signal: AbortSignal): Promise<EventSource | undefined>;
}

/** The value of `StateKey.start` that leaves the start to the setting `gtid`. */
export const AS_CONFIGURED = 'configured';

export function journalPath(folder: string): string {
  return join(folder, 'kafka.state');
}

/** Fills an empty store. It is saved before any message is sent, so the service never takes its own for MaxScale's. */
export async function initialize(
  store: StateStore,
  client: KafkaClient,
  around: Surroundings,
  signal: AbortSignal,
): Promise<void> {
  const { state, path } = StateJournal.open(journalPath(around.folder));
  if (state.size === 0) return store.save(await findStart(client, around, signal));
  await store.save(state);
  rmSync(path);
  around.log.info(`Moved the state from ${path} to Kafka.`);
}

async function findStart(client: KafkaClient, around: Surroundings, signal: AbortSignal): Promise<StateChanges> {
  const { settings, folder, log } = around;
  const { topic } = settings;
  const readsTopic = settings.read_gtid_from_kafka && new TopicTemplate(topic).isFixed;
  const tail = readsTopic ? await readTail(client, topic) : undefined;
  const source = tail && (await around.openSource(signal));
  const position = tail && source && (await positionAt(source, tail.gtid, signal));
  signal.throwIfAborted();
  if (tail !== undefined && position !== undefined) {
    const held = `${formatGtid(tail.gtid)}:${recordsHeld(tail, (settings.match ?? settings.exclude) !== undefined)}`;
    log.info(`There is no saved state, so the topic ${topic} is continued after its last message, ${held}.`);
    const isAfter = isSameGtid(tail.gtid, position.get(tail.gtid.domain));
    return new Map([
      [StateKey.start, position.toString()],
      [StateKey.partial, isAfter ? undefined : held],
    ]);
  }
  const saved = readPositionFile(folder);
  if (saved !== undefined) log.info(`Continuing after ${saved.toString()}, as ${POSITION_FILE} says.`);
  else if (tail !== undefined)
    throw new UserError(
      `The topic ${topic} ends at ${formatGtid(tail.gtid)}, which is not in the binary log. ` +
        `Write the position to go on from to ${join(folder, POSITION_FILE)}, or use a new topic.`,
    );
  return new Map([[StateKey.start, saved?.toString() ?? AS_CONFIGURED]]);
}
