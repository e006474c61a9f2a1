import { defineFilter } from '../../cluster/filter-module.js';
import * as setting from '../../config/settings.js';
import { Command, ServerStatus } from '../../mysql/protocol.js';
import { ReplySummary } from '../reply-tracker.js';
import type { Request } from '../request.js';
import type { Client } from '../stage.js';
import { mayHoldPassword, readableText } from '../statement-text.js';
import {
  passes,
  pattern,
  SELECTION,
  selectsClient,
  selectsStatement,
  timed,
  unquote,
  type QueryFilter,
  type Timing,
} from './filter.js';
import { LogFile } from './log-file.js';

interface Event {
  client: Client;
  request: Request;
  reply: ReplySummary;
  timing: Timing;
  startedAt: Date;
  database: string;
  transaction: '' | 'BEGIN' | 'COMMIT' | 'ROLLBACK';
  /** At the statement that ends a transaction. */
  transactionMs: number | undefined;
}

const COMMAND_NAMES = new Map<number, string>(Object.entries(Command).map(([name, code]) => [code, `COM_${name}`]));

/** The columns in the order of the file, each with its heading. */
const HEADINGS = {
  service: 'Service',
  session: 'Session',
  date: 'Date',
  user: 'User@Host',
  reply_time: 'Reply_time',
  query: 'Query',
  default_db: 'Default_db',
  total_reply_time: 'Total_reply_time',
  num_rows: 'Num_rows',
  reply_size: 'Reply_size',
  transaction: 'Transaction',
  transaction_time: 'Transaction_time',
  num_warnings: 'Num_warnings',
  error_msg: 'Error_msg',
  server: 'Server',
  command: 'Command',
};
type Column = keyof typeof HEADINGS;
const COLUMNS = Object.keys(HEADINGS) as Column[];

const SETTINGS = {
  ...SELECTION,
  options: setting.regexOptions('case'),
  user_match: pattern(),
  user_exclude: pattern(),
  source_match: pattern(),
  source_exclude: pattern(),
  filebase: setting.path({ required: true }),
  log_type: setting.someOf(['session', 'unified', 'stdout'], { default: 'session' }),
  log_data: setting.someOf(COLUMNS, { default: 'date,user,query' }),
  duration_unit: setting.oneOf(['milliseconds', 'microseconds'], {
    default: 'milliseconds',
    synonyms: { ms: 'milliseconds', us: 'microseconds' },
    dynamic: true,
  }),
  use_canonical_form: setting.boolean({ default: false, dynamic: true }),
  flush: setting.boolean({ default: false, dynamic: true }),
  append: setting.boolean({ default: true }),
  separator: setting.custom('string', unquote, { default: '","' }),
  newline_replacement: setting.custom('string', unquote, { default: '" "', dynamic: true }),
};
type Settings = setting.SettingsOf<typeof SETTINGS>;

