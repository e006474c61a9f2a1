import { ProxyService } from '../proxy/service.js';
import { SplitRouting } from '../proxy/split/routing.js';
import { SPLIT_SETTINGS } from '../proxy/split/settings.js';
import { defineRouter } from './module.js';
import { SESSION_TIMEOUTS } from './service-settings.js';

export default defineRouter({
  name: 'readwritesplit',
  description: 'Sends writes to the primary and reads to replicas',
  settings: { ...SPLIT_SETTINGS, ...SESSION_TIMEOUTS },
  protocol: 'mariadb',
  filterKind: 'query',
  keepsSessionsWhenStopped: true,
  create: (context) => new ProxyService(context, new SplitRouting(context.settings, context.cluster)),
});
