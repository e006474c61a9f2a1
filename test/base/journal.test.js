import assert from 'node:assert/strict';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { StateJournal } from '#src/base/journal';
import { scratchFolder } from '#tools/harness/paths';

async function journalWith(...updates) {
  const journal = StateJournal.open(join(scratchFolder(), 'state'));
  for (const update of updates) await journal.write(new Map(Object.entries(update)));
  return journal;
}

const stateAt = (path) => Object.fromEntries(StateJournal.open(path).state);

test('an update that is torn at any byte is dropped whole, and the next one lands', async () => {
  const { path } = await journalWith({ a: '1', b: 'line\nbreak' }, { a: '2', b: undefined, c: 'é' });
  const bytes = readFileSync(path);
  assert.deepEqual(stateAt(path), { a: '2', c: 'é' });
  for (let length = bytes.lastIndexOf(10, -2) + 1; length < bytes.length; length++) {
    writeFileSync(path, bytes.subarray(0, length));
    assert.deepEqual(stateAt(path), { a: '1', b: 'line\nbreak' });
  }
  await StateJournal.open(path).write(new Map([['b', '3']]));
  assert.deepEqual(stateAt(path), { a: '1', b: '3' });
});

test('damage before the last update is an error, not an older state', async () => {
  const { path } = await journalWith({ a: '1' }, { a: '2' }, { a: '3' });
  writeFileSync(path, readFileSync(path, 'utf8').replace('"2"', '"7"'));
  assert.throws(() => StateJournal.open(path), /is damaged at offset \d+\. Restore/);
});

test('a later format is refused', async () => {
  const { path } = await journalWith({ a: '1' });
  writeFileSync(path, readFileSync(path, 'utf8').replace('state 1', 'state 2'));
  assert.throws(() => StateJournal.open(path), /format 2.*Upgrade/);
});

test('an update costs what it changes, and the file does not grow for ever', async () => {
  const journal = await journalWith({ large: 'x'.repeat(100_000) });
  const before = statSync(journal.path).size;
  await journal.write(new Map([['small', '1']]));
  assert.ok(statSync(journal.path).size - before < 40);
  for (let round = 0; round < 20; round++)
    await journal.write(new Map([['large', String(round % 10).repeat(100_000)]]));
  assert.ok(statSync(journal.path).size < 600_000);
  assert.deepEqual(stateAt(journal.path), { large: '9'.repeat(100_000), small: '1' });
});
