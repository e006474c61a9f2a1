import { readStream } from '#tools/harness/stream-oracle';

const SIGNS = { insert: '+', update_after: '~', delete: '-' };

/** A stream in brief: each version's change, then its runs of inserts, updates and deletes, as in `create +2 ~`. */
export function outline(versions) {
  const runs = (rows) =>
    rows
      .map((row) => SIGNS[row.event_type] ?? '')
      .join('')
      .replace(/(.)\1*/g, (run) => ` ${run[0]}${run.length > 1 ? run.length : ''}`);
  return versions.map(({ schema, rows }) => schema.change + runs(rows)).join(' ');
}

export const streamOf = (store, table, database = 'd') => readStream(store.table({ database, table }));

/** The values of all a table's records, without their envelopes. */
export async function valuesOf(store, table, database = 'd') {
  const versions = await streamOf(store, table, database);
  return versions.flatMap(({ rows }) => rows.map((row) => Object.fromEntries(Object.entries(row).slice(6))));
}

/** Collects what an async iterable yields until `isLast` says so. */
export async function collect(iterable, isLast) {
  const items = [];
  for await (const item of iterable) if (items.push(item) && isLast(item, items)) break;
  return items;
}
