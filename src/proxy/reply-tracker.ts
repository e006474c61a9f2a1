import { Command, MAX_PACKET_PAYLOAD, PACKET_HEADER_SIZE, Reply as Marker, ServerStatus } from '../mysql/protocol.js';

/** What has been seen of a reply so far. */
export class ReplySummary {
  /** The last status flags in it, or -1: errors and some commands carry none. */
  status = -1;
  errorCode = 0;
  errorMessage = '';
  rows = 0;
  warnings = 0;
  hasInsertId = false;
  bytes = 0;
  /** Where the rows of its first result set start; 0 while it has none. */
  rowsOffset = 0;
  /** Set before the last chunk is passed on. */
  isComplete = false;
  /** Of a statement that was prepared. */
  parameterCount = 0;

  constructor(readonly server = '') {}
}

const State = { FIRST: 0, COLUMNS: 1, COLUMNS_END: 2, ROWS: 3, PREPARED: 4, COUNTED: 5, DONE: 6 } as const;
type State = (typeof State)[keyof typeof State];

/** Enough of a payload for every field that is read, the longest error message included. */
const PEEK = 528;

/**
 * Finds where a reply ends, in chunks that are cut anywhere. Of a row it reads only the length and the first byte,
 * and it keeps nothing but the start of a packet that a chunk cuts short.
 */
export class ReplyTracker {
  reply = new ReplySummary();
  /** The server has asked for a LOAD DATA LOCAL file. The caller clears it. */
  wantsFile = false;
  private state: State = State.DONE;
  private packetsLeft = 0;
  private bytesToSkip = 0;
  private isContinued = false;
  private partial: Buffer | undefined = undefined;
  private sequenceShift = 0;

  constructor(private readonly deprecatesEof: boolean) {}

  get isComplete(): boolean {
    return this.state === State.DONE && this.bytesToSkip === 0 && !this.isContinued;
  }

  /** `sequenceShift` is added to the number of each packet, in place. */
  expect(command: number, reply: ReplySummary, sequenceShift = 0): void {
    this.reply = reply;
    this.sequenceShift = sequenceShift;
    this.packetsLeft = 1;
    if (command === Command.STMT_PREPARE) this.state = State.PREPARED;
    else if (command === Command.STATISTICS) this.state = State.COUNTED;
    else if (command === Command.STMT_FETCH || command === Command.FIELD_LIST || command === Command.BINLOG_DUMP)
      this.state = State.ROWS;
    else this.state = State.FIRST;
  }

  /** Returns how many bytes of `chunk` belong to the reply. */
  feed(chunk: Buffer): number {
    const end = chunk.length;
    let at = this.partial === undefined ? 0 : this.resume(this.partial, chunk);
    while (at < end && !this.isComplete) {
      if (this.bytesToSkip > 0) {
        const skipped = Math.min(this.bytesToSkip, end - at);
        this.bytesToSkip -= skipped;
        at += skipped;
        continue;
      }
      if (this.sequenceShift !== 0 && at + 3 < end) chunk[at + 3] += this.sequenceShift;
      if (this.open(chunk, at, this.reply.bytes + at)) at += PACKET_HEADER_SIZE;
      else {
        this.partial = Buffer.from(chunk.subarray(at));
        at = end;
      }
    }
    this.reply.bytes += at;
    this.reply.isComplete = this.isComplete;
    return at;
  }

  private resume(partial: Buffer, chunk: Buffer): number {
    if (partial.length <= 3 && 3 - partial.length < chunk.length) chunk[3 - partial.length] += this.sequenceShift;
    const joined = Buffer.concat([partial, chunk.subarray(0, PACKET_HEADER_SIZE + PEEK)]);
    if (!this.open(joined, 0, this.reply.bytes - partial.length)) {
      this.partial = joined;
      return chunk.length;
    }
    this.partial = undefined;
    this.bytesToSkip += PACKET_HEADER_SIZE - partial.length;
    return 0;
  }

