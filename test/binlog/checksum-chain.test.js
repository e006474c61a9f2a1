import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { EventBatch, EventChecker } from '#src/binlog/batch';
import { ChecksumChain } from '#src/binlog/checksum-chain';

const log = readFileSync(new URL('../../assets/demo/binlog.000001', import.meta.url));
const events = [];
for (let at = 4; at < log.length; at += events.at(-1).length)
  events.push(log.subarray(at, at + log.readUInt32LE(at + 9)));

/** Lays the events out with `gapOf(index)` bytes before each, lets `change` at them, and gives back their bodies. */
function check(gapOf, change) {
  const bytes = Buffer.concat(events.flatMap((event, index) => [Buffer.alloc(gapOf(index), index), event]));
  const batch = new EventBatch();
  batch.reset(bytes);
  const chain = new ChecksumChain(batch, new EventChecker());
  let at = 0;
  for (const [index, { length }] of events.entries()) {
    at += gapOf(index);
    change?.(bytes.subarray(at, at + length), index);
    chain.add(at, (at += length));
  }
  chain.verify();
  return Array.from({ length: batch.count }, (_, index) => bytes.subarray(batch.starts[index], batch.ends[index]));
}

for (const [name, gapOf] of [
  ['one run', () => 5],
  ['several runs', (index) => (index % 4 === 0 ? 7 : 5)],
]) {
  test(`in ${name}, sound events pass unchanged, and a change to any byte is found`, () => {
    assert.deepEqual(
      check(gapOf),
      events.map((event) => event.subarray(0, -4)),
    );
    for (let damaged = 1; damaged < events.length; damaged++)
      for (let offset = 0; offset < events[damaged].length; offset++) {
        const change = (event, index) => index === damaged && (event[offset] ^= 1 << (offset % 8));
        assert.throws(() => check(gapOf, change), /Wrong checksum in an event|not as long|description is damaged/);
      }
  });
}
