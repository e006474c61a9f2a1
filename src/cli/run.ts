import { setFlagsFromString } from 'node:v8';
import type { Command } from 'commander';
import { messageOf } from '../base/errors.js';
import { createLogger } from '../base/log.js';
import { loadConfigFile } from '../router/load-config.js';
import { LogFile, logFilePath } from '../router/log-file.js';
import { Runtime } from '../router/runtime.js';

export default function define(command: Command): void {
  command
    .description('Runs the services of a configuration file until SIGTERM or SIGINT, which checkpoint and exit.')
    .requiredOption('-f, --config <file>', "a configuration in MaxScale's format; FILE.d/ is read too")
    .action(({ config }: { config: string }) => run(config));
}

async function run(file: string): Promise<void> {
  const stopSignal = new Promise<string>((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  const config = await loadConfigFile(file);
  const logPath = logFilePath(config.global.settings);
  const log = createLogger();
  const logFile = logPath === undefined ? undefined : new LogFile(logPath, log);
  const runtime = new Runtime(config, log);
  runtime.onRotateLogs = () => logFile?.reopen();
  process.on('SIGHUP', () => void runtime.rotateLogs().catch((error: unknown) => log.error(messageOf(error))));

  await runtime.start();
  try {
    const admin = runtime.settings.admin_enabled
      ? await (await import('../admin/server.js')).startAdmin(runtime)
      : undefined;
    // With memory to spare, V8 lets garbage grow to three times what is in use. Set earlier, this slows start-up.
    setFlagsFromString('--heap-growing-percent=30');
    log.info('Tailrace is ready');
    // Signal handlers alone would not keep a process whose services have all stopped.
    setInterval(() => undefined, 1 << 30);
    log.info(`Stopping on ${await stopSignal}`);
    // Nothing is lost by it, so an impatient second signal may cut the checkpoint short.
    process.once('SIGINT', () => process.exit(130));
    await admin?.close();
  } finally {
    await runtime.stop();
  }
  log.info('Tailrace has stopped');
  process.exit(0);
}