  /** Reads the start of the packet at `at`, if enough of it is there. `offset` is its place in the reply. */
  private open(bytes: Buffer, at: number, offset: number): boolean {
    const available = bytes.length - at - PACKET_HEADER_SIZE;
    if (available < 0) return false;
    const length = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16);
    if (available < length && available < PEEK) return false;
    if (!this.isContinued) {
      this.inspect(bytes, at + PACKET_HEADER_SIZE, length);
      if (this.state === State.ROWS && this.reply.rowsOffset === 0)
        this.reply.rowsOffset = offset + PACKET_HEADER_SIZE + length;
    }
    this.isContinued = length === MAX_PACKET_PAYLOAD;
    this.bytesToSkip = length;
    return true;
  }

  private inspect(bytes: Buffer, at: number, length: number): void {
    const marker = length > 0 ? bytes[at] : -1;
    if (marker === Marker.ERROR) return this.readError(bytes, at, length);
    switch (this.state) {
      case State.ROWS:
        // A row can start with the same byte as the end mark, but only one that fills its packet.
        if (marker === Marker.EOF && length < MAX_PACKET_PAYLOAD) this.endResult(bytes, at);
        else this.reply.rows++;
        return;
      case State.FIRST:
        if (marker === Marker.OK || marker === Marker.EOF) return this.endResult(bytes, at);
        if (marker === Marker.LOCAL_INFILE) this.wantsFile = true;
        else {
          this.packetsLeft = marker < 251 ? marker : bytes.readUInt16LE(at + 1);
          this.state = State.COLUMNS;
        }
        return;
      case State.COLUMNS:
        if (--this.packetsLeft === 0) this.state = this.deprecatesEof ? State.ROWS : State.COLUMNS_END;
        return;
      case State.COLUMNS_END:
        // With a cursor the rows come only when they are fetched.
        if (bytes[at + 3] & ServerStatus.CURSOR_EXISTS) this.endResult(bytes, at);
        else this.state = State.ROWS;
        return;
      case State.PREPARED:
        return this.readPrepared(bytes, at);
      default:
        if (--this.packetsLeft === 0) this.state = State.DONE;
    }
  }

  private endResult(bytes: Buffer, at: number): void {
    const { reply } = this;
    if (bytes[at] === Marker.EOF && !this.deprecatesEof) {
      reply.warnings = bytes.readUInt16LE(at + 1);
      reply.status = bytes.readUInt16LE(at + 3);
    } else {
      const insertId = at + 1 + packedSize(bytes[at + 1]);
      const status = insertId + packedSize(bytes[insertId]);
      reply.hasInsertId ||= bytes[insertId] !== 0;
      reply.status = bytes.readUInt16LE(status);
      reply.warnings = bytes.readUInt16LE(status + 2);
    }
    this.state = reply.status & ServerStatus.MORE_RESULTS ? State.FIRST : State.DONE;
  }

  private readPrepared(bytes: Buffer, at: number): void {
    const packetsFor = (count: number): number => (count > 0 && !this.deprecatesEof ? count + 1 : count);
    this.reply.parameterCount = bytes.readUInt16LE(at + 7);
    this.packetsLeft = packetsFor(bytes.readUInt16LE(at + 5)) + packetsFor(this.reply.parameterCount);
    this.state = this.packetsLeft > 0 ? State.COUNTED : State.DONE;
  }

  private readError(bytes: Buffer, at: number, length: number): void {
    this.reply.errorCode = bytes.readUInt16LE(at + 1);
    this.reply.errorMessage = bytes.toString(
      'utf8',
      at + (bytes[at + 3] === 0x23 ? 9 : 3),
      at + Math.min(length, PEEK),
    );
    this.state = State.DONE;
  }
}

function packedSize(first: number): number {
  return first < 251 ? 1 : first === 252 ? 3 : first === 253 ? 4 : 9;
}
