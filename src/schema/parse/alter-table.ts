import { LostTrack } from '../statement.js';
import type { Index, TableName } from '../table.js';
import { acceptCharsetClause } from './charset-clauses.js';
import { readOrGiveUp, readTableOption } from './create-table.js';
import { acceptAlgorithm, acceptConstraint, readColumn, readDefinitions, readIndexBody } from './definitions.js';
import type { Reader } from './reader.js';
import { TableChanges, type AlterTable, type IndexSpec, type Removal } from './syntax.js';

const MAX_CLAUSES = 16_384;
const PARTITION_UPKEEP = ['ADD', 'REBUILD', 'OPTIMIZE', 'ANALYZE', 'CHECK', 'REPAIR', 'COALESCE'];

function emptyAlter(name: TableName, redefines: boolean): AlterTable {
  return { kind: 'alter-table', name, changes: new TableChanges(), redefines };
}

/** These stand alone in a statement, so what follows them does not matter. */
function acceptPartitionCommand(reader: Reader, command: AlterTable): boolean {
  const verb = reader.keyword;
  if (reader.accept('DISCARD', 'TABLESPACE') || reader.accept('IMPORT', 'TABLESPACE'))
    command.movesRows = `${verb} TABLESPACE`;
  else if (reader.accept('CONVERT', 'TABLE')) {
    command.partner = { name: reader.tableName(), fate: 'absorbed' };
    command.movesRows = 'CONVERT TABLE TO PARTITION';
  } else if (reader.peek(1).keyword !== 'PARTITION' || reader.peek(2).keyword === 'BY') return false;
  else if (reader.accept('TRUNCATE', 'PARTITION', 'ALL')) command.truncates = true;
  else if (reader.acceptOneOf('EXCHANGE', 'CONVERT')) {
    while (!reader.accept('TABLE')) reader.skip();
    command.partner = { name: reader.tableName(), fate: verb === 'CONVERT' ? 'created' : 'exchanged' };
    command.movesRows = `${verb} PARTITION`;
  } else if (reader.accept('REORGANIZE')) {
    // Rows whose value is in none of the new lists are deleted. Ranges must cover what they replace.
    while (!reader.atEnd && !reader.at('VALUES', 'IN')) reader.take();
    if (!reader.atEnd) command.movesRows = 'REORGANIZE PARTITION';
  } else if (!PARTITION_UPKEEP.includes(verb)) command.movesRows = `${verb} PARTITION`;
  return true;
}

function readAddition(reader: Reader, changes: TableChanges): void {
  if (reader.accept('SYSTEM', 'VERSIONING')) changes.versioned = true;
  else if (!acceptConstraint(reader, changes)) {
    reader.accept('COLUMN');
    const conditional = reader.ifNotExists();
    if (reader.at('(')) readDefinitions(reader, changes, conditional);
    else readColumn(reader, changes, reader.columnName(), conditional);
  }
}

function readRemoval(reader: Reader, changes: TableChanges): void {
  const remove = (kind: Removal['kind']): void => {
    const conditional = reader.ifExists();
    changes.removals.push({ kind, conditional, name: reader.columnName() });
  };
  if (reader.accept('SYSTEM', 'VERSIONING')) changes.versioned = false;
  else if (reader.accept('PRIMARY', 'KEY'))
    changes.removals.push({ kind: 'index', name: 'PRIMARY', conditional: true });
  else if (reader.accept('PERIOD', 'FOR') || reader.accept('PERIOD', 'IF', 'EXISTS', 'FOR')) remove('period');
  else if (reader.accept('FOREIGN', 'KEY')) remove('foreign');
  else if (reader.accept('CONSTRAINT')) remove('constraint');
  else if (reader.acceptOneOf('INDEX', 'KEY')) remove('index');
  else {
    reader.accept('COLUMN');
    remove('column');
    reader.acceptOneOf('RESTRICT', 'CASCADE');
  }
}

/** Whether the server forgets the next clause if its IF EXISTS or IF NOT EXISTS fails. Of some it keeps a trace. */
function mayVanish(reader: Reader): boolean {
  const words = [0, 1, 2, 3].map((distance) => reader.peek(distance).keyword);
  const subject = words.slice(0, Math.max(words.indexOf('IF'), 0)).join(' ');
  return /^((ADD|DROP|MODIFY|ALTER)( COLUMN)?|(ADD|DROP)( PRIMARY| UNIQUE| FULLTEXT| SPATIAL)?( KEY| INDEX)?|DROP FOREIGN KEY)$/.test(
    subject,
  );
}

