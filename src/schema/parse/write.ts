// Which tables a write in statement format names as its targets.
import type { TableName } from '../table.js';
import type { Reader } from './reader.js';

const MODIFIERS = ['LOW_PRIORITY', 'HIGH_PRIORITY', 'DELAYED', 'QUICK', 'IGNORE', 'INTO'];
const BEFORE_TABLE = [',', 'JOIN', 'STRAIGHT_JOIN', 'FROM', 'USING'];
const AFTER_TABLES = ['SET', 'WHERE', 'RETURNING', 'LIMIT'];

/** Every table of a join, since any of them may be written. Aliases may be among them. */
function readJoinedTables(reader: Reader): TableName[] {
  const tables: TableName[] = [];
  let tableIsNext = true;
  while (!reader.atEnd && !AFTER_TABLES.includes(reader.keyword)) {
    if (reader.at('(', 'SELECT') || reader.at('(', 'WITH') || (reader.at('(') && !tableIsNext)) {
      reader.skip();
      tableIsNext = false;
    } else if (reader.accept('FOR') || reader.accept('USING', '(')) {
      // FOR JOIN is a hint, and USING (...) lists columns or tables: both are harmless to take for tables.
      tableIsNext = reader.acceptOneOf('JOIN', 'PORTION', 'SYSTEM_TIME', 'ORDER', 'GROUP') === undefined;
    } else if (reader.acceptOneOf(...BEFORE_TABLE)) tableIsNext = true;
    else if (tableIsNext && reader.atName) {
      const first = reader.name();
      const second = reader.accept('.') && reader.atName ? reader.name() : undefined;
      tables.push({ database: second === undefined ? reader.statement.defaultDatabase : first, name: second ?? first });
      tableIsNext = false;
    } else reader.take();
  }
  return tables;
}

/** Starts after the verb. */
export function readWrittenTables(reader: Reader, verb: string): TableName[] | undefined {
  while (reader.acceptOneOf(...MODIFIERS));
  switch (verb) {
    case 'INSERT':
    case 'REPLACE':
      return [reader.tableName()];
    case 'LOAD':
      while (!reader.accept('INTO', 'TABLE')) reader.skip();
      return [reader.tableName()];
    case 'UPDATE':
    case 'DELETE':
      return readJoinedTables(reader);
    default:
      return undefined;
  }
}
