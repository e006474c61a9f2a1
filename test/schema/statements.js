import { Catalog } from '#src/schema/catalog';

export const T = { database: 'd', name: 't' };

export function statement(sql, settings = {}) {
  const defaults = { defaultDatabase: 'd', sqlMode: 0n, serverCollation: 8, serverVersion: 101119 };
  return { sql: Buffer.from(sql), ...defaults, ...settings };
}

/** A catalog that has seen a latin1 database `d`, and then these statements. */
export function catalogAfter(...texts) {
  const catalog = new Catalog({ lowerCaseTableNames: 0 });
  for (const sql of ['CREATE DATABASE d', ...texts]) catalog.apply(statement(sql));
  catalog.commit();
  return catalog;
}
