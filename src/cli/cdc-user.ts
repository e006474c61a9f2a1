import type { Command } from 'commander';
import { userLine } from '../cdc/users.js';
import { askPassword } from './password.js';

export default function define(command: Command): void {
  command
    .description('Prints a line to add to <datadir>/<service>/cdcusers. Without PASSWORD it is read from stdin.')
    .argument('<user>')
    .argument('[password]')
    .action(async (user: string, password?: string) => {
      console.log(userLine(user, password ?? (await askPassword(`Password for ${user}: `))));
    });
}
