import type { Coordinates } from '../../binlog/control-events.js';
import type { Gtid } from '../../binlog/gtid.js';
import { Catalog, touchedTables, type Statement } from '../../schema/catalog.js';
import { sameName, type TableName } from '../../schema/table.js';
import { quoteName, quoteString } from '../../sql/quote.js';
import type { ServerSession } from '../server-session.js';

const LOOKS_FOR_A_LULL = 50;

/**
 * What the log after `place` did to a table that a consistent read at `place` does not hide: DDL and, with
 * `mindsWrites`, a write to a table that is not transactional. Call it after reading, before the transaction ends.
 * `onGroup` is told of each transaction that the read does not see.
 */
export async function disturbanceAfter(
  session: ServerSession,
  table: TableName,
  place: Coordinates,
  mindsWrites: boolean,
  onGroup?: (gtid: Gtid) => void,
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
    group: onGroup,
    rowsOf: mindsWrites ? (name) => (isWritten ||= isThis(name)) : undefined,
    statement: (statement) => (isAltered ||= alters(statement)),
  });
  if (isAltered) return 'was altered';
  return isWritten && !(await isTransactional(session, table)) ? 'is not transactional, and was written to' : undefined;
}

/**
 * An insert into a table that is not transactional is logged before readers see it, so a read may lack rows that lie
 * before its place. Once nobody has had the table open since that place was fixed, it does not.
 */
export async function hasSettled(session: ServerSession, table: TableName): Promise<boolean> {
  if (await isTransactional(session, table)) return true;
  for (let look = 0; look < LOOKS_FOR_A_LULL; look++) {
    const open = await session.select(`SHOW OPEN TABLES FROM ${quoteName(table.database)} WHERE In_use > 0`);
    if (!open.some((row) => sameName(row.Table ?? '', table.name))) return true;
  }
  return false;
}

async function isTransactional(session: ServerSession, { database, name }: TableName): Promise<boolean> {
  const rows = await session.select(
    `SELECT transactions AS answer FROM information_schema.tables JOIN information_schema.engines USING (engine)
     WHERE table_schema = ${quoteString(database)} AND table_name = ${quoteString(name)}`,
  );
  return rows[0]?.answer === 'YES';
}
