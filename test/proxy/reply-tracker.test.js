import assert from 'node:assert/strict';
import { test } from 'node:test';
import { framePackets } from '#src/mysql/packets';
import { Command, MAX_PACKET_PAYLOAD, ServerError, ServerStatus, SqlError } from '#src/mysql/protocol';
import { errorPacket, okPacket, resultSetPackets } from '#src/mysql/replies';
import { ReplySummary, ReplyTracker } from '#src/proxy/reply-tracker';
import { RequestReader } from '#src/proxy/request-reader';
import { Random } from '#tools/harness/random';

function* cut(bytes, random, longest) {
  for (let at = 0; at < bytes.length;) yield Buffer.from(bytes.subarray(at, (at += random.int(1, longest))));
}

/** Feeds the reply in random pieces, and checks that it ends at its last byte and comes out renumbered. */
function track(payloads, random, longest) {
  const tracker = new ReplyTracker(false);
  const shift = random.int(-1, 1);
  tracker.expect(Command.QUERY, new ReplySummary(), shift);
  const chunks = [...cut(framePackets(payloads, 2).bytes, random, longest)];
  for (const chunk of chunks) {
    assert.equal(tracker.isComplete, false);
    assert.equal(tracker.feed(chunk), chunk.length);
  }
  assert.equal(tracker.isComplete, true);
  assert.ok(Buffer.concat(chunks).equals(framePackets(payloads, 2 + shift).bytes));
  return tracker.reply;
}

test('finds the end of several results, wherever they are cut', () => {
  const random = new Random(1);
  for (let round = 0; round < 400; round++) {
    const counts = Array.from({ length: random.int(1, 3) }, () => random.int(0, 5));
    const results = counts.flatMap((count) => {
      const columns = Array(random.pick([1, 3, 260])).fill('c');
      const row = () =>
        columns.map((_, at) => (at > 2 ? null : random.pick([null, '', 'x'.repeat(random.int(1, 900))])));
      return resultSetPackets({ columns, rows: Array.from({ length: count }, row) }, ServerStatus.MORE_RESULTS);
    });
    const fails = random.chance(0.5);
    const last = fails
      ? errorPacket(new SqlError(ServerError.PARSE, 'e'.repeat(511)))
      : okPacket({ affectedRows: 70_000, status: 3 });
    const reply = track([...results, last], random, random.pick([2, 7, 2000]));
    assert.equal(
      reply.rows,
      counts.reduce((sum, count) => sum + count),
    );
    assert.deepEqual([reply.errorCode, reply.errorMessage.length], fails ? [1064, 511] : [0, 0]);
    assert.equal(reply.status, fails ? ServerStatus.MORE_RESULTS : 3);
  }
});

test('a long row is not taken for an end mark or an error, in any of its packets', () => {
  const [count, column, eof] = resultSetPackets({ columns: ['c'], rows: [] });
  for (const [extra, fill] of [
    [0, 0xfe],
    [5, 0xfe],
    [20, 0xff],
  ]) {
    const row = Buffer.alloc(MAX_PACKET_PAYLOAD + extra, fill).fill(0xfe, 0, 1);
    assert.equal(track([count, column, eof, row, eof], new Random(extra), 1 << 20).rows, 1);
  }
});

test('commands are put together from any pieces', () => {
  const random = new Random(2);
  const payloads = [1, 300, MAX_PACKET_PAYLOAD, 2, MAX_PACKET_PAYLOAD + 9, 70_000].map((size) =>
    Buffer.alloc(size, `${size}`),
  );
  const reader = new RequestReader();
  const commands = [];
  for (const chunk of cut(Buffer.concat(payloads.map((payload) => framePackets([payload], 0).bytes)), random, 60_000)) {
    reader.push(chunk);
    for (let bytes; (bytes = reader.nextCommand());) commands.push(bytes.subarray(4));
  }
  assert.deepEqual(
    commands.map((command, at) => command.equals(payloads[at])),
    Array(6).fill(true),
  );
});
