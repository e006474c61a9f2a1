import assert from 'node:assert/strict';
import { test } from 'node:test';
import { TopicTemplate } from '#src/kafka/sink/routes';
import { loadConfigText } from '#src/router/load-config';
import { scratchFolder } from '#tools/harness/paths';

const load = (router, settings) =>
  loadConfigText(
    `[db]\ntype=server\naddress=127.0.0.1\n[k]\ntype=service\nrouter=${router}\nservers=db\nuser=u\npassword=p\n` +
      `${settings.includes('bootstrap') ? '' : 'bootstrap_servers=127.0.0.1:9092,[::1]:9093,localhost'}\n${settings}`,
    scratchFolder(),
  );

test('settings that cannot work are refused with the way out', async () => {
  await load('kafkacdc', 'topic=t');
  await load('kafkaimporter', 'topics=d.t');
  for (const [router, settings, error] of [
    ['kafkacdc', 'topic=a b', /not a topic name/],
    ['kafkacdc', 'topic={schema}', /use {database} and {table}/],
    ['kafkacdc', 'topic=t\nbootstrap_servers=localhost:99999', /not host:port/],
    ['kafkacdc', 'topic=t\ngtid=5', /not a GTID/],
    ['kafkacdc', 'topic=t\nstate_topic=t', /must differ/],
    ['kafkacdc', 'topic=t\nexactly_once=true\nread_gtid_from_kafka=false', /Remove read_gtid_from_kafka/],
    ['kafkacdc', 'topic=t\nexactly_once=true\nenable_idempotence=false', /Remove enable_idempotence/],
    ['kafkacdc', 'topic=t\nkafka_sasl_user=u', /both kafka_sasl_user and kafka_sasl_password/],
    ['kafkacdc', 'topic=t\nkafka_ssl_ca=ca.pem', /Add kafka_ssl=true/],
    ['kafkacdc', 'topic=t\nkafka_ssl=true\nkafka_ssl_cert=c.pem', /both kafka_ssl_cert and kafka_ssl_key/],
    ['kafkacdc', 'topic=t\nkafka_ssl=true\nkafka_ssl_ca=missing.pem', /kafka_ssl_ca cannot be used: ENOENT/],
    ['kafkaimporter', 'topics=nodot', /not named database.table/],
    ['kafkaimporter', 'topics=d.t\nengine=InnoDB; DROP', /not a storage engine/],
  ])
    await assert.rejects(load(router, settings), error, settings);
});

test('every table gets a valid topic of its own', () => {
  const names = ['a', 'A', 'a.b', 'a_b', 'a b', '$&', '{table}', 'ö', 'ü', '😀', 'x'.repeat(64), `${'x'.repeat(63)}y`];
  for (const prefix of ['', 'p'.repeat(200)]) {
    const template = new TopicTemplate(`${prefix}{database}.{table}`);
    const topics = names.flatMap((database) => names.map((table) => template.topicFor({ database, table })));
    assert.equal(new Set(topics).size, topics.length);
    for (const topic of topics) assert.match(topic, /^[\w.-]{1,249}$/);
  }
});
