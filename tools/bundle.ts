// Joins the command's modules into a few files, because loading them one by one slows start-up. Rollup keeps
// `const` at the top level, which V8 can fold into the hot loops.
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
