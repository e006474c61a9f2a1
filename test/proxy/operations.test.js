// The example configuration, as an operator sees and steers it.
import assert from 'node:assert/strict';
import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { freePort } from '#src/base/ports';
import { rest } from '#tools/harness/admin';
import { PROJECT_FOLDER } from '#tools/harness/paths';
import { connectAsApp, serverOf, startCluster } from '#tools/harness/proxy';
import { runCommand, TailraceProcess } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';

const ports = {};
const clients = [];
let servers, tailrace;

before(async () => {
  servers = await startCluster();
  for (const port of [4006, 4008, 8989]) ports[port] = await freePort();
  servers.forEach((server, at) => (ports[3306 + at] = server.port));
  const example = readFileSync(join(PROJECT_FOLDER, 'examples/proxy.cnf'), 'utf8');
  const config = `[maxscale]\nadmin_port=8989\n${example}`.replace(/(?<=port=)\d+/g, (port) => ports[port]);
  tailrace = await new TailraceProcess(config).start();
});
after(async () => {
  for (const client of clients) client.destroy();
  await Promise.all([tailrace?.stop(), ...servers.map((server) => server.stop())]);
});

async function connect(port) {
  clients.push(await connectAsApp(ports[port]));
  return clients.at(-1);
}

async function admin(method, path, body) {
  const { status, text, json } = await rest(`http://127.0.0.1:${ports[8989]}`, `${method} ${path}`, { body });
  assert.ok(status < 300, text);
  return json?.data ?? text;
}

const alter = (path, parameters) => admin('PATCH', `/v1/${path}`, { data: { attributes: { parameters } } });
const mark = (action, server, state) => admin('PUT', `/v1/servers/${server}/${action}?state=${state}`);
const readers = async (client) =>
  [...new Set([await serverOf(client), await serverOf(client), await serverOf(client)])].sort();

test('sessions and counters reach the REST API and the metrics', async () => {
  const client = await connect(4006);
  for (const sql of ['CREATE TABLE t (n INT)', 'SET @a = 1', 'BEGIN', 'COMMIT', 'SELECT 1']) await client.query(sql);
  const { router_diagnostics: counters } = (await admin('GET', '/v1/services/split')).attributes;
  const { queries, route_master, route_slave, route_all, rw_transactions } = counters;
  assert.deepEqual([queries, route_master, route_slave, route_all, rw_transactions], [5, 3, 1, 1, 1]);
  const [{ attributes: session }] = await admin('GET', '/v1/sessions');
  assert.equal(session.user, 'app');
  assert.deepEqual(session.connections.map(({ server }) => server).sort(), ['server1', 'server2', 'server3']);
  assert.deepEqual((await admin('GET', '/v1/filters/changes')).attributes.filter_diagnostics, { statements_logged: 1 });
  assert.match(await admin('GET', '/metrics'), /queries\w*\{[^}]*"split"[^}]*\} 5\n/);
});

test('and tailrace ctl', async () => {
  const ctl = async (words) =>
    (await runCommand(['ctl', '--hosts', `127.0.0.1:${ports[8989]}`, ...words.split(' ')])).stdout;
  const [sessions, service, filter] = await Promise.all(
    ['list sessions', 'show service split', 'show filter changes'].map(ctl),
  );
  assert.match(sessions, /app.*split/);
  assert.match(service, /route_slave/);
  assert.match(filter, /statements_logged/);
});

test('rotating logs starts a new query log', async () => {
  const log = join(tailrace.folder, 'ddl.unified');
  await until('the first line', () => readFileSync(log, 'utf8').includes('CREATE TABLE t'));
  renameSync(log, `${log}.1`);
  await admin('POST', '/v1/maxscale/logs/flush');
  await (await connect(4006)).query('drop table t');
  assert.match(
    await until('the new file', () => readFileSync(log, 'utf8')),
    /^Date,User@Host,Query\n.*,drop table t\n$/,
  );
});

test('a server of a lower rank is used only when the others are not', async () => {
  const client = await connect(4006);
  await alter('servers/server2', { rank: 'secondary' });
  assert.deepEqual(await readers(client), [3]);
  assert.deepEqual([await serverOf(await connect(4008)), await serverOf(await connect(4008))], [3, 3]);
  await mark('set', 'server3', 'maintenance');
  assert.deepEqual(await readers(client), [2]);
  assert.equal(await serverOf(await connect(4008)), 2);
  await mark('clear', 'server3', 'maintenance');
  await alter('servers/server2', { rank: 'primary' });
});

test('a draining server keeps its sessions and gets no more, and maintenance ends them', async () => {
  await mark('set', 'server2', 'drain');
  const [single, split] = [await connect(4008), await connect(4006)];
  assert.deepEqual([await readers(single), await readers(split)], [[3], [3]]);
  await mark('clear', 'server2', 'drain');
  await mark('set', 'server3', 'drain');
  assert.deepEqual([await readers(single), await readers(split)], [[3], [2, 3]]);

  await until('a transaction on server3', () =>
    split.query('START TRANSACTION READ ONLY').then(async () => (await serverOf(split)) === 3),
  );
  await mark('set', 'server3', 'maintenance');
  await assert.rejects(single.query('DO 1'));
  assert.deepEqual(await readers(split), [3]);
  await split.query('COMMIT');
  assert.deepEqual(await readers(split), [2]);
  assert.equal((await admin('GET', '/v1/servers/server3')).attributes.statistics.connections, 0);
});

test('an altered setting holds for new sessions', async () => {
  const earlier = await connect(4006);
  await alter('services/split', { max_slave_connections: 0 });
  assert.deepEqual([await readers(earlier), await readers(await connect(4006))], [[2], [1]]);
});
