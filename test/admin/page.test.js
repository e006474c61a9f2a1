// The page in Chromium, over a real pipeline and proxy, and what the other views show of the same.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { chromium } from 'playwright-core';
import { freePort } from '#src/base/ports';
import { findProgram } from '#src/mysql/scratch-server';
import { serverSections, startInProcess } from '#tools/harness/admin';
import { runSql } from '#tools/harness/mariadb';
import { connectAsApp, startCluster } from '#tools/harness/proxy';
import { runCommand } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';

const executablePath = ['chromium', 'chromium-browser', 'google-chrome'].map(findProgram).find(Boolean);
assert.ok(executablePath, 'Chromium is not installed. Install it with: sudo apt-get install chromium');

const TABLE = '<img src=x onerror=document.title=1>';
const VALUE = '</td><script>document.title=1</script>"&amp;';
const ACCOUNT = 'user=maxuser\npassword=maxpwd';
const [[server], browser, proxyPort, cdcPort] = await Promise.all([
  startCluster(1),
  chromium.launch({ executablePath }),
  freePort(),
  freePort(),
]);
await runSql(
  server,
  `USE app; CREATE TABLE plain (id INT); INSERT plain VALUES (1);
  CREATE TABLE \`${TABLE}\` (id BIGINT UNSIGNED PRIMARY KEY, old INT); ALTER TABLE \`${TABLE}\` DROP old, ADD \`<b>\` TEXT`,
);
const tailrace = await startInProcess(`${serverSections([server])}
[monitor]\ntype=monitor\nmodule=mariadbmon\nservers=server1\n${ACCOUNT}
[avro]\ntype=service\nrouter=avrorouter\ncluster=monitor\n${ACCOUNT}
[cdc]\ntype=listener\nservice=avro\naddress=127.0.0.1\nport=${cdcPort}
[hints]\ntype=filter\nmodule=hintfilter
[split]\ntype=service\nrouter=readwritesplit\ncluster=monitor\nfilters=hints\n${ACCOUNT}
[apps]\ntype=listener\nservice=split\naddress=127.0.0.1\nport=${proxyPort}`);
const application = await connectAsApp(proxyPort);
await application.query('SELECT 1');

const page = await browser.newPage({ httpCredentials: { username: 'admin', password: 'mariadb' } });
const faults = [];
page.setDefaultTimeout(60_000);
page.on('pageerror', (error) => faults.push(error.message));
page.on('console', (message) => /Content Security/.test(message.text()) && faults.push(message.text()));
page.on('request', (request) => request.url().startsWith(tailrace.url) || faults.push(request.url()));
await page.goto(tailrace.url);
after(async () => {
  application.destroy();
  await browser.close();
  await tailrace.stop();
  await server.stop();
});

const shows = (selector, pattern) =>
  until(`${selector} to match`, async () => (assert.match(await page.locator(selector).innerText(), pattern), true));

test('it draws each part with its state, and charts the flow', async () => {
  await shows('#health', /All services running/);
  await shows('[data-key=server1]', /Master/);
  await shows('[data-key=avro]', /Streaming.*rows\/s · lag 0 s/s);
  await shows('[data-key=split]', /readwritesplit · hints/);
  await shows('[data-key=apps]', /1 client/);
  await shows('#sessions', /split\s+app\s+127.0.0.1\s+server1/);
  await shows('#throughput', /avro .* rows.*split .* queries/s);
  await shows('#lag', /avro 0 s/);
  assert.equal(await page.locator('#edges path').count(), 4);
});

test('ctl and the metrics show the same streams, filters and sessions', async () => {
  const list = async (what) =>
    (await runCommand(['ctl', '-h', new URL(tailrace.url).host, '--tsv', 'list', what])).stdout;
  assert.match(await list('streams'), /^avro\tapp\t<img[^\t]*\t2\t0\t\t0\navro\tapp\tplain\t1\t1\t0-1-\d+\t0\n$/);
  assert.equal(await list('filters'), 'hints\tsplit\thintfilter\n');
  assert.match(await list('sessions'), /^\d+\tapp\t127.0.0.1\t.*\tsplit\t/);
  const { text } = await tailrace.rest('GET /metrics');
  assert.match(text, /^tailrace_queries_total\{service="split",router="readwritesplit"\} [1-9]/m);
  assert.match(text, /^tailrace_server_connections\{server="server1"\} 1$/m);
  assert.match(text, /^tailrace_stream_rows\{service="avro",database="app",table="plain"\} 1$/m);
});

test('by keyboard, a table shows its history and its changes, with markup as text and every digit', async () => {
  await page.locator('#search').focus();
  await page.keyboard.type('IMG');
  await until('the search to narrow the list', async () => (await page.locator('#streams button').count()) === 1);
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await shows('#history', /Version 2\s+alter.*\+ <b> TEXT\s+old INT\s+Version 1\s+create/s);
  await shows('#tail', /Waiting for the next change/);
  await application.query(`INSERT \`${TABLE}\` VALUES (18446744073709551615, ?)`, [VALUE]);
  await shows('#tail', /insert/);
  assert.deepEqual((await page.locator('#tail td').allTextContents()).slice(3), ['18446744073709551615', VALUE]);

  await shows('#streams tbody', /\t2\t1\t/);
  assert.equal(await page.evaluate(() => document.activeElement.textContent), `app.${TABLE}`);
  assert.equal(await page.locator('main img, main script').count(), 0);
  await page.locator('#pause').press('Space');
  await until(
    'the tail to close',
    async () => (await tailrace.rest('GET /v1/streams')).json.data[0].attributes.readers === 0,
  );
});

test('a failed service shows its way out, and starts again from the page', async () => {
  await runSql(server, `SET binlog_format=STATEMENT; INSERT app.\`${TABLE}\` VALUES (1, 'x')`);
  await shows('#alerts', /avro has stopped on an error.*<img src=x.*on_gap=skip/s);
  assert.equal(await page.title(), 'Tailrace: 1 service failed');
  assert.equal((await tailrace.rest('GET /health')).status, 503);
  await tailrace.rest('PATCH /v1/services/avro', {
    body: { data: { attributes: { parameters: { on_gap: 'skip' } } } },
  });
  await page.getByRole('button', { name: 'Start avro' }).press('Enter');
  await shows('[data-key=avro]', /Streaming.*1 gap/s);
  await shows('#health', /All services running/);
});

test('the tail goes on after its service is restarted', async () => {
  const hasReader = async () => (await tailrace.rest('GET /v1/streams')).json.data[0].attributes.readers === 1;
  await page.locator('#pause').press('Space');
  await until('the tail to open', hasReader);
  for (const verb of ['stop', 'start']) await tailrace.rest(`PUT /v1/services/avro/${verb}`);
  await until('the tail to open again', hasReader);
  await application.query(`INSERT \`${TABLE}\` VALUES (2, 'after the restart')`);
  await shows('#tail', /after the restart/);
});

test('its text stands out from the background in light and in dark', async () => {
  const brightness = async (colorScheme) => {
    await page.emulateMedia({ colorScheme });
    const { color, backgroundColor } = await page.evaluate(() => ({ ...getComputedStyle(document.body) }));
    return [color, backgroundColor].map((colour) => (colour.match(/\d+/g)[1] > 128 ? 'light' : 'dark'));
  };
  assert.deepEqual(
    [await brightness('light'), await brightness('dark')],
    [
      ['dark', 'light'],
      ['light', 'dark'],
    ],
  );
});

test('it has raised no error and loaded nothing from outside', () => assert.deepEqual(faults, []));
