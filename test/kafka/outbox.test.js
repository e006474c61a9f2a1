import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { recordBody } from '#src/kafka/client/record-batch';
import { Entry, Outbox } from '#src/kafka/sink/outbox';
import { scratchFolder } from '#tools/harness/paths';
import { Random } from '#tools/harness/random';

test('entries come back as written, through spills to disk and rollbacks', () => {
  const random = new Random(5);
  const folder = scratchFolder();
  const outbox = new Outbox(folder);
  let spills = 0;
  for (let round = 0; round < 12; round++) {
    const written = [];
    for (let number = 1; number <= 120; number++) {
      const size = random.chance(0.1) ? random.int(0, 2_000_000) : random.pick([0, 63, 64, 8191, 8192]);
      const [key, value] = [Buffer.from(`k${number}`), Buffer.alloc(size, number)];
      written.push({ mark: outbox.length, number, body: recordBody(key, value) });
      outbox.begin();
      outbox.field(key);
      outbox.beginField(random.int(1, 2));
      outbox.out.append(value);
      outbox.endField();
      outbox.end(0, 0, number);
      if (random.chance(0.03)) outbox.rollbackTo(written.splice(random.int(0, written.length - 1))[0].mark);
    }
    spills += outbox.hasSpilled;
    for (const { bytes, view, length } of outbox.chunks()) {
      for (let at = 0, end; at < length; at = end) {
        const { number, body } = written.shift();
        end = at + Entry.body + view.getUint32(at + Entry.length, true);
        assert.equal(view.getUint32(at + Entry.eventNumber, true), number);
        assert.ok(body.equals(bytes.subarray(at + Entry.body, end)));
      }
    }
    assert.equal(written.length, 0);
    assert.deepEqual(readdirSync(folder), []);
    outbox.clear();
  }
  assert.ok(spills >= 3, `${spills} spills`);
});
