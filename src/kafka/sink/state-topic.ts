// A service's state in a compacted topic of one partition. Its keys are:
//
//   owner            the format's version, and the instance that may write
//   state/N/KEY      part N of the value of KEY
//   staged/N         part N of a change that is too large for one batch, written ahead of the change itself
//   staged           the number of those parts, while the change is being written
//
// Staging makes a change atomic when there is no transaction to do so.
import { hostname } from 'node:os';
import { CorruptDataError, UserError } from '../../base/errors.js';
import { applyChanges, type StateChanges } from '../../base/journal.js';
import type { KafkaClient } from '../client/client.js';
import { PartitionReader } from '../client/partition-reader.js';
import { Producer, type ProducerOptions } from '../client/producer.js';
import { BatchBuilder, recordBody } from '../client/record-batch.js';
import { ensureTopic, type Topic } from '../client/topics.js';
import type { StateStore } from './state-store.js';

/** Values are bytes, held as latin1 text. Null is a tombstone. */
type Records = [key: string, value: string | null][];

export class FencedError extends UserError {
  override name = 'FencedError';
}

const FORMAT = 1;
const OWNER = 'owner';
const STAGED = 'staged';
const LONGEST_PART = 256 << 10;
const PLAN = {
  partitions: 1,
  replicas: 3,
  // Start-up reads all that is not yet compacted, commit markers too.
  config: { 'cleanup.policy': 'compact', 'segment.bytes': 2 << 20, 'delete.retention.ms': 600_000 },
};

/** One run of a service, from its start until it stops. It outlives connections and producers. */
export class Instance {
  readonly id = crypto.randomUUID();
  hasClaimed = false;
}

export class StateTopic implements StateStore {
  producer!: Producer;
  /** What the topic must hold. */
  private readonly records = new Map<string, string>();
  private readonly reader: PartitionReader;
  private owner?: { format: number; instance: string; host: string; pid: number };

  private constructor(
    private readonly client: KafkaClient,
    private readonly topic: Topic,
    private readonly instance: Instance,
    private readonly isTransactional: boolean,
  ) {
    this.reader = new PartitionReader(client, topic.name, 0);
  }

  /**
   * Takes the state over, or throws a FencedError if another instance has done so since this one did.
   *
   * A broker gives the same error to a producer that a newer one has fenced and to one whose transaction timed out.
   * So an instance writes its claim before it fences, and a fenced one reads the claim before it tries again.
   */
  static async open(
    client: KafkaClient,
    name: string,
    instance: Instance,
    options: ProducerOptions,
  ): Promise<StateTopic> {
    const topic = await ensureTopic(client, name, PLAN);
    if ((topic.cleanupPolicy ?? 'compact') !== 'compact')
      throw new UserError(`The state topic ${name} would lose old records. Set its cleanup.policy to compact alone.`);
    const store = new StateTopic(client, topic, instance, options.transactionalId !== undefined);
    applyChanges(store.records, await store.readOn());
    if (!instance.hasClaimed) await store.claim();
    store.producer = await Producer.open(client, options);
    // Only now has the last owner's transaction ended, one way or the other.
    applyChanges(store.records, await store.readOn());
    await store.finishStaged();
    return store;
  }

  load(): Map<string, string> {
    const state = new Map<string, string>();
    for (const name of this.records.keys()) {
      if (!name.startsWith('state/0/')) continue;
      const key = name.slice('state/0/'.length);
      state.set(key, this.join(partsOf(key)));
    }
    return state;
  }

  async save(changes: StateChanges): Promise<void> {
    await this.write([...changes].flatMap(([key, value]) => this.split(partsOf(key), value)));
  }

  /** Notices a newer instance, and undoes anything that an older one wrote before it noticed this one. */
  async audit(): Promise<void> {
    const latest = new Map(await this.readOn());
    const damaged = [...latest].filter(([key, value]) => value !== (this.records.get(key) ?? null));
    if (damaged.length > 0) await this.write(damaged.map(([key]) => [key, this.records.get(key) ?? null]));
  }

