import { CONNECTION_SETTINGS, ConnectionRouting } from '../proxy/connection-routing.js';
import { ProxyService } from '../proxy/service.js';
import { defineRouter } from './module.js';
import { SESSION_TIMEOUTS } from './service-settings.js';

export default defineRouter({
  name: 'readconnroute',
  description: 'Gives each client connection one server',
  settings: { ...CONNECTION_SETTINGS, ...SESSION_TIMEOUTS },
  protocol: 'mariadb',
  filterKind: 'query',
  keepsSessionsWhenStopped: true,
  create: (context) => new ProxyService(context, new ConnectionRouting(context.settings, context.cluster)),
});
