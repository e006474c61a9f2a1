import { UserError } from '../../base/errors.js';
import { defineFilter } from '../../cluster/filter-module.js';
import * as setting from '../../config/settings.js';
import { rewriting, SELECTION, unquote, type QueryFilter } from './filter.js';

function parseComment(text: string): string {
  if (text.includes('*/')) throw new UserError('A comment cannot hold */, which would end it.');
  return unquote(text);
}

export default defineFilter({
  name: 'comment',
  description: 'Puts a comment before each statement',
  kind: 'query',
  settings: { ...SELECTION, inject: setting.custom('string', parseComment, { required: true, dynamic: true }) },
  create: ({ settings }): QueryFilter => ({
    attach: (client, next) =>
      rewriting(settings, client, next, (request) =>
        request.hasText
          ? request.withSql(`/* ${settings.inject.replaceAll('$IP', client.address)} */${request.sql}`)
          : request,
      ),
  }),
});
