import { UserError } from '../base/errors.js';
import { formatGtid, isSameGtid, type Gtid } from '../binlog/gtid.js';
import { recordsOf } from './container.js';
import type { GtidRange, Span } from './gtid-index.js';
import { walkRecords } from './records.js';
import type { StoredVersion } from './stored-version.js';

/** Where a reader begins. */
export interface ReadStart {
  version: StoredVersion;
  /** A block's offset. By default, the first. */
  offset?: number;
  /** What lies before the first record or version whose GTID passes this is left out. */
  from?: (gtid: Gtid) => boolean;
}

/**
 * Finds a GTID in a table's versions: at the transaction itself if it touched the table, else at the domain's first
 * transaction with a higher sequence number, whichever server wrote it. If neither is there yet, the reader waits.
 * `purged` is the domain's highest GTID in the versions before these that were deleted.
 */
export async function seek(allVersions: readonly StoredVersion[], wanted: Gtid, purged?: Gtid): Promise<ReadStart> {
  const versions = [...allVersions];
  const latest = versions[versions.length - 1];
  const end = latest.visibleLength;
  const { domain, serverId, sequence } = wanted;
  const isWanted = (gtid: Gtid): boolean => isSameGtid(gtid, wanted);
  const isLater = (gtid: Gtid): boolean => gtid.domain === domain && gtid.sequence >= sequence;
  const hasLater = (range: GtidRange): boolean => range.domain === domain && range.most >= sequence;
  const mayHaveWanted = (range: GtidRange): boolean =>
    hasLater(range) && range.serverId === serverId && range.least <= sequence;
  const { lastGtid } = latest;
  // Still to come from the server that wrote last, even if an earlier one used higher numbers.
  const isAhead = lastGtid?.domain === domain && lastGtid.serverId === serverId && lastGtid.sequence < sequence;
  const exact = await findFirst(versions, mayHaveWanted, isWanted);
  if (purged !== undefined && (isWanted(purged) || (exact === undefined && !isAhead && isLater(purged))))
    throw new UserError(
      `The changes of ${latest.database}.${latest.table} up to ${formatGtid(purged)} have been purged, so the stream ` +
        `cannot start at ${formatGtid(wanted)}. Ask with no GTID for what is stored, and raise max_data_age.`,
    );
  const found = exact ?? (isAhead ? undefined : await findFirst(versions, hasLater, isLater));
  return found ?? { version: latest, offset: end, from: isLater };
}

async function findFirst(
  versions: StoredVersion[],
  mayHold: (range: GtidRange) => boolean,
  from: (gtid: Gtid) => boolean,
): Promise<ReadStart | undefined> {
  for (const version of versions) {
    if (version.gtid !== undefined && from(version.gtid)) return { version };
    for await (const span of version.index.spans(mayHold)) {
      const offset = await findBlock(version, span, from);
      if (offset !== undefined) return { version, offset, from };
    }
  }
  return undefined;
}

async function findBlock(
  version: StoredVersion,
  span: Span,
  from: (gtid: Gtid) => boolean,
): Promise<number | undefined> {
  const { header, schema } = version.head;
  for await (const { block, offset } of version.blocks(span.start, Math.min(span.end, version.visibleLength)))
    for (const { envelope } of walkRecords(schema, recordsOf(header, block))) if (from(envelope)) return offset;
  return undefined;
}
