import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { UserError } from '../base/errors.js';
import { freePort } from '../base/ports.js';
import { sleep } from '../base/waiting.js';
import { connect, type Login } from './connect.js';

export interface ScratchOptions {
  serverId?: number;
  /** More mariadbd options. They override the defaults. */
  flags?: string[];
  /** A data folder made by `installDataFolder`, copied to save the installation. */
  template?: string;
}

const SMALL_FOOTPRINT = [
  '--innodb-log-file-size=16M',
  '--innodb-buffer-pool-size=64M',
  '--innodb-flush-log-at-trx-commit=0',
];
const AS_ROOT = process.getuid?.() === 0 ? ['--user=root'] : [];
const running = new Set<ScratchServer>();
process.on('exit', () => running.forEach((server) => server.abandon()));

export function findProgram(name: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

function requireProgram(name: string): string {
  const path = findProgram(name);
  if (path === undefined)
    throw new UserError(`${name} is not installed. Install it with: sudo apt-get install mariadb-server`);
  return path;
}

export async function installDataFolder(folder: string): Promise<void> {
  // A starting mariadbd deletes the temporary tables in its tmpdir, so no two may share one.
  const temporary = mkdtempSync(join(tmpdir(), 'tailrace-install-'));
  const options = [
    `--datadir=${folder}`,
    `--tmpdir=${temporary}`,
    '--skip-test-db',
    '--auth-root-authentication-method=normal',
  ];
  try {
    await promisify(execFile)(requireProgram('mariadb-install-db'), [
      '--no-defaults',
      ...options,
      ...SMALL_FOOTPRINT,
      ...AS_ROOT,
    ]);
  } finally {
    rmSync(temporary, { recursive: true, force: true });
  }
}

/** A throw-away mariadbd with a row-format log, on a free loopback port. Its root account has no password. */
export class ScratchServer {
  readonly folder = mkdtempSync(join(tmpdir(), 'tailrace-mariadb-'));
  readonly dataFolder = join(this.folder, 'data');
  readonly socketPath = join(this.folder, 'socket');
  private child?: ChildProcess;

  private constructor(
    readonly port: number,
    readonly serverId: number,
    private readonly flags: string[],
  ) {}

  static async start({ serverId = 3000, flags = [], template }: ScratchOptions = {}): Promise<ScratchServer> {
    const server = new ScratchServer(await freePort(), serverId, flags);
    running.add(server);
    mkdirSync(join(server.folder, 'tmp'));
    if (template === undefined) await installDataFolder(server.dataFolder);
    else cpSync(template, server.dataFolder, { recursive: true });
    await server.launch();
    return server;
  }

  get rootLogin(): Login {
    return { host: '127.0.0.1', port: this.port, user: 'root', password: '' };
  }

  /** Starts the process, also again after `halt`, and waits until it takes connections. */
  async launch(): Promise<void> {
    const errorLog = join(this.folder, 'error.log');
    const options = [
      ...[
        '--no-defaults',
        `--datadir=${this.dataFolder}`,
        `--tmpdir=${join(this.folder, 'tmp')}`,
        `--log-error=${errorLog}`,
      ],
      ...[`--socket=${this.socketPath}`, '--bind-address=127.0.0.1', `--port=${this.port}`, '--skip-name-resolve'],
      ...[
        `--server-id=${this.serverId}`,
        '--log-bin=binlog',
        '--binlog-format=ROW',
        '--log-slave-updates',
        '--relay-log=relay',
      ],
      ...[
        '--character-set-server=utf8mb4',
        '--default-time-zone=+00:00',
        ...SMALL_FOOTPRINT,
        ...AS_ROOT,
        ...this.flags,
      ],
    ];
    const child = (this.child = spawn(requireProgram('mariadbd'), options, { stdio: 'ignore' }));
    for (const deadline = Date.now() + 120_000; child.exitCode === null && Date.now() < deadline; await sleep(40)) {
      const connection = await connect(this.rootLogin).catch(() => undefined);
      if (connection !== undefined) return connection.end();
    }
    throw new UserError(`mariadbd did not start:\n${readFileSync(errorLog, 'utf8').slice(-2000)}`);
  }

  /** Ends the process and keeps the data. */
  async halt(signal: NodeJS.Signals = 'SIGTERM'): Promise<void> {
    const { child } = this;
    if (child === undefined || child.exitCode !== null || child.signalCode !== null) return;
    child.kill(signal);
    await once(child, 'exit');
  }

  /** Ends the process and deletes the data. */
  async stop(): Promise<void> {
    await this.halt('SIGKILL');
    this.abandon();
  }

  /** Like `stop`, for when the process is exiting and cannot wait. */
  abandon(): void {
    this.child?.kill('SIGKILL');
    running.delete(this);
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 });
  }
}
