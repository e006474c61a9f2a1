// Runs every benchmark suite, or those named as arguments.
import { readdirSync } from 'node:fs';
import { cpus } from 'node:os';

const folder = new URL('suites/', import.meta.url);
const suites = readdirSync(folder).flatMap((file) => (file.endsWith('.js') ? [file.slice(0, -3)] : []));
const wanted = process.argv.length > 2 ? process.argv.slice(2) : suites;
const unknown = wanted.filter((name) => !suites.includes(name));
if (unknown.length > 0) throw new Error(`No suite is named ${unknown.join(', ')}. There are: ${suites.join(', ')}`);

console.log(`${cpus().length} x ${cpus()[0].model}, Node ${process.version}`);
for (const name of wanted) {
  const suite = (await import(new URL(`${name}.js`, folder).href)) as { run(): Promise<void> };
  await suite.run();
}
