// A folder is locked while a process listens on a socket file in it. The kernel ends that with the process, so a
// kill leaves only a dead file, and unlike a process id it means the same in every container that mounts the folder.
import { closeSync, existsSync, mkdirSync, openSync, readdirSync, realpathSync, rmSync, statSync } from 'node:fs';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf, messageOf, UserError } from '../base/errors.js';
import { sleep } from '../base/waiting.js';

const PREFIX = '.lock-';
const ATTEMPTS = 3;

export interface FolderLock {
  release(): void;
}

/** Creates the folder if need be. Throws a UserError if another process, or another caller in this one, has it. */
export async function lockFolder(folder: string): Promise<FolderLock> {
  createFolder(folder);
  for (let attempt = 1; ; attempt++) {
    const lock = await tryLock(folder).catch(() => tryLock(standInFor(folder)));
    if (lock) return lock;
    if (attempt === ATTEMPTS)
      throw new UserError(`Another Tailrace is using ${folder}. Stop it, or give this one a folder of its own.`);
    // Two that start at the same moment both step back.
    await sleep(10 + Math.random() * 40);
  }
}

function createFolder(folder: string): void {
  try {
    mkdirSync(folder, { recursive: true });
  } catch (error) {
    throw new UserError(`Cannot create the folder ${folder}: ${messageOf(error)}`);
  }
}

/** Where the lock lives for a file system that takes no sockets. */
function standInFor(folder: string): string {
  const { dev, ino } = statSync(folder);
  const standIn = join(tmpdir(), `tailrace-${dev}-${ino}`);
  mkdirSync(standIn, { recursive: true });
  return standIn;
}

async function tryLock(folder: string): Promise<FolderLock | undefined> {
  const descriptor = openSync(folder, 'r');
  // A socket's path is cut at about 100 bytes, so it goes through the descriptor where the system allows.
  const shortPath = existsSync('/proc/self/fd') ? `/proc/self/fd/${descriptor}` : folder;
  const ownName = PREFIX + Math.random().toString(36).slice(2, 10);
  const server = createServer((socket) => socket.destroy()).unref();
  let isHeld = true;
  const release = (): void => {
    if (!isHeld) return;
    isHeld = false;
    server.close();
    closeSync(descriptor);
  };
  try {
    if (Buffer.byteLength(shortPath) > 85) throw new Error('The path is too long for a socket');
    await once(server.listen({ path: join(shortPath, ownName), writableAll: true }), 'listening');
    for (const name of readdirSync(folder).filter((file) => file.startsWith(PREFIX) && file !== ownName)) {
      if (await isListening(join(shortPath, name))) return void release();
      rmSync(join(folder, name), { force: true });
    }
    return { release };
  } catch (error) {
    release();
    throw error;
  }
}

/** Whether a live process is behind a socket file. */
export async function isListening(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes(codeOf(error) ?? '');
  } finally {
    socket.destroy();
  }
}

/** The locks of one process. Users of different kinds write different files, so they may share a folder. */
export class FolderLocks {
  private readonly folders = new Map<string, { lock: Promise<FolderLock>; users: Map<string, string> }>();

  async acquire(folder: string, kind: string, user: string): Promise<FolderLock> {
    createFolder(folder);
    const path = realpathSync(folder);
    const entry = this.folders.get(path) ?? { lock: lockFolder(path), users: new Map<string, string>() };
    const rival = entry.users.get(kind);
    if (rival !== undefined && rival !== user)
      throw new UserError(`The service ${rival} is using ${folder}. Give ${user} a folder of its own.`);
    entry.users.set(kind, user);
    this.folders.set(path, entry);
    const isLastToLeave = (): boolean =>
      entry.users.delete(kind) && entry.users.size === 0 && this.folders.delete(path);
    try {
      const lock = await entry.lock;
      return { release: () => void (isLastToLeave() && lock.release()) };
    } catch (error) {
      isLastToLeave();
      throw error;
    }
  }
}
