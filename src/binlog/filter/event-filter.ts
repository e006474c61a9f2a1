import { ByteWriter } from '../../base/byte-writer.js';
import { EventBatch } from '../batch.js';
import { GroupFlag, groupFlags } from '../control-events.js';
import { CHECKSUM_LENGTH, eventLength, EventType, eventType, HEADER_LENGTH } from '../event.js';
import { appendEvent, headerOf, makeEvent, seal, verify } from '../store/made-events.js';
import { AFTER_TABLE_ID, parseMappedName, TABLE_ID_LENGTH, tableId } from '../table-map.js';
import type { Rules } from './rules.js';
import { emptyStatement, judgeStatement, nameBytes, type Audience } from './statement-filter.js';

/** Turns one stream's batches into others. A result is valid until the next call, and may be empty. */
export interface EventTransform {
  apply(batch: EventBatch): EventBatch;
}

export interface FilterHost {
  /** Asked at each transaction. */
  readonly rules: Rules;
  /** A statement that changes these kept tables was dropped, because it also needs dropped ones. */
  reportMixed(tables: string[]): void;
}

interface MappedTable {
  isKept: boolean;
  /** The two names as a table map has them, and their old length, if they are rewritten. */
  renamed?: { names: Buffer; oldLength: number };
}

const ROWS_FLAGS_OFFSET = HEADER_LENGTH + TABLE_ID_LENGTH;
const STATEMENT_END = 1;
const LOAD_FILE_ID_OFFSET = HEADER_LENGTH + 13;
const BUFFER_SIZE = 512 << 10;
const MAX_HELD_LOAD = 16 << 20;
const MAX_MAPPED_TABLES = 10_000;

/**
 * Leaves out the events of dropped tables. A transaction keeps its GTID and its commit, so positions advance.
 * Events that only prepare a statement are held back until it is known whether that statement stays.
 */
export class EventFilter implements EventTransform {
  private rules: Rules;
  private readonly tables = new Map<number, MappedTable>();
  private readonly output = new ByteWriter(BUFFER_SIZE);
  private readonly events = new EventBatch();
  /** Of `events`, how many are final. The rest are held, and stay for the next batch. */
  private released = 0;
  private total = 0;
  private isStandalone = false;
  // The statement under way:
  private hasDroppedTable = false;
  private hasKeptRows = false;
  private hasAnnotation = false;
  private isLoadSent = false;

  constructor(
    private readonly host: FilterHost,
    private readonly audience: Audience,
  ) {
    this.rules = host.rules;
  }

  apply(batch: EventBatch): EventBatch {
    const { events } = this;
    this.keepOnlyHeld();
    for (let index = 0; index < batch.count; index++) this.take(batch, batch.starts[index], batch.ends[index]);
    this.total = events.count;
    events.reset(this.output.bytes);
    events.count = this.released;
    return events;
  }

  private take(batch: EventBatch, start: number, end: number): void {
    switch (eventType(batch.view, start)) {
      case EventType.annotateRows:
        this.hasAnnotation = this.events.count === this.released;
        return this.hold(batch, start, end);
      case EventType.tableMap:
        return this.takeTableMap(batch, start, end);
      case EventType.writeRows:
      case EventType.updateRows:
      case EventType.deleteRows:
      case EventType.writeRowsCompressed:
      case EventType.updateRowsCompressed:
      case EventType.deleteRowsCompressed:
        return this.takeRows(batch, start, end);
      case EventType.intvar:
      case EventType.rand:
      case EventType.userVar:
        return this.hold(batch, start, end);
      case EventType.beginLoadQuery:
      case EventType.appendBlock:
        return this.takeLoadBlock(batch, start, end);
      case EventType.query:
      case EventType.queryCompressed:
      case EventType.executeLoadQuery:
        return this.takeStatement(batch, start, end);
      case EventType.gtid:
        this.isStandalone = (groupFlags(batch.view, start) & GroupFlag.standalone) !== 0;
        if (this.rules !== this.host.rules || this.tables.size > MAX_MAPPED_TABLES) this.tables.clear();
        this.rules = this.host.rules;
        this.endStatement();
        break;
      case EventType.formatDescription:
        // A server that has restarted numbers its tables anew.
        this.tables.clear();
        this.endStatement();
        break;
    }
    this.hold(batch, start, end);
    this.release();
  }

  private takeTableMap(batch: EventBatch, start: number, end: number): void {
    const id = tableId(batch.view, start, end);
    let table = this.tables.get(id);
    if (!table?.isKept || table.renamed) verify(batch.view, start, end);
    if (table === undefined) this.tables.set(id, (table = this.judgeTable(batch.bytes, start, end)));
    if (!table.isKept) this.hasDroppedTable = true;
    else if (table.renamed === undefined) this.hold(batch, start, end);
    else {
      const { bytes } = batch;
      const namesStart = start + AFTER_TABLE_ID;
      const { names, oldLength } = table.renamed;
      const parts = [
        bytes.subarray(start + HEADER_LENGTH, namesStart),
        names,
        bytes.subarray(namesStart + oldLength, end),
      ];
      this.holdInstead(
        makeEvent(EventType.tableMap, Buffer.concat(parts), headerOf(bytes, start, end)),
        batch,
        start,
        end,
      );
    }
  }

