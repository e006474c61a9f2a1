// Which stored versions make up a table's present rows, and which of their columns can still be compared.
import type { StoreContents } from '../../avro/contents.js';
import type { StoredVersion } from '../../avro/stored-version.js';
import { ENVELOPE_LENGTH, type StreamField, type StreamSchema } from '../../avro/stream-schema.js';

export interface Ancestor {
  version: StoredVersion;
  /** The fields that no later ALTER has changed. */
  stable: string[];
}

export interface Lineage {
  /** Oldest first. */
  ancestors: Ancestor[];
  /** It begins with a snapshot, whose rows may repeat those of the changes around them. */
  isFromSnapshot: boolean;
  /** Why it does not reach back to an empty table or a snapshot, if it does not. */
  shortfall?: string;
}

const columnsOf = (schema: StreamSchema): StreamField[] => schema.fields.slice(ENVELOPE_LENGTH);

/** Whether values keep their JSON when a column goes from one definition to the other. */
function keepsValues(before: StreamField, after: StreamField): boolean {
  const family = ({ real_type = '', type }: StreamField): string =>
    /INT|BOOL|SERIAL/.test(real_type.replace('POINT', ''))
      ? 'integer'
      : /VARCHAR|TEXT/.test(real_type)
        ? 'text'
        : JSON.stringify([real_type, type]);
  return before.name === after.name && family(before) === family(after);
}

export function lineageOf(contents: StoreContents, last: StoredVersion): Lineage {
  const key = last.head.schema.primary_key ?? [];
  const ancestors: Ancestor[] = [];
  let stable = columnsOf(last.head.schema);
  for (let version: StoredVersion | undefined = last; ; version = predecessorOf(contents, version)) {
    const end = (shortfall?: string, isFromSnapshot = false): Lineage => ({ ancestors, isFromSnapshot, shortfall });
    if (version === undefined)
      return end('its earlier versions were purged, or belong to a table that is not captured');
    const { schema } = version.head;
    if (version.isForeign) return end('MaxScale wrote its earlier versions');
    if (schema.legacy_values !== last.head.schema.legacy_values) return end('legacy_values was changed');
    stable = stable.filter((after) => columnsOf(schema).some((before) => keepsValues(before, after)));
    const isSameKey =
      schema.primary_key?.join() === key.join() && key.every((part) => stable.some(({ name }) => name === part));
    if (!isSameKey && version.rows > 0) return end('its primary key was changed');
    ancestors.unshift({ version, stable: stable.map(({ name }) => name) });
    if (schema.rows_changed !== undefined) return end(`${schema.rows_changed} changed rows that the log does not show`);
    if (schema.change !== 'alter' && schema.change !== 'rotate' && schema.change !== 'rename')
      return end(undefined, schema.change === 'snapshot');
  }
}

function predecessorOf(contents: StoreContents, version: StoredVersion): StoredVersion | undefined {
  const { renamed_from, gtid } = version.head.schema;
  const own = contents.table(version);
  if (renamed_from === undefined) return own?.version(version.version - 1);
  // One statement may rename a pair of names several times, so the nth arrival belongs to the nth departure.
  const isMove = (other: StoredVersion, side: 'renamed_from' | 'renamed_to', table: typeof renamed_from): boolean => {
    const { schema } = other.head;
    return schema.gtid === gtid && schema[side]?.database === table.database && schema[side].table === table.table;
  };
  const rank = own?.versions.filter((other) => isMove(other, 'renamed_from', renamed_from)).indexOf(version) ?? 0;
  const source = contents.table(renamed_from);
  const departure = source?.versions.filter((other) => isMove(other, 'renamed_to', version)).at(rank);
  return departure && source?.version(departure.version - 1);
}
