// Opening a store: whatever a crash left behind becomes a log that ends with a whole transaction.
import { copyFile, mkdir, readdir, rm, truncate } from 'node:fs/promises';
import { join } from 'node:path';
import { UserError } from '../../base/errors.js';
import { syncPath } from '../../base/files.js';
import type { Logger } from '../../base/log.js';
import { GtidPosition } from '../gtid.js';
import { CATALOG_NAME, LOG_FILE_NAME, readCatalog } from './catalog.js';
import { GtidState } from './gtid-state.js';
import { inspectFile } from './inspect.js';
import { COMPRESSED_ENDING, unpackLogFile } from './log-file.js';
import { describesChecksums } from './made-events.js';
import { BinlogStore, type StoredFile } from './store.js';

export async function openStore(folder: string, log: Logger): Promise<BinlogStore> {
  await mkdir(folder, { recursive: true });
  const names = new Set(await readdir(folder));
  const catalog = readCatalog(folder);
  const foreign = [...names].find((name) => LOG_FILE_NAME.test(name.replace(/\.zst$/, '')));
  if (catalog === undefined && foreign !== undefined)
    throw new UserError(`${folder} holds ${foreign} but no ${CATALOG_NAME}. Give binlogrouter an empty datadir.`);
  const store = new BinlogStore(folder, catalog);
  const isPresent = ({ name }: StoredFile): boolean => names.has(name) || names.has(name + COMPRESSED_ENDING);

  for (const file of store.files) {
    // A compression that was cut off is done again.
    const leftovers = names.has(file.name) ? [COMPRESSED_ENDING, `${COMPRESSED_ENDING}.tmp`] : [];
    for (const name of leftovers.map((ending) => file.name + ending)) if (names.has(name)) await rm(join(folder, name));
  }
  for (let file = store.newest; file !== undefined; file = store.newest) {
    if (!names.has(file.name) && isPresent(file)) await unpackLogFile(store.pathOf(file));
    if (isPresent(file) && (await repairNewest(store, file, log))) break;
    log.warn(`${store.pathOf(file)} is missing or has no whole head. It will be fetched again.`);
    await rm(store.pathOf(file), { force: true });
    store.files.pop();
    if (file.followsGap || store.files.length === 0)
      store.requestedStart ??= { gtid: new GtidPosition(file.start).toString() };
  }
  for (const file of store.files.filter((stored) => !isPresent(stored))) {
    const next = store.after(file);
    if (next !== undefined) next.followsGap = true;
    if (file !== store.files[0]) log.warn(`${store.pathOf(file)} is missing. Readers cannot pass that place.`);
    store.forget(file);
  }
  await store.save();
  return store;
}

/** Cuts the file after its last whole transaction. Returns false if not even its head is whole. */
async function repairNewest(store: BinlogStore, file: StoredFile, log: Logger): Promise<boolean> {
  const path = store.pathOf(file);
  store.state = new GtidState(file.start);
  const found = await inspectFile(path, (group, end) => {
    store.state.advance(group.gtid);
    store.lastTimestamp = group.timestamp;
    store.publish(file, end);
  });
  const { fault, description } = found;
  if (fault !== undefined && !fault.isTorn && found.size > 0) {
    await copyFile(path, `${path}.damaged`);
    log.warn(`${path} is damaged at offset ${fault.offset}: ${fault.message}. A copy is kept as ${path}.damaged.`);
  }
  const hasHead = file.entry > 4 ? found.safeOffset >= file.entry : found.list !== undefined;
  if (description === undefined || !hasHead) {
    store.state = new GtidState();
    return false;
  }
  // A rotate event counts only once the file that it names exists.
  file.size = found.rotateOffset ?? found.safeOffset;
  if (found.safeOffset < found.size)
    log.warn(`Cut ${path} from ${found.size} to ${file.size} bytes, its last whole transaction`);
  if (file.size < found.size) await truncate(path, file.size);
  await syncPath(path);
  // A filler before the GTID list stands for the primary's encryption header, and for no transaction.
  if (found.fillerEnd > found.listOffset) file.wholeFrom = Math.max(file.entry, found.fillerEnd);
  store.hasChecksum = describesChecksums(description);
  return true;
}
