import { LostTrack } from '../statement.js';
import { acceptCharsetClause } from './charset-clauses.js';
import { readDefinitions } from './definitions.js';
import type { Reader } from './reader.js';
import { TableChanges, UNKNOWN, type ColumnSpec, type CreateTable } from './syntax.js';

/** POSTGRESQL, ORACLE, MSSQL, DB2, MAXDB, NO_TABLE_OPTIONS, MYSQL323, MYSQL40 and ANSI. */
const MODES_THAT_HIDE_OPTIONS = [8n, 9n, 10n, 11n, 12n, 14n, 16n, 17n, 18n].reduce((all, bit) => all | (1n << bit), 0n);

const ENGINE_ALIASES = new Map([
  ['innobase', 'innodb'],
  ['heap', 'memory'],
  ['merge', 'mrg_myisam'],
  ['maria', 'aria'],
]);

/** Runs `read`, and notes in `changes` if it fails: the caller still knows which table is affected. */
export function readOrGiveUp(changes: TableChanges, read: () => void): void {
  try {
    read();
  } catch (error) {
    if (!(error instanceof LostTrack)) throw error;
    changes.unreadable = error.message;
  }
}

/** Reads one table option, or passes one token or group if it is of no interest. */
export function readTableOption(reader: Reader, changes: TableChanges): void {
  changes.namesCollation ||= reader.at('COLLATE');
  if (acceptCharsetClause(reader, changes)) return;
  if (reader.accept('ENGINE')) {
    const engine = reader.setting();
    changes.engine = ENGINE_ALIASES.get(engine) ?? engine;
  } else if (reader.accept('SEQUENCE')) changes.isSequence = reader.setting() === '1';
  else if (reader.accept('WITH', 'SYSTEM', 'VERSIONING')) changes.versioned = true;
  else if (reader.accept('PARTITION', 'BY')) changes.hasHistoryPartitions = reader.accept('SYSTEM_TIME');
  else {
    reader.accept('=');
    reader.skip();
  }
}

function atQuery(reader: Reader): boolean {
  let distance = 0;
  while (distance < 64 && reader.peek(distance).keyword === '(') distance++;
  const { keyword } = reader.peek(distance);
  return keyword === 'SELECT' || keyword === 'VALUES' || (keyword === 'WITH' && !reader.at('WITH', 'SYSTEM'));
}

function readHead(reader: Reader, orReplace: boolean, temporary: boolean): CreateTable {
  reader.ifNotExists();
  return { kind: 'create-table', name: reader.tableName(), orReplace, temporary, changes: new TableChanges() };
}

export function readCreateTable(reader: Reader, orReplace: boolean, temporary: boolean): CreateTable {
  const command = readHead(reader, orReplace, temporary);
  const { changes } = command;
  readOrGiveUp(changes, () => {
    if (reader.accept('LIKE') || reader.accept('(', 'LIKE')) {
      command.like = reader.tableName();
      return;
    }
    if (reader.at('(') && !atQuery(reader)) readDefinitions(reader, changes);
    while (!reader.atEnd && !atQuery(reader)) readTableOption(reader, changes);
    command.hasSelect = !reader.atEnd;
    changes.sortsIndexes = reader.author !== 'show-create';
    // The printed copy of a temporary table has no default charset, nor has any printed table under some modes.
    if (reader.author === 'log' && (!reader.statement.inTransaction || reader.inMode(MODES_THAT_HIDE_OPTIONS)))
      changes.charset ??= UNKNOWN;
    if (changes.columns.some((column) => column.versioned)) changes.versioned = true;
  });
  return command;
}

/** A sequence is a table of one row. */
export function readCreateSequence(reader: Reader, orReplace: boolean, temporary: boolean): CreateTable {
  const command = readHead(reader, orReplace, temporary);
  const { changes } = command;
  readOrGiveUp(changes, () => {
    if (reader.at('AS')) throw new LostTrack('the columns of a sequence with a type of its own are not tracked');
    while (!reader.atEnd) readTableOption(reader, changes);
  });
  const column = (name: string, unsigned?: true, type: 'bigint' | 'tinyint' = 'bigint'): ColumnSpec => {
    return { name, type, declaredType: type.toUpperCase(), nullable: false, unsigned };
  };
  changes.isSequence = true;
  changes.columns.push(
    ...['next_not_cached_value', 'minimum_value', 'maximum_value', 'start_value'].map((name) => column(name)),
    column('increment'),
    column('cache_size', true),
    column('cycle_option', true, 'tinyint'),
    column('cycle_count'),
  );
  return command;
}
