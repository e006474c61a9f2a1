// Reads tables into their streams, a chunk at a time, without locks.
//
// Each chunk has a consistent read of its own, and the server says which place in the log that read sees. The stream
// goes on to exactly that place, the chunk's rows are appended there, and the stream goes on again. So a chunk never
// holds a row older or newer than the changes around it.
import { RecordType, streamedColumns, streamedKey } from '../../avro/stream-schema.js';
import { messageOf, UserError } from '../../base/errors.js';
import type { Coordinates } from '../../binlog/control-events.js';
import { compareCoordinates } from '../../binlog/coordinates.js';
import { isSameGtid, type Gtid } from '../../binlog/gtid.js';
import { serverErrorNumber, streamRows } from '../../mysql/connect.js';
import { sameName, type Column, type Table, type TableName } from '../../schema/table.js';
import { quoteName } from '../../sql/quote.js';
import { isComplete } from '../definitions/fit.js';
import type { ServerDefinitions, StreamPlace } from '../definitions/server-definitions.js';
import type { EventProcessor } from '../event-processor.js';
import { lacksGrant, type ServerSession } from '../server-session.js';
import type { ChangeSink } from '../sink.js';
import { describeTable, nameOf, type SnapshotProgress } from '../streams.js';
import { disturbanceAfter, hasSettled } from './disturbance.js';
import { afterKey, keyExpression, keyLiteral, Selection } from './selection.js';

export interface SnapshotStatus {
  table: string;
  rows: number;
  tablesDone: number;
  tablesTotal: number;
}

/** The stream waits for a chunk, so its size is steered towards this time. */
const CHUNK_MS = 150;
const CHUNK_ROWS = { first: 500, least: 10, most: 50_000 };
const FLUSH_BYTES = 1 << 20;
const RETRY_MS = 500;

export class Snapshotter {
  /** Where the open consistent read stands in the log. */
  private read?: { place: Coordinates; release: () => void };
  private queue: TableName[] = [];
  private chunkRows = CHUNK_ROWS.first;
  private notBefore = 0;
  private tablesDone = 0;
  private lastReportAt = 0;
  private readonly session: ServerSession;

  constructor(
    private readonly processor: EventProcessor,
    private readonly sink: ChangeSink,
    private readonly server: ServerDefinitions,
    private readonly stream: StreamPlace,
  ) {
    this.session = server.session;
  }

  get status(): SnapshotStatus | undefined {
    const [name] = this.queue;
    if (name === undefined) return undefined;
    const { tablesDone } = this;
    const rows = this.progressOf(name)?.rows ?? 0;
    return { table: describeTable(name), rows, tablesDone, tablesTotal: tablesDone + this.queue.length };
  }

  /** Whether a chunk waits for the stream to reach its place. */
  get isWaiting(): boolean {
    return this.read !== undefined;
  }

  /** Whether `step` has something to do with the stream at this place. */
  isDue(stream: Coordinates): boolean {
    if (this.read !== undefined) return compareCoordinates(stream, this.read.place) >= 0;
    return (this.queue.length > 0 || this.processor.streams.mayHaveSnapshots) && Date.now() >= this.notBefore;
  }

  /** Call it between groups. `lastGroupEnd` is where the last group that the stream delivered ended. */
  async step(stream: Coordinates, lastGroupEnd: Coordinates): Promise<void> {
    if (this.read === undefined) {
      if (this.nextTable() === undefined) return;
      const release = this.session.hold();
      this.read = { place: await this.session.beginConsistentRead(), release };
      if (!this.isDue(stream)) return;
    }
    const { place, release } = this.read;
    this.read = undefined;
    const name = this.nextTable();
    // The log is sent before its transaction is visible, so the stream can be ahead of a read. The next one will do.
    if (name !== undefined && compareCoordinates(lastGroupEnd, place) <= 0) {
      const isDone = await this.processor.transaction.runOwn('snapshot', () => this.readChunk(name, place));
      if (isDone) this.report(name);
      else this.postpone();
    }
    await this.session.select('COMMIT');
    release();
  }

  private progressOf(name: TableName): SnapshotProgress | undefined {
    return this.processor.streams.get(name)?.snapshot;
  }

  private nextTable(): TableName | undefined {
    const { streams } = this.processor;
    while (this.queue.length > 0 && this.progressOf(this.queue[0]) === undefined) this.queue.shift();
    if (this.queue.length === 0) {
      this.queue = streams.live().flatMap(({ schema, snapshot }) => (snapshot === undefined ? [] : [nameOf(schema)]));
      streams.mayHaveSnapshots = this.queue.length > 0;
      if (this.queue.length === 0) this.tablesDone = 0;
    }
    return this.queue[0];
  }

  /** Lets the other tables go first. */
  private postpone(): void {
    this.queue.push(...this.queue.splice(0, 1));
    this.notBefore = Date.now() + RETRY_MS / this.queue.length;
  }

  private report(name: TableName): void {
    const { log } = this.processor.options;
    const progress = this.progressOf(name);
    if (progress === undefined) {
      this.tablesDone++;
      this.chunkRows = CHUNK_ROWS.first;
      log.info(`The snapshot of ${describeTable(name)} is complete`);
    } else if (Date.now() - this.lastReportAt > 10_000) {
      this.lastReportAt = Date.now();
      log.info(`The snapshot of ${describeTable(name)} has read ${progress.rows} rows`);
    }
  }

