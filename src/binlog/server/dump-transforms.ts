// Changes to the stream that only some readers need.
import { ByteWriter } from '../../base/byte-writer.js';
import { EventBatch } from '../batch.js';
import { GroupFlag, groupFlags } from '../control-events.js';
import { EventFlag, eventLength, eventNextPosition, EventType, eventType, HEADER_LENGTH } from '../event.js';
import type { EventTransform } from '../filter/event-filter.js';
import { PositionUnavailableError } from '../source.js';
import { READ_SIZE } from '../store/file-scanner.js';
import { appendEvent, headerOf, makeEvent } from '../store/made-events.js';

const BEGIN_BODY = Buffer.concat([Buffer.alloc(14), Buffer.from('BEGIN')]);

/** For a reader that does not know MariaDB's own events: a GTID becomes BEGIN, and the others are left out. */
export function withoutGtids(): EventTransform {
  const output = new ByteWriter(READ_SIZE);
  const events = new EventBatch();
  return {
    apply(batch) {
      output.length = events.count = 0;
      output.shrinkTo(READ_SIZE);
      for (let index = 0; index < batch.count; index++) {
        const [start, end, at] = [batch.starts[index], batch.ends[index], output.length];
        const type = eventType(batch.view, start);
        if (type === EventType.gtid && !(groupFlags(batch.view, start) & GroupFlag.standalone)) {
          const header = headerOf(batch.bytes, start, end);
          output.append(
            makeEvent(EventType.query, BEGIN_BODY, { ...header, flags: header.flags | EventFlag.suppressUse }),
          );
          events.add(at, at + HEADER_LENGTH + BEGIN_BODY.length);
        } else if (type !== EventType.gtid && type !== EventType.gtidList && type !== EventType.binlogCheckpoint) {
          appendEvent(output, batch, start, eventLength(batch.view, start));
          events.add(at, at + end - start);
        }
      }
      const { count } = events;
      events.reset(output.bytes);
      events.count = count;
      return events;
    },
  };
}

/** Leaves out what ends at or before `offset`. A filter must see a transaction whole, where its reader has a part. */
export function resumingAt(offset: number): EventTransform {
  const rest = new EventBatch();
  let isReached = false;
  return {
    apply(batch) {
      if (isReached) return batch;
      rest.reset(batch.bytes);
      for (let index = 0; index < batch.count; index++) {
        const next = eventNextPosition(batch.view, batch.starts[index]);
        if (next === 0 && !isReached)
          throw new PositionUnavailableError(
            'A filtered reader cannot go on inside a transaction of this log. Use GTIDs.',
          );
        isReached ||= next > offset;
        if (isReached) rest.add(batch.starts[index], batch.ends[index]);
      }
      return rest;
    },
  };
}
