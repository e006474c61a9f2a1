import assert from 'node:assert/strict';
import { test } from 'node:test';
import { freePort } from '#src/base/ports';
import { readChanges } from '#src/index';
import { replicaCatchUp } from '#tools/harness/binlog-server';
import { startKafka } from '#tools/harness/kafka';
import { replicateFrom, runSql, SERVICE_USER, startMariadb } from '#tools/harness/mariadb';
import { firstRow, startCluster, startProxy } from '#tools/harness/proxy';
import { until } from '#tools/harness/until';
import { readWhen, rowsOf } from '../kafka/harness.js';

test('a change written through the proxy is read from CDC, Kafka and a replica of the same process', async (t) => {
  const [servers, attached, kafka] = await Promise.all([startCluster(2), startMariadb({ serverId: 9 }), startKafka()]);
  t.after(() => Promise.all([...servers, attached, kafka].map((part) => part.stop())));
  await kafka.createTopic('changes');
  const cdcPort = await freePort();
  const reader = (name, lines) => `[${name}]\ntype=service\nsource=binlog\nuser=maxuser\npassword=maxpwd\n${lines}\n`;
  const sections = [
    reader('avro', 'router=avrorouter'),
    reader('kafka', `router=kafkacdc\nbootstrap_servers=${kafka.bootstrap()}\ntopic=changes`),
    `[cdc]\ntype=listener\nservice=avro\nprotocol=CDC\naddress=127.0.0.1\nport=${cdcPort}`,
  ].join('');
  const services = { split: 'causal_reads=local', binlog: 'router=binlogrouter\nselect_master=true' };
  const proxy = await startProxy(servers, services, { sections });
  t.after(() => proxy.stop());
  await replicateFrom(attached, proxy.ports.binlog);

  const client = await proxy.connect('split');
  await client.query('CREATE TABLE notes (id INT PRIMARY KEY, v TEXT)');
  await client.query('BEGIN');
  await client.execute('INSERT INTO notes VALUES (?, ?)', [1, 'één']);
  await client.query("UPDATE notes SET v = 'two'");
  await client.query('COMMIT');
  assert.deepEqual(await firstRow(client, 'SELECT v, @@server_id FROM notes'), ['two', 2]);

  const expected = ['één', 'één', 'two'];
  const messages = await readWhen(kafka, 'changes', (sofar) => rowsOf(sofar).length >= expected.length);
  assert.deepEqual(
    rowsOf(messages).map(({ v }) => v),
    expected,
  );
  await until('the CDC stream', async () => {
    const streamed = [];
    for await (const message of readChanges({ host: '127.0.0.1', port: cdcPort, ...SERVICE_USER, table: 'app.notes' }))
      if (message.kind === 'row' && streamed.push(message.values.v) === expected.length) break;
    assert.deepEqual(streamed, expected);
    return true;
  });
  await replicaCatchUp(attached, servers[0]);
  assert.equal(await runSql(attached, 'SELECT * FROM app.notes'), '1\ttwo');
});
