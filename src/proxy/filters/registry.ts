import type { FilterRegistry } from '../../cluster/filter-module.js';

const MODULES = {
  ccrfilter: () => import('./ccrfilter.js'),
  comment: () => import('./comment.js'),
  hintfilter: () => import('./hintfilter.js'),
  maxrows: () => import('./maxrows.js'),
  namedserverfilter: () => import('./namedserverfilter.js'),
  qlafilter: () => import('./qlafilter.js'),
  regexfilter: () => import('./regexfilter.js'),
  tee: () => import('./tee.js'),
  topfilter: () => import('./topfilter.js'),
};

// Each module is typed by its own settings, which the runtime checks.
export const QUERY_FILTERS = MODULES as unknown as FilterRegistry;
