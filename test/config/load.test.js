import assert from 'node:assert/strict';
import { createCipheriv, randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { parseDuration, parseSize } from '#src/config/values';
import { loadConfigFile, loadConfigText } from '#src/router/load-config';
import { scratchFolder } from '#tools/harness/paths';
import { echoService } from '../router/echo-router.js';

const SERVER = '[db]\ntype=server\naddress=127.0.0.1\n';
const MONITOR = '[watch]\ntype=monitor\nmodule=mariadbmon\nuser=u\npassword=p\n';
const CLEAN = `# A comment\n${SERVER}port=3307\n\n${echoService('a', 'servers=db\nuser=zoë\npassword=p#=;x\nmatch=/^a b$/')}`;

const load = (text) => loadConfigText(text, '/nowhere');
const settingsOf = ({ servers, services }) => [...servers, ...services].map(({ name, settings }) => [name, settings]);

function loadFiles(files) {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return loadConfigFile(join(folder, 'main.cnf'));
}

test('values get their types and defaults, and paths start beside the file', async () => {
  const { global, servers, services } = await load(CLEAN);
  assert.equal(global.settings.datadir, '/nowhere/tailrace-data');
  assert.deepEqual(servers[0].endpoint, { host: '127.0.0.1', port: 3307, socketPath: undefined });
  const { user, password, match, max_connections } = services[0].settings;
  assert.deepEqual([user, password, max_connections], ['zoë', 'p#=;x', 0]);
  assert.deepEqual(
    ['a b', 'A B'].map((text) => match.test(text)),
    [true, false],
  );
  assert.deepEqual(['1', '2k', '2Ki', '3M', '1gi', '1T'].map(parseSize), [1, 2000, 2048, 3e6, 2 ** 30, 1e12]);
  assert.deepEqual(
    ['5', '5ms', '2S', '3m', '3min', '1h'].map((text) => parseDuration(text)),
    [5000, 5, 2000, 180e3, 180e3, 3600e3],
  );
});

test('a file reads the same however it was saved', async () => {
  const utf16 = Buffer.from(`\ufeff${CLEAN}`, 'utf16le');
  const forms = {
    bom: `\ufeff${CLEAN}`,
    utf16,
    'utf16 with no mark': utf16.subarray(2),
    'utf16 big-endian': Buffer.from(utf16).swap16(),
    crlf: CLEAN.replaceAll('\n', '\r\n'),
    cr: CLEAN.replaceAll('\n', '\r'),
    'stray spaces': CLEAN.replace(
      /^(\w+)=(.*)$/gm,
      (_line, key, value) => `${' '.repeat(key.length)}${key} =\u00a0${value} \t`,
    ),
    'indented headers': CLEAN.replace(/^\[(.*)\]/gm, '  [ $1 ] '),
    'a comment in Latin-1': Buffer.concat([Buffer.from('# café\n', 'latin1'), Buffer.from(CLEAN)]),
  };
  const expected = settingsOf(await load(CLEAN));
  for (const [form, content] of Object.entries(forms))
    assert.deepEqual(settingsOf(await loadFiles({ 'main.cnf': content })), expected, form);
  await assert.rejects(
    loadFiles({ 'main.cnf': Buffer.from(CLEAN, 'latin1') }),
    /main.cnf:\d+: This line is not valid UTF-8/,
  );
});

test('FILE.d, includes, variables, continuation lines and older spellings', async () => {
  process.env.TAILRACE_TEST_USER = 'from-the-environment';
  const config = await loadFiles({
    'main.cnf': `[common]\ntype=include\nuser=$TAILRACE_TEST_USER\npasswd=old\nmax_connections=1
${echoService('a', '@include=common\nmax_connections=2\nservers=db,\n   db2\nrouter_options=match=x{1,2},\n  greeting=hi')}
[l]\ntype=listener\nservice=CLI\nprotocol=maxscaled\n[CLI]\ntype=service\nrouter=cli\n[MaxScale]\nsubstitute_variables=yes`,
    'main.cnf.d/one.cnf': SERVER + 'protocol=MySQLBackend',
    'main.cnf.d/deep/two.cnf': SERVER.replace('db', 'db2') + '[maxscale]\nthreads=auto',
    'main.cnf.d/two.cnf.bak': 'not read',
  });
  const { user, password, max_connections, servers, greeting, match } = config.services[0].settings;
  assert.deepEqual(
    [user, password, max_connections, servers, greeting],
    ['from-the-environment', 'old', 2, ['db', 'db2'], 'hi'],
  );
  assert.equal(match.exec('xxx')[0], 'xx');
  assert.deepEqual([config.services.length, config.listeners.length, config.warnings.length], [1, 0, 2]);
  assert.match(
    config.warnings.join('\n'),
    /two.cnf:5: 'threads' is ignored.*\n.*\[CLI\] is ignored, with its listeners/,
  );
});

test("a password encrypted with MaxScale's key file is decrypted", async () => {
  const [key, iv] = [randomBytes(32), randomBytes(16)];
  const cipher = createCipheriv('aes-256-cbc', key, iv);
  const hex = Buffer.concat([iv, cipher.update('secret'), cipher.final()])
    .toString('hex')
    .toUpperCase();
  const main = echoService('a', `password=${hex}`);
  const withKey = (bytes) =>
    loadFiles({
      'main.cnf': main,
      'tailrace-data/.secrets': JSON.stringify({ encryption_key: bytes.toString('hex') }),
    });
  assert.equal((await withKey(key)).services[0].settings.password, 'secret');
  assert.equal((await load(main)).services[0].settings.password, hex);
  await assert.rejects(withKey(Buffer.alloc(3)), /does not decrypt/);
});

const FAULTS = [
  [`${SERVER}prot=1`, /^configuration:4: \[db\] has no setting 'prot'. Did you mean 'port'\?$/],
  [`${SERVER}port=70000`, /:4: port: '70000' is not a whole number from 1 to 65535/],
  [`${SERVER}port=1 # old`, /A comment needs a line of its own/],
  [`${SERVER}port=1\nport=2`, /:5: 'port' is already set at configuration:4/],
  [SERVER + SERVER, /:4: 'db' is already at configuration:1/],
  [`${SERVER}ssl=maybe\nrank=primery`, /:5: rank: .*Did you mean 'primary'.*\n.*:4: ssl: 'maybe' is not a boolean/],
  [`${SERVER}ssl=true\nssl_ca=absent.pem`, /:1: \[db\]: The TLS files cannot be used: .*absent.pem/],
  [`${SERVER}constructor=1`, /no setting 'constructor'/],
  [SERVER.replace('.1', '.1:3306'), /The port goes in 'port'/],
  ['[db]\ntype=sever', /:2: type: .*Did you mean 'server'/],
  ['[a b]\ntype=server', /cannot be a name/],
  ['port=1', /:1: 'port' stands before the first/],
  ['[a]\npassword hunter2', /^configuration:2: Expected name=value, \[section\] or a # comment.$/],
  [
    '[maxscale]\nsubstitute_variables=1\n[a]\npassword=$hunter2',
    /:4: The environment variable that 'password' names is not set/,
  ],
  ['[maxscale]\nadmin_readwrite_hosts=127.0.0.1', /:2: 'admin_readwrite_hosts' is refused/],
  ['[a]\ntype=service\nrouter=avrorooter', /:3: Tailrace has no router 'avrorooter'.*Did you mean 'avrorouter'/],
  ['[f]\ntype=filter\nmodule=masking', /:3: Tailrace has no filter 'masking'/],
  [`${MONITOR}auto_failover=true`, /:6: 'auto_failover' is refused: Tailrace does not promote servers yet/],
  [`${MONITOR}monitor_interval=5`, /too short/],
  [`${SERVER}${MONITOR}servers=db1`, /:9: servers: there is no server 'db1'. Did you mean 'db'/],
  [`${SERVER}${MONITOR}servers=db\n${MONITOR.replace('watch', 'other')}servers=db`, /already watched by watch/],
  [SERVER + echoService('a', 'servers=db'), /needs 'user' and 'password'/],
  [SERVER + MONITOR + echoService('a', 'servers=db\ncluster=watch'), /only one of/],
  [echoService('a', 'password=x\npasswd=y'), /set twice/],
  [echoService('a', 'match=/a++/'), /:4: match: Tailrace cannot honour the possessive/],
  [echoService('a', 'source=b') + echoService('b', 'source=a'), /leads back to itself/],
  [echoService('a', '@include=b') + echoService('b'), /'b' is not a section with type=include/],
  [`${echoService('a', 'filters=f')}[f]\ntype=filter\nmodule=binlogfilter`, /binlogfilter does not work with echo/],
  [`${echoService('a')}[l]\ntype=listener\nservice=a\nport=1\nprotocol=MySQLClient`, /needs protocol=CDC/],
  [`${echoService('a')}[l]\ntype=listener\nservice=a\nport=1\nssl=true`, /needs ssl_cert and ssl_key/],
];

test('a fault is reported with its place and the way out', async () => {
  for (const [text, message] of FAULTS) await assert.rejects(load(text), { name: 'UserError', message }, text);
  assert.deepEqual((await load(`${MONITOR}auto_failover=off`)).warnings, []);
  await assert.rejects(loadFiles({ 'main.cnf': '# Nothing\n' }), /main.cnf has no \[section\]/);
  await assert.rejects(loadConfigFile('/nowhere/a.cnf'), /there is no such file/);
});
