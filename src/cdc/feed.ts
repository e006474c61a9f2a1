import type { StoredTable } from '../avro/contents.js';
import type { Envelope } from '../avro/records.js';
import type { ReadStart } from '../avro/seek.js';
import type { StoredVersion } from '../avro/stored-version.js';
import { UserError } from '../base/errors.js';
import { formatGtid } from '../binlog/gtid.js';
import { readChunk, Scratch, type Format, type SharedChunks } from './chunks.js';

const READ_SIZE = 192 << 10;
const IDLE_CAPACITY = 16 << 10;

/** One reader's way through a table's versions, and then its live changes. It holds one chunk at a time. */
export class Feed {
  private version: StoredVersion;
  private offset: number;
  private from: ReadStart['from'];
  private lastChunkStart?: Envelope;

  constructor(
    readonly table: StoredTable,
    start: ReadStart,
    private readonly format: Format,
    private readonly shared: SharedChunks,
  ) {
    this.version = start.version;
    this.offset = start.offset ?? start.version.head.header.bytes.length;
    this.from = start.from;
  }

  get lag(): { position?: string; behindBytes: number; behindSeconds: number } {
    const { version, lastChunkStart } = this;
    const later = this.table.versions.filter((other) => other.version > version.version);
    const behindBytes = later.reduce((sum, other) => sum + other.visibleLength, version.visibleLength - this.offset);
    const gtid = behindBytes === 0 ? version.lastGtid : lastChunkStart;
    const age = Math.floor(Date.now() / 1000) - (lastChunkStart?.timestamp ?? Infinity);
    return { position: gtid && formatGtid(gtid), behindBytes, behindSeconds: behindBytes === 0 ? 0 : Math.max(0, age) };
  }

  /** What to send, until the signal aborts. Each buffer is valid until the next is asked for. */
  async *output(signal: AbortSignal): AsyncGenerator<Buffer> {
    const { table, format } = this;
    const scratch = new Scratch();
    let introduced = this.version;
    table.readers++;
    try {
      yield this.introduction();
      while (!signal.aborted) {
        const { version, offset, from } = this;
        if (offset < version.visibleLength) {
          if (version.version < table.versions[0].version) throw this.purged(version.version);
          const chunk = await (table.readers > 1 && from === undefined
            ? this.shared.get(version, offset, format)
            : readChunk(version, offset, { format, size: READ_SIZE, scratch, from }));
          if (chunk.first !== undefined) {
            [this.from, this.lastChunkStart] = [undefined, chunk.first];
            if (introduced !== version) yield this.introduction();
            introduced = version;
            yield chunk.bytes;
          }
          this.offset = chunk.end;
        } else if (version !== table.latest) {
          this.enterNextVersion();
          // A version before the wanted GTID could tell the client to empty its copy.
          if (this.from !== undefined) continue;
          introduced = this.version;
          yield this.introduction();
        } else {
          scratch.shrinkTo(IDLE_CAPACITY);
          await table.grown.wait(signal);
        }
      }
    } finally {
      table.readers--;
    }
  }

  private introduction(): Buffer {
    const { header, schemaText } = this.version.head;
    return this.format === 'JSON' ? Buffer.from(`${schemaText}\n`) : header.bytes;
  }

  private enterNextVersion(): void {
    const wanted = this.version.version + 1;
    // MaxScale's versions may have holes, but one that is older than all that remain was purged.
    const next = this.table.version(wanted) ?? this.table.versions.find(({ version }) => version > wanted);
    if (next === undefined || wanted < this.table.versions[0].version) throw this.purged(wanted);
    this.version = next;
    this.offset = next.head.header.bytes.length;
    if (next.gtid !== undefined && this.from?.(next.gtid)) this.from = undefined;
  }

  private purged(version: number): UserError {
    const { database, table } = this.table;
    return new UserError(
      `Version ${version} of ${database}.${table} was purged before it was read. Raise max_data_age.`,
    );
  }
}
