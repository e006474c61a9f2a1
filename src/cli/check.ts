import type { Command } from 'commander';
import { silentLogger } from '../base/log.js';
import { loadConfigFile } from '../router/load-config.js';
import type { Finding } from '../router/module.js';
import { Runtime } from '../router/runtime.js';

export default function define(command: Command): void {
  command
    .description(
      'Validates a configuration, connects to its servers, and says how to mend what is wrong. It changes nothing.',
    )
    .requiredOption('-f, --config <file>', 'the configuration')
    .action(({ config }: { config: string }) => check(config));
}

async function check(file: string): Promise<void> {
  const config = await loadConfigFile(file);
  const ofFile: Finding[] = [
    { level: 'ok', message: 'The configuration is valid' },
    ...config.warnings.map((message): Finding => ({ level: 'warning', message })),
  ];
  const sections = [[file, ofFile] as const, ...(await new Runtime(config, silentLogger()).check())];
  for (const [name, findings] of sections.filter(([, findings]) => findings.length > 0)) {
    console.log(name);
    for (const { level, message, fix } of findings)
      console.log(`  ${level.padEnd(8)}${message}${fix === undefined ? '' : `\n${' '.repeat(10)}Fix: ${fix}`}`);
  }
  if (sections.some(([, findings]) => findings.some(({ level }) => level === 'error'))) process.exitCode = 1;
}
