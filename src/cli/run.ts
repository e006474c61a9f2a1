import type { Command } from 'commander';
import { createLogger } from '../base/log.js';
import { loadConfigFile } from '../router/load-config.js';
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
  const log = createLogger();
  const runtime = new Runtime(config, log);
  await runtime.start();
  log.info('Tailrace is ready');

  // Signal handlers alone would not keep a process whose services have all stopped.
  setInterval(() => undefined, 1 << 30);
  log.info(`Stopping on ${await stopSignal}`);
  await runtime.stop();
  log.info('Tailrace has stopped');
  process.exit(0);
}
