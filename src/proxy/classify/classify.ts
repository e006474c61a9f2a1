import { Lexer, type LexerOptions, type Token } from '../../sql/lexer.js';
import { fold, keyword, splitAt, usageOf } from './expressions.js';
import { classifySet } from './set-statement.js';
import { OPAQUE, OTHER, plain, type Effect, type Kind, type TableName, type Traits } from './traits.js';

const COMPOUND =
  /^(BEGIN NOT|IF|CASE|LOOP|WHILE|REPEAT|FOR|DECLARE)\b|^(CREATE|ALTER)\b(?!.*\bTABLE\b.*\bEVENT\b).*\b(PROCEDURE|FUNCTION|TRIGGER|EVENT|PACKAGE)\b/;
const PRIMARY_SHOW = /^SHOW (FULL )?(MASTER|BINLOG|BINARY|(SLAVE|REPLICA) HOSTS|PROCESSLIST|EXPLAIN|ANALYZE)\b/;
const DIAGNOSTIC_SHOW = /^SHOW (WARNINGS|ERRORS|COUNT|PROFILES?)\b/;
const DEEPEST_NESTING = 4;
/** Reading more would hold up every other client. */
const MAX_TOKENS = 200_000;
const UNREAD = plain('other', { type: 'call' }, { type: 'settings' });

/** Works out the traits of a query. Whatever it does not know counts as a statement that may write and commit. */
export function classify(sql: string, options: LexerOptions = {}, depth = 0): Traits {
  const tokens: Token[] = [];
  for (const lexer = new Lexer(sql, options); lexer.next() !== 'end';)
    if (tokens.push(lexer.token()) > MAX_TOKENS) return UNREAD;
  if (tokens.at(-1)?.kind === 'unterminated' || depth > DEEPEST_NESTING) return OPAQUE;
  const statements = splitAt(tokens, ';');
  const inner = (token: Token | undefined, following: Token | undefined): Traits =>
    token?.kind === 'string' && (following === undefined || keyword(following) === 'USING')
      ? classify(token.value, options, depth + 1)
      : OPAQUE;
  if (statements.length <= 1) return classifyStatement(statements[0] ?? [], inner);
  // The statements in a routine's body are not run now, and those in a block may or may not be.
  if (COMPOUND.test(headOf(tokens, 12))) return /^(CREATE|ALTER)$/.test(keyword(tokens[0])) ? OTHER : OPAQUE;
  return merge(statements.map((statement) => classifyStatement(statement, inner)));
}

/** Classifies the text of a dynamic statement, given its first token and the one after. */
type InnerClassifier = (token: Token | undefined, following: Token | undefined) => Traits;