  private async claim(): Promise<void> {
    const claim = JSON.stringify({ format: FORMAT, instance: this.instance.id, host: hostname(), pid: process.pid });
    await (await Producer.open(this.client)).send(this.batchesOf([[OWNER, asBytes(claim)]]));
    this.instance.hasClaimed = true;
  }

  private async readOn(): Promise<Records> {
    const records: Records = [];
    const { name } = this.topic;
    await this.reader.readOn(({ key, value }) => {
      const text = key?.toString() ?? '';
      if (text === OWNER) this.owner = parseOwner(value);
      else if (/^(state\/\d+\/|staged(\/\d+)?$)/.test(text)) records.push([text, value?.toString('latin1') ?? null]);
      else
        throw new CorruptDataError(`The topic ${name} holds something other than state. Choose another state_topic.`);
    });
    const { owner, instance } = this;
    if (owner !== undefined && owner.format !== FORMAT)
      throw new UserError(
        `The state in ${name} has format ${owner.format}, and this Tailrace reads ${FORMAT}. Upgrade.`,
      );
    if (instance.hasClaimed && owner === undefined)
      throw new UserError(`The state topic ${name} was emptied while in use. Start the service to begin anew.`);
    if (instance.hasClaimed && owner?.instance !== instance.id)
      throw new FencedError(
        `This instance is fenced: a newer one (process ${owner?.pid} on ${owner?.host}) has taken over ${name}. ` +
          'Start the service to take it back.',
      );
    return records;
  }

  private async write(records: Records): Promise<void> {
    let batches = this.batchesOf(records);
    if (batches.length > 1 && !this.isTransactional) {
      const parts = this.split(stagedPart, JSON.stringify(records));
      const count = parts.filter(([, value]) => value !== null).length;
      records = [...parts, [STAGED, String(count)], ...records, ...unstaging(count)];
      batches = this.batchesOf(records);
    }
    await this.send(records, batches);
  }

  private async send(records: Records, batches = this.batchesOf(records)): Promise<void> {
    await this.producer.send(batches);
    await this.producer.commit();
    applyChanges(this.records, records);
  }

  private async finishStaged(): Promise<void> {
    const count = this.records.get(STAGED);
    if (count === undefined) return;
    await this.send([...(JSON.parse(this.join(stagedPart)) as Records), ...unstaging(Number(count))]);
  }

  /** The records that put a value in place of the present one. */
  private split(nameOf: (part: number) => string, value: string | undefined): Records {
    const length = Math.min(LONGEST_PART, this.topic.maxBatchBytes >> 1);
    const bytes = asBytes(value ?? '');
    const count = value === undefined ? 0 : Math.max(1, Math.ceil(bytes.length / length));
    const records: Records = [];
    for (let part = 0; part < count || this.records.has(nameOf(part)); part++)
      records.push([nameOf(part), part < count ? bytes.slice(part * length, (part + 1) * length) : null]);
    return records;
  }

  private join(nameOf: (part: number) => string): string {
    let bytes = '';
    for (let part = 0; this.records.has(nameOf(part)); part++) bytes += this.records.get(nameOf(part));
    return Buffer.from(bytes, 'latin1').toString();
  }

  private batchesOf(records: Records): BatchBuilder['batches'] {
    const builder = new BatchBuilder();
    for (const [key, value] of records)
      builder.add(this.topic, 0, recordBody(Buffer.from(key), value === null ? null : Buffer.from(value, 'latin1')));
    return builder.batches;
  }
}

function partsOf(key: string): (part: number) => string {
  return (part) => `state/${part}/${key}`;
}

function stagedPart(part: number): string {
  return `${STAGED}/${part}`;
}

/** The last part goes first, so that whatever a crash leaves starts at part 0 and is found by `split`. */
function unstaging(count: number): Records {
  return [[STAGED, null], ...Array.from({ length: count }, (_, n): Records[0] => [stagedPart(count - 1 - n), null])];
}

function asBytes(text: string): string {
  return Buffer.from(text).toString('latin1');
}

function parseOwner(value: Buffer | null): StateTopic['owner'] {
  try {
    return (JSON.parse(String(value)) as StateTopic['owner']) ?? undefined;
  } catch {
    throw new CorruptDataError('The state topic has an owner record that is not JSON. Choose another state_topic.');
  }
}