  private judgeTable(bytes: Buffer, start: number, end: number): MappedTable {
    const { database, name: table, namesEnd } = parseMappedName(bytes, start, end);
    if (!this.rules.keeps({ database, table })) return { isKept: false };
    const renamed = this.rules.rename({ database, table });
    if (renamed.database === database && renamed.table === table) return { isKept: true };
    const parts = [renamed.database, renamed.table]
      .map(nameBytes)
      .flatMap((name) => [Buffer.of(name.length), name, Buffer.of(0)]);
    return { isKept: true, renamed: { names: Buffer.concat(parts), oldLength: namesEnd - start - AFTER_TABLE_ID } };
  }

  private takeRows(batch: EventBatch, start: number, end: number): void {
    const { events, output } = this;
    const isKept = this.tables.get(tableId(batch.view, start, end))?.isKept !== false;
    if (this.hasDroppedTable || !isKept) verify(batch.view, start, end);
    if (isKept) {
      if (this.hasAnnotation && this.hasDroppedTable) this.dropAnnotation();
      this.release();
      this.hold(batch, start, end);
      this.hasKeptRows = true;
      // The statement's last event may be a dropped one, and then this one has to end it.
      if (!this.hasDroppedTable) this.release();
    }
    if ((batch.view.getUint8(start + ROWS_FLAGS_OFFSET) & STATEMENT_END) === 0) return;
    if (!isKept && this.hasKeptRows && events.count > this.released) {
      const last = events.count - 1;
      output.bytes[events.starts[last] + ROWS_FLAGS_OFFSET] |= STATEMENT_END;
      seal(output.view, events.starts[last], events.ends[last]);
    }
    if (this.hasKeptRows) this.release();
    this.endStatement();
  }

  /** The text of a statement that touches a dropped table may hold that table's data. */
  private dropAnnotation(): void {
    const { events, released } = this;
    events.starts.copyWithin(released, released + 1, events.count);
    events.ends.copyWithin(released, released + 1, events.count--);
  }

  /** The content of LOAD DATA comes before the statement that names its table. */
  private takeLoadBlock(batch: EventBatch, start: number, end: number): void {
    this.hold(batch, start, end);
    this.isLoadSent ||= this.output.length - this.events.starts[this.released] > MAX_HELD_LOAD;
    if (this.isLoadSent) this.release();
  }

  private takeStatement(batch: EventBatch, start: number, end: number): void {
    const { bytes } = batch;
    verify(batch.view, start, end);
    const verdict = judgeStatement(bytes, start, end, this.rules, this.audience);
    if (verdict.isKept) {
      if (verdict.event === undefined) this.hold(batch, start, end);
      else this.holdInstead(verdict.event, batch, start, end);
    } else {
      this.events.count = this.released;
      if (verdict.affected.length > 0) this.host.reportMixed(verdict.affected);
      if (this.isStandalone) this.holdInstead(emptyStatement(bytes, start, end), batch, start, end);
      else if (this.isLoadSent) {
        const fileId = bytes.subarray(start + LOAD_FILE_ID_OFFSET, start + LOAD_FILE_ID_OFFSET + 4);
        this.holdInstead(makeEvent(EventType.deleteFile, fileId, headerOf(bytes, start, end)), batch, start, end);
      }
    }
    this.release();
    this.endStatement();
  }

  private hold(batch: EventBatch, start: number, end: number): void {
    const at = this.output.length;
    appendEvent(this.output, batch, start, eventLength(batch.view, start));
    this.events.add(at, at + end - start);
  }

  private holdInstead(event: Buffer, { view }: EventBatch, start: number, end: number): void {
    const at = this.output.length;
    this.output.append(event);
    this.events.add(at, at + event.length - (start + eventLength(view, start) > end ? CHECKSUM_LENGTH : 0));
  }

  private release(): void {
    this.released = this.events.count;
    this.hasAnnotation = false;
  }

  /** Drops what is still held. */
  private endStatement(): void {
    this.events.count = this.released;
    this.hasDroppedTable = this.hasKeptRows = this.hasAnnotation = this.isLoadSent = false;
  }

  private keepOnlyHeld(): void {
    const { events, output, released, total } = this;
    const shift = released < total ? events.starts[released] : output.length;
    if (shift > 0) output.discard(shift);
    output.shrinkTo(BUFFER_SIZE);
    events.count = this.released = 0;
    for (let index = released; index < total; index++)
      events.add(events.starts[index] - shift, events.ends[index] - shift);
  }
}
