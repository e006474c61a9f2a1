import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { UserError } from '../base/errors.js';

/** The first line of stdin. A terminal is prompted, and does not show what is typed. */
export async function askPassword(prompt: string): Promise<string> {
  const terminal = process.stdin.isTTY;
  if (terminal) process.stderr.write(prompt);
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  const lines = createInterface({ input: process.stdin, output, terminal });
  try {
    for await (const line of lines) return line;
  } finally {
    lines.close();
    if (terminal) process.stderr.write('\n');
  }
  throw new UserError('No password was given. Type it, or pipe it in.');
}
