// Joins the command's modules into a few files, which load in a third of the time. Rollup keeps `const` at the top
// level, which the hot loops need: V8 folds those into their code.
import { rmSync } from 'node:fs';
import { rollup } from 'rollup';

const dir = 'dist/bundle/cli';
const bundle = await rollup({
  input: 'dist/src/cli/main.js',
  external: (id, _importer, isResolved) => !isResolved && !id.startsWith('.') && !id.startsWith('dist/'),
  treeshake: false,
});
rmSync(dir, { recursive: true, force: true });
await bundle.write({ dir, manualChunks: { pipeline: ['dist/src/cli/run.js', 'dist/src/router/avrorouter.js'] } });
