import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { pino } from 'pino';
import { identify } from '#src/admin/access';
import { Users } from '#src/admin/users';
import { Api } from '#src/admin/api';
import { freePort } from '#src/base/ports';
import { serverSections, startInProcess } from '#tools/harness/admin';
import { PROJECT_FOLDER, scratchFolder } from '#tools/harness/paths';
import { echoService, listenerOf } from '../router/echo-router.js';

const [port, deadPort] = [await freePort(), await freePort()];
const SECRET = 'hunter2';
const configOn = (listenerPort) => `${serverSections([{ port: deadPort }, { port: deadPort }])}
[watch]\ntype=monitor\nmodule=mariadbmon\nservers=server1\nuser=u\npassword=${SECRET}
[drop]\ntype=filter\nmodule=binlogfilter
${echoService('a', `servers=server1\nuser=u\npasswd=${SECRET}\nmatch=/x/\nrouter_options=greeting=hi`)}${listenerOf('a', listenerPort)}`;

let log = '';
const tailrace = await startInProcess(
  configOn(port),
  scratchFolder(),
  pino({ level: 'debug' }, { write: (line) => (log += line) }),
);
after(() => tailrace.stop());
const { rest } = tailrace;

const parameters = (values) => ({ body: { data: { attributes: { parameters: values } } } });
const userBody = (id, password, account) => ({ body: { data: { id, attributes: { password, account } } } });
const attributesOf = async (instance, path) => (await instance.rest(`GET /v1/${path}`)).json.data.attributes;
const idsOf = async (instance, path) => (await instance.rest(`GET /v1/${path}`)).json.data.map(({ id }) => id);
assert.equal((await rest('POST /v1/users/inet', userBody('viewer', SECRET, 'basic'))).status, 204);

const NAMES = {
  servers: 'server1',
  services: 'a',
  listeners: 'a-listener',
  monitors: 'watch',
  filters: 'drop',
  modules: 'echo',
  inet: 'viewer',
};
const ROUTES = new Api(tailrace.runtime).routes.map((route) => {
  const path = route.path
    .replace(/(\w+)\/:name/, (_part, kind) => `${kind}/${NAMES[kind]}`)
    .replace(/:\w+/, (part) => ({ ':type': 'servers', ':command': 'say', ':id': '1', ':file': 'main.js' })[part]);
  return { ...route, line: `${route.method} ${path}`, pattern: route.path };
});

test('every route but /health needs a login', async () => {
  for (const { line } of ROUTES) {
    const { status, headers } = await rest(line, { login: null });
    assert.equal(status, line === 'GET /health' ? 200 : 401, line);
    if (status === 401) assert.match(headers['www-authenticate'], /^Basic/);
  }
  for (const login of ['admin:', 'admin:mariadb2', 'viewer:mariadb', `${SECRET}:x`, ':'])
    assert.equal((await rest('GET /v1/servers', { login })).status, 401, login);
});

test('a read-only user can read everything but rows, and change nothing', async () => {
  for (const { line, method } of ROUTES) {
    const { status, text } = await rest(line, { login: `viewer:${SECRET}` });
    if (method !== 'GET' || line.endsWith('/tail')) assert.equal(status, 403, line);
    else assert.equal(status, { 'GET /v1/sessions/1': 404, 'GET /v1/streams/history': 400 }[line] ?? 200, line);
    assert.doesNotMatch(text, new RegExp(`${SECRET}|scrypt`), line);
  }
});

test('a page of another origin can change nothing', async () => {
  const foreign = [{ Origin: 'http://localhost:1' }, { Origin: 'null' }, { 'Sec-Fetch-Site': 'same-site' }];
  for (const { line } of ROUTES.filter(({ method }) => method !== 'GET'))
    for (const headers of foreign) assert.equal((await rest(line, { headers })).status, 403, line);
  assert.equal((await rest('GET /v1/maxscale/modules/echo/say?a&x')).status, 405);
  assert.equal(
    (await rest('POST /v1/maxscale/logs/flush', { headers: { Origin: tailrace.url.slice(0, -1) } })).status,
    204,
  );
});

test('every route refuses a malformed or oversized body', async () => {
  const huge = JSON.stringify({ data: 'x'.repeat(1 << 20) });
  for (const { line } of ROUTES) {
    const malformed = await rest(line, { body: `{"password": ${SECRET}` });
    assert.deepEqual(
      [malformed.status, malformed.json],
      [400, { errors: [{ detail: 'The body is not valid JSON.' }] }],
      line,
    );
    assert.equal((await rest(line, { body: huge })).status, 413, line);
  }
  assert.equal(
    (await rest('POST /v1/servers', { body: huge, headers: { 'Transfer-Encoding': 'chunked' } })).status,
    413,
  );
});