function classifyStatement(tokens: readonly Token[], inner: InnerClassifier): Traits {
  const head = headOf(tokens, 6);
  const nameAt = (at: number): string => fold(tokens.at(at)?.value ?? '');
  switch (keyword(tokens[0])) {
    case 'SELECT':
    case 'WITH':
    case 'VALUES':
    case 'DO':
    case '(':
      return classifyRead(tokens);
    case 'SHOW':
      if (DIAGNOSTIC_SHOW.test(head)) return plain('diagnostic');
      return PRIMARY_SHOW.test(head) ? plain('primary-read') : withUsage('read', tokens);
    case 'DESCRIBE':
    case 'DESC':
    case 'EXPLAIN':
    case 'HELP':
      return /\b(INSERT|UPDATE|DELETE|REPLACE|CONNECTION)\b/.test(head) ? plain('write') : classifyRead(tokens);
    case 'GET':
      return { ...plain('diagnostic'), assignsVariables: usageOf(tokens).readsVariables };
    case 'INSERT':
    case 'UPDATE':
    case 'DELETE':
    case 'REPLACE':
    case 'SAVEPOINT':
    case 'RELEASE':
      return withUsage('write', tokens);
    case 'BEGIN':
      return /^BEGIN( WORK)?$/.test(head) ? plain('begin', { type: 'unlock-tables' }) : OPAQUE;
    case 'START':
      return head.startsWith('START TRANSACTION') ? classifyStart(tokens.map(keyword)) : OTHER;
    case 'COMMIT':
      return plain('commit');
    case 'ROLLBACK':
      return plain(/\bTO\b/.test(head) ? 'write' : 'rollback');
    case 'SET':
      if (keyword(tokens[1]) !== 'STATEMENT') return classifySet(tokens.slice(1));
      return classifyWithSettings(tokens, inner);
    case 'USE':
      return useDatabase(tokens[1]?.value ?? '');
    case 'PREPARE':
      return classifyPrepare(nameAt(1), inner(tokens[3], tokens[4]));
    case 'EXECUTE':
      if (keyword(tokens[1]) !== 'IMMEDIATE' || tokens.length === 2)
        return { ...withUsage('other', tokens), executes: nameAt(1) };
      return combine(inner(tokens[2], tokens[3]), withUsage('other', tokens));
    case 'DEALLOCATE':
      return deallocate(nameAt(2));
    case 'DROP':
      return head.startsWith('DROP PREPARE') ? deallocate(nameAt(2)) : classifyDrop(head, tokens);
    case 'CREATE':
      if (!/^CREATE (OR REPLACE )?TEMPORARY/.test(head)) return withUsage('other', tokens);
      return withUsage('other', tokens, { type: 'create-temporary', table: tableAt(tokens, tableWordAt(tokens) + 1) });
    case 'ALTER':
    case 'RENAME':
      return classifyRename(tokens);
    case 'LOCK':
      return plain('other', { type: 'lock-tables' });
    case 'FLUSH':
      return /^(LOCK|EXPORT)$/.test(keyword(tokens.at(-1))) ? plain('other', { type: 'lock-tables' }) : OTHER;
    case 'UNLOCK':
      return plain('other', { type: 'unlock-tables' });
    case 'CALL':
    case 'LOAD': {
      // Variables may be OUT parameters, or take a file's fields.
      const { readsVariables, assignsVariables } = usageOf(tokens);
      const base = head.startsWith('CALL') ? OPAQUE : OTHER;
      return { ...base, assignsVariables: [...readsVariables, ...assignsVariables] };
    }
    case 'KILL':
      return classifyKill(tokens);
    default:
      return withUsage('other', tokens);
  }
}

export function useDatabase(database: string): Traits {
  return {
    ...plain('state', { type: 'settings' }, { type: 'use', database }),
    repeatable: { key: 'USE', setsContext: true, needs: /^\w*$/.test(database) ? 'nothing' : 'context' },
  };
}

/** The traits of running `statement` by way of `execution`, such as `EXECUTE name USING @a`. */
export function combine(statement: Traits, execution: Traits): Traits {
  const mayAssign = statement.effects.some(({ type }) => type === 'call');
  return {
    kind: statement.kind,
    readsVariables: [...statement.readsVariables, ...execution.readsVariables],
    assignsVariables: [...statement.assignsVariables, ...(mayAssign ? execution.readsVariables : [])],
    effects: statement.effects,
  };
}

function headOf(tokens: readonly Token[], count: number): string {
  return tokens.slice(0, count).map(keyword).join(' ');
}

function withUsage(kind: Kind, tokens: readonly Token[], ...effects: Effect[]): Traits {
  const usage = usageOf(tokens);
  const { readsVariables, assignsVariables } = usage;
  return { kind, readsVariables, assignsVariables, effects: [...usage.effects, ...effects] };
}

function classifyRead(tokens: readonly Token[]): Traits {
  const usage = usageOf(tokens);
  const { readsVariables, assignsVariables, effects } = usage;
  const changesRows = keyword(tokens[0]) === 'WITH' && tokens.some((token) => /^(UPDATE|DELETE)$/.test(keyword(token)));
  let kind: Kind = 'read';
  if (usage.mayWrite || changesRows || (usage.needsPrimaryConnection && usage.usesTables)) kind = 'write';
  else if (usage.needsPrimaryConnection) kind = 'primary-read';
  else if (usage.asksAboutLastStatement) kind = 'diagnostic';
  return { kind, readsVariables, assignsVariables, effects };
}

function classifyStart(words: string[]): Traits {
  const kind = words.includes('ONLY') ? 'begin-read-only' : words.includes('WRITE') ? 'begin-read-write' : 'begin';
  return plain(kind, { type: 'unlock-tables' });
}

/** `SET STATEMENT a=1 FOR statement`. */
function classifyWithSettings(tokens: readonly Token[], inner: InnerClassifier): Traits {
  const at = tokens.findLastIndex(
    (token, index) => keyword(token) === 'STATEMENT' && keyword(tokens[index - 1]) === 'SET',
  );
  const start = tokens.findIndex((token, index) => index > at && keyword(token) === 'FOR');
  return start < 0 ? OTHER : classifyStatement(tokens.slice(start + 1), inner);
}

