// Every module that a configuration can name. Only those that it does name are loaded.
import type { FilterRegistry } from '../cluster/filter-module.js';
import { QUERY_FILTERS } from '../proxy/filters/registry.js';
import type { RouterModule } from './module.js';

export const ROUTERS: Readonly<Record<string, () => Promise<{ default: unknown }>>> = {
  avrorouter: () => import('./avrorouter.js'),
  binlogrouter: () => import('./binlogrouter.js'),
  kafkacdc: () => import('./kafkacdc.js'),
  kafkaimporter: () => import('./kafkaimporter.js'),
  readconnroute: () => import('./readconnroute.js'),
  readwritesplit: () => import('./readwritesplit.js'),
};

export const FILTERS: FilterRegistry = {
  binlogfilter: () => import('./binlogfilter.js'),
  ...QUERY_FILTERS,
};

export async function loadRouter(name: string): Promise<RouterModule> {
  return (await ROUTERS[name]()).default as RouterModule;
}
