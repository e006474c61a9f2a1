// An Avro store as the REST API and the page show it.
import type { StoredVersion } from '../avro/stored-version.js';
import { ENVELOPE_LENGTH } from '../avro/stream-schema.js';
import { formatGtid } from '../binlog/gtid.js';
import { Feed } from '../cdc/feed.js';
import type { CdcService } from '../cdc/session.js';
import type { SchemaVersion, Streams } from './status.js';

export function storeStreams(service: () => CdcService | undefined): Streams {
  return {
    list: () =>
      Array.from(service()?.contents.tables ?? [], ({ database, table, versions, latest, readers }) => {
        const last = versions.findLast(({ lastGtid }) => lastGtid !== undefined)?.lastGtid;
        const rows = versions.reduce((sum, version) => sum + version.rows, 0);
        return { database, table, version: latest.version, rows, lastGtid: last && formatGtid(last), readers };
      }),
    history: (database, table) => service()?.contents.table({ database, table })?.versions.map(describeVersion),
    async *tail(database, name, signal) {
      const { contents, shared } = service() ?? {};
      const table = contents?.table({ database, table: name });
      if (table === undefined || shared === undefined) return;
      const feed = new Feed(table, { version: table.latest, offset: table.latest.visibleLength }, 'JSON', shared);
      for await (const bytes of feed.output(signal)) yield Buffer.from(bytes);
    },
  };
}

function describeVersion({ head: { schema }, version, rows }: StoredVersion): SchemaVersion {
  const columns = schema.fields
    .slice(ENVELOPE_LENGTH)
    .map(({ name, column = name, real_type = '', length = -1, unsigned }) => ({
      name: column,
      type: `${real_type}${length > 0 && /CHAR|BIN|BIT/.test(real_type) ? `(${length})` : ''}${unsigned ? ' UNSIGNED' : ''}`,
    }));
  const { change = version === 1 ? 'create' : 'alter', gtid, primary_key: primaryKey = [] } = schema;
  return { version, change, gtid, rows, columns, primaryKey };
}
