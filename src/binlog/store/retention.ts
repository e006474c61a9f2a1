// Purging, archiving and compressing old files.
import { createHash } from 'node:crypto';
import { createReadStream, existsSync } from 'node:fs';
import { copyFile, rename, rm, stat } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { messageOf, UserError } from '../../base/errors.js';
import { syncPath } from '../../base/files.js';
import type { Logger } from '../../base/log.js';
import { Turns } from '../../base/turns.js';
import { sleep } from '../../base/waiting.js';
import { GtidPosition } from '../gtid.js';
import { COMPRESSED_ENDING, compressLogFile } from './log-file.js';
import { fileBefore } from './seek.js';
import type { BinlogStore, StoredFile } from './store.js';

export interface RetentionPolicy {
  /** 0 keeps files for ever. */
  maxAgeMs: number;
  minimumFiles: number;
  /** Where files go in place of being deleted. */
  archiveFolder?: string;
  /** How many of the newest files stay plain. Undefined for no compression. */
  plainFiles?: number;
  /** How long after start-up, or after a replica's leaving, files wait for it to come back. */
  graceMs: number;
  intervalMs: number;
}

export class Retention {
  /** Why the last round failed. */
  failure?: string;
  private readonly startedAt = Date.now();
  private readonly turns = new Turns();

  /** `consumers` names the services that are configured to read from the store, running or not. */
  constructor(
    private readonly store: BinlogStore,
    private readonly policy: () => RetentionPolicy,
    private readonly consumers: () => readonly string[],
    private readonly log: Logger,
  ) {}

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        await this.tidy(signal);
        this.failure = undefined;
      } catch (error) {
        if (signal.aborted) break;
        const failure = `Cannot tidy old log files: ${messageOf(error)}`;
        if (failure !== this.failure) this.log.warn((this.failure = failure));
      }
      await sleep(this.policy().intervalMs, signal);
    }
    await this.turns.take(() => undefined);
  }

  /** One round of expiry and compression. */
  async tidy(signal: AbortSignal): Promise<void> {
    const { store } = this;
    const { maxAgeMs, minimumFiles, plainFiles, graceMs } = this.policy();
    const now = Date.now();
    const isExpired = async (file: StoredFile): Promise<boolean> =>
      !signal.aborted &&
      store.files.length > minimumFiles &&
      now - file.abandonedAt >= graceMs &&
      now - (await this.changedAt(file)) >= maxAgeMs;
    if (maxAgeMs > 0 && now - this.startedAt >= graceMs) await this.purgeWhile(isExpired);
    if (plainFiles === undefined) return;
    for (const file of store.files.slice(0, -Math.max(1, plainFiles)))
      await this.turns.take(() => this.compress(file, signal));
  }

  /** Purges from the oldest file on, and never the newest. Returns why it stopped early, if it did. */
  purgeWhile(isDue: (file: StoredFile) => boolean | Promise<boolean>): Promise<string | undefined> {
    const { store } = this;
    return this.turns.take(async () => {
      const { archiveFolder } = this.policy();
      while (store.files.length > 1 && (await isDue(store.files[0]))) {
        const [file] = store.files;
        const path = this.pathOnDisk(file);
        if (archiveFolder !== undefined && this.neededBy(file) === undefined) await archive(path, archiveFolder);
        const reader = this.neededBy(file);
        if (reader !== undefined) return `${file.name} was not purged, because ${reader} still needs it`;
        store.forget(file);
        await rm(path, { force: true });
        await store.save();
        this.log.info(`${archiveFolder === undefined ? 'Purged' : 'Archived'} ${file.name}`);
      }
      return undefined;
    });
  }

  async changedAt(file: StoredFile): Promise<number> {
    return (await stat(this.pathOnDisk(file))).mtimeMs;
  }

  private neededBy(oldest: StoredFile): string | undefined {
    if (oldest.readers > 0) return 'a connected reader';
    const service = this.consumers().find((name) => {
      const position = this.store.consumers.get(name);
      return position === undefined || (fileBefore(this.store, GtidPosition.parse(position)) ?? oldest) === oldest;
    });
    return service && `the service ${service}`;
  }

  private async compress(file: StoredFile, signal: AbortSignal): Promise<void> {
    const path = this.store.pathOf(file);
    if (!existsSync(path)) return;
    await compressLogFile(path, signal).finally(() => rm(`${path}${COMPRESSED_ENDING}.tmp`, { force: true }));
    await rm(path);
  }

  private pathOnDisk(file: StoredFile): string {
    const path = this.store.pathOf(file);
    return existsSync(path) ? path : path + COMPRESSED_ENDING;
  }
}

async function archive(path: string, folder: string): Promise<void> {
  const target = join(folder, basename(path));
  if (existsSync(target)) {
    if ((await digestOf(target)) === (await digestOf(path))) return;
    throw new UserError(`${target} exists and holds another log. Move it, or give this service its own archivedir.`);
  }
  await copyFile(path, `${target}.tmp`);
  await syncPath(`${target}.tmp`);
  await rename(`${target}.tmp`, target);
  await syncPath(folder);
}

async function digestOf(path: string): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(path)) hash.update(chunk as Buffer);
  return hash.digest('hex');
}
