// Takes over a folder that MaxScale wrote. Its files are indexed and served, but never changed.
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { readIfPresent, syncPath } from '../base/files.js';
import { GtidPosition, type Gtid } from '../binlog/gtid.js';
import { recordsOf } from './container.js';
import { parseStem, type FileName } from './file-names.js';
import { GtidIndex } from './gtid-index.js';
import { walkRecords } from './records.js';
import { readHead, StoredVersion, TornBlockError } from './stored-version.js';
import { writeIndex } from './version-writer.js';

/** Where MaxScale stopped, from the state file of its direct mode or of its file mode. */
export function readMaxScalePosition(folder: string): GtidPosition | undefined {
  const direct = /^[\d,-]+/.exec(readIfPresent(join(folder, 'current_gtid.txt'))?.toString() ?? '')?.[0];
  const fromFiles = /^gtid=([\d-]+)/m.exec(readIfPresent(join(folder, 'avro-conversion.ini'))?.toString() ?? '')?.[1];
  const text = direct ?? fromFiles;
  return text === undefined ? undefined : GtidPosition.parse(text);
}

export async function importVersion(folder: string, file: FileName, position: GtidPosition): Promise<StoredVersion> {
  const path = join(folder, `${file.name}.avro`);
  const head = readHead(path);
  const { size, mtimeMs } = statSync(path);
  const named = parseStem(file.stem) ?? { database: '', table: file.stem };
  const { database = named.database, table = named.table, gtid } = head.schema as Partial<typeof head.schema>;
  const length = head.header.bytes.length;
  const saved = { database, table, version: file.version, gtid, length, rows: 0, updatedAt: mtimeMs };
  const version = new StoredVersion(
    folder,
    file.name,
    { ...saved, index: GtidIndex.empty(length), isForeign: true },
    head,
  );
  try {
    await indexBlocks(version, size, position);
  } catch (error) {
    // MaxScale was killed while writing. What it had not finished lies after its position, and is converted again.
    if (!(error instanceof TornBlockError)) throw error;
  }
  version.visibleLength = version.length;
  if (version.index.unwritten.length > 0) {
    writeIndex(version.index);
    await syncPath(version.index.path);
  }
  return version;
}

/** Blocks at the end that lie after the position are left out, or their rows would come twice. */
async function indexBlocks(version: StoredVersion, size: number, position: GtidPosition): Promise<void> {
  const { header, schema } = version.head;
  const isAfter = ({ domain, serverId, sequence }: Gtid): boolean =>
    position.get(domain)?.serverId === serverId && sequence > (position.get(domain)?.sequence ?? 0n);
  let rows = 0;
  for await (const { block, offset } of version.blocks(version.length, size)) {
    const gtids = Array.from(walkRecords(schema, recordsOf(header, block)), ({ envelope }) => envelope);
    rows += gtids.length;
    if (gtids.every(isAfter)) continue;
    if (version.index.isSpanFull(offset)) version.index.closeSpan(offset);
    for (const gtid of gtids) version.index.add(gtid);
    version.length = offset + block.end - block.start;
    version.rows = rows;
    version.lastGtid = gtids[gtids.length - 1];
  }
}
