import type { Token } from '../../sql/lexer.js';
import { fold, keyword, splitAt, systemVariableName, usageOf } from './expressions.js';
import { LAST_INSERT_ID, OTHER, plain, type Effect, type Traits } from './traits.js';

interface Assignment {
  /** `next` is `@@name` with no scope, which for a transaction characteristic means the next transaction. */
  scope: 'user' | 'session' | 'next' | 'global';
  name: string;
  value: Token[];
}

const CONTEXT = /^(NAMES|CHARSET|CHARACTER|ROLE|SQL_MODE|OLD_MODE|TIME_ZONE|CHARACTER_SET_\w+|COLLATION_\w+)$/;
const CHARACTERISTIC = /^(TX|TRANSACTION)_(ISOLATION|READ_ONLY)$/;
/** The next write uses these up, so setting them again on another connection would be wrong. */
const SINGLE_USE = /^(INSERT_ID|LAST_INSERT_ID|IDENTITY|GTID_SEQ_NO|RAND_SEED[12])$/;

/** `tokens` are those after SET. */
export function classifySet(tokens: readonly Token[]): Traits {
  const [first, second] = tokens.slice(0, 2).map(keyword);
  if (first === 'PASSWORD' || first === 'DEFAULT' || (first === 'GLOBAL' && second === 'TRANSACTION')) return OTHER;
  if (first === 'TRANSACTION') return plain('state', { type: 'next-transaction' });
  if (second === 'TRANSACTION') return classifySessionTransaction(tokens.map(keyword));

  const assignments = parseAssignments(tokens);
  const usage = usageOf(assignments.flatMap(({ value }) => value));
  const effects = [...usage.effects, ...assignments.flatMap(effectsOf)];
  const userVariables = assignments.filter(({ scope }) => scope === 'user').map(({ name }) => name);
  const sets = (pattern: RegExp): boolean =>
    assignments.some(({ scope, name }) => scope !== 'user' && pattern.test(name));
  const setsGlobal = assignments.some(({ scope }) => scope === 'global');
  const isRepeatable =
    !usage.varies &&
    !setsGlobal &&
    !(usage.readsServerVariables && userVariables.length > 0) &&
    !effects.some(({ type }) => type === 'next-transaction') &&
    !sets(SINGLE_USE) &&
    // A causal read waits in one domain only.
    !sets(/^GTID_DOMAIN_ID$/);
  const readsState = usage.readsSystemVariables || usage.readsVariables.length > 0;
  const isLiteral = assignments.every(isSimpleLiteral);
  const mayCommit = sets(/^AUTOCOMMIT$/) && !assignments.every(({ value }) => isOff(value));
  const key = [
    ...assignments.map(({ scope, name }) => (scope === 'user' ? `@${name}` : name)),
    ...usage.assignsVariables,
  ];
  return {
    kind: setsGlobal || mayCommit ? 'other' : usage.mayWrite ? 'write' : 'state',
    readsVariables: usage.readsVariables,
    assignsVariables: [
      ...userVariables,
      ...usage.assignsVariables,
      ...(sets(/^(LAST_INSERT_ID|IDENTITY)$/) ? [LAST_INSERT_ID] : []),
    ],
    repeatable: isRepeatable
      ? {
          key: key.join(),
          setsContext: sets(CONTEXT),
          needs: readsState ? 'everything' : isLiteral ? 'nothing' : 'context',
        }
      : undefined,
    effects,
  };
}

function classifySessionTransaction(words: string[]): Traits {
  const readOnly = words.includes('ONLY') ? true : words.includes('WRITE') ? false : undefined;
  const serializable = words.includes('ISOLATION') ? words.includes('SERIALIZABLE') : undefined;
  const key = [serializable === undefined ? '' : 'TX_ISOLATION', readOnly === undefined ? '' : 'TX_READ_ONLY'];
  return {
    ...plain('state', { type: 'settings' }, { type: 'characteristics', readOnly, serializable }),
    repeatable: { key: key.filter(Boolean).join(), setsContext: false, needs: 'nothing' },
  };
}

function parseAssignments(tokens: readonly Token[]): Assignment[] {
  // A scope keyword holds for the assignments after it too.
  let scope: Assignment['scope'] = 'session';
  return splitAt(tokens, ',').map((part): Assignment => {
    const lead = keyword(part[0]);
    const hasScope = part.length > 1 && (lead === 'GLOBAL' || lead === 'SESSION' || lead === 'LOCAL');
    if (hasScope) scope = lead === 'GLOBAL' ? 'global' : 'session';
    const [target, ...rest] = hasScope ? part.slice(1) : part;
    const value = /^:?=$/.test(keyword(rest[0])) ? rest.slice(1) : rest;
    if (target.kind === 'user-variable') return { scope: 'user', name: fold(target.value), value };
    if (target.kind !== 'system-variable') return { scope, name: target.value.toUpperCase(), value };
    const written = /^global\./i.test(target.value) ? 'global' : target.value.includes('.') ? 'session' : 'next';
    return { scope: written, name: systemVariableName(target), value };
  });
}

function effectsOf({ scope, name, value }: Assignment): Effect[] {
  if (scope === 'user' || scope === 'global' || SINGLE_USE.test(name)) return [];
  if (!CHARACTERISTIC.test(name)) return [{ type: 'settings' }];
  if (scope === 'next') return [{ type: 'next-transaction' }];
  // A value that is not a literal is taken the way that keeps statements on the primary.
  const text = value.length === 1 ? value[0].value : '';
  const characteristics = name.endsWith('ISOLATION')
    ? { serializable: !/^(READ-|REPEATABLE-|DEFAULT$|[012]$)/i.test(text) }
    : { readOnly: /^(1|ON|TRUE)$/i.test(text) };
  return [{ type: 'settings' }, { type: 'characteristics', ...characteristics }];
}

function isOff(value: Token[]): boolean {
  return value.length === 1 && /^(0|OFF|FALSE)$/i.test(value[0].value);
}

/** Means the same under every charset and sql_mode. Text in a user variable does not: it takes the collation. */
function isSimpleLiteral({ scope, name, value }: Assignment): boolean {
  if (name === 'CHARACTER' || name === 'CHARSET') return false;
  return value.every(({ kind, text }) => kind === 'number' || (scope !== 'user' && /^('[\w ,:+/-]+'|\w+)$/.test(text)));
}
