import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { readLines } from '#src/cdc/lines';

const schema = (version) => JSON.stringify({ database: 'd', table: 't', version, fields: [] });
const row = (sequence) => `{"domain": 0, "server_id": 1, "sequence": ${sequence}, "event_number": 1}`;

/** Serves each list of lines to one connection and drops it. Returns the requests and all that the client gave. */
async function readFrom(connections) {
  const requests = [];
  const stopped = new AbortController();
  const listener = createServer((socket) => {
    socket.on('error', () => undefined);
    socket.on('data', (bytes) => {
      const request = /^REQUEST-DATA (.*)/.exec(bytes)?.[1];
      if (request === undefined) return void socket.write(/^REGISTER/.test(bytes) ? 'OK\n' : 'OK\n\n');
      const lines = connections[requests.push(request) - 1];
      if (lines === undefined) stopped.abort();
      socket.end(lines?.map((line) => `${line}\n`).join(''));
    });
  }).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const address = { host: '127.0.0.1', port: listener.address().port, user: 'u', password: 'p' };
  const lines = [];
  for await (const { schemaLine, rows } of readLines({ ...address, table: 'd.t', signal: stopped.signal }))
    lines.push(...(schemaLine === undefined ? [] : [schemaLine]), ...rows);
  listener.close();
  return { requests, lines };
}

test('the client resumes at its last row, or at the start of a version with none', async () => {
  const { requests, lines } = await readFrom([
    [schema(1), row(1), row(2)],
    [schema(1), row(2), schema(2)],
    [schema(2), row(3)],
  ]);
  assert.deepEqual(requests, ['d.t', 'd.t.000001 0-1-2', 'd.t.000002', 'd.t.000002 0-1-3']);
  assert.deepEqual(lines, [schema(1), row(1), row(2), schema(2), row(3)]);
});

test('the client repeats no row that a crashed server has moved into a later version', async () => {
  const { requests, lines } = await readFrom([[schema(1), row(1), row(2)], [schema(2)], [schema(2), row(2), row(3)]]);
  assert.deepEqual(requests, ['d.t', 'd.t.000001 0-1-2', 'd.t.000002 0-1-2', 'd.t.000002 0-1-3']);
  assert.deepEqual(lines, [schema(1), row(1), row(2), schema(2), row(3)]);
  const atOnce = await readFrom([
    [schema(1), row(1), row(2)],
    [schema(2), row(2), row(3)],
  ]);
  assert.deepEqual(atOnce.lines, lines);
});
