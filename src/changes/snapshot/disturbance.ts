import type { Coordinates } from '../../binlog/control-events.js';
import { Catalog, touchedTables, type Statement } from '../../schema/catalog.js';
import { sameName, type TableName } from '../../schema/table.js';
import { quoteString } from '../../sql/quote.js';
import type { ServerSession } from '../server-session.js';

/**
 * What the log after `place` did to a table that a consistent read at `place` does not hide: DDL and, with
 * `mindsWrites`, a write to a table that is not transactional. Call it after reading, before the transaction ends.
 */
export async function disturbanceAfter(
  session: ServerSession,
  table: TableName,
  place: Coordinates,
  mindsWrites: boolean,
): Promise<'was altered' | 'is not transactional, and was written to' | undefined> {
  const isThis = ({ database, name }: TableName): boolean =>
    sameName(database, table.database) && sameName(name, table.name);
  const alters = (statement: Statement): boolean => {
    const { tables, databases } = touchedTables(statement);
    if (tables.some(isThis) || databases.some((other) => sameName(other, table.database))) return true;
    const outcome = new Catalog({ lowerCaseTableNames: 0 }).apply(statement);
    return outcome.kind === 'ddl' && outcome.events.some((event) => event.kind === 'truncate' && isThis(event.name));
  };
  let [isAltered, isWritten] = [false, false];
  await session.scan(place, {
    rowsOf: mindsWrites ? (name) => (isWritten ||= isThis(name)) : undefined,
    statement: (statement) => (isAltered ||= alters(statement)),
  });
  if (isAltered) return 'was altered';
  return isWritten && !(await isTransactional(session, table)) ? 'is not transactional, and was written to' : undefined;
}

async function isTransactional(session: ServerSession, { database, name }: TableName): Promise<boolean> {
  const rows = await session.select(
    `SELECT transactions AS answer FROM information_schema.tables JOIN information_schema.engines USING (engine)
     WHERE table_schema = ${quoteString(database)} AND table_name = ${quoteString(name)}`,
  );
  return rows[0]?.answer === 'YES';
}
