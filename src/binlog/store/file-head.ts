import { MAGIC, HeaderOffset } from '../event.js';
import type { Gtid } from '../gtid.js';
import type { FileAppender } from './file-appender.js';
import { GtidState } from './gtid-state.js';
import { describesChecksums, resumedDescription } from './made-events.js';

/** The first events of a file, held until it is known at which offset the primary goes on. */
export class FileHead {
  readonly hasChecksum: boolean;
  readonly serverId: number;
  readonly createdAt: number;
  /** The file's own GTID list. */
  list?: Gtid[];
  /** Where the held events end. */
  end = MAGIC.length;
  private readonly events: { offset: number; bytes: Buffer }[] = [];

  constructor(
    readonly sourceName: string,
    description: Buffer,
  ) {
    this.hasChecksum = describesChecksums(description);
    this.serverId = description.readUInt32LE(HeaderOffset.serverId);
    this.createdAt = description.readUInt32LE(HeaderOffset.timestamp);
    const end = MAGIC.length + description.length;
    const isInPlace = description.readUInt32LE(HeaderOffset.nextPosition) === end;
    this.hold(isInPlace ? description : resumedDescription(description, end), MAGIC.length);
  }

  hold(event: Buffer, offset: number): void {
    this.events.push({ offset, bytes: Buffer.from(event) });
    this.end = offset + event.length;
  }

  /** `entry` is where the next event starts, if that is not right after the held ones. */
  writeTo(appender: FileAppender, entry: number): void {
    appender.appendBytes(MAGIC);
    for (const { offset, bytes } of this.events) {
      if (offset > appender.end) appender.fill(offset - appender.end, this.hasChecksum);
      appender.appendBytes(bytes);
    }
    if (entry > appender.end) appender.fill(entry - appender.end, this.hasChecksum);
  }

  /**
   * The GTIDs before the file's first stored transaction: those `reached`, and the history that the list adds.
   * A domain that the primary's `earlierList` had and this one lacks was deleted there, and is forgotten too.
   */
  startState(reached: GtidState, earlierList: readonly Gtid[]): Gtid[] {
    const list = this.list ?? earlierList;
    const has = (gtids: readonly Gtid[], domain: number): boolean => gtids.some((gtid) => gtid.domain === domain);
    const kept = reached.toList().filter(({ domain }) => has(list, domain) || !has(earlierList, domain));
    const history = list.filter((gtid) => !reached.covers(gtid));
    return new GtidState([
      ...kept,
      ...history,
      ...[...reached.position].filter(({ domain }) => has(kept, domain)),
    ]).toList();
  }
}