test('a body of the wrong shape is refused by every route that reads one', async () => {
  const bodies = [
    undefined,
    'null',
    '[]',
    '{}',
    '{"data":7}',
    '{"data":[null]}',
    '{"data":{"id":"x","attributes":{"parameters":[]}}}',
  ];
  bodies.push('{"data":{"id":"x","attributes":{"parameters":{"__proto__":1,"port":{}}}}}');
  for (const { line } of ROUTES.filter((route) => /^PATCH|^POST \/v1\/(servers|users)/.test(route.line))) {
    const path = line.replace('server1/relationships/servers', 'server1/relationships/services');
    for (const body of bodies) assert.equal((await rest(path, { body })).status, 400, `${path} ${body}`);
  }
});

test('every route is documented', () => {
  const manual = readFileSync(join(PROJECT_FOLDER, 'docs/rest-api.md'), 'utf8');
  const spellOut = (line) => {
    const [braces, choices] = /\{(.*?)\}/.exec(line) ?? [];
    return braces ? choices.split(',').flatMap((choice) => spellOut(line.replace(braces, choice))) : [line];
  };
  const rows = [...manual.matchAll(/^\| ([A-Z, ]+?) +\| `(\/[^`?]*)/gm)];
  const documented = rows.flatMap(([, methods, path]) => spellOut(`{${methods.replaceAll(' ', '')}} ${path}`));
  assert.deepEqual(documented.sort(), ROUTES.map(({ method, pattern }) => `${method} ${pattern}`).sort());
});

test('the default login works only for a loopback address', async () => {
  for (const headers of [{ Host: 'tailrace.example' }, { 'X-Forwarded-For': '192.0.2.1' }]) {
    assert.match((await rest('GET /v1/servers', { headers })).text, /only on a loopback address/);
    assert.equal((await rest('GET /v1/servers', { headers, login: `viewer:${SECRET}` })).status, 200);
  }
});

test('the default login is refused to a client on another machine', async () => {
  const headers = { host: 'localhost', authorization: `Basic ${btoa('admin:mariadb')}` };
  const from = (remoteAddress) =>
    identify({ headers, socket: { remoteAddress } }, new Users(scratchFolder()), tailrace.runtime);
  assert.equal((await from('::ffff:127.0.0.1')).name, 'admin');
  await assert.rejects(from('192.0.2.1'), { status: 401 });
});

test('admin_auth=false needs no login but trusts no other host name, and admin_gui=false has no page', async (t) => {
  const open = await startInProcess('[maxscale]\nadmin_auth=false\nadmin_gui=false');
  t.after(() => open.stop());
  const status = async (line, headers) => (await open.rest(line, { login: null, headers })).status;
  assert.equal(await status('POST /v1/maxscale/logs/flush'), 204);
  assert.equal(await status('POST /v1/maxscale/logs/flush', { Origin: 'http://localhost:1' }), 403);
  assert.equal(await status('GET /v1/servers', { Host: 'tailrace.example' }), 403);
  assert.equal(await status('GET /'), 404);
});

test('the page serves only its own files', async () => {
  for (const path of [
    '/page/..%2F..%2Fpackage.json',
    '/page/../../package.json',
    '/page/absent.js',
    '/page/%00.js',
    '/%',
  ])
    assert.equal((await rest(`GET ${path}`)).status, 404, path);
});

test('an altered setting reaches the running router, and a faulty change alters nothing', async () => {
  const { router } = tailrace.runtime.services.get('a');
  assert.equal(
    (await rest('PATCH /v1/services/a', parameters({ greeting: 'yo ', options: 'ignorecase' }))).status,
    204,
  );
  assert.deepEqual(router.changes, ['greeting', 'match', 'options']);
  assert.ok(router.context.settings.match.test('X'));
  const faults = [
    [{ folder: '/tmp' }, /cannot be altered while running/],
    [{ fails: true }, /First: tailrace ctl stop service a/],
    [{ max_connections: -1 }, /not a whole number/],
    [{ greting: 1 }, /Did you mean 'greeting'/],
    [{ weightby: 'x' }, /is ignored/],
    [{ type: 'server' }, /cannot change/],
    [{ servers: 'absent' }, /no server 'absent'/],
  ];
  for (const [values, message] of faults)
    assert.match((await rest('PATCH /v1/services/a', parameters({ greeting: 'lost', ...values }))).text, message);
  assert.equal(router.context.settings.greeting, 'yo ');
});

