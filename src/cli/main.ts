import { Command } from 'commander';
import { codeOf, UserError } from '../base/errors.js';
import { productVersion } from '../config/package.js';

type Loader = () => Promise<{ default: (command: Command) => void }>;

/** Each file adds its arguments, options and action to the command that it is given. */
const COMMANDS: Record<string, [summary: string, load: Loader]> = {
  run: ['run the services of a configuration file', () => import('./run.js')],
  demo: ['show the whole pipeline on a throw-away database', () => import('./demo.js')],
  check: ['check a configuration and the servers that it names', () => import('./check.js')],
  ctl: ['inspect and control a running Tailrace', () => import('./ctl.js')],
  cdc: ["print a table's changes from a CDC listener", () => import('./cdc.js')],
  'cdc-user': ['print a line for a cdcusers file', () => import('./cdc-user.js')],
  convert: ['convert binlog files to Avro files', () => import('./convert.js')],
  verify: ['compare stored changes with the tables on the server', () => import('./verify.js')],
  binlog: ['check and repair binlog files', () => import('./binlog.js')],
};

const program = new Command('tailrace')
  .description('Change data capture, binlog streaming and query routing for MariaDB')
  .version(productVersion())
  .enablePositionalOptions()
  .showHelpAfterError('Add --help for usage.');

// Only the chosen command is loaded, to keep start-up short.
const [first, second] = process.argv.slice(2);
const chosen = first === 'help' ? second : first;
for (const [name, [summary, load]] of Object.entries(COMMANDS)) {
  const command = program.command(name).summary(summary).description(summary);
  if (name === chosen) (await load()).default(command);
}

// A reader such as `head` may close the pipe early.
process.stdout.on('error', (error) => {
  if (codeOf(error) === 'EPIPE') process.exit();
  throw error;
});

try {
  await program.parseAsync();
} catch (error) {
  // A system error names the call and the path, which is all that a user needs.
  if (!(error instanceof UserError) && !(error instanceof Error && 'syscall' in error)) throw error;
  console.error(`tailrace: ${error.message}`);
  process.exit(1);
}
