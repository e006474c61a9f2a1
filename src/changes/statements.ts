// What logged statements mean for the streams.
import type { Catalog, Outcome, Statement, TableEvent } from '../schema/catalog.js';
import type { Table, TableName } from '../schema/table.js';
import { Lexer } from '../sql/lexer.js';
import { isComplete } from './definitions/fit.js';
import type { ServerDefinitions } from './definitions/server-definitions.js';
import { Undeliverable, VERSION_BY_TIME } from './gap.js';
import type { CaptureOptions } from './options.js';
import type { Streams } from './streams.js';
import type { TableResolver } from './table-resolver.js';
import type { Transaction } from './transaction.js';

export interface StatementContext {
  readonly options: CaptureOptions;
  readonly catalog: Catalog;
  readonly streams: Streams;
  readonly transaction: Transaction;
  readonly resolver: TableResolver;
  readonly server: ServerDefinitions | undefined;
  reportGap(table: TableName | undefined, gap: Undeliverable): void;
  warnOfStatementFormat(): void;
}

const STATEMENT_FORMAT = new Undeliverable(
  'it was logged as a statement, not as rows',
  'Set binlog_format=ROW on the primary and in the session that wrote it',
);

const TRANSACTION_VERSIONING = new Undeliverable(
  'the server logs writes to a table that is versioned by transaction id as statements, not as rows',
  VERSION_BY_TIME,
);

/** Acts on SAVEPOINT and ROLLBACK TO, and returns whether the statement was one of them or another of XA's. */
export function controlTransaction({ sql, sqlMode }: Statement, transaction: Transaction): boolean {
  const verb = /^(SAVEPOINT|ROLLBACK TO|XA) /.exec(sql.toString('latin1', 0, 12))?.[1];
  if (verb === undefined || verb === 'XA') return verb !== undefined;
  const lexer = new Lexer(sql.toString('utf8', verb.length), { sqlMode });
  lexer.next();
  if (verb === 'SAVEPOINT') transaction.savepoint(lexer.value);
  else transaction.rollbackTo(lexer.value);
  return true;
}

export async function applyStatement(statement: Statement, context: StatementContext): Promise<void> {
  const { options, catalog, streams } = context;
  context.transaction.changeState();
  const outcome = await applyWithDatabaseCharset(statement, context);
  if (outcome.kind === 'other') return;
  const events = outcome.events ?? [];
  const found = await lookUpLostTables(events, context);
  for (const event of events) {
    if (event.kind === 'unknown' || event.kind === 'drop') context.resolver.expireSupplied(event.name);
    if (event.kind === 'rename') context.resolver.expireSupplied(event.to);
    streams.follow(event, (name) => catalog.table(name));
  }
  for (const table of found) streams.versionFor(table);
  if (outcome.kind !== 'dml') return;
  const written = outcome.tables?.filter((name) => options.isCaptured(name) && !catalog.table(name)?.isSequence);
  for (const name of written ?? [undefined]) {
    const columns = (name && catalog.table(name)?.columns) ?? [];
    const isByTransaction = columns.some(({ period, type }) => period !== undefined && type === 'bigint');
    context.reportGap(name, isByTransaction ? TRANSACTION_VERSIONING : STATEMENT_FORMAT);
  }
  if (written?.length === 0) context.warnOfStatementFormat();
}

/** A database that is older than the log has a default charset that only the server knows. */
async function applyWithDatabaseCharset(statement: Statement, { catalog, server }: StatementContext): Promise<Outcome> {
  const outcome = catalog.apply(statement);
  const [event] = outcome.kind === 'ddl' ? outcome.events.filter(({ kind }) => kind === 'create') : [];
  if (event?.kind !== 'create' || isComplete(event.table)) return outcome;
  const { database } = event.table;
  const charset = catalog.databaseCharset(database) === undefined ? await server?.databaseCharset(database) : undefined;
  if (charset === undefined) return outcome;
  catalog.rollback();
  catalog.adoptDatabase(database, charset);
  return catalog.apply(statement);
}

/** Asks the server for the captured tables that the statement leaves with no definition, or with part of one. */
async function lookUpLostTables(events: TableEvent[], context: StatementContext): Promise<Table[]> {
  const { catalog, options, server } = context;
  const isWanting = (table: Table): boolean => table.charset === undefined || !isComplete(table);
  const names = events
    .flatMap((event) => {
      if (event.kind === 'create') return isWanting(event.table) && !event.table.isSequence ? [event.table] : [];
      const name = event.kind === 'unknown' ? event.name : event.kind === 'rename' ? event.to : undefined;
      return name !== undefined && catalog.table(name) === undefined ? [name] : [];
    })
    .filter((name) => options.isCaptured(name));
  if (names.length === 0 || server === undefined) return [];
  const tables = (await server.tables(names)).filter((table) => typeof table !== 'string');
  for (const table of tables) catalog.adoptDefinition(table);
  return tables.filter((table) => !table.isSequence);
}
