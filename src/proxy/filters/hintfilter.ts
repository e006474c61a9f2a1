import { defineFilter } from '../../cluster/filter-module.js';
import { Command } from '../../mysql/protocol.js';
import { Lexer } from '../../sql/lexer.js';
import { SQL_MODE } from '../../sql/sql-mode.js';
import type { Hint, Request } from '../request.js';
import { rewriting, SELECTION, type QueryFilter } from './filter.js';

type Directive = Hint & Pick<Partial<Request>, 'ccr'>;

const MAX_HINTS = 1000;

export default defineFilter({
  name: 'hintfilter',
  description: 'Routes statements by `maxscale` comments in them',
  kind: 'query',
  settings: SELECTION,
  create({ settings }): QueryFilter {
    return {
      attach(client, next) {
        const hints = new SessionHints();
        return rewriting(settings, client, next, (request) => {
          const { ccr, ...hint } = hints.directiveFor(request) ?? {};
          request.ccr = ccr ?? request.ccr;
          if (Object.keys(hint).length > 0) request.hint = { ...request.hint, ...hint };
          return request;
        });
      },
    };
  },
});

class SessionHints {
  private readonly named = new Map<string, Directive>();
  private readonly stack: Directive[] = [];

  /** A hint in a statement that is prepared applies to its executions. */
  directiveFor(request: Request): Directive | undefined {
    if (request.command === Command.STMT_PREPARE) return undefined;
    let own: Directive | undefined;
    for (const words of hintComments(request)) {
      const directive = request.isExecution ? parseDirective(words) : this.obey(words);
      if (directive !== undefined) own = { ...own, ...directive };
    }
    return own ?? this.stack.at(-1);
  }

  /** Carries out a comment that works on the stack, or else gives its hint. */
  private obey(words: string[]): Directive | undefined {
    const [first, second] = words.map((word) => word.toLowerCase());
    if (first === 'end' || first === 'stop') this.stack.pop();
    else if (first === 'begin' || first === 'start') this.push(parseDirective(words.slice(1)));
    else if (second === 'prepare' || second === 'begin' || second === 'start') {
      const directive = parseDirective(words.slice(2));
      if (directive !== undefined && (this.named.size < MAX_HINTS || this.named.has(first)))
        this.named.set(first, directive);
      if (second !== 'prepare') this.push(this.named.get(first));
    } else return parseDirective(words);
    return undefined;
  }

  private push(directive: Directive | undefined): void {
    if (directive !== undefined && this.stack.push(directive) > MAX_HINTS) this.stack.shift();
  }
}

/** The words after `maxscale` in each comment that starts with it. */
function hintComments({ sql = '', backslashEscapes }: Request): string[][] {
  const found: string[][] = [];
  if (!/maxscale/i.test(sql)) return found;
  const lexer = new Lexer(sql, { comments: true, sqlMode: backslashEscapes ? 0n : SQL_MODE.NO_BACKSLASH_ESCAPES });
  while (lexer.next() !== 'end') {
    const body = lexer.kind === 'comment' ? lexer.text.replace(/^(--|#|\/\*)|\*\/$/g, '') : '';
    const [tag = '', ...words] = body.match(/=|[^\s=]+/g) ?? [];
    if (tag.toLowerCase() === 'maxscale') found.push(words);
  }
  return found;
}

function parseDirective(words: string[]): Directive | undefined {
  const text = words.join(' ').toLowerCase();
  if (/^route to server \S+$/.test(text)) return { servers: [words[3]] };
  const role = /^route to (master|slave|last)$/.exec(text)?.[1];
  if (role !== undefined) return { role: role as Hint['role'] };
  if (/^max_(slave_)?replication_lag = \d+s?$/.test(text)) return { maxLagSeconds: parseInt(words[2]) };
  return text === 'ccr = match' ? { ccr: 'match' } : text === 'ccr = ignore' ? { ccr: 'ignore' } : undefined;
}
