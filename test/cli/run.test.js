import assert from 'node:assert/strict';
import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { freePort } from '#src/base/ports';
import { rest } from '#tools/harness/admin';
import { runCommand, TailraceProcess } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';

test('a second process is refused, a killed one blocks nothing, and SIGTERM exits 0', async () => {
  const tailrace = await new TailraceProcess('').start();
  const second = await runCommand(['run', '-f', tailrace.configFile]);
  assert.equal(second.status, 1);
  assert.match(second.stderr, /Another Tailrace is using .*tailrace-data/);
  await tailrace.stop('SIGKILL');
  await tailrace.start();
  assert.equal(await tailrace.stop(), 0);
});

test('a faulty configuration is an error with no stack', async () => {
  const { configFile } = new TailraceProcess('[maxscale]\nadmin_prot=1\n');
  const { status, stderr } = await runCommand(['run', '-f', configFile]);
  assert.equal(status, 1);
  assert.equal(
    stderr,
    `tailrace: ${configFile}:2: [maxscale] has no setting 'admin_prot'. Did you mean 'admin_port'?\n`,
  );
});

test('the log file is reopened by the REST API and by SIGHUP', async (t) => {
  const port = await freePort();
  const tailrace = await new TailraceProcess(`[maxscale]\nadmin_port=${port}\nlogdir=logs\n`).start();
  t.after(() => tailrace.stop());
  const file = join(tailrace.folder, 'logs/tailrace.log');
  renameSync(file, `${file}.1`);
  await rest(`http://127.0.0.1:${port}`, 'POST /v1/maxscale/logs/flush/');
  assert.match(readFileSync(`${file}.1`, 'utf8'), /Tailrace is ready/);
  assert.match(readFileSync(file, 'utf8'), /^[^\n]*admin did POST[^\n]*\n$/);
  renameSync(file, `${file}.2`);
  process.kill(tailrace.pid, 'SIGHUP');
  await until('a new log file', () => readFileSync(file));
});