test('what GET gives can be sent back unchanged', async () => {
  for (const path of [
    'servers/server1',
    'services/a',
    'monitors/watch',
    'listeners/a-listener',
    'filters/drop',
    'maxscale',
  ]) {
    const before = (await rest(`GET /v1/${path}`)).json;
    assert.equal((await rest(`PATCH /v1/${path}`, { body: before })).text, '', path);
    assert.deepEqual((await attributesOf(tailrace, path)).parameters, before.data.attributes.parameters);
  }
  assert.equal(tailrace.runtime.services.get('a').settings.password, SECRET);
});

test('sessions are listed, counted and closed', async () => {
  const client = connect(port, '127.0.0.1');
  client.write('x');
  await once(client, 'data');
  const [{ id, attributes }] = (await rest('GET /v1/sessions')).json.data;
  assert.deepEqual(
    [attributes.remote, attributes.port, attributes.listener],
    ['127.0.0.1', client.localPort, 'a-listener'],
  );
  const { text } = await rest('GET /metrics');
  for (const line of [
    'clients{service="a",router="echo"} 1',
    'rows_total{service="a",router="echo"} 7',
    'server_up{server="server1"} 0',
  ])
    assert.ok(text.includes(`\ntailrace_${line}\n`), line);
  await Promise.all([once(client, 'close'), rest(`DELETE /v1/sessions/${id}`)]);
});

test('a module command gets its arguments as they were typed', async () => {
  const call = (query) => rest(`POST /v1/maxscale/modules/echo/say?${query}`);
  for (const [query, word] of [
    [`a&${SECRET}`, SECRET],
    ['a&x+y=%26', 'x+y=&'],
    ['a&100%', '100%'],
  ])
    assert.deepEqual((await call(query)).json.meta, [word]);
  assert.match((await call('a')).text, /Usage: call command echo say SERVICE WORD/);
  assert.equal(
    (await call(`${SECRET}&x`)).json.errors[0].detail,
    'The first argument must be a service with router=echo: a.',
  );
});

test('no password has reached the log or the users file', () => {
  assert.match(log, /admin did POST \/v1\/maxscale\/modules\/echo\/say"/);
  assert.doesNotMatch(log, new RegExp(SECRET));
  const file = join(tailrace.runtime.datadir, 'admin-users.json');
  assert.doesNotMatch(readFileSync(file, 'utf8'), new RegExp(SECRET));
  assert.equal(statSync(file).mode & 0o777, 0o600);
});

test('changes persist across a restart, until the file itself changes the setting', async (t) => {
  const config = configOn(await freePort());
  let own = await startInProcess(config);
  t.after(() => own.stop());
  const relationships = { services: { data: [{ id: 'a' }] }, monitors: { data: [{ id: 'watch' }] } };
  const changes = [
    [
      'POST /v1/servers',
      {
        body: {
          data: { id: 'extra', attributes: { parameters: { address: '127.0.0.1', port: deadPort } }, relationships },
        },
      },
    ],
    ['DELETE /v1/servers/server1?force=yes'],
    ['PUT /v1/servers/extra/set?state=maintenance'],
    ['PUT /v1/servers/server2/set?state=master'],
    ['PATCH /v1/services/a', parameters({ password: 'new', greeting: 'kept', max_connections: 5 })],
    ['PUT /v1/listeners/a-listener/stop'],
    ['PATCH /v1/users/inet/admin', userBody('admin', 'changed')],
  ];
  assert.match((await own.rest('DELETE /v1/servers/server1')).text, /is used by a, watch/);
  assert.match((await own.rest('DELETE /v1/users/inet/admin')).text, /last administrator/);
  for (const [line, options] of changes) assert.equal((await own.rest(line, options)).text, '', line);

  await own.stop();
  own = await startInProcess(config.replace('router=echo', 'router=echo\nmax_connections=9'), own.folder);
  assert.equal((await own.rest('GET /v1/servers')).status, 401);
  const again = { rest: (line) => own.rest(line, { login: 'admin:changed' }) };
  assert.deepEqual(await idsOf(again, 'servers'), ['server2', 'extra']);
  assert.deepEqual(await idsOf(again, 'services/a/relationships/servers'), ['extra']);
  assert.equal((await attributesOf(again, 'servers/extra')).state, 'Maintenance, Down');
  assert.equal((await attributesOf(again, 'servers/server2')).state, 'Master, Running');
  assert.equal((await attributesOf(again, 'listeners/a-listener')).state, 'Stopped');
  const { password, greeting, max_connections } = own.runtime.services.get('a').settings;
  assert.deepEqual([password, greeting, max_connections], ['new', 'kept', 9]);
});
