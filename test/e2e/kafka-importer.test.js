import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { after, before, test } from 'node:test';
import { startKafka } from '#tools/harness/kafka';
import { queryRows, runSql, startMariadb } from '#tools/harness/mariadb';
import { TailraceProcess } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';

let kafka, server;

before(async () => {
  [kafka, server] = await Promise.all([startKafka(), startMariadb({ flags: ['--max-allowed-packet=200000'] })]);
  await runSql(server, 'CREATE DATABASE d');
});

after(() => Promise.all([kafka.stop(), server.stop()]));

/** One service for each string of settings. */
function configOf(...services) {
  const common = `type=service\nrouter=kafkaimporter\nservers=db\nuser=maxuser\npassword=maxpwd`;
  const sections = services.map(
    (settings, index) => `[import${index}]\n${common}\nbootstrap_servers=${kafka.bootstrap()}\n${settings}\n`,
  );
  return `[db]\ntype=server\naddress=127.0.0.1\nport=${server.port}\n${sections.join('')}`;
}

async function startImporter(t, ...services) {
  const tailrace = new TailraceProcess(configOf(...services));
  t.after(() => tailrace.stop());
  return tailrace.start();
}

async function fill(topic, messages, config) {
  await kafka.createTopic(topic, 1, config);
  await kafka.write(
    topic,
    messages.map((message) => (typeof message === 'string' ? { value: message } : message)),
  );
}

async function committedOffset(topic, groupId = 'maxscale-KafkaImporter') {
  const [{ partitions }] = await kafka.withAdmin((admin) => admin.fetchOffsets({ groupId, topics: [topic] }));
  return Number(partitions[0].offset);
}

const untilCommitted = (topic, offset, group) =>
  until(`offset ${offset} of ${topic}`, async () => (await committedOffset(topic, group)) === offset);

async function documentsIn(table) {
  return (await queryRows(server, `SELECT data FROM ${table}`)).map(({ data }) => data).sort();
}

const numbered = (from, count) => Array.from({ length: count }, (_, index) => `{"_id":${from + index}}`);

test('documents arrive byte for byte; a duplicate is dropped; a bad message is logged and costs no other', async (t) => {
  const good = [
    '{"_id":1, "n": 12345678901234567890.10}',
    '{"_id":"a","text":"it\'s \\"Größe\\" \\\\ 😀 \'); DROP TABLE d.docs; --"}',
    '{"_id":"A"}',
    '{"_id":"null"}',
    ...['{"_id":null}', '{"_id":null}', '{"no":"id"}', '{"no":"id"}'],
    `{"large":"${'\\\\'.repeat(90_000)}"}`,
  ];
  const bad = [
    '{"_id":',
    { value: Buffer.from('{"a":"\xff"}', 'latin1') },
    { value: null },
    `{"huge":"${'x'.repeat(300_000)}"}`,
    `{"_id":"${'i'.repeat(2000)}"}`,
  ];
  await fill('d.docs', [good[0], ...bad, '{"_id":1,"again":true}', ...good.slice(1)]);
  const tailrace = await startImporter(t, 'topics=d.docs');
  await untilCommitted('d.docs', good.length + bad.length + 1);
  assert.deepEqual(await documentsIn('d.docs'), good.toSorted());
  await tailrace.waitForLog(/(Skipped the message[^]*){5}/);
  const skipped = [...tailrace.log.matchAll(/Skipped the message at offset (\d+) of d.docs/g)].map((it) => +it[1]);
  assert.deepEqual(skipped.sort(), [1, 2, 3, 4, 5]);
});

test('a table name from a key is quoted, never run', async (t) => {
  await runSql(server, 'CREATE TABLE d.victim (id INT); CREATE DATABASE `my db`');
  const hostile = 'victim (a INT); DROP TABLE victim; -- x';
  const keys = ['d.plain', '`my db`.`a.b``c`', `d.${hostile}`, null, 'nodot', 'missing.t', 'd.victim', 'd.plain'];
  await fill(
    'keyed',
    keys.map((key, index) => ({ key, value: `{"_id":${index}}` })),
  );
  const tailrace = await startImporter(t, 'topics=keyed\ntable_name_in=key');
  await untilCommitted('keyed', keys.length);
  assert.deepEqual(await documentsIn('d.plain'), ['{"_id":0}', '{"_id":7}']);
  assert.deepEqual(await documentsIn('`my db`.`a.b``c`'), ['{"_id":1}']);
  assert.deepEqual(await documentsIn(`d.\`${hostile}\``), ['{"_id":2}']);
  assert.equal(await runSql(server, 'SELECT COUNT(*) FROM d.victim'), '0');
  await tailrace.waitForLog(/(Skipped the message[^]*){4}/);
});

