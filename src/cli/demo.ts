import type { Command } from 'commander';

export default function define(command: Command): void {
  command.action(() => command.error('demo is not built yet.'));
}
