import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { freePort } from '#src/base/ports';
import { serverSections, startInProcess } from '#tools/harness/admin';
import { makeCertificates } from '#tools/harness/certificates';
import { runCommand } from '#tools/harness/tailrace';
import { echoService, listenerOf } from '../router/echo-router.js';

const [port, deadPort] = [await freePort(), await freePort()];
const { ca, cert, key } = makeCertificates();
const tailrace = await startInProcess(`[maxscale]\nadmin_ssl_key=${key}\nadmin_ssl_cert=${cert}\nadmin_ssl_ca=${ca}
${serverSections([{ port: deadPort }])}${echoService('a', 'servers=server1\nuser=u\npassword=p')}${listenerOf('a', port)}`);
after(() => tailrace.stop());
const { host } = new URL(tailrace.url);

async function ctl(words, connection = ['-h', host, '--secure', '--tls-ca-cert', ca]) {
  const { status, stdout, stderr } = await runCommand(['ctl', ...connection, ...words.split(' ')]);
  return status === 0 ? stdout : `${status} ${stderr}`;
}

test('it prints tables, tab-separated values and JSON', async () => {
  assert.match(
    await ctl('list services'),
    /│ Service │ Router │.*\n.*\n│ a +│ echo +│ 0 +│ 0 +│ server1 │ Started │ 0 +│/,
  );
  assert.equal(await ctl('list listeners a --tsv'), `a-listener\t${port}\t127.0.0.1\tRunning\ta\n`);
  assert.equal(JSON.parse(await ctl('--json show service a')).attributes.parameters.password, '*****');
  assert.match(await ctl('show service a --tsv'), /^Router Diagnostics\t\{"rows":7,"lag_seconds":0/m);
});

test('it creates, alters, links, marks and destroys a server', async () => {
  const commands = [
    `create server extra 127.0.0.1 ${deadPort} rank=secondary`,
    'link service a extra',
    'unlink service a server1',
    'alter server extra max_routing_connections 3',
    'set server extra slave drain',
    'clear server extra drain',
    'destroy server server1',
  ];
  for (const command of commands) assert.equal(await ctl(command), 'OK\n', command);
  const { servers } = tailrace.runtime.services.get('a').cluster;
  assert.deepEqual(
    servers.map(({ name, rank, maxConnections, state }) => [name, rank, maxConnections, state]),
    [['extra', 2, 3, 'Slave, Running']],
  );
});

test('it calls commands, and acts as another user', async () => {
  assert.deepEqual(JSON.parse(await ctl('call command echo say a p&q%20+')), ['p&q%20+']);
  assert.equal(await ctl('create user viewer secret'), 'OK\n');
  assert.match(await ctl('-u viewer -p secret stop service a'), /^1 tailrace: The user 'viewer' is read-only/);
  assert.equal(await ctl('stop services'), 'OK\n');
  assert.equal(tailrace.runtime.services.get('a').state, 'Stopped');
});

test("a client certificate must be from the API's authority", async () => {
  const other = makeCertificates();
  assert.equal(await ctl(`rotate logs --tls-cert ${cert} --tls-key ${key}`), 'OK\n');
  assert.match(await ctl(`rotate logs --tls-cert ${other.cert} --tls-key ${other.key}`), /^1 /);
});

test('a failure says what to do', async () => {
  assert.equal(await ctl('show service nope'), "1 tailrace: There is no service 'nope'.\n");
  assert.match(await ctl('list servers', ['-h', host]), /add --secure/);
  assert.match(await ctl('list servers', ['-h', host, '--secure']), /certificate/);
  assert.match(await ctl('list servers', ['-h', `127.0.0.1:${deadPort}`]), /nothing listens there/);
});
