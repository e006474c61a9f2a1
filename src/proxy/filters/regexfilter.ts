import { defineFilter } from '../../cluster/filter-module.js';
import * as setting from '../../config/settings.js';
import { compileSubstitution } from '../../sql/pattern.js';
import type { Request } from '../request.js';
import { readableText } from '../statement-text.js';
import { rewriting, SELECTION, type QueryFilter } from './filter.js';
import { LogFile } from './log-file.js';

export default defineFilter({
  name: 'regexfilter',
  description: 'Rewrites statements by a pattern',
  kind: 'query',
  settings: {
    ...SELECTION,
    match: setting.regex({ optionsFrom: 'options', required: true, dynamic: true }),
    replace: setting.string({ required: true, dynamic: true }),
    log_file: setting.path(),
    log_trace: setting.boolean({ default: false, dynamic: true }),
  },
  validate: ({ match, replace }) => void compileSubstitution(match, replace),
  create({ settings, log }): QueryFilter {
    const file = settings.log_file === undefined ? undefined : new LogFile(settings.log_file, log);
    let substitute = compileSubstitution(settings.match, settings.replace);
    let altered = 0;

    function rewrite(request: Request): Request {
      if (!request.hasText) return request;
      const rewritten = request.withSql(substitute(request.sql ?? ''));
      altered++;
      if (file === undefined && !settings.log_trace) return rewritten;
      const line = `Matched ${JSON.stringify(readableText(request))} -> ${JSON.stringify(readableText(rewritten))}`;
      file?.write(`${line}\n`);
      if (settings.log_trace) log.info(line);
      return rewritten;
    }

    return {
      attach: (client, next) => rewriting(settings, client, next, rewrite),
      settingsChanged: () => void (substitute = compileSubstitution(settings.match, settings.replace)),
      diagnostics: () => ({ altered }),
      rotateLogs: () => file?.close(),
      close: () => file?.close(),
    };
  },
});
