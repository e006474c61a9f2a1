import type { Logger } from '../../base/log.js';
import type { Filter } from '../../cluster/filter-module.js';
import { EventFilter, type EventTransform, type FilterHost } from './event-filter.js';
import { Rules, type RuleSettings } from './rules.js';
import type { Audience } from './statement-filter.js';

const WARNING_SPACING_MS = 10_000;

/** One `module=binlogfilter` section. Each stream gets a transform of its own from it. */
export class BinlogFilter implements Filter, FilterHost {
  rules: Rules;
  private mixedStatements = 0;
  private warnedAt = -Infinity;

  constructor(
    private readonly settings: RuleSettings,
    private readonly log: Logger,
  ) {
    this.rules = new Rules(settings);
  }

  settingsChanged(): void {
    this.rules = new Rules(this.settings);
  }

  diagnostics(): Record<string, unknown> {
    return { mixed_statements_dropped: this.mixedStatements };
  }

  reportMixed(tables: string[]): void {
    this.mixedStatements++;
    if (performance.now() - this.warnedAt < WARNING_SPACING_MS) return;
    this.warnedAt = performance.now();
    this.log.warn(
      `Dropped a statement that changes ${tables.slice(0, 10).join(', ')} but also needs a dropped table. ` +
        'Filtered replicas now differ from the primary there. Keep both tables, or use binlog_format=ROW for DML.',
    );
  }
}

export function binlogFilters(filters: readonly Filter[]): BinlogFilter[] {
  return filters.filter((filter) => filter instanceof BinlogFilter);
}

/** The filters in a row, for one stream. */
export function openFilters(filters: readonly BinlogFilter[], audience: Audience): EventTransform {
  const transforms = filters.map((filter) => new EventFilter(filter, audience));
  return { apply: (batch) => transforms.reduce((input, transform) => transform.apply(input), batch) };
}
