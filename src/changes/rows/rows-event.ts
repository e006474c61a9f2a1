import { RecordType } from '../../avro/stream-schema.js';
import { ByteWriter, viewOf } from '../../base/byte-writer.js';
import { CorruptDataError } from '../../base/errors.js';
import { uncompress } from '../../binlog/compression.js';
import { eventTimestamp, EventType, eventType } from '../../binlog/event.js';
import { AFTER_TABLE_ID } from '../../binlog/table-map.js';
import { SUPPLY_DEFINITION, Undeliverable } from '../gap.js';
import type { RecordTarget } from '../sink.js';
import type { EnvelopeWriter } from './envelope.js';
import type { RowTranscoder } from './transcoder.js';

const COMPRESSED_OFFSET = EventType.writeRowsCompressed - EventType.writeRows;

/** Turns rows events into records. */
export class RowsConverter {
  private readonly scratch = new ByteWriter();

  /** With `isCareful`, a row that cannot be delivered leaves nothing in the target, not even half an update. */
  constructor(
    private readonly envelope: EnvelopeWriter,
    private readonly isCareful: boolean,
  ) {}

  convert(
    bytes: Buffer,
    view: DataView,
    start: number,
    end: number,
    transcoder: RowTranscoder,
    target: RecordTarget,
  ): void {
    const stored = eventType(view, start);
    const type = stored > EventType.deleteRows ? stored - COMPRESSED_OFFSET : stored;
    this.envelope.setTimestamp(eventTimestamp(view, start));
    try {
      const rowsStart = skipColumnLists(view, start, transcoder.columnCount, type === EventType.updateRows ? 2 : 1);
      if (rowsStart > end) throw new RangeError('The event ends too early');
      if (stored === type) return this.convertRows(bytes, view, rowsStart, end, type, transcoder, target);
      const rows = uncompress(bytes.subarray(rowsStart, end));
      this.convertRows(rows, viewOf(rows), 0, rows.length, type, transcoder, target);
    } catch (error) {
      if (!(error instanceof RangeError || error instanceof CorruptDataError)) throw error;
      throw new Undeliverable(`its rows do not fit the table's layout (${error.message})`, SUPPLY_DEFINITION);
    }
  }

  private convertRows(
    bytes: Buffer,
    view: DataView,
    start: number,
    end: number,
    type: number,
    transcoder: RowTranscoder,
    target: RecordTarget,
  ): void {
    const isUpdate = type === EventType.updateRows;
    let record: number = isUpdate
      ? RecordType.updateBefore
      : type === EventType.writeRows
        ? RecordType.insert
        : RecordType.delete;
    let at = start;
    if (this.isCareful || transcoder.isVersioned) {
      while (at < end) at = this.convertApart(bytes, view, at, end, record, transcoder, target);
      return this.scratch.shrinkTo(1 << 20);
    }
    while (at < end) {
      this.envelope.append(target.records, record);
      at = transcoder.transcode(bytes, view, at, end, target.records);
      target.added();
      if (isUpdate) record = RecordType.updateBefore + RecordType.updateAfter - record;
    }
    if (record === RecordType.updateAfter) throw new RangeError('An update lacks its new row');
  }

  /** Reads a whole change before it writes any. A row that becomes history is a delete, and history is left out. */
  private convertApart(
    bytes: Buffer,
    view: DataView,
    start: number,
    end: number,
    record: number,
    transcoder: RowTranscoder,
    target: RecordTarget,
  ): number {
    const { scratch } = this;
    const emit = (type: number, from: number, to: number): void => {
      this.envelope.append(target.records, type);
      target.records.append(scratch.bytes, from, to);
      target.added();
    };
    scratch.length = 0;
    let next = transcoder.transcode(bytes, view, start, end, scratch);
    const [firstEnd, isFirstPresent] = [scratch.length, !transcoder.wasHistory];
    if (record === RecordType.updateBefore) {
      next = transcoder.transcode(bytes, view, next, end, scratch);
      const isSecondPresent = !transcoder.wasHistory;
      if (isFirstPresent) emit(isSecondPresent ? RecordType.updateBefore : RecordType.delete, 0, firstEnd);
      if (isSecondPresent) emit(isFirstPresent ? RecordType.updateAfter : RecordType.insert, firstEnd, scratch.length);
    } else if (isFirstPresent) emit(record, 0, firstEnd);
    scratch.length = 0;
    return next;
  }
}

/** Checks that each image lists every column, and returns where the rows start. */
function skipColumnLists(view: DataView, start: number, columnCount: number, images: number): number {
  let at = start + AFTER_TABLE_ID;
  const isLong = view.getUint8(at++) === 252;
  if ((isLong ? view.getUint16(at, true) : view.getUint8(at - 1)) !== columnCount)
    throw new RangeError('The event has another number of columns than its table map');
  if (isLong) at += 2;
  for (let image = 0; image < images; image++) {
    for (let left = columnCount; left > 0; left -= 8) {
      const all = left >= 8 ? 255 : (1 << left) - 1;
      if ((view.getUint8(at++) & all) !== all)
        throw new Undeliverable(
          'its row image lacks some columns',
          'Set binlog_row_image=FULL on the primary and in the session that wrote it',
        );
    }
  }
  return at;
}
