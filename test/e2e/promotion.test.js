import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { freePort } from '#src/base/ports';
import { readChanges } from '#src/index';
import { connect } from '#src/mysql/connect';
import { rest } from '#tools/harness/admin';
import { checksums, replicaCatchUp } from '#tools/harness/binlog-server';
import { startKafka } from '#tools/harness/kafka';
import { replicateFrom, runSql, SERVICE_USER, startMariadb } from '#tools/harness/mariadb';
import { PROJECT_FOLDER } from '#tools/harness/paths';
import { TailraceProcess } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';

// Beside the example's services, which read through the binlog server, two read from the cluster directly.
const directServices = (brokers, port) => `
[direct-avro]\ntype=service\nrouter=avrorouter\ncluster=monitor\navrodir=direct\n@include=account
[direct-cdc]\ntype=listener\nservice=direct-avro\naddress=127.0.0.1\nport=${port}
[direct-kafka]\ntype=service\nrouter=kafkacdc\ncluster=monitor\nbootstrap_servers=${brokers}\ntopic=direct\n@include=account`;

/** Inserts three rows at a time into whichever server `target` gives, until stopped. */
function startLoad(target) {
  let isRunning = true;
  const done = (async () => {
    while (isRunning) {
      const connection = await connect({ ...target().rootLogin, user: 'app' }).catch(() => undefined);
      const insert = () =>
        connection?.query('INSERT d.t (origin) SELECT @@server_id FROM d.seq_1_to_3 WHERE !SLEEP(0.001)');
      while (isRunning && (await insert()?.catch(() => undefined)));
      connection?.destroy();
    }
  })();
  return () => ((isRunning = false), done);
}

/** The list fills with each row's id for as long as the test runs. */
function followIds(t, port) {
  const ids = [];
  const stop = new AbortController();
  const options = { host: '127.0.0.1', port, ...SERVICE_USER, table: 'd.t', signal: stop.signal };
  const done = (async () => {
    for await (const message of readChanges(options)) if (message.kind === 'row') ids.push(message.values.id);
  })();
  t.after(() => (stop.abort(), done));
  return ids;
}

test('Avro, Kafka and an attached replica go on through a switchover and a failover under load', async (t) => {
  const start = (serverId, ...flags) => startMariadb({ serverId, flags: ['--gtid-strict-mode', ...flags] });
  const [kafka, first, second, attached] = await Promise.all([
    startKafka(),
    start(1),
    start(2, '--read-only'),
    start(3),
  ]);
  const ports = { 3306: first.port, 3307: second.port };
  for (const name of [8989, 4000, 4001, 'direct']) ports[name] = await freePort();
  const example = readFileSync(join(PROJECT_FOLDER, 'examples/failover.cnf'), 'utf8')
    .replace(/port=(\d+)/g, (_line, port) => `port=${ports[port]}`)
    .replace('127.0.0.1:9092', kafka.bootstrap());
  const tailrace = new TailraceProcess(example + directServices(kafka.bootstrap(), ports.direct));
  const admin = (line) => rest(`http://127.0.0.1:${ports[8989]}`, line);

  await runSql(
    first,
    `CREATE DATABASE d; CREATE USER app; GRANT ALL ON d.* TO app;
    CREATE TABLE d.t (id INT PRIMARY KEY AUTO_INCREMENT, origin INT); INSERT d.t (origin) VALUES (0)`,
  );
  await Promise.all([replicateFrom(second, first.port), kafka.createTopic('changes'), kafka.createTopic('direct')]);
  await tailrace.start();
  await replicateFrom(attached, ports[4000]);
  await until('both streams', async () => (await admin('GET /v1/streams')).json.data.length === 2);
  const clients = [followIds(t, ports[4001]), followIds(t, ports.direct)];
  let primary = first;
  const stopLoad = startLoad(() => primary);
  t.after(async () => {
    await stopLoad();
    await tailrace.stop();
    await Promise.all([kafka, first, second, attached].map((part) => part.stop()));
  });
  const flowsFrom = async (name) => {
    const enough = Number(await runSql(primary, 'SELECT COUNT(*) + 150 FROM d.t'));
    await until(`rows from ${name}`, () => clients.every((ids) => ids.length >= enough)).catch((error) => {
      throw new Error(`${error.message}\n${tailrace.log}`);
    });
    assert.equal((await admin('GET /v1/services/binlog')).json.data.attributes.router_diagnostics.source, name);
  };
  // Whoever promotes must see to it that the successor has everything.
  const handOver = async (successor) => {
    await runSql(primary, 'SET GLOBAL read_only=1');
    const position = await runSql(primary, 'SELECT @@gtid_binlog_pos');
    assert.equal(await runSql(successor, `SELECT MASTER_GTID_WAIT('${position}', 60)`), '0');
    return position;
  };
  const promote = async (successor) => {
    await runSql(successor, 'STOP SLAVE; RESET SLAVE ALL; SET GLOBAL read_only=0');
    primary = successor;
  };

  await flowsFrom('db1');
  const position = await handOver(second);
  await promote(second);
  await runSql(first, `SET GLOBAL gtid_slave_pos='${position}'`);
  await replicateFrom(first, second.port);
  await flowsFrom('db2');

  await handOver(first);
  await second.halt('SIGKILL');
  await promote(first);
  await flowsFrom('db1');
  await stopLoad();

  const expected = (await runSql(first, 'SELECT id FROM d.t ORDER BY id')).split('\n').map(Number);
  assert.equal(await runSql(first, 'SELECT GROUP_CONCAT(DISTINCT origin ORDER BY origin) FROM d.t'), '0,1,2');
  const topicIds = async (topic) => (await kafka.read(topic)).flatMap(({ value }) => JSON.parse(value).id ?? []);
  const readers = [...clients.map((ids) => () => ids), () => topicIds('changes'), () => topicIds('direct')];
  for (const read of readers) {
    const ids = await until('the last row', async () => {
      const sofar = await read();
      return sofar.at(-1) === expected.at(-1) && sofar;
    });
    assert.deepEqual(ids, expected);
  }
  await replicaCatchUp(attached, first);
  assert.deepEqual(await checksums(attached, 'd.t'), await checksums(first, 'd.t'));

  assert.equal((await admin('GET /health')).status, 200);
  await until('every idle service to report no lag', async () => {
    const lags = (await admin('GET /metrics')).text.match(/^tailrace_lag_seconds.* 0$/gm);
    return lags.length === 5;
  });
});
