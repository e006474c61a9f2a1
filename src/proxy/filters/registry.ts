import type { FilterRegistry } from '../../cluster/filter-module.js';

export const QUERY_FILTERS: FilterRegistry = {};
