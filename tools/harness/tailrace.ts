// The real `tailrace` command as a child process.
import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder, TAILRACE_BIN } from './paths.js';
import { until } from './until.js';

export interface CommandResult {
  status: number;
  stdout: string;
  stderr: string;
}

const children = new Set<ChildProcess>();
process.prependListener('exit', () => children.forEach((child) => child.kill('SIGKILL')));

export function runCommand(args: string[], { input = '', env = {} } = {}): Promise<CommandResult> {
  return new Promise((resolve) => {
    const options = { maxBuffer: 1 << 30, env: { ...process.env, ...env } };
    const child = execFile(process.execPath, [TAILRACE_BIN, ...args], options, (_error, stdout, stderr) => {
      children.delete(child);
      resolve({ status: child.exitCode ?? -1, stdout, stderr });
    });
    children.add(child);
    child.stdin?.on('error', () => undefined).end(input);
  });
}

/** `tailrace run` on a configuration in a folder of its own. It can be stopped, killed and started again. */
export class TailraceProcess {
  readonly configFile: string;
  /** What the current run has logged. */
  log = '';
  private child?: ChildProcess;

  constructor(
    config: string,
    readonly folder = scratchFolder(),
  ) {
    this.configFile = join(folder, 'tailrace.cnf');
    this.configure(config);
  }

  /** A configuration with no `[maxscale]` section gets one that leaves the REST API's fixed port alone. */
  configure(config: string): void {
    writeFileSync(
      this.configFile,
      config.includes('[maxscale]') ? config : `[maxscale]\nadmin_enabled=false\n${config}`,
    );
  }

  get isRunning(): boolean {
    return this.child !== undefined && children.has(this.child);
  }

  /** Starts without waiting. `wrapper` is a command to run it under, such as `prlimit --nofile=1024`. */
  spawn({ wrapper = [] as string[], env = {} } = {}): void {
    const [program, ...args] = [...wrapper, process.execPath, TAILRACE_BIN, 'run', '-f', this.configFile];
    const child = (this.child = spawn(program, args, {
      stdio: ['ignore', 'ignore', 'pipe'],
      env: { ...process.env, ...env },
    }));
    children.add(child);
    this.log = '';
    child.stderr.setEncoding('utf8').on('data', (text: string) => (this.log += text));
    child.on('close', () => children.delete(child));
  }

  /** Starts, and waits until the listeners are open. */
  async start(options?: Parameters<TailraceProcess['spawn']>[0]): Promise<this> {
    this.spawn(options);
    await this.waitForLog(/Tailrace is ready/);
    return this;
  }

  async waitForLog(pattern: RegExp): Promise<void> {
    await until(`the log to match ${pattern}`, () => pattern.test(this.log) || !this.isRunning).catch(() => undefined);
    if (!pattern.test(this.log)) throw new Error(`The log does not match ${pattern}:\n${this.log}`);
  }

  /** Returns the exit code, or null if the signal ended the process. */
  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> {
    if (this.child !== undefined && this.isRunning) {
      this.child.kill(signal);
      await once(this.child, 'close');
    }
    return this.child?.exitCode ?? null;
  }

  get pid(): number | undefined {
    return this.child?.pid;
  }

  /** Resident memory in MiB: the peak so far, or the present. */
  memory(field: 'VmHWM' | 'VmRSS' = 'VmHWM'): number {
    return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${this.pid}/status`, 'utf8'))?.[1]) / 1024;
  }
}
