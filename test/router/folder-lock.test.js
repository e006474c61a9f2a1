import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { lockFolder } from '#src/router/folder-lock';
import { scratchFolder } from '#tools/harness/paths';

test('a folder with a long path is locked until released, and left clean', async () => {
  const folder = join(scratchFolder(), 'long'.repeat(50));
  const lock = await lockFolder(folder);
  await assert.rejects(lockFolder(folder), /Another Tailrace is using/);
  lock.release();
  assert.deepEqual(readdirSync(folder), []);
  (await lockFolder(folder)).release();
});

test('of many that ask at once, one gets the lock', async () => {
  const folder = scratchFolder();
  const results = await Promise.allSettled(Array.from({ length: 8 }, () => lockFolder(folder)));
  assert.equal(results.filter(({ status }) => status === 'fulfilled').length, 1);
});
