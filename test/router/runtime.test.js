import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { test } from 'node:test';
import { connect as connectTls } from 'node:tls';
import { freePort } from '#src/base/ports';
import { startInProcess } from '#tools/harness/admin';
import { makeCertificates } from '#tools/harness/certificates';
import { until } from '#tools/harness/until';
import { echoService, events, listenerOf } from './echo-router.js';

async function start(t, config, folder) {
  const tailrace = await startInProcess(config, folder);
  t.after(() => tailrace.stop());
  return { ...tailrace, service: (name) => tailrace.runtime.services.get(name) };
}

/** The echo of a word, or undefined if the connection is closed first. */
function echoOn(socket) {
  socket.write('hello');
  return new Promise((resolve) => {
    socket.on('data', (data) => resolve(String(data)));
    socket.on('error', () => undefined).on('close', () => resolve(undefined));
  });
}

test('a source starts before its readers and stops after them, and they follow its restart', async (t) => {
  events.length = 0;
  const { service, rest } = await start(
    t,
    echoService('c', 'source=b') + echoService('b', 'source=a') + echoService('a'),
  );
  await service('a').stop();
  await assert.rejects(service('b').start(), /source a is not running/);
  await service('a').start();
  const order = ['start a', 'start b', 'start c'];
  assert.deepEqual(events, [...order, 'stop c', 'stop b', 'stop a', ...order]);
  assert.deepEqual(service('a').router.context.dependents(), ['b']);

  await rest('PUT /v1/services/a/stop');
  await rest('PUT /v1/services/c/start');
  assert.deepEqual(events.slice(-3), order);
});

test('a service that cannot start fails alone, with its readers, and can be started once mended', async (t) => {
  const config = echoService('bad', 'fails=true') + echoService('reader', 'source=bad') + echoService('good');
  const { service, rest } = await start(t, config);
  assert.deepEqual((await rest('GET /health', { login: null })).json, { status: 'failed', failed: ['bad', 'reader'] });
  assert.equal((await rest('GET /health')).status, 503);
  assert.equal(service('good').state, 'Started');
  assert.match((await rest('PUT /v1/services/bad/start')).text, /told to fail/);

  await rest('PATCH /v1/services/bad', { body: { data: { attributes: { parameters: { fails: false } } } } });
  assert.equal((await rest('PUT /v1/services/bad/start')).status, 204);
  assert.equal((await rest('GET /health')).status, 200);
});

test('a service that has reported a failure serves clients until it is stopped', async (t) => {
  const port = await freePort();
  const { service } = await start(t, echoService('a') + listenerOf('a', port));
  const first = service('a').router;
  first.context.fail(new Error('a gap'));
  assert.deepEqual([service('a').state, service('a').error], ['Failed', 'a gap']);
  const client = connect(port, '127.0.0.1');
  assert.equal(await echoOn(client), 'hello');

  await Promise.all([once(client, 'close'), service('a').start()]);
  first.context.fail(new Error('too late'));
  assert.equal(service('a').state, 'Started');
  await service('a').stop();
  assert.equal(await echoOn(connect(port, '127.0.0.1')), undefined);
});

test('max_connections turns clients away until one leaves', async (t) => {
  const port = await freePort();
  const { service } = await start(t, echoService('a', 'max_connections=1') + listenerOf('a', port));
  const first = connect(port, '127.0.0.1');
  assert.equal(await echoOn(first), 'hello');
  assert.equal(await echoOn(connect(port, '127.0.0.1')), undefined);
  first.end();
  await until('the session to end', () => service('a').connections === 0);
  assert.equal(await echoOn(connect(port, '127.0.0.1')), 'hello');
});

test('a TLS listener can demand a certificate of its authority', async (t) => {
  const [ours, theirs] = [makeCertificates(), makeCertificates()];
  const port = await freePort();
  const tls = `ssl=true\nssl_cert=${ours.cert}\nssl_key=${ours.key}\nssl_ca=${ours.ca}\nssl_version=TLSv1.3
ssl_verify_peer_certificate=true\nssl_verify_peer_host=true`;
  const { service } = await start(t, echoService('a') + listenerOf('a', port, tls));
  const client = (identity, more) => {
    const files = identity && { cert: readFileSync(identity.cert), key: readFileSync(identity.key) };
    return connectTls({ port, host: '127.0.0.1', ca: readFileSync(ours.ca), ...files, ...more });
  };
  const trusted = client(ours);
  assert.equal(await echoOn(trusted), 'hello');
  trusted.end();
  for (const refused of [
    client(theirs),
    client(),
    client(ours, { maxVersion: 'TLSv1.2' }),
    connect(port, '127.0.0.1'),
  ].map(echoOn))
    assert.notEqual(await refused, 'hello');
  await until('every session to end', () => service('a').connections === 0);
});

test('two services cannot write to one folder, though one may use the data folder', async (t) => {
  const config =
    echoService('a', 'folder=out') + echoService('b', 'folder=./out/') + echoService('c', 'folder=tailrace-data');
  const { service } = await start(t, config);
  assert.deepEqual(
    ['a', 'b', 'c'].map((name) => service(name).state),
    ['Started', 'Failed', 'Started'],
  );
  assert.match(service('b').error, /service a is using/);
  await service('a').stop();
  await service('b').start();
});

test('a port in use stops the start, names the listener, and frees the data folder', async (t) => {
  const config = echoService('a') + listenerOf('a', await freePort());
  const first = await start(t, config);
  const spare = `${first.folder}/spare`;
  await assert.rejects(startInProcess(config, spare), /a-listener cannot open 127.0.0.1:\d+: it is in use/);
  await first.rest('PUT /v1/listeners/a-listener/stop');
  await start(t, config, spare);
});
