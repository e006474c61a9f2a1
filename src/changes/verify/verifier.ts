// Checks a stored stream against its table at one position, while both go on changing.
import { isDeepStrictEqual } from 'node:util';
import { StoreContents } from '../../avro/contents.js';
import { RecordType, streamedColumns, streamLayout, type StreamSchema } from '../../avro/stream-schema.js';
import { ByteWriter } from '../../base/byte-writer.js';
import { UserError } from '../../base/errors.js';
import { sleep } from '../../base/waiting.js';
import type { Coordinates } from '../../binlog/control-events.js';
import { GtidPosition, isSameGtid, type Gtid } from '../../binlog/gtid.js';
import { streamRows } from '../../mysql/connect.js';
import { Catalog } from '../../schema/catalog.js';
import { showCreateTable } from '../../schema/show-create.js';
import type { Table, TableName } from '../../schema/table.js';
import { quoteName, quoteString } from '../../sql/quote.js';
import { Progress, PROGRESS_KEY } from '../progress.js';
import { EnvelopeWriter } from '../rows/envelope.js';
import type { ServerSession } from '../server-session.js';
import { disturbanceAfter } from '../snapshot/disturbance.js';
import { Selection } from '../snapshot/selection.js';
import { hasEnded, streamStateKey, type StreamState } from '../streams.js';
import { Comparison, type Difference, type Tally } from './comparison.js';
import { lineageOf } from './lineage.js';

export interface Verdict extends Tally {
  position: string;
  /** Why the stream does not reach back to the table's start. Only the rows that it has seen were compared. */
  shortfall?: string;
}

const ATTEMPTS = 10;

/** The transactions that follow a place in the log, as the first that each server wrote in each domain. */
class LaterGtids {
  private readonly firsts = new Map<number, Map<number, bigint>>();

  constructor(
    private readonly session: ServerSession,
    private scanned: Coordinates,
  ) {}

  async update(): Promise<void> {
    const group = ({ domain, serverId, sequence }: Gtid): void => {
      const servers = this.firsts.get(domain) ?? new Map<number, bigint>();
      if (!servers.has(serverId)) this.firsts.set(domain, servers.set(serverId, sequence));
    };
    this.scanned = await this.session.scan(this.scanned, { group });
  }

  has({ domain, serverId, sequence }: Gtid): boolean {
    return sequence >= (this.firsts.get(domain)?.get(serverId) ?? Infinity);
  }
}

export class Verifier {
  constructor(
    private readonly session: ServerSession,
    private readonly folder: string,
    /** How long the store may stay behind without moving. */
    private readonly patienceMs: number,
  ) {}