export default defineFilter({
  name: 'qlafilter',
  description: 'Logs statements as CSV',
  kind: 'query',
  settings: SETTINGS,
  create({ settings, log }): QueryFilter {
    const columns = COLUMNS.filter((column) => settings.log_data.includes(column));
    const sessionColumns = columns.filter((column) => column !== 'session');
    const open = (suffix: string | number, shown: Column[]): LogFile => {
      const header = lineOf(
        shown.map((column) => HEADINGS[column]),
        settings,
      );
      return new LogFile(`${settings.filebase}.${suffix}`, log, header, settings.append);
    };
    const unified = settings.log_type.includes('unified') ? open('unified', columns) : undefined;
    const sessionFiles = new Set<LogFile>();
    const closeAll = (): void => [unified, ...sessionFiles].forEach((file) => file?.close());
    let logged = 0;

    function record(event: Event, own: LogFile | undefined): void {
      const fields = new Map(columns.map((column) => [column, String(valueOf(column, event, settings))]));
      const line = (shown: Column[]): string =>
        lineOf(
          shown.map((column) => fields.get(column) ?? ''),
          settings,
        );
      logged++;
      own?.write(line(sessionColumns), settings.flush);
      unified?.write(line(columns), settings.flush);
      if (settings.log_type.includes('stdout')) process.stdout.write(line(columns));
    }

    return {
      attach(client, next) {
        if (!selects(settings, client)) return next;
        const own = settings.log_type.includes('session') ? open(client.id, sessionColumns) : undefined;
        if (own !== undefined) sessionFiles.add(own);
        let transactionStart: number | undefined;
        /** Logs the statement that is running, should the session end before its reply. */
        let logUnanswered: (() => void) | undefined;
        return {
          route(request, sink) {
            if (!request.expectsReply) return next.route(request, sink);
            const [startedAt, start, { database }] = [new Date(), performance.now(), client];
            const isSelected = selectsStatement(settings, request);
            const onEnd = (reply: ReplySummary, timing: Timing): void => {
              logUnanswered = undefined;
              const wasOpen = transactionStart !== undefined;
              const isOpen = reply.status < 0 ? wasOpen : (reply.status & ServerStatus.IN_TRANSACTION) !== 0;
              const ending = request.traits.kind === 'rollback' ? 'ROLLBACK' : 'COMMIT';
              const transaction = isOpen === wasOpen ? '' : isOpen ? 'BEGIN' : ending;
              const transactionMs =
                isOpen || transactionStart === undefined ? undefined : performance.now() - transactionStart;
              transactionStart = isOpen ? (transactionStart ?? start) : undefined;
              const isLogged =
                request.command !== Command.STMT_PREPARE || columns.includes('command') || reply.errorCode !== 0;
              if (isLogged && isSelected)
                record({ client, request, reply, timing, startedAt, database, transaction, transactionMs }, own);
            };
            logUnanswered = () => {
              const total = performance.now() - start;
              onEnd(Object.assign(new ReplySummary(), { errorMessage: 'The session ended first' }), {
                first: total,
                total,
              });
            };
            next.route(request, timed(sink, onEnd));
          },
          close() {
            logUnanswered?.();
            own?.close();
            if (own !== undefined) sessionFiles.delete(own);
            next.close();
          },
        };
      },
      diagnostics: () => ({ statements_logged: logged }),
      rotateLogs: closeAll,
      close: closeAll,
    };
  },
});

function selects(settings: Settings, client: Client): boolean {
  return (
    selectsClient(settings, client) &&
    (settings.user !== undefined || passes(client.account.user, settings.user_match, settings.user_exclude)) &&
    (settings.source !== undefined || passes(client.address, settings.source_match, settings.source_exclude))
  );
}

function valueOf(column: Column, event: Event, settings: Settings): string | number {
  const { client, request, reply, timing } = event;
  const duration = (ms: number): number => Math.round(settings.duration_unit === 'microseconds' ? ms * 1000 : ms);
  switch (column) {
    case 'service':
      return client.serviceName;
    case 'session':
      return client.id;
    case 'date':
      return localTime(event.startedAt);
    case 'user':
      return `${client.account.user}@${client.address}`;
    case 'reply_time':
      return duration(timing.first);
    case 'query':
      return readableText(request, settings.use_canonical_form);
    case 'default_db':
      return event.database || '(none)';
    case 'total_reply_time':
      return duration(timing.total);
    case 'num_rows':
      return reply.rows;
    case 'reply_size':
      return reply.bytes;
    case 'transaction':
      return event.transaction;
    case 'transaction_time':
      return event.transactionMs === undefined ? '' : duration(event.transactionMs);
    case 'num_warnings':
      return reply.warnings;
    case 'error_msg':
      // A syntax error quotes the statement.
      return reply.errorCode !== 0 && mayHoldPassword(readableText(request))
        ? `Error ${reply.errorCode}`
        : reply.errorMessage;
    case 'server':
      return reply.server;
    case 'command':
      return COMMAND_NAMES.get(request.command) ?? '';
  }
}

function localTime(date: Date): string {
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace('T', ' ');
}

function lineOf(fields: string[], { separator, newline_replacement }: Settings): string {
  const quoted = fields.map((field) => {
    const text = newline_replacement === '' ? field : field.replace(/\r\n|[\r\n]/g, () => newline_replacement);
    return /["\r\n]/.test(text) || text.includes(separator) ? `"${text.replaceAll('"', '""')}"` : text;
  });
  return `${quoted.join(separator)}\n`;
}
