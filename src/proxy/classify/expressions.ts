import type { Token } from '../../sql/lexer.js';
import { BARE_FUNCTIONS, PORTABLE_VARIABLES, PURE_FUNCTIONS, READING_FUNCTIONS, SYNTAX_WORDS } from './functions.js';
import { LAST_INSERT_ID, type Effect } from './traits.js';

/** What a run of tokens uses. */
export interface Usage {
  readsVariables: string[];
  assignsVariables: string[];
  effects: Effect[];
  /** Locks rows, moves a sequence, writes a file or calls a function that might do any of these. */
  mayWrite: boolean;
  needsPrimaryConnection: boolean;
  asksAboutLastStatement: boolean;
  usesTables: boolean;
  /** Its value may differ when it is worked out later on another server. */
  varies: boolean;
  readsSystemVariables: boolean;
  readsServerVariables: boolean;
}

const LOCK_EFFECTS = new Map<string, Effect>([
  ['GET_LOCK', { type: 'get-lock' }],
  ['RELEASE_LOCK', { type: 'release-lock' }],
  ['RELEASE_ALL_LOCKS', { type: 'release-all-locks' }],
]);

/** The token as a keyword in capitals or as a symbol; empty for names, literals and the end. */
export function keyword(token: Token | undefined): string {
  return token?.kind === 'word' || token?.kind === 'symbol' ? token.text.toUpperCase() : '';
}

/** A name in lower case. The text holds one byte in each character, so only ASCII letters may change. */
export function fold(name: string): string {
  return name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

/** A system variable's name in capitals, without its scope. */
export function systemVariableName(token: Token): string {
  return token.value.toUpperCase().replace(/^(SESSION|LOCAL|GLOBAL)\./, '');
}

export function usageOf(tokens: readonly Token[]): Usage {
  const usage: Usage = {
    readsVariables: [],
    assignsVariables: [],
    effects: [],
    mayWrite: false,
    needsPrimaryConnection: false,
    asksAboutLastStatement: false,
    usesTables: false,
    varies: false,
    readsSystemVariables: false,
    readsServerVariables: false,
  };
  let inTargetList = false;
  for (const [at, token] of tokens.entries()) {
    const word = keyword(token);
    const previous = keyword(tokens[at - 1]);
    const next = keyword(tokens[at + 1]);
    if (token.kind === 'user-variable') {
      const list = inTargetList || next === ':=' ? usage.assignsVariables : usage.readsVariables;
      list.push(fold(token.value));
      continue;
    }
    inTargetList = word === 'INTO' || (inTargetList && word === ',');
    if (token.kind === 'system-variable') noteSystemVariable(usage, systemVariableName(token));
    else if (word === '?') usage.varies = true;
    else if (token.kind !== 'word' && token.kind !== 'name') continue;
    else if (previous === '.') usage.mayWrite ||= next === '(' || word === 'NEXTVAL' || word === 'CURRVAL';
    else if (next === '(' && word !== 'FROM') {
      if (previous !== 'WITH' && previous !== 'RECURSIVE') noteCall(usage, word, keyword(tokens[at + 2]) !== ')');
    } else noteKeyword(usage, word, next);
  }
  usage.varies ||= usage.mayWrite || usage.usesTables || usage.needsPrimaryConnection || usage.asksAboutLastStatement;
  return usage;
}

function noteSystemVariable(usage: Usage, name: string): void {
  usage.readsSystemVariables = true;
  usage.readsServerVariables ||= !PORTABLE_VARIABLES.has(name);
  if (name === 'WARNING_COUNT' || name === 'ERROR_COUNT') usage.asksAboutLastStatement = true;
  else if (name === 'LAST_GTID' || name === 'INSERT_ID' || name === 'PSEUDO_THREAD_ID')
    usage.needsPrimaryConnection = true;
  else if (name === 'LAST_INSERT_ID' || name === 'IDENTITY') noteCall(usage, 'LAST_INSERT_ID', false);
}

function noteCall(usage: Usage, name: string, hasArguments: boolean): void {
  if (SYNTAX_WORDS.has(name) || PURE_FUNCTIONS.has(name)) return;
  const lockEffect = LOCK_EFFECTS.get(name);
  if (lockEffect !== undefined) usage.effects.push(lockEffect);
  if (name === 'LAST_INSERT_ID') (hasArguments ? usage.assignsVariables : usage.readsVariables).push(LAST_INSERT_ID);

  if (READING_FUNCTIONS.has(name)) usage.varies = true;
  else if (name === 'FOUND_ROWS' || name === 'ROW_COUNT') usage.asksAboutLastStatement = true;
  else if (lockEffect !== undefined || /^(LAST_INSERT_ID|CONNECTION_ID|IS_(FREE|USED)_LOCK)$/.test(name))
    usage.needsPrimaryConnection = true;
  else usage.mayWrite = true;
}

function noteKeyword(usage: Usage, word: string, next: string): void {
  if (word === 'FROM') usage.usesTables = true;
  else if (BARE_FUNCTIONS.has(word)) usage.varies = true;
  else if (word === 'FOR') usage.mayWrite ||= next === 'UPDATE' || next === 'SHARE';
  else if (word === 'LOCK') usage.mayWrite ||= next === 'IN';
  else if (word === 'NEXT' || word === 'PREVIOUS') usage.mayWrite ||= next === 'VALUE';
  else if (word === 'INTO') usage.mayWrite ||= next === 'OUTFILE' || next === 'DUMPFILE';
}

/** Splits at a symbol, except inside brackets. */
export function splitAt(tokens: readonly Token[], separator: string): Token[][] {
  const parts: Token[][] = [[]];
  let depth = 0;
  for (const token of tokens) {
    const symbol = token.kind === 'symbol' ? token.text : '';
    if (symbol === '(') depth++;
    else if (symbol === ')') depth--;
    if (symbol === separator && depth <= 0) parts.push([]);
    else parts[parts.length - 1].push(token);
  }
  return parts.filter((part) => part.length > 0);
}