  /** Returns false if what it read does not belong at this place. */
  private async readChunk(name: TableName, place: Coordinates): Promise<boolean> {
    const table = await this.definitionOf(name);
    if (table === undefined) return false;
    // What the log has after the first chunk is in the same version, so later chunks may lack it.
    if (this.progressOf(name)?.after === undefined && !(await hasSettled(this.session, table))) {
      this.warnOfWait(name, 'a moment in which no statement uses the table, because it is not transactional');
      return false;
    }
    try {
      await this.copyRows(table);
    } catch (error) {
      if (serverErrorNumber(error) === undefined) throw error;
      if (await this.isDisturbed(table, place)) return false;
      throw new UserError(
        `Cannot take a snapshot of ${describeTable(name)}: ${messageOf(error)}. ` +
          `${lacksGrant(error) ? 'Grant the service user SELECT on it' : 'Mend that'}, or leave it out with exclude.`,
      );
    }
    return !(await this.isDisturbed(table, place));
  }

  private async definitionOf(name: TableName): Promise<Table | undefined> {
    const { catalog } = this.processor;
    const tracked = catalog.table(name);
    if (tracked !== undefined && isComplete(tracked)) return tracked;
    const [shown] = await this.server.tables([name]);
    if (typeof shown !== 'string') catalog.adoptDefinition(shown);
    else this.warnOfWait(name, `its definition: ${shown}`);
    return typeof shown === 'string' ? undefined : shown;
  }

  private warnOfWait(name: TableName, awaited: string): void {
    if (Date.now() - this.lastReportAt <= 10_000) return;
    this.lastReportAt = Date.now();
    this.processor.options.log.warn(`The snapshot of ${describeTable(name)} waits for ${awaited}`);
  }

  private async copyRows(table: Table): Promise<void> {
    const { streams, transaction, options } = this.processor;
    const key = chunkingKey(table);
    const keyOrder = await this.keyOrderOf(table, key);
    let schema = streams.versionFor(table);
    let progress = this.progressOf(table) ?? { rows: 0 };
    if (!progress.isAnnounced || (progress.keyOrder ?? keyOrder) !== keyOrder) {
      progress = { isAnnounced: true, rows: 0 };
      streams.beginLike(table, { change: 'snapshot' }, { isWhole: false, snapshot: progress });
      schema = streams.versionFor(table);
    }

    const selection = new Selection(streamedColumns(table), options.legacyValues);
    const list = selection.list(key.map(keyExpression));
    const where = progress.after === undefined ? '' : `WHERE ${afterKey(key, progress.after)}`;
    const order =
      key.length === 0 ? '' : `ORDER BY ${key.map(({ name }) => quoteName(name)).join(', ')} LIMIT ${this.chunkRows}`;
    const startedAt = Date.now();
    let count = 0;
    let lastRow: (Buffer | null)[] = [];
    transaction.envelope.setTimestamp(Math.floor(startedAt / 1000));
    await this.session.use(async (connection) => {
      let unflushed = 0;
      for await (lastRow of streamRows(
        connection,
        `SELECT ${list} FROM ${quoteName(table.database, table.name)} ${where} ${order}`,
      )) {
        const target = transaction.target(schema);
        const before = target.records.length;
        transaction.envelope.append(target.records, RecordType.insert);
        selection.encode(lastRow, target.records);
        unflushed += target.records.length - before;
        target.added();
        count++;
        if (unflushed < FLUSH_BYTES) continue;
        unflushed = 0;
        await this.sink.flush(false);
      }
    });

    if (key.length === 0 || count < this.chunkRows)
      return streams.update(table, { isWhole: true, snapshot: undefined });
    const after = key.map((column, index) => keyLiteral(column, String(lastRow[selection.expressions.length + index])));
    streams.update(table, { snapshot: { isAnnounced: true, after, keyOrder, rows: progress.rows + count } });
    const fitting = Math.min(4 * count, Math.round((count * CHUNK_MS) / (Date.now() - startedAt + 1)));
    this.chunkRows = Math.max(CHUNK_ROWS.least, Math.min(CHUNK_ROWS.most, fitting));
  }

  private async keyOrderOf({ database, name }: Table, key: Column[]): Promise<string> {
    const rows = await this.session.select(`SHOW FULL COLUMNS FROM ${quoteName(database, name)}`);
    const parts = key.map((column) => rows.find(({ Field }) => sameName(Field ?? '', column.name)));
    return JSON.stringify(parts.map((row) => [row?.Field, row?.Type, row?.Collation]));
  }

  /** With a key, a write that the read should not have seen does no harm: it is applied again after the chunk. */
  private async isDisturbed(table: Table, place: Coordinates): Promise<boolean> {
    // The stream can also be ahead by a transaction from before this connection, which only its position tells.
    let isBehindStream = false;
    const onGroup = (gtid: Gtid): boolean =>
      (isBehindStream ||= isSameGtid(gtid, this.stream.position.get(gtid.domain)));
    const disturbance = await disturbanceAfter(this.session, table, place, table.primaryKey.length === 0, onGroup);
    return disturbance !== undefined || isBehindStream;
  }
}

/** Empty where the server cannot read in key order: a prefix must be sorted, and YEAR(2) does not sort as it compares. */
function chunkingKey(table: Table): Column[] {
  const key = streamedKey(table);
  const hasPrefix = table.indexes?.some(({ kind, parts }) => kind === 'primary' && parts.some(({ prefix }) => prefix));
  return hasPrefix || key.some(({ type, length }) => type === 'year' && length === 2) ? [] : key;
}
