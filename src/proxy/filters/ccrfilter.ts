import { UserError } from '../../base/errors.js';
import { defineFilter } from '../../cluster/filter-module.js';
import * as setting from '../../config/settings.js';
import { Command } from '../../mysql/protocol.js';
import type { Request } from '../request.js';
import { SELECTION, selectsClient, selectsStatement, timed, type QueryFilter } from './filter.js';

export default defineFilter({
  name: 'ccrfilter',
  description: 'Keeps reads on the primary for a while after a write',
  kind: 'query',
  settings: {
    ...SELECTION,
    exclude: setting.regex({ optionsFrom: 'options', aliases: ['ignore'], dynamic: true }),
    time: setting.duration({ default: '60s', dynamic: true }),
    count: setting.integer({ default: 0, dynamic: true }),
    global: setting.boolean({ default: false, dynamic: true }),
  },
  validate({ global, count }) {
    if (global && count > 0) throw new UserError('global works only with time. Remove count or global.');
  },
  create({ settings }): QueryFilter {
    const counts = { data_modifications: 0, hints_added_count: 0, hints_added_time: 0 };
    const shared = { until: 0 };
    const isWrite = ({ traits: { kind, repeatable }, sql = '' }: Request): boolean =>
      (kind === 'other' && repeatable === undefined) || (kind === 'write' && !/^[\s(]*SELECT\b[^;]*;?\s*$/i.test(sql));
    const triggers = (request: Request): boolean =>
      isWrite(request) && (request.ccr === undefined ? selectsStatement(settings, request) : request.ccr === 'match');

    return {
      attach(client, next) {
        if (!selectsClient(settings, client)) return next;
        const window = settings.global ? shared : { until: 0 };
        const openWindow = (): void => void (window.until = performance.now() + settings.time);
        let readsLeft = 0;
        return {
          route(request, sink) {
            if (request.command !== Command.QUERY && !request.isExecution) return next.route(request, sink);
            if (triggers(request)) {
              counts.data_modifications++;
              readsLeft = settings.count;
              // Again at its end, or a slow write would use up its own window.
              openWindow();
              return next.route(request, timed(sink, openWindow));
            }
            const mayLeave = request.traits.kind === 'read' || request.traits.kind.startsWith('begin');
            if (mayLeave && (readsLeft > 0 || performance.now() < window.until)) {
              counts[readsLeft > 0 ? 'hints_added_count' : 'hints_added_time']++;
              readsLeft = Math.max(0, readsLeft - 1);
              request.hint = { role: 'master' };
            }
            next.route(request, sink);
          },
          close: () => next.close(),
        };
      },
      diagnostics: () => ({ ...counts }),
    };
  },
});