  /** Throws a UserError that says why, if the two cannot be compared. */
  async verify(name: TableName, report: (difference: Difference) => void): Promise<Verdict> {
    let disturbance = '';
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const release = this.session.hold();
      try {
        const result = await this.attempt(name, report);
        if (typeof result !== 'string') return result;
        disturbance = result;
      } finally {
        await this.session.select('COMMIT').finally(release);
      }
      await sleep(100 * attempt);
    }
    throw new UserError(`it ${disturbance} during each of ${ATTEMPTS} reads. Try again when it is quiet.`);
  }

  private async attempt(name: TableName, report: (difference: Difference) => void): Promise<Verdict | string> {
    const { session } = this;
    const before = stateOf(new StoreContents(this.folder), name);
    const place = await session.beginConsistentRead();
    const [{ gtids }] = await session.select(
      `SELECT BINLOG_GTID_POS(${quoteString(place.file)}, ${place.offset}) AS gtids`,
    );
    const position = GtidPosition.parse(gtids ?? '');
    let comparison: Comparison | undefined;
    try {
      // From this read on, the transaction keeps DDL off the table.
      await session.select(`SELECT 1 FROM ${quoteName(name.database, name.name)} LIMIT 1`);
      const text = await session.use((connection) => showCreateTable(connection, name));
      const table = new Catalog({ lowerCaseTableNames: 0 }).adopt(name, text, await session.version());
      const later = new LaterGtids(session, place);
      const contents = await this.storeAt(position, later);
      const last = contents
        .table({ database: name.database, table: name.name })
        ?.versions.findLast(({ gtid }) => !gtid || !later.has(gtid));
      const state = stateOf(contents, name);
      if (last === undefined || state === undefined || hasEnded(last.head.schema))
        throw new UserError('it has no stream. If the service has just started, try again.');
      if (state.isWhole && before?.snapshot !== undefined) return 'finished a snapshot';
      const schema = liveSchema(table, last.head.schema);
      const lineage = lineageOf(contents, last);
      comparison = new Comparison(schema, lineage);
      await this.readTable(table, schema, comparison);
      const disturbance = await disturbanceAfter(session, table, place, true);
      if (disturbance !== undefined) return disturbance;
      await session.select('COMMIT');
      await comparison.addStream((gtid) => later.has(gtid));
      const unfinished = state.snapshot
        ? 'its snapshot is not finished'
        : 'the table had rows before it, or it has a gap';
      const shortfall = lineage.shortfall ?? (state.isWhole ? undefined : unfinished);
      return { ...(await comparison.tally(shortfall === undefined, report)), position: position.toString(), shortfall };
    } catch (error) {
      const disturbance = await disturbanceAfter(session, name, place, false);
      if (disturbance === undefined) throw error;
      return disturbance;
    } finally {
      comparison?.close();
    }
  }

  /** Waits for a checkpoint that holds `position`. `later` then knows all that the checkpoint has beyond it. */
  private async storeAt(position: GtidPosition, later: LaterGtids): Promise<StoreContents> {
    for (let last = '', movedAt = Date.now(); ; await sleep(100)) {
      const contents = new StoreContents(this.folder);
      const reached = new Progress(contents.journal.state.get(PROGRESS_KEY)).position;
      await later.update();
      const isReached = (wanted: Gtid): boolean => {
        const gtid = reached.get(wanted.domain);
        return gtid !== undefined && (isSameGtid(gtid, wanted) || later.has(gtid));
      };
      if ([...position].every(isReached)) return contents;
      if (reached.toString() !== last) [last, movedAt] = [reached.toString(), Date.now()];
      if (Date.now() - movedAt > this.patienceMs)
        throw new StoreBehindError(
          `The store stays at '${last}', and the server is at '${position.toString()}'. Is the service running?`,
        );
    }
  }

  private async readTable(table: Table, schema: StreamSchema, comparison: Comparison): Promise<void> {
    const selection = new Selection(streamedColumns(table), schema.legacy_values === true);
    const sql = `SELECT ${selection.list()} FROM ${quoteName(table.database, table.name)}`;
    const envelope = new EnvelopeWriter();
    const record = new ByteWriter();
    envelope.setGtid({ domain: 0, serverId: 0, sequence: 0n });
    await this.session.use(async (connection) => {
      for await (const row of streamRows(connection, sql)) {
        record.length = 0;
        envelope.append(record, RecordType.insert);
        selection.encode(row, record);
        comparison.addLive(record.contents());
      }
    });
  }
}

export class StoreBehindError extends UserError {}

function stateOf({ journal }: StoreContents, name: TableName): StreamState | undefined {
  return (JSON.parse(journal.state.get(streamStateKey(name)) ?? 'null') as StreamState | null) ?? undefined;
}

function liveSchema(table: Table, stored: StreamSchema): StreamSchema {
  if (stored.change === undefined) throw new UserError('MaxScale wrote all of its stream. Take a snapshot of it.');
  const { fields } = streamLayout(table, { legacyValues: stored.legacy_values === true });
  const shapeOf = (all: typeof fields): unknown => all.map(({ name, type }) => [name, type]);
  if (!isDeepStrictEqual(shapeOf(fields), shapeOf(stored.fields)))
    throw new UserError("its columns are not the stream's. DDL may have been run with sql_log_bin=0.");
  return stored;
}
