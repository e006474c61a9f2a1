// What query filters share.
import type { Filter } from '../../cluster/filter-module.js';
import * as setting from '../../config/settings.js';
import { hostMatches } from '../../mysql/host-pattern.js';
import type { ReplySummary } from '../reply-tracker.js';
import type { Request } from '../request.js';
import type { Client, ReplySink, Stage } from '../stage.js';

export interface QueryFilter extends Filter {
  /** Gives the filter's stage for a new session, or `next` itself to stay out of it. */
  attach(client: Client, next: Stage): Stage;
}

export const pattern = (): setting.Setting<RegExp | undefined> =>
  setting.regex({ optionsFrom: 'options', dynamic: true });

/** The settings that choose sessions and statements. */
export const SELECTION = {
  match: pattern(),
  exclude: pattern(),
  options: setting.regexOptions('ignorecase'),
  user: setting.string({ dynamic: true }),
  source: setting.list({ dynamic: true }),
};

export type Selection = setting.SettingsOf<typeof SELECTION>;

export function selectsClient({ user, source = [] }: Selection, client: Client): boolean {
  const isFromSource = source.length === 0 || source.some((host) => hostMatches(host, client.address));
  return isFromSource && (!user || user === client.account.user);
}

export function passes(text: string, match: RegExp | undefined, exclude: RegExp | undefined): boolean {
  return (match?.test(text) ?? true) && !exclude?.test(text);
}

/** Whether the request has SQL, or executes some, that `match` and `exclude` let through. */
export function selectsStatement({ match, exclude }: Selection, request: Request): boolean {
  if (!request.hasText && !request.isExecution) return false;
  return (match === undefined && exclude === undefined) || passes(request.sql ?? '', match, exclude);
}

/** A stage that only changes or marks the selected statements of the selected sessions. */
export function rewriting(
  selection: Selection,
  client: Client,
  next: Stage,
  rewrite: (request: Request) => Request,
): Stage {
  if (!selectsClient(selection, client)) return next;
  return {
    route: (request, sink) => next.route(selectsStatement(selection, request) ? rewrite(request) : request, sink),
    close: () => next.close(),
  };
}

/** Milliseconds from a request to the first and the last byte of its reply. */
export interface Timing {
  first: number;
  total: number;
}

/** Passes a reply on untouched, and reports it once it has ended. */
export function timed(sink: ReplySink, onEnd: (reply: ReplySummary, timing: Timing) => void): ReplySink {
  const start = performance.now();
  let first: number | undefined;
  return {
    write(chunk, reply) {
      first ??= performance.now() - start;
      sink.write(chunk, reply);
    },
    end(reply) {
      const total = performance.now() - start;
      onEnd(reply, { first: first ?? total, total });
      sink.end(reply);
    },
    upload: (target) => sink.upload(target),
  };
}

/** Text that may stand in quotes, to keep the spaces at its ends. */
export function unquote(text: string): string {
  return /^(["'])(.*)\1$/s.exec(text)?.[2] ?? text;
}
