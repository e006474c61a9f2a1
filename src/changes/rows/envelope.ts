import { putBigLong, putCount } from '../../avro/encoding.js';
import type { ByteWriter } from '../../base/byte-writer.js';
import type { Gtid } from '../../binlog/gtid.js';

const MAX_LENGTH = 48;

/** Writes the fields that start each record of a transaction. Those that repeat are encoded once. */
export class EnvelopeWriter {
  /** The number of the last record. */
  eventNumber = 0;
  private readonly gtid = new DataView(new ArrayBuffer(24));
  private gtidLength = 0;
  private readonly timestamp = new DataView(new ArrayBuffer(8));
  private timestampLength = 1;
  private seconds = 0;

  setGtid({ domain, serverId, sequence }: Gtid): void {
    this.gtidLength = putBigLong(this.gtid, putCount(this.gtid, putCount(this.gtid, 0, domain), serverId), sequence);
  }

  setTimestamp(seconds: number): void {
    if (seconds !== this.seconds) this.timestampLength = putCount(this.timestamp, 0, seconds);
    this.seconds = seconds;
  }

  /** Starts the next record. `type` is a RecordType. */
  append(writer: ByteWriter, type: number): void {
    writer.reserve(MAX_LENGTH);
    const out = writer.view;
    let at = writer.length;
    for (let offset = 0; offset < this.gtidLength; offset += 4)
      out.setInt32(at + offset, this.gtid.getInt32(offset, true), true);
    at = putCount(out, at + this.gtidLength, ++this.eventNumber);
    out.setInt32(at, this.timestamp.getInt32(0, true), true);
    out.setUint8(at + 4, this.timestamp.getUint8(4));
    at += this.timestampLength;
    out.setUint8(at, type * 2);
    writer.length = at + 1;
  }
}
