// Columns, indexes and constraints: the items of CREATE TABLE (...) and of ALTER TABLE ... ADD.
import { LostTrack } from '../statement.js';
import type { Index, IndexPart } from '../table.js';
import { acceptCharsetClause } from './charset-clauses.js';
import { readDataType } from './data-type.js';
import type { Reader } from './reader.js';
import type { ColumnSpec, IndexSpec, TableChanges } from './syntax.js';

/** Above what the server allows. They bound the work that damaged text can cause. */
const MAX_COLUMNS = 4096;
/** A table has at most 64, but any number of foreign keys may share one. */
const MAX_INDEXES = 2048;
const MAX_INDEX_PARTS = 64;
const FIRST_WITH_EXPLICIT_TIMESTAMPS = 101000;
const FIRST_WITH_INLINE_REFERENCES = 100500;

function addIndex(changes: TableChanges, index: IndexSpec): void {
  if (changes.indexes.push(index) > MAX_INDEXES || index.parts.length > MAX_INDEX_PARTS)
    throw new LostTrack('it defines more indexes or index parts than a table can have');
}

/** Passes the value after DEFAULT, which is one operand: anything longer needs parentheses. */
function skipDefault(reader: Reader): void {
  while (reader.acceptOneOf('-', '+'));
  if (reader.at('CASE')) {
    let depth = 0;
    do {
      if (reader.at('CASE')) depth++;
      else if (reader.at('END')) depth--;
      reader.skip();
    } while (depth > 0);
  } else if (reader.accept('NEXT', 'VALUE', 'FOR') || reader.accept('PREVIOUS', 'VALUE', 'FOR')) reader.tableName();
  else if (reader.atName) reader.columnName();
  else reader.skip();
}

function skipReferences(reader: Reader): void {
  reader.tableName();
  if (reader.at('(')) reader.skip();
  if (reader.accept('MATCH')) reader.skip();
  while (reader.accept('ON', 'DELETE') || reader.accept('ON', 'UPDATE')) {
    reader.acceptOneOf('SET', 'NO');
    reader.skip();
  }
}

function atColumnEnd(reader: Reader): boolean {
  return reader.atItemEnd || reader.at('PARTITION', 'BY') || reader.at('REMOVE', 'PARTITIONING');
}

/** Reads a column's type and attributes. Attributes that are not known are passed over. */
export function readColumn(reader: Reader, changes: TableChanges, name: string, conditional = false): ColumnSpec {
  const { serverVersion, explicitDefaultsForTimestamp } = reader.statement;
  const column: ColumnSpec = { name, ...readDataType(reader), nullable: true, conditional };
  let key: 'primary' | 'unique' | undefined;
  let saidNull = false;
  let constraint: string | undefined;
  if (column.declaredType === 'SERIAL') [column.unsigned, column.nullable, key] = [true, false, 'unique'];

  while (!atColumnEnd(reader)) {
    if (acceptCharsetClause(reader, column)) continue;
    if (reader.peek(1).keyword === '=' && !reader.at('COMPRESSED')) {
      reader.skip();
      reader.setting();
    } else if (reader.acceptOneOf('UNSIGNED', 'ZEROFILL')) column.unsigned = true;
    else if (reader.accept('ASCII')) column.charset = 'latin1';
    else if (reader.accept('UNICODE')) column.charset = 'ucs2';
    else if (reader.accept('BYTE')) column.charset = 'binary';
    else if (reader.accept('NOT', 'NULL')) column.nullable = false;
    else if (reader.accept('AUTO_INCREMENT')) column.nullable &&= reader.author !== 'user';
    else if (reader.accept('NULL')) column.nullable = saidNull = true;
    else if (reader.accept('SERIAL', 'DEFAULT', 'VALUE')) [column.nullable, key] = [false, key ?? 'unique'];
    else if (reader.accept('DEFAULT')) skipDefault(reader);
    else if (reader.accept('PRIMARY', 'KEY') || reader.accept('KEY')) [column.nullable, key] = [false, 'primary'];
    else if (reader.accept('UNIQUE', 'KEY') || reader.accept('UNIQUE')) key ??= 'unique';
    else if (reader.accept('COMPRESSED')) column.compressed = true;
    else if (reader.accept('INVISIBLE')) column.invisible = true;
    else if (reader.accept('WITH', 'SYSTEM', 'VERSIONING')) column.versioned = true;
    else if (reader.accept('AS', 'ROW'))
      [column.period, column.nullable] = [reader.accept('START') ? 'start' : 'end', false];
    else if (reader.accept('AS')) column.generated = 'virtual';
    else if (reader.acceptOneOf('STORED', 'PERSISTENT')) column.generated = 'stored';
    else if (reader.accept('CONSTRAINT')) constraint = reader.at('REFERENCES') ? undefined : reader.name();
    else if (reader.accept('REFERENCES')) {
      skipReferences(reader);
      if (serverVersion >= FIRST_WITH_INLINE_REFERENCES)
        addForeignKey(changes, { name: constraint, kind: 'plain', parts: [{ column: name }], conditional });
    } else if (reader.accept('FIRST')) column.position = 'first';
    else if (reader.accept('AFTER')) column.position = { after: reader.name() };
    else reader.skip();
  }

  const explicitTimestamps = explicitDefaultsForTimestamp ?? serverVersion >= FIRST_WITH_EXPLICIT_TIMESTAMPS;
  if (column.type === 'timestamp' && !explicitTimestamps && !saidNull && !column.generated) column.nullable = false;
  if (key !== undefined) addIndex(changes, { kind: key, parts: [{ column: name }], conditional });
  if (changes.columns.push(column) > MAX_COLUMNS) throw new LostTrack('it defines more columns than a table can have');
  return column;
}

