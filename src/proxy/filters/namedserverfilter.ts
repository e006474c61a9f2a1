import { UserError } from '../../base/errors.js';
import { defineFilter } from '../../cluster/filter-module.js';
import * as setting from '../../config/settings.js';
import { parseList } from '../../config/values.js';
import { Command } from '../../mysql/protocol.js';
import type { Hint } from '../request.js';
import { pattern, rewriting, SELECTION, type QueryFilter } from './filter.js';

const NUMBERS = Array.from({ length: 25 }, (_, index) => String(index + 1).padStart(2, '0'));

const NUMBERED = Object.fromEntries(
  NUMBERS.flatMap((number): [string, setting.Setting][] => [
    [`match${number}`, pattern()],
    [`target${number}`, setting.custom('target', parseTarget, { dynamic: true })],
  ]),
) as object;

const SETTINGS = { ...SELECTION, server: setting.reference(['server'], { dynamic: true }), ...NUMBERED };

interface Rule {
  name: string;
  match: RegExp | undefined;
  target: Hint;
}

export default defineFilter({
  name: 'namedserverfilter',
  description: 'Routes statements that match patterns to chosen servers',
  kind: 'query',
  settings: SETTINGS,
  validate: (settings) => void rulesOf(settings),
  create(context): QueryFilter {
    const { settings } = context;
    const checkedRules = (): Rule[] => {
      const rules = rulesOf(settings);
      for (const { name, target } of rules)
        for (const server of target.servers ?? [])
          if (context.server(server) === undefined)
            throw new UserError(`${name} of [${context.name}] names '${server}', which is not a server.`);
      return rules;
    };
    let rules = checkedRules();
    const counts = { queries_diverted: 0, queries_undiverted: 0 };
    return {
      attach: (client, next) =>
        rewriting(settings, client, next, (request) => {
          if (request.command === Command.STMT_PREPARE) return request;
          const rule = rules.find(({ match }) => match?.test(request.sql ?? '') ?? true);
          counts[rule === undefined ? 'queries_undiverted' : 'queries_diverted']++;
          request.hint = rule?.target ?? request.hint;
          return request;
        }),
      settingsChanged: () => void (rules = checkedRules()),
      diagnostics: () => ({ ...counts }),
    };
  },
});

function parseTarget(text: string): Hint {
  if (text === '->master') return { role: 'master' };
  if (text === '->slave') return { role: 'slave' };
  if (text.includes('->'))
    throw new UserError(`'${text}' is not a target. Write ->master, ->slave or names of servers.`);
  return { servers: parseList(text) };
}

function rulesOf(settings: setting.SettingsOf<typeof SETTINGS>): Rule[] {
  const numbered = settings as Record<string, unknown>;
  const rules = NUMBERS.flatMap((number): Rule[] => {
    const match = numbered[`match${number}`] as RegExp | undefined;
    const target = numbered[`target${number}`] as Hint | undefined;
    if ((match === undefined) !== (target === undefined))
      throw new UserError(`match${number} and target${number} go together. Set both or neither.`);
    return target === undefined ? [] : [{ name: `target${number}`, match, target }];
  });
  if (settings.server !== undefined)
    rules.push({ name: 'server', match: undefined, target: { servers: [settings.server] } });
  if (rules.length === 0) throw new UserError('It needs a rule. Set match01 and target01.');
  return rules;
}
