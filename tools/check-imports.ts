// Fails when a folder of src/ imports from one that stands later in LAYERS.
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import ts from 'typescript';

const LAYERS =
  'base sql config mysql cluster binlog schema avro changes cdc kafka proxy router admin cli index.ts'.split(' ');

const root = process.argv[2] ?? 'src';
const layerOf = (path: string): number => LAYERS.indexOf(path.split(sep)[0]);
const files = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter((file) => file.endsWith('.ts'));
const faults: string[] = [];

for (const file of files) {
  if (layerOf(file) < 0) faults.push(`${file} is in no known layer`);
  for (const { fileName } of ts.preProcessFile(readFileSync(join(root, file), 'utf8')).importedFiles) {
    if (!/^[.#]/.test(fileName)) continue;
    const target = fileName.startsWith('.') ? layerOf(join(dirname(file), fileName)) : -1;
    if (target < 0 || target > layerOf(file)) faults.push(`${file} must not import ${fileName}`);
  }
}

console.log(faults.length > 0 ? faults.join('\n') : `Imports of ${files.length} files follow the layers.`);
process.exitCode = faults.length > 0 ? 1 : 0;
