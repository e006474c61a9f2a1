// Runs every test file, or those whose path holds one of the arguments.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';

const wanted = process.argv.slice(2);
const files = readdirSync('test', { recursive: true, encoding: 'utf8' })
  .map((file) => join('test', file))
  .filter((file) => file.endsWith('.test.js') && (wanted.length === 0 || wanted.some((part) => file.includes(part))));

if (files.length === 0) throw new Error(`No test file matches ${wanted.join(' ')}`);

// The tests spend much of their time waiting for servers, so more files than cores run at once.
const options = ['--test', '--test-concurrency=3', '--test-timeout=540000', '--test-reporter=spec'];
process.exitCode = spawnSync(process.execPath, [...options, ...files], { stdio: 'inherit' }).status ?? 1;