test('another engine gets a table with no id, and no row twice when one is refused', async (t) => {
  await fill('d.aria', ['{"_id":1}', '{"_id":1}', 'not json', '{"_id":2}']);
  await startImporter(t, 'topics=d.aria\nengine=Aria');
  await untilCommitted('d.aria', 4);
  assert.deepEqual(await documentsIn('d.aria'), ['{"_id":1}', '{"_id":1}', '{"_id":2}']);
  assert.match(await runSql(server, 'SHOW CREATE TABLE d.aria'), /^(?![^]*`id`)[^]*ENGINE=Aria/);
});

test('every codec is read, and aborted transactions are not', async (t) => {
  const codecs = ['gzip', 'snappy', 'lz4', 'zstd'];
  await kafka.createTopic('d.codecs');
  for (const [index, codec] of codecs.entries()) {
    // As librdkafka compresses, and as the broker's Java does.
    const input = numbered(index * 300, 300).join('\n');
    execFileSync('kcat', ['-P', '-b', kafka.bootstrap(), '-t', 'd.codecs', '-X', `compression.codec=${codec}`], {
      input,
    });
    const padded = numbered(0, 300).map((text) => text + ' '.repeat(300));
    await fill(`d.${codec}`, padded, { 'compression.type': codec });
  }
  const producer = kafka.client().producer({ transactionalId: 'import', createPartitioner: () => () => 0 });
  await producer.connect();
  for (const [ending, value] of Object.entries({ abort: '{"aborted":1}', commit: '{"_id":1200}' })) {
    const transaction = await producer.transaction();
    await transaction.send({ topic: 'd.codecs', messages: [{ value }] });
    await transaction[ending]();
  }
  await producer.disconnect();

  await startImporter(t, `topics=d.codecs,${codecs.map((codec) => `d.${codec}`)}`);
  await untilCommitted('d.codecs', 1203);
  assert.deepEqual(await documentsIn('d.codecs'), numbered(0, 1201).sort());
  for (const codec of codecs) {
    await untilCommitted(`d.${codec}`, 300);
    const documents = await documentsIn(`d.${codec}`);
    assert.deepEqual(documents.map((text) => text.trim()).sort(), numbered(0, 300).sort());
  }
});

test('services share the group; a topic that is late or has no database holds up no other', async (t) => {
  await fill('later.t', numbered(0, 3));
  await fill('d.other', numbered(0, 3));
  const tailrace = await startImporter(t, 'topics=later.t,d.late', 'topics=d.other');
  await untilCommitted('d.other', 3);
  await tailrace.waitForLog(/The topic d.late does not exist/);
  await tailrace.waitForLog(/Cannot import from later.t: Unknown database/);
  await fill('d.late', numbered(0, 2));
  await untilCommitted('d.late', 2);
  assert.equal(await committedOffset('later.t'), -1);
  await runSql(server, 'CREATE DATABASE later');
  await untilCommitted('later.t', 3);
  assert.deepEqual(await documentsIn('later.t'), numbered(0, 3));
});

test('offsets commit after the database does: nothing is lost to a dead server, a dead broker or SIGKILL', async (t) => {
  const write = (from) =>
    kafka.write(
      'd.faults',
      numbered(from, 1000).map((value) => ({ value })),
    );
  await fill('d.faults', numbered(0, 1000));
  const tailrace = await startImporter(t, 'topics=d.faults\nbatch_size=10\ngroup_id=faults\ntimeout=3s');
  await untilCommitted('d.faults', 1000, 'faults');

  await server.halt();
  await write(1000);
  await tailrace.waitForLog(/Cannot import from d.faults/);
  assert.equal(await committedOffset('d.faults', 'faults'), 1000);
  await server.launch();
  await until('more rows', async () => (await runSql(server, 'SELECT COUNT(*) FROM d.faults')) > 1000);
  await Promise.all([tailrace.stop('SIGKILL'), kafka.brokers[0].halt()]);
  await tailrace.start();
  await kafka.brokers[0].launch();
  await write(2000);
  await untilCommitted('d.faults', 3000, 'faults');
  assert.deepEqual(await documentsIn('d.faults'), numbered(0, 3000).sort());
});
