import type { KafkaClient } from './client.js';
import { demandSuccess, type FetchedRecord } from './connection.js';
import { KafkaError } from './errors.js';

export interface StoredRecord {
  readonly key: Buffer | null;
  readonly value: Buffer | null;
  readonly timestamp: number;
}

const FETCH_BYTES = 1 << 20;
const READ_UNCOMMITTED = 0;
const CONSUMER = -1;
const COMMIT_MARKER = 1;

/**
 * Reads the committed records of one partition, with no consumer group. It follows the commit and abort markers
 * itself, so that another producer's open transaction hides nothing that lies behind it.
 */
export class PartitionReader {
  /** By producer id. */
  private readonly undecided = new Map<string, StoredRecord[]>();

  constructor(
    private readonly client: KafkaClient,
    private readonly topic: string,
    private readonly partition: number,
    /** The next offset to read. By default the first that there is. */
    private offset?: number,
  ) {}

  /** The first offset that the partition holds, or the one after its last. */
  boundary(which: 'start' | 'end'): Promise<number> {
    const { client, topic, partition } = this;
    const topics = [{ topic, partitions: [{ partition, timestamp: which === 'start' ? -2 : -1 }] }];
    return client.retry(async () => {
      const leader = await client.leader(topic, partition);
      const answer = await leader.request('ListOffsets', { isolationLevel: READ_UNCOMMITTED, topics });
      const [outcome] = answer.responses[0].partitions;
      demandSuccess(outcome, `to list the offsets of ${topic}`);
      return Number(outcome.offset);
    });
  }

  /** Visits what has been committed since the last call. */
  async readOn(visit: (record: StoredRecord) => void): Promise<void> {
    const end = await this.boundary('end');
    this.offset ??= await this.boundary('start');
    while (this.offset < end) {
      const offset: number = this.offset;
      const records = await this.client.retry(() => this.fetch(offset));
      for (const record of records) if (Number(record.offset) >= offset) this.take(record, visit);
      // Compaction leaves batches with no records.
      this.offset = Math.max(offset, Number(records.at(-1)?.offset ?? 0)) + 1;
    }
  }

  private take(fetched: FetchedRecord, visit: (record: StoredRecord) => void): void {
    const { key, value, batchContext } = fetched;
    const record = { key, value, timestamp: Number(fetched.timestamp) };
    if (!batchContext?.inTransaction) return visit(record);
    const held = this.undecided.get(batchContext.producerId) ?? [];
    if (!fetched.isControlRecord) {
      held.push(record);
      this.undecided.set(batchContext.producerId, held);
      return;
    }
    this.undecided.delete(batchContext.producerId);
    if (key?.readInt16BE(2) === COMMIT_MARKER) held.forEach((committed) => visit(committed));
  }

  private async fetch(offset: number): Promise<FetchedRecord[]> {
    const { client, topic, partition } = this;
    const leader = await client.leader(topic, partition);
    const { responses } = await leader.request('Fetch', {
      replicaId: CONSUMER,
      isolationLevel: READ_UNCOMMITTED,
      maxWaitTime: 0,
      minBytes: 0,
      maxBytes: FETCH_BYTES,
      rackId: '',
      topics: [{ topic, partitions: [{ partition, fetchOffset: offset, maxBytes: FETCH_BYTES }] }],
    });
    const outcome = responses.at(0)?.partitions[0];
    if (outcome !== undefined) demandSuccess(outcome, `to read ${topic}`);
    // A quota gives an empty answer, and a new leader may not yet show all that the old one did.
    if (outcome === undefined || Number(outcome.highWatermark) <= offset)
      throw new KafkaError(`Offset ${offset} of ${topic} cannot be read yet`, 'OFFSET_NOT_AVAILABLE', true);
    return outcome.messages;
  }
}