function readRenaming(reader: Reader, { changes }: AlterTable, what: string): void {
  const conditional = reader.ifExists();
  const from = reader.name();
  reader.expect('TO');
  (what === 'COLUMN' ? changes.columnRenamings : changes.indexRenamings).push({ from, to: reader.name(), conditional });
}

function readClause(reader: Reader, command: AlterTable): void {
  const { changes } = command;
  const verb = reader.keyword;
  if (reader.accept(',')) return;
  if (reader.accept('ENABLE', 'KEYS') || reader.accept('DISABLE', 'KEYS')) {
    command.togglesKeys = true;
    return;
  }
  if (reader.acceptOneOf('ALGORITHM', 'LOCK')) {
    if (reader.setting() === 'copy') command.copies = true;
    return;
  }
  const vanishes = mayVanish(reader);
  if (reader.accept('RENAME')) {
    const what = reader.acceptOneOf('COLUMN', 'INDEX', 'KEY');
    if (what === undefined) {
      reader.acceptOneOf('TO', 'AS', '=');
      command.renameTo = reader.tableName();
      return;
    }
    readRenaming(reader, command, what);
  } else if (reader.accept('ADD')) readAddition(reader, changes);
  else if (reader.accept('DROP')) readRemoval(reader, changes);
  else if (reader.acceptOneOf('CHANGE', 'MODIFY')) {
    reader.accept('COLUMN');
    const conditional = reader.ifExists();
    const replaces = reader.columnName();
    readColumn(reader, changes, verb === 'CHANGE' ? reader.columnName() : replaces, conditional).replaces = replaces;
  } else if (reader.accept('CONVERT', 'TO')) {
    const target: { charset?: string } = {};
    while (acceptCharsetClause(reader, target));
    changes.convertTo = target.charset;
  } else if (reader.accept('ALTER')) {
    reader.accept('COLUMN');
    if (reader.ifExists()) changes.defaultsOf.push(reader.name());
    while (!reader.atItemEnd && !reader.at('PARTITION', 'BY') && !reader.at('REMOVE', 'PARTITIONING')) reader.skip();
  } else if (reader.accept('ORDER', 'BY')) {
    while (!reader.atEnd && !reader.at('PARTITION', 'BY') && !reader.at('REMOVE', 'PARTITIONING')) reader.skip();
  } else if (reader.accept('REMOVE', 'PARTITIONING')) changes.hasHistoryPartitions = false;
  else readTableOption(reader, changes);
  command.redefines = true;
  if (!vanishes) changes.isUnconditional = true;
}

export function readAlterTable(reader: Reader, ignore: boolean): AlterTable {
  reader.ifExists();
  const command = emptyAlter(reader.tableName(), false);
  readOrGiveUp(command.changes, () => {
    reader.skipLockWait();
    for (let count = 0; !reader.atEnd && !acceptPartitionCommand(reader, command); count++) {
      if (count === MAX_CLAUSES) throw new LostTrack(`it has more than ${MAX_CLAUSES} clauses`);
      readClause(reader, command);
    }
  });
  if (command.copies && (command.renameTo || command.togglesKeys))
    command.redefines = command.changes.isUnconditional = true;
  if (ignore && command.redefines) command.movesRows ??= 'ALTER IGNORE';
  return command;
}

export function readCreateIndex(reader: Reader, kind: Index['kind'], orReplace: boolean): AlterTable {
  const conditional = reader.ifNotExists();
  const name = reader.name();
  const index: IndexSpec = { name, kind, parts: [], conditional };
  acceptAlgorithm(reader, index);
  reader.expect('ON');
  const command = emptyAlter(reader.tableName(), true);
  command.changes.isUnconditional = !conditional;
  if (orReplace) command.changes.removals.push({ kind: 'index', name, conditional: true });
  readOrGiveUp(command.changes, () => readIndexBody(reader, command.changes, index));
  return command;
}

export function readDropIndex(reader: Reader): AlterTable {
  const conditional = reader.ifExists();
  const name = reader.name();
  reader.expect('ON');
  const command = emptyAlter(reader.tableName(), true);
  command.changes.removals.push({ kind: 'index', name, conditional });
  command.changes.isUnconditional = !conditional;
  return command;
}
