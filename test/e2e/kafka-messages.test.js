// What router=kafkacdc writes, as kcat reads it from one real broker.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { before, describe, test } from 'node:test';
import { freePort } from '#src/base/ports';
import { rest } from '#tools/harness/admin';
import { KAFKA_USER } from '#tools/harness/kafka';
import { makeCertificates } from '#tools/harness/certificates';
import { runSql } from '#tools/harness/mariadb';
import { PROJECT_FOLDER } from '#tools/harness/paths';
import { runCommand, TailraceProcess } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';
import {
  assertReplaysTo,
  isRow,
  isSchema,
  positionOf,
  readWhen,
  rowsOf,
  sinkConfig,
  startSink,
  useServers,
} from '../kafka/harness.js';

let kafka, server;

const parts = useServers({ secure: true }, async (started) => {
  ({ kafka, server } = started);
  await runSql(server, 'CREATE DATABASE secure; CREATE TABLE secure.t (id INT); INSERT INTO secure.t VALUES (1)');
});

/** Runs a script in a new database, and gives the settings that send just that to the topic of the same name. */
async function scenario(name, sql) {
  const gtid = await positionOf(server);
  await runSql(server, `CREATE DATABASE ${name}; USE ${name}; SET timestamp = 1700000000; ${sql}`);
  return { gtid, topic: name, match: `^${name}[.]` };
}

const summaryOf = (message) =>
  isSchema(message)
    ? 'schema'
    : `${message.key} ${message.value === null ? null : JSON.parse(message.value).event_type}`;

