// Opens an Avro folder for writing: recovers it, and takes in what MaxScale or a user put there.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { StoreContents, versionKey } from '../avro/contents.js';
import { fileStem, parseStem, type FileName } from '../avro/file-names.js';
import { importVersion, readMaxScalePosition } from '../avro/maxscale-import.js';
import { recover } from '../avro/recovery.js';
import { UserError } from '../base/errors.js';
import type { StateChanges } from '../base/journal.js';
import type { Logger } from '../base/log.js';
import { GtidPosition } from '../binlog/gtid.js';
import type { TableName } from '../schema/table.js';
import { parseSupplied, type SuppliedDefinition } from './definitions/supplied.js';
import { Progress, PROGRESS_KEY } from './progress.js';
import { nameOf, streamStateKey, type StreamState } from './streams.js';

export interface OpenStore {
  contents: StoreContents;
  supplied: (table: TableName) => SuppliedDefinition | undefined;
}

/** A user's file is copied into the state, because the table's first version may take its name. */
const SUPPLIED_KEY = 'supplied/';

/** The caller holds the folder's lock. `start` is where MaxScale stopped, if its own record of that is missing. */
export async function openStore(folder: string, log: Logger, start?: GtidPosition | string): Promise<OpenStore> {
  const contents = new StoreContents(folder);
  const { journal } = contents;
  const changes: StateChanges = new Map();
  const { containers, schemas } = recover(contents, changes, log);
  const byVersion = (left: FileName, right: FileName): number => left.version - right.version;
  if (containers.length > 0 && journal.state.has(PROGRESS_KEY))
    log.warn(`${containers[0].name}.avro was put in ${folder} after conversion began, and is not served`);
  else if (containers.length > 0) await takeOver(contents, containers.sort(byVersion), changes, log, start);

  for (const file of schemas.sort(byVersion)) {
    const [path, table] = [join(folder, `${file.name}.avsc`), parseStem(file.stem)];
    const text = readFileSync(path, 'utf8');
    parseSupplied(text, path);
    if (table !== undefined) changes.set(SUPPLIED_KEY + fileStem(table), text);
  }
  for (const [key, value] of changes) if (journal.state.get(key) === value) changes.delete(key);
  await journal.write(changes);

  const supplied = ({ database, name }: TableName): SuppliedDefinition | undefined => {
    const stem = fileStem({ database, table: name });
    const text = journal.state.get(SUPPLIED_KEY + stem);
    return text === undefined ? undefined : parseSupplied(text, stem);
  };
  return { contents, supplied };
}

async function takeOver(
  contents: StoreContents,
  files: FileName[],
  changes: StateChanges,
  log: Logger,
  start?: GtidPosition | string,
): Promise<void> {
  const { folder } = contents;
  const position = readMaxScalePosition(folder) ?? start;
  if (!(position instanceof GtidPosition))
    throw new UserError(
      `${folder} has MaxScale's Avro files but no current_gtid.txt. Set gtid_start_pos to the last GTID that it converted.`,
    );
  for (const file of files) {
    const version = await importVersion(folder, file, position);
    const { database, table } = contents.add(version);
    const schema = { ...version.head.schema, database, table, version: version.version };
    changes.set(versionKey(version), JSON.stringify(version.save()));
    changes.set(streamStateKey(nameOf(version)), JSON.stringify({ schema, isWhole: false } satisfies StreamState));
    changes.set(SUPPLIED_KEY + fileStem(version), version.head.schemaText);
  }
  const progress = new Progress();
  progress.establish(position);
  changes.set(PROGRESS_KEY, progress.save());
  log.info(`Took over ${files.length} Avro files from MaxScale, and goes on after '${position.toString()}'`);
}