function classifyPrepare(name: string, inner: Traits): Traits {
  return {
    ...plain('state', { type: 'prepare', name, inner }),
    repeatable: inner === OPAQUE ? undefined : { key: `PREPARE ${name}`, setsContext: false, needs: 'context' },
  };
}

function deallocate(name: string): Traits {
  return {
    ...plain('state', { type: 'deallocate', name }),
    repeatable: { key: `PREPARE ${name}`, setsContext: false, needs: 'nothing' },
  };
}

function classifyDrop(head: string, tokens: readonly Token[]): Traits {
  if (/^DROP (DATABASE|SCHEMA)/.test(head))
    return plain('other', { type: 'drop-database', database: tokens[tokens.length - 1].value });
  if (!/^DROP (TEMPORARY )?(TABLES?|SEQUENCE)/.test(head)) return OTHER;
  const parts = splitAt(tokens.slice(tableWordAt(tokens) + 1), ',');
  return { ...OTHER, effects: parts.map((part) => ({ type: 'drop-table', table: tableAt(part, 0) })) };
}

/** `RENAME TABLE a TO b, c TO d`, or `ALTER TABLE a RENAME TO b`. */
function classifyRename(tokens: readonly Token[]): Traits {
  const start = tableWordAt(tokens);
  if (start < 0) return OTHER;
  const isAlter = keyword(tokens[0]) === 'ALTER';
  const effects = splitAt(tokens.slice(start + 1), ',').flatMap((part): Effect[] => {
    const at = part.findIndex((token) => keyword(token) === (isAlter ? 'RENAME' : 'TO'));
    const next = keyword(part[at + 1]);
    if (at < 0 || /^(COLUMN|INDEX|KEY)$/.test(next)) return [];
    const table = isAlter ? tableAt(tokens, start + 1) : tableAt(part, 0);
    return [{ type: 'rename-table', table, to: tableAt(part, /^(TO|AS|=)$/.test(next) ? at + 2 : at + 1) }];
  });
  return { ...OTHER, effects };
}

function tableWordAt(tokens: readonly Token[]): number {
  return tokens.slice(0, 5).findIndex((token) => /^(TABLES?|SEQUENCE)$/.test(keyword(token)));
}

/** The name at `at`, after any IF [NOT] EXISTS. */
function tableAt(tokens: readonly Token[], at: number): TableName {
  while (/^(IF|NOT|EXISTS)$/.test(keyword(tokens[at]))) at++;
  const [first, , second] = [0, 1, 2].map((offset) => fold(tokens[at + offset]?.value ?? ''));
  return keyword(tokens[at + 1]) === '.' ? { database: first, name: second } : { name: first };
}

function classifyKill(tokens: readonly Token[]): Traits {
  const bare = tokens.filter((token) => !/^[()]$/.test(keyword(token)));
  const last = bare[bare.length - 1];
  const form = /^(KILL(?: HARD| SOFT)?(?: CONNECTION| (QUERY))?)( USER)?$/.exec(headOf(bare, bare.length - 1));
  if (form === null || (form[3] === undefined && !/^\d+$/.test(last.value))) return withUsage('other', tokens);
  const target = form[3] === undefined ? { id: Number(last.value) } : { user: last.value };
  return { ...OTHER, kill: { verb: form[1], queryOnly: form[2] !== undefined, target } };
}

function merge(parts: Traits[]): Traits {
  const isRepeatable = parts.every(
    ({ repeatable, effects }) => repeatable && !effects.some(({ type }) => type === 'prepare' || type === 'deallocate'),
  );
  const runsPrepared = parts.some(({ executes }) => executes !== undefined);
  return {
    kind: parts.every(({ kind }) => kind === 'read') ? 'write' : 'other',
    readsVariables: parts.flatMap(({ readsVariables }) => readsVariables),
    assignsVariables: parts.flatMap(({ assignsVariables }) => assignsVariables),
    repeatable: isRepeatable
      ? { key: parts.map(({ repeatable }) => repeatable?.key).join(), setsContext: true, needs: 'everything' }
      : undefined,
    effects: [
      ...parts.flatMap(({ effects }) => effects),
      ...(runsPrepared ? OPAQUE.effects : []),
      { type: 'multi-statement' },
    ],
  };
}