test("keys and values have MaxScale's shape and exact values, and no column overwrites the table's name", async (t) => {
  const settings = await scenario(
    'shape',
    `CREATE TABLE t (id BIGINT UNSIGNED PRIMARY KEY, table_name TEXT, price DECIMAL(30,2), raw BLOB);
     INSERT INTO t VALUES (18446744073709551615, 'Größe "1"', 1234567890123456789012345.60, X'00FF');
     BEGIN; UPDATE t SET raw = NULL; DELETE FROM t; COMMIT`,
  );
  await startSink(t, parts, settings);
  const [schema, ...rows] = await readWhen(kafka, 'shape', 5);
  const first = Number(settings.gtid.split('-')[2]) + 2;
  const row = (sequence, number, type, raw) => ({
    key: `0-3000-${sequence}:${number}`,
    value:
      `{"domain":0,"server_id":3000,"sequence":${sequence},"event_number":${number},"timestamp":1700000000,` +
      `"event_type":"${type}","table_schema":"shape","table_name":"t","id":18446744073709551615,` +
      `"table_name_":"Größe \\"1\\"","price":1234567890123456789012345.60,"raw":${raw}}`,
  });
  assert.deepEqual(
    rows.map(({ key, value }) => ({ key, value })),
    [
      row(first + 1, 1, 'insert', '"AP8="'),
      row(first + 2, 1, 'update_before', '"AP8="'),
      row(first + 2, 2, 'update_after', null),
      row(first + 2, 3, 'delete', null),
    ],
  );
  assert.equal(schema.key, `0-3000-${first}`);
  assert.match(
    schema.value,
    /^{"namespace":"MaxScaleChangeDataSchema.avro","type":"record","name":"ChangeRecord","table":"t",/,
  );
  assert.equal(JSON.parse(schema.value).fields.find(({ name }) => name === 'table_name_').column, 'table_name');
});

test('topics are named after tables; match, exclude and send_schema apply; a table keeps to one partition', async (t) => {
  const tables = ['plain', 'größe', 'grüße', 'left_out'];
  const sql = tables.map((name) => `CREATE TABLE ${name} (id INT); INSERT INTO ${name} SELECT seq FROM seq_1_to_20;`);
  const settings = await scenario('named', sql.toReversed().join(''));
  await kafka.createTopic('cdc.named.plain', 4);
  await startSink(t, parts, { ...settings, topic: 'cdc.{database}.{table}', exclude: 'left_', send_schema: false });
  const messages = await readWhen(kafka, 'cdc.named.plain', 20);
  assert.ok(messages.every((message) => isRow(message) && message.partition === messages[0].partition));
  const topics = (await kafka.withAdmin((admin) => admin.listTopics())).filter((name) => name.startsWith('cdc.'));
  const contents = await Promise.all(topics.map(async (topic) => rowsOf(await readWhen(kafka, topic, 20))));
  assert.deepEqual(
    contents.map((rows) => `${[...new Set(rows.map(({ table_name }) => table_name))]} ${rows.length}`).sort(),
    ['größe 20', 'grüße 20', 'plain 20'],
  );
});

test('a key change leaves only the new key in a compacted topic, and every partition has the schemas', async (t) => {
  const settings = await scenario(
    'rekey',
    `CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1,1); UPDATE t SET id=2;
     ALTER TABLE t ADD w INT; UPDATE t SET w=3`,
  );
  await kafka.createTopic('rekey.t', 3, { 'cleanup.policy': 'compact' });
  await startSink(t, parts, { ...settings, topic: '{database}.{table}', partition_by: 'primary_key' });
  const messages = await readWhen(kafka, 'rekey.t', 12);
  const ofKey = (id) => messages.filter(({ key }) => key === `{"id":${id}}`);
  assert.deepEqual(ofKey(1).map(summaryOf), ['{"id":1} insert', '{"id":1} update_before', '{"id":1} null']);
  assert.deepEqual(ofKey(2).map(summaryOf), [
    '{"id":2} update_after',
    '{"id":2} update_before',
    '{"id":2} update_after',
  ]);
  for (const partition of [0, 1, 2]) {
    let fields;
    const versions = [];
    for (const message of messages.filter((it) => it.partition === partition && it.value !== null)) {
      const value = JSON.parse(message.value);
      if (isRow(message)) assert.deepEqual(Object.keys(value).slice(8), fields);
      else [fields, versions[versions.length]] = [value.fields.slice(6).map(({ name }) => name), value.version];
    }
    assert.deepEqual(versions, [1, 2]);
  }

  const eager = {
    'cleanup.policy': 'compact',
    'segment.ms': 1,
    'min.cleanable.dirty.ratio': 0,
    'delete.retention.ms': 0,
  };
  const configEntries = Object.entries(eager).map(([name, value]) => ({ name, value: String(value) }));
  await kafka.withAdmin((admin) => admin.alterConfigs({ resources: [{ type: 2, name: 'rekey.t', configEntries }] }));
  const compacted = await until('compaction', async () => {
    // The cleaner leaves the newest segment alone.
    await kafka.write(
      'rekey.t',
      [0, 1, 2].map((partition) => ({ partition, key: 'filler', value: '{}' })),
    );
    const left = (await kafka.read('rekey.t')).filter(({ key }) => key !== 'filler');
    return left.length <= 7 && left;
  });
  assert.equal(compacted.filter(isSchema).length, 6);
  assert.deepEqual(
    rowsOf(compacted).map(({ id, v, w }) => ({ id, v, w })),
    [{ id: 2, v: 1, w: 3 }],
  );
});

test('in a shared topic a key names its table; a delete leaves a tombstone; new partitions get the schema', async (t) => {
  const settings = await scenario(
    'shared',
    `CREATE TABLE t (a INT, v INT, b CHAR(3), PRIMARY KEY (a, b)); INSERT INTO t VALUES (1, 0, 'x'); DELETE FROM t`,
  );
  const tailrace = await startSink(t, parts, { ...settings, partition_by: 'primary_key' });
  const key = '{"table_schema":"shared","table_name":"t","a":1,"b":"x"}';
  const expected = ['schema', `${key} insert`, `${key} delete`, `${key} null`];
  assert.deepEqual((await readWhen(kafka, 'shared', 4)).map(summaryOf), expected);

  assert.equal(await tailrace.stop(), 0);
  await kafka.withAdmin((admin) => admin.createPartitions({ topicPartitions: [{ topic: 'shared', count: 2 }] }));
  await runSql(server, "INSERT INTO shared.t SELECT seq, 0, 'y' FROM shared.seq_1_to_20");
  await tailrace.start();
  const added = (await readWhen(kafka, 'shared', 26)).filter(({ partition }) => partition === 1);
  assert.ok(added.length > 1 && isSchema(added[0]) && added.slice(1).every(isRow));
});

test("message_format=debezium gives Debezium's events", async (t) => {
  const settings = await scenario(
    'dbz',
    `CREATE TABLE t (id INT PRIMARY KEY, \`the name\` TEXT, timestamp INT); INSERT INTO t VALUES (1, 'a', 5);
     UPDATE t SET \`the name\` = 'b'; UPDATE t SET id = 2; DELETE FROM t; TRUNCATE t;
     CREATE TABLE keyless (v INT); INSERT INTO keyless VALUES (1); DELETE FROM keyless; INSERT INTO keyless VALUES (2)`,
  );
  const started = Date.now();
  await startSink(t, parts, { ...settings, topic: '{database}.{table}', message_format: 'debezium' });
  const brief = ({ key, value, headers = [] }) => {
    const { op, before, after } = JSON.parse(value) ?? {};
    return value === null ? [key, 'tombstone'] : [key, op, before, after, ...headers];
  };
  const row = (id, name) => ({ id, 'the name': name, timestamp: 5 });
  const messages = await readWhen(kafka, 'dbz.t', 8);
  assert.deepEqual(messages.map(brief), [
    ['{"id":1}', 'c', null, row(1, 'a')],
    ['{"id":1}', 'u', row(1, 'a'), row(1, 'b')],
    ['{"id":1}', 'd', row(1, 'b'), null, '__debezium.newkey', '{"id":2}'],
    ['{"id":1}', 'tombstone'],
    ['{"id":2}', 'c', null, row(2, 'b'), '__debezium.oldkey', '{"id":1}'],
    ['{"id":2}', 'd', row(2, 'b'), null],
    ['{"id":2}', 'tombstone'],
    [null, 't', null, null],
  ]);
  assert.deepEqual((await readWhen(kafka, 'dbz.keyless', 3)).map(brief), [
    [null, 'c', null, { v: 1 }],
    [null, 'd', { v: 1 }, null],
    [null, 'c', null, { v: 2 }],
  ]);
  const event = JSON.parse(messages[0].value);
  assert.deepEqual(Object.keys(event), ['before', 'after', 'source', 'op', 'ts_ms', 'ts_us', 'ts_ns']);
  assert.ok(event.ts_ms >= started && event.ts_ms <= Date.now());
  const { version, ...source } = event.source;
  assert.match(version, /^tailrace-\d/);
  assert.deepEqual(source, {
    ...{ connector: 'mariadb', name: 'cdc', db: 'dbz', table: 't', snapshot: 'false', server_id: 3000 },
    ...{
      gtid: `0-3000-${Number(settings.gtid.split('-')[2]) + 3}`,
      file: '',
      pos: 0,
      row: 1,
      thread: null,
      query: null,
    },
    ...{ ts_ms: 1.7e12, ts_us: 1.7e15, ts_ns: 1.7e18 },
  });
});

test('snapshot=initial sends the rows that are there as reads, and send_schema adds Connect schemas', async (t) => {
  const { topic, match } = await scenario(
    'snap',
    'CREATE TABLE t (id INT PRIMARY KEY, v DECIMAL(5,2)); INSERT INTO t SELECT seq, 1.5 FROM seq_1_to_3000',
  );
  const settings = {
    topic,
    match,
    snapshot: 'initial',
    message_format: 'debezium',
    send_schema: true,
    exactly_once: true,
  };
  await startSink(t, parts, settings);
  await readWhen(kafka, 'snap', 3000);
  await runSql(server, 'INSERT INTO snap.t VALUES (3001, NULL)');
  const messages = await readWhen(kafka, 'snap', 3001);
  const events = messages.map(({ value }) => JSON.parse(value).payload);
  assert.deepEqual(
    events.map(({ op, after, source }) => `${op} ${after.id} ${source.snapshot}`),
    Array.from({ length: 3001 }, (_, index) => (index < 3000 ? `r ${index + 1} true` : 'c 3001 false')),
  );
  const assertDescribes = (schema, value) => {
    assert.deepEqual(schema.fields.map(({ field }) => field).sort(), Object.keys(value).sort());
    for (const member of schema.fields) {
      if (value[member.field] === null) assert.ok(member.optional, member.field);
      else if (member.type === 'struct') assertDescribes(member, value[member.field]);
      else assert.equal(typeof value[member.field], member.type === 'string' ? 'string' : 'number', member.field);
    }
  };
  for (const text of [messages[0].key, messages[0].value]) assertDescribes(...Object.values(JSON.parse(text)));
  assert.deepEqual(JSON.parse(messages[0].key).payload, { __dbz__physicalTableIdentifier: 'cdc.snap.t', id: 1 });
});

test('rows that the log rolls back are never sent, though they outgrew memory', async (t) => {
  const settings = await scenario(
    'undone',
    `CREATE TABLE t (id INT PRIMARY KEY, v INT, pad TEXT); CREATE TABLE other (id INT) ENGINE=MyISAM;
     BEGIN; INSERT INTO t SELECT seq, 1, REPEAT('k', 20000) FROM seq_1_to_300; SAVEPOINT s;
     INSERT INTO t SELECT seq, 2, REPEAT('u', 20000) FROM seq_301_to_600; INSERT INTO other VALUES (1);
     ROLLBACK TO s; INSERT INTO t VALUES (301, 3, ''); COMMIT`,
  );
  await startSink(t, parts, { ...settings, exclude: 'other' });
  await assertReplaysTo(server, 'undone.t', await readWhen(kafka, 'undone', 302));
});

describe('a row that is too large for the topic', () => {
  let settings;
  const idsIn = (messages) => rowsOf(messages).map(({ id }) => id);
  before(async () => {
    settings = await scenario(
      'large',
      `CREATE TABLE t (id INT PRIMARY KEY, v LONGTEXT); INSERT INTO t VALUES (0, 'first');
       INSERT INTO t VALUES (1, REPEAT('m', 3000000)), (2, 'small')`,
    );
    settings.last = await positionOf(server);
  });
  const start = (t, more) => startSink(t, parts, { ...settings, last: undefined, ...more });

  test('stops the service before its transaction, and goes through once the limit is raised', async (t) => {
    const tailrace = await start(t, { exactly_once: true });
    await tailrace.waitForLog(/too large for the topic large.*max.message.bytes/);
    const line = tailrace.log.split('\n').find((it) => it.includes('too large'));
    assert.ok(line.includes(settings.last) && line.includes('large.t'), line);
    await tailrace.stop();
    assert.deepEqual(idsIn(await kafka.read('large', 'read_uncommitted')), [0]);

    const configEntries = [{ name: 'max.message.bytes', value: '4000000' }];
    await kafka.withAdmin((admin) => admin.alterConfigs({ resources: [{ type: 2, name: 'large', configEntries }] }));
    await tailrace.start();
    assert.deepEqual(idsIn(await readWhen(kafka, 'large', 4)), [0, 1, 2]);
  });

  test('is logged and left out with on_gap=skip', async (t) => {
    const tailrace = await start(t, { topic: 'large-skip', on_gap: 'skip' });
    assert.deepEqual(idsIn(await readWhen(kafka, 'large-skip', 3)), [0, 2]);
    await tailrace.waitForLog(/too large for the topic large-skip/);
  });

  test('fits with compression=gzip', async (t) => {
    await start(t, { topic: 'large-gzip', compression: 'gzip', enable_idempotence: true });
    const rows = rowsOf(await readWhen(kafka, 'large-gzip', 4));
    assert.ok(rows.length === 3 && rows[1].v === 'm'.repeat(3_000_000));
  });
});

test('a row with no key is a gap in a compacted topic', async (t) => {
  const settings = await scenario('keyless', 'CREATE TABLE t (v INT); INSERT INTO t VALUES (1)');
  await kafka.createTopic('keyless', 1, { 'cleanup.policy': 'compact' });
  const tailrace = await startSink(t, parts, { ...settings, message_format: 'debezium' });
  await tailrace.waitForLog(/has no message key, and keyless is compacted/);
});

describe('TLS and SASL', () => {
  const tls = (ca = kafka.certificates.ca) => ({ kafka_ssl: true, kafka_ssl_ca: ca });
  const sasl = (mechanism, password = KAFKA_USER.password) => ({
    kafka_sasl_user: KAFKA_USER.user,
    kafka_sasl_password: password,
    kafka_sasl_mechanism: mechanism,
  });
  const via = (protocol, topic, more) => ({
    topic,
    match: '^secure[.]',
    bootstrap_servers: kafka.bootstrap(protocol),
    ...more,
  });

  test('a client certificate, PLAIN and both SCRAMs get through', async (t) => {
    const { cert, key } = kafka.certificates;
    const ways = [
      via('SSL', 'certificate', { ...tls(), kafka_ssl_cert: cert, kafka_ssl_key: key }),
      via('SASL_SSL', 'plain', { ...tls(), ...sasl('PLAIN') }),
      via('SASL_PLAINTEXT', 'scram256', sasl('SCRAM-SHA-256')),
      via('SASL_SSL', 'scram512', { ...tls(), ...sasl('SCRAM-SHA-512'), exactly_once: true }),
    ];
    await Promise.all(ways.map((settings) => startSink(t, parts, settings)));
    for (const { topic } of ways) assert.equal(rowsOf(await readWhen(kafka, topic, 2))[0].id, 1);
  });

  test('the importer logs in the same way', async (t) => {
    await kafka.createTopic('secure.imported');
    await kafka.write('secure.imported', [{ value: '{"_id":1}' }]);
    const settings = { ...tls(), ...sasl('SCRAM-SHA-512'), server_id: undefined, topics: 'secure.imported' };
    const config = sinkConfig(parts, { ...settings, bootstrap_servers: kafka.bootstrap('SASL_SSL') });
    const tailrace = await new TailraceProcess(config.replace('kafkacdc', 'kafkaimporter')).start();
    t.after(() => tailrace.stop());
    await until('the document', async () => (await runSql(server, 'SELECT data FROM secure.imported')) === '{"_id":1}');
  });

  test('a wrong password, an unknown authority and a missing certificate are named, with no secret', async (t) => {
    const attempts = [
      [via('SASL_PLAINTEXT', 'denied', sasl('SCRAM-SHA-256', 'wrong-secret')), /Check kafka_sasl_user/],
      [
        via('SASL_SSL', 'denied', { ...tls(makeCertificates().ca), ...sasl('PLAIN') }),
        /certificate.*kafka_ssl settings/,
      ],
      [via('SSL', 'denied', tls()), /kafka_ssl/],
    ];
    const attempt = async ([settings, error]) => {
      const tailrace = await startSink(t, parts, settings);
      await tailrace.waitForLog(error);
      assert.equal(await tailrace.stop(), 0);
      assert.doesNotMatch(tailrace.log, /-secret/);
    };
    await Promise.all(attempts.map(attempt));
    await assert.rejects(kafka.partitions('denied'), /no topic/);
  });
});

test('tailrace check reports on the topics, and creates none', async () => {
  const check = (settings) => runCommand(['check', '-f', new TailraceProcess(sinkConfig(parts, settings)).configFile]);
  const { stdout } = await check({ topic: 'unmade' });
  assert.match(stdout, /The topic unmade does not exist yet/);
  await assert.rejects(kafka.partitions('unmade'), /no topic/);
});

test('the example runs, reports its progress, takes a new setting and sends a table again', async (t) => {
  const { gtid } = await scenario(
    'shop',
    'CREATE TABLE orders (id INT PRIMARY KEY, v INT); INSERT INTO orders VALUES (1, 1)',
  );
  await kafka.createTopic('shop.inbox');
  await kafka.write('shop.inbox', [{ value: '{"_id":1}' }, { value: '{"_id":1}' }, { value: 'bad' }]);
  const port = await freePort();
  const example = readFileSync(join(PROJECT_FOLDER, 'examples/kafka.cnf'), 'utf8')
    .replace('port=3306', `port=${server.port}`)
    .replaceAll('127.0.0.1:9092', kafka.bootstrap())
    .replace('router=kafkacdc', `$&\ngtid=${gtid}`);
  const tailrace = await new TailraceProcess(`[maxscale]\nadmin_port=${port}\n${example}`).start();
  t.after(() => tailrace.stop());
  const ctl = async (...args) => {
    const { status, stderr } = await runCommand(['ctl', '--hosts', `127.0.0.1:${port}`, ...args]);
    assert.equal(status, 0, stderr);
  };
  const diagnostics = async (service) =>
    (await rest(`http://127.0.0.1:${port}`, `GET /v1/services/${service}`)).json.data.attributes.router_diagnostics;
  const imported = await until('the import', async () => {
    const found = await diagnostics('kafka-to-table');
    return found.bad_messages === 1 && found;
  });
  assert.deepEqual([imported.rows, imported.duplicates], [1, 1]);
  const position = await positionOf(server);
  await until('the position', async () => (await diagnostics('changes-to-kafka')).position === position);

  await ctl('alter', 'service', 'changes-to-kafka', 'send_schema=false');
  await tailrace.waitForLog(/Reading from[^]*Reading from/);
  await ctl('call', 'command', 'kafkacdc', 'snapshot', 'changes-to-kafka', 'shop.orders');
  const messages = await readWhen(kafka, 'cdc.shop.orders', 3);
  assert.deepEqual(messages.map(summaryOf), ['schema', '{"id":1} insert', '{"id":1} insert']);
});
