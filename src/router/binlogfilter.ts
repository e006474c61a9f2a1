import { defineFilter } from '../cluster/filter-module.js';

export default defineFilter({
  name: 'binlogfilter',
  description: 'Not built yet',
  kind: 'binlog',
  settings: {},
  create: () => ({}),
});
