import { LostTrack, type Statement } from '../statement.js';
import { readAlterTable, readCreateIndex, readDropIndex } from './alter-table.js';
import { acceptCharsetClause } from './charset-clauses.js';
import { readCreateSequence, readCreateTable } from './create-table.js';
import { acceptIndexKind } from './definitions.js';
import { Reader, type Author } from './reader.js';
import type { Command } from './syntax.js';
import { readWrittenTables } from './write.js';

const OTHER: Command = { kind: 'other' };
/** A SELECT or DO is logged only when a function that it calls has written. */
const WRITING_VERBS = ['INSERT', 'REPLACE', 'UPDATE', 'DELETE', 'LOAD', 'SELECT', 'DO', 'CALL', 'WITH', 'VALUES', '('];

function readDatabaseCharset(reader: Reader): string | undefined {
  const options: { charset?: string } = {};
  while (!reader.atEnd) if (!acceptCharsetClause(reader, options)) reader.skip();
  return options.charset;
}

function readCreate(reader: Reader): Command {
  const orReplace = reader.accept('OR', 'REPLACE');
  const temporary = reader.accept('TEMPORARY');
  if (reader.accept('TABLE')) return readCreateTable(reader, orReplace, temporary);
  if (reader.accept('SEQUENCE')) return readCreateSequence(reader, orReplace, temporary);
  if (reader.acceptOneOf('DATABASE', 'SCHEMA')) {
    const conditional = reader.ifNotExists();
    const database = reader.name();
    return { kind: 'create-database', database, charset: readDatabaseCharset(reader), orReplace, conditional };
  }
  const kind = acceptIndexKind(reader);
  return kind === undefined ? OTHER : readCreateIndex(reader, kind, orReplace);
}

function readAlter(reader: Reader): Command {
  let ignore = false;
  while (reader.at('IGNORE') || reader.at('ONLINE')) ignore = reader.take().keyword === 'IGNORE' || ignore;
  if (reader.accept('TABLE')) return readAlterTable(reader, ignore);
  if (!reader.acceptOneOf('DATABASE', 'SCHEMA')) return OTHER;
  const isUnnamed =
    ['DEFAULT', 'CHARACTER', 'CHAR', 'COLLATE'].includes(reader.keyword) ||
    (reader.at('COMMENT') && reader.peek(1).kind !== 'word');
  const database = isUnnamed ? reader.statement.defaultDatabase : reader.name();
  return { kind: 'alter-database', database, charset: readDatabaseCharset(reader) };
}

function readDrop(reader: Reader): Command {
  const temporary = reader.accept('TEMPORARY');
  const what = reader.acceptOneOf('TABLE', 'TABLES', 'SEQUENCE', 'DATABASE', 'SCHEMA', 'INDEX');
  if (what === undefined) return OTHER;
  if (what === 'INDEX') return readDropIndex(reader);
  reader.ifExists();
  if (what === 'DATABASE' || what === 'SCHEMA') return { kind: 'drop-database', database: reader.name() };
  return {
    kind: 'drop-tables',
    names: reader.list(() => reader.tableName()),
    temporary,
    onlySequences: what === 'SEQUENCE',
  };
}

function readRename(reader: Reader): Command {
  if (!reader.acceptOneOf('TABLE', 'TABLES')) return OTHER;
  const conditional = reader.ifExists();
  const pairs = reader.list(() => {
    const from = reader.tableName();
    reader.skipLockWait();
    reader.expect('TO');
    return { from, to: reader.tableName() };
  });
  return { kind: 'rename-tables', pairs, conditional };
}

function readCommand(reader: Reader): Command {
  while (reader.accept('SET', 'STATEMENT')) while (!reader.accept('FOR')) reader.skip();
  if (reader.accept('CREATE')) return readCreate(reader);
  if (reader.accept('ALTER')) return readAlter(reader);
  if (reader.accept('DROP')) return readDrop(reader);
  if (reader.accept('RENAME')) return readRename(reader);
  if (reader.accept('TRUNCATE')) {
    reader.accept('TABLE');
    return { kind: 'truncate', name: reader.tableName() };
  }
  if (reader.accept('OPTIMIZE', 'TABLE') || reader.accept('OPTIMIZE', 'TABLES'))
    return { kind: 'optimize', names: reader.list(() => reader.tableName()) };
  if (reader.accept('DELETE', 'HISTORY', 'FROM')) return OTHER;
  if (reader.accept('ANALYZE', 'FORMAT')) reader.setting();
  else reader.accept('ANALYZE');
  const verb = reader.acceptOneOf(...WRITING_VERBS);
  return verb === undefined ? OTHER : { kind: 'write', tables: readWrittenTables(reader, verb) };
}

/** A failed CREATE OR REPLACE is logged because it dropped the old table. How far a failed ALTER got is not known. */
function afterFailure(command: Command): Command {
  if (command.kind === 'create-table')
    return { kind: 'drop-tables', names: [command.name], temporary: command.temporary };
  if (command.kind === 'alter-table' && command.redefines) command.changes.unreadable = 'it failed on the server';
  return command;
}

/** Accepts any text. A statement on tables that breaks off before it names them counts as a write to any table. */
export function parseCommand(statement: Statement, author?: Author): Command {
  try {
    const command = readCommand(new Reader(statement, author));
    return statement.errorCode ? afterFailure(command) : command;
  } catch (error) {
    if (error instanceof LostTrack) return { kind: 'write', tables: undefined };
    throw error;
  }
}
