import { UserError } from '../base/errors.js';
import { BinlogFilter } from '../binlog/filter/binlog-filter.js';
import { Rules } from '../binlog/filter/rules.js';
import { defineFilter, type FilterModule } from '../cluster/filter-module.js';
import * as setting from '../config/settings.js';

export default defineFilter({
  name: 'binlogfilter',
  description: 'Drops and renames tables in a binary log',
  kind: 'binlog',
  settings: {
    match: setting.regex({ dynamic: true }),
    exclude: setting.regex({ dynamic: true }),
    rewrite_src: setting.regex({ dynamic: true }),
    rewrite_dest: setting.string({ dynamic: true }),
  },
  validate(settings) {
    if ((settings.rewrite_src === undefined) !== (settings.rewrite_dest === undefined))
      throw new UserError('rewrite_src and rewrite_dest work only together. Set both or neither.');
    new Rules(settings);
  },
  create: ({ settings, log }) => new BinlogFilter(settings, log),
}) as unknown as FilterModule;
