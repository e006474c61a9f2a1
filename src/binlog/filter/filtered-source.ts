import type { Filter } from '../../cluster/filter-module.js';
import type { EventSource, EventStream } from '../source.js';
import { binlogFilters, openFilters } from './binlog-filter.js';
import type { EventTransform } from './event-filter.js';

/** `source` as a service's `filters=` leave it. */
export function filteredSource(source: EventSource, filters: readonly Filter[]): EventSource {
  const chain = binlogFilters(filters);
  if (chain.length === 0) return source;
  return {
    open: async (start, options) => filteredStream(await source.open(start, options), openFilters(chain, 'decoder')),
    endPosition: () => source.endPosition(),
    retain: (position) => source.retain?.(position),
  };
}

function filteredStream(stream: EventStream, transform: EventTransform): EventStream {
  return {
    async next() {
      for (let batch = await stream.next(); batch !== undefined; batch = await stream.next()) {
        const kept = transform.apply(batch);
        if (kept.count > 0) return kept;
      }
      return undefined;
    },
    close: () => stream.close(),
  };
}
