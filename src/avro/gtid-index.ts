import { readFile } from 'node:fs/promises';
import { viewOf } from '../base/byte-writer.js';
import type { Gtid } from '../binlog/gtid.js';

/** The sequence numbers that one server wrote in one domain. Servers' numbers need not follow each other's. */
export interface GtidRange {
  readonly domain: number;
  readonly serverId: number;
  least: bigint;
  most: bigint;
}

/** Whole blocks of a file, from one transaction's start to another's end. */
export interface Span {
  start: number;
  end: number;
}

type SavedRange = [domain: number, serverId: number, least: string, most: string];

export interface SavedIndex {
  length: number;
  spanStart: number;
  span: SavedRange[];
  all: SavedRange[];
}

/** A seek reads about this much of the data file. */
const SPAN_LENGTH = 256 << 10;
const HEADER = Buffer.from('TRINDEX1');
/** Little-endian: the span's start and end (8 bytes each), domain and server (4 each), least and most (8 each). */
const ENTRY_LENGTH = 40;

/** Which GTIDs lie where in one Avro file. Closed spans are entries of an `.index` file; the open one is in memory. */
export class GtidIndex {
  /** Of the entries that are in the file. */
  length: number;
  /** What the file should gain next. */
  unwritten = Buffer.alloc(0);
  private spanStart: number;
  private span: GtidRange[];
  private readonly closed: GtidRange[];

  constructor(
    readonly path: string,
    saved: SavedIndex,
  ) {
    const revive = ([domain, serverId, least, most]: SavedRange): GtidRange => ({
      domain,
      serverId,
      least: BigInt(least),
      most: BigInt(most),
    });
    this.length = saved.length;
    this.spanStart = saved.spanStart;
    this.span = saved.span.map(revive);
    this.closed = saved.all.map(revive);
  }

  static empty(dataStart: number): SavedIndex {
    return { length: 0, spanStart: dataStart, span: [], all: [] };
  }

  add({ domain, serverId, sequence }: Gtid): void {
    include(this.span, domain, serverId, sequence);
  }

  /** The highest GTID of each server in each domain. A server may come twice. */
  highest(): Gtid[] {
    return [...this.closed, ...this.span].map(({ domain, serverId, most }) => ({ domain, serverId, sequence: most }));
  }

  isSpanFull(dataLength: number): boolean {
    return dataLength - this.spanStart >= SPAN_LENGTH;
  }

  closeSpan(end: number): void {
    const entries = this.span.map(({ domain, serverId, least, most }) => {
      include(this.closed, domain, serverId, least);
      include(this.closed, domain, serverId, most);
      const entry = Buffer.alloc(ENTRY_LENGTH);
      entry.writeBigUInt64LE(BigInt(this.spanStart));
      entry.writeBigUInt64LE(BigInt(end), 8);
      entry.writeUInt32LE(domain, 16);
      entry.writeUInt32LE(serverId, 20);
      entry.writeBigUInt64LE(least, 24);
      entry.writeBigUInt64LE(most, 32);
      return entry;
    });
    this.unwritten = Buffer.concat([this.length + this.unwritten.length === 0 ? HEADER : this.unwritten, ...entries]);
    this.spanStart = end;
    this.span = [];
  }

  markWritten(): void {
    this.length += this.unwritten.length;
    this.unwritten = Buffer.alloc(0);
  }

  /** The spans that have a range which passes the test, in file order. The last may be open, with no end. */
  async *spans(test: (range: GtidRange) => boolean): AsyncGenerator<Span> {
    const { length, unwritten, spanStart, span } = this;
    if (this.closed.some(test)) {
      const written = length > 0 ? (await readFile(this.path)).subarray(0, length) : Buffer.alloc(0);
      const view = viewOf(Buffer.concat([written, unwritten]));
      for (let at = HEADER.length; at + ENTRY_LENGTH <= view.byteLength; at += ENTRY_LENGTH) {
        const [domain, serverId] = [view.getUint32(at + 16, true), view.getUint32(at + 20, true)];
        if (test({ domain, serverId, least: view.getBigUint64(at + 24, true), most: view.getBigUint64(at + 32, true) }))
          yield { start: Number(view.getBigUint64(at, true)), end: Number(view.getBigUint64(at + 8, true)) };
      }
    }
    if (span.some(test)) yield { start: spanStart, end: Infinity };
  }

  save(): SavedIndex {
    const flatten = ({ domain, serverId, least, most }: GtidRange): SavedRange => [
      domain,
      serverId,
      String(least),
      String(most),
    ];
    return {
      length: this.length,
      spanStart: this.spanStart,
      span: this.span.map(flatten),
      all: this.closed.map(flatten),
    };
  }
}

function include(ranges: GtidRange[], domain: number, serverId: number, sequence: bigint): void {
  for (const range of ranges) {
    if (range.domain !== domain || range.serverId !== serverId) continue;
    if (sequence > range.most) range.most = sequence;
    else if (sequence < range.least) range.least = sequence;
    return;
  }
  ranges.push({ domain, serverId, least: sequence, most: sequence });
}