function addForeignKey(changes: TableChanges, index: IndexSpec): void {
  addIndex(changes, { ...index, implicit: true });
  if (index.name !== undefined) changes.constraints.push({ name: index.name, kind: 'foreign' });
}

export function acceptAlgorithm(reader: Reader, index: IndexSpec): boolean {
  const isAlgorithm = ['BTREE', 'RTREE', 'HASH'].includes(reader.peek(1).keyword);
  if (!isAlgorithm || !reader.acceptOneOf('USING', 'TYPE')) return false;
  index.usingHash = reader.take().keyword === 'HASH';
  return true;
}

/** Reads from the list of columns to the end of the index. */
export function readIndexBody(reader: Reader, changes: TableChanges, index: IndexSpec): void {
  index.parts = reader.parenthesized((): IndexPart => {
    const column = reader.name();
    const prefix = reader.at('(') ? reader.parenthesized(() => reader.integer())[0] : undefined;
    if (reader.accept('WITHOUT', 'OVERLAPS')) index.withoutOverlaps = true;
    reader.skipItem();
    return prefix ? { column, prefix } : { column };
  });
  while (!atColumnEnd(reader)) if (!acceptAlgorithm(reader, index)) reader.skip();
  if (index.implicit) addForeignKey(changes, index);
  else addIndex(changes, index);
}

export function acceptIndexKind(reader: Reader): Index['kind'] | undefined {
  if (reader.at('VECTOR', 'INDEX') || reader.at('VECTOR', 'KEY')) reader.skip();
  const keyword = reader.acceptOneOf('PRIMARY', 'UNIQUE', 'FULLTEXT', 'SPATIAL');
  const saidIndex = reader.acceptOneOf('KEY', 'INDEX') !== undefined;
  return (keyword?.toLowerCase() as Index['kind'] | undefined) ?? (saidIndex ? 'plain' : undefined);
}

function readPeriod(reader: Reader, changes: TableChanges): void {
  const isSystemTime = reader.at('SYSTEM_TIME');
  const name = reader.name();
  const [start, end = start] = reader.parenthesized(() => reader.name());
  if (!isSystemTime) changes.period = { name, start, end };
}

/** Reads an index, a constraint or a period, if one comes next. */
export function acceptConstraint(reader: Reader, changes: TableChanges): boolean {
  if (reader.accept('PERIOD', 'FOR') || reader.accept('PERIOD', 'IF', 'NOT', 'EXISTS', 'FOR')) {
    readPeriod(reader, changes);
    return true;
  }
  let constraint: string | undefined;
  if (reader.accept('CONSTRAINT')) {
    reader.ifNotExists();
    if (!['PRIMARY', 'UNIQUE', 'FOREIGN', 'CHECK'].includes(reader.keyword)) constraint = reader.name();
  }
  if (reader.accept('CHECK')) {
    const names = new Set<string>();
    reader.skip(names);
    if (constraint !== undefined) changes.constraints.push({ name: constraint, kind: 'check', columns: [...names] });
    return true;
  }
  const implicit = reader.accept('FOREIGN');
  const kind = acceptIndexKind(reader);
  if (kind === undefined) return false;
  const index: IndexSpec = { kind, parts: [], implicit, conditional: reader.ifNotExists() };
  const ownName = acceptAlgorithm(reader, index) || reader.at('(') ? undefined : reader.name();
  index.name = implicit ? (constraint ?? ownName) : (ownName ?? constraint);
  acceptAlgorithm(reader, index);
  readIndexBody(reader, changes, index);
  return true;
}

/** Reads `(item, ...)`. */
export function readDefinitions(reader: Reader, changes: TableChanges, conditional = false): void {
  reader.parenthesized(() => {
    if (!acceptConstraint(reader, changes)) readColumn(reader, changes, reader.columnName(), conditional);
  });
}
