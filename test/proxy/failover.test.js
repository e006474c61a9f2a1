import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { replicateFrom, runSql } from '#tools/harness/mariadb';
import { firstRow, replicated, serverOf, startCluster, startProxy } from '#tools/harness/proxy';
import { until } from '#tools/harness/until';

// The tests run in order: the primary moves from the first server to the second, and then to the third.
let servers, proxy;

before(async () => {
  servers = await startCluster();
  await runSql(servers[0], 'CREATE TABLE app.entries (writer INT, n INT, part INT)');
  await replicated(servers);
  proxy = await startProxy(servers, {
    plain: '',
    replay: 'transaction_replay=true\ncausal_reads=local',
    delayed: 'delayed_retry=true\ndelayed_retry_timeout=60s',
    tolerant: 'master_failure_mode=error_on_write',
    instant: 'master_failure_mode=fail_instantly',
    loyal: 'master_reconnection=false\nmaster_failure_mode=error_on_write',
    single: 'router=readconnroute\nrouter_options=master',
  });
});
after(() => Promise.all([proxy?.stop(), ...servers.map((server) => server.stop())]));

/** Runs `step` in a loop on each of several connections. `progress` waits for each to do more of them. */
async function load(service, step, size = 4) {
  const counts = Array(size).fill(0);
  const errors = [];
  let isStopped = false;
  const clients = await Promise.all(counts.map(() => proxy.connect(service)));
  const loops = clients.map(async (client, index) => {
    try {
      for (; !isStopped; counts[index]++) await step(client, index, counts[index]);
    } catch (error) {
      errors.push(error);
    }
  });
  return {
    async progress(more = 10) {
      const start = [...counts];
      await until(
        'the load to go on',
        () => errors.length > 0 || counts.every((count, at) => count > start[at] + more),
      );
      assert.deepEqual(errors, []);
    },
    async stop() {
      isStopped = true;
      await Promise.all(loops);
      assert.deepEqual(errors, []);
      return counts;
    },
  };
}

const promote = (server) => runSql(server, 'STOP SLAVE; RESET SLAVE ALL; SET GLOBAL read_only = 0');
const isClosed = (client) =>
  client.query('DO 1').then(
    () => false,
    () => true,
  );

test('killing a replica under read load shows clients no error, and it is used again when it is back', async () => {
  const seen = new Set();
  const readers = await load('plain', async (client, index, n) => {
    if (n === 0) await client.query(`SET @mine = ${index}`);
    const sql = 'SELECT @@server_id, @mine, SLEEP(0.002)';
    const [[[server, mine]]] = await (index % 2 ? client.execute(sql) : client.query(sql));
    assert.equal(mine, index);
    seen.add(server);
    if (index === 0)
      assert.equal((await client.query('SELECT seq, REPEAT(1, 500) FROM seq_1_to_1000'))[0].length, 1000);
  });
  await readers.progress();
  assert.ok(seen.has(3));
  await servers[2].halt('SIGKILL');
  await readers.progress();
  seen.clear();
  await servers[2].launch();
  await until('the replica to be used', () => seen.has(3));
  await readers.stop();
});

test('a switch of primary under load neither loses nor repeats a write', async () => {
  const single = await proxy.connect('single');
  const writers = await load('replay', async (client, writer, n) => {
    const insert = (part) =>
      client[writer % 2 ? 'execute' : 'query']('INSERT INTO entries VALUES (?, ?, ?)', [writer, n, part]);
    if (writer < 3) await client.query(writer === 2 ? 'SET autocommit = 0' : 'BEGIN');
    await insert(0);
    await insert(1);
    if (writer < 3) await client.query('COMMIT');
  });
  await writers.progress();
  await runSql(servers[0], 'SET GLOBAL read_only = 1');
  await replicated(servers);
  await promote(servers[1]);
  await runSql(servers[0], 'SET GLOBAL gtid_slave_pos = @@gtid_binlog_pos');
  for (const replica of [servers[0], servers[2]]) await replicateFrom(replica, servers[1].port);
  await writers.progress();
  const counts = await writers.stop();
  const sql = 'SELECT COUNT(*), COUNT(DISTINCT n, part), MAX(n) + 1 FROM app.entries GROUP BY writer ORDER BY writer';
  assert.equal(await runSql(servers[1], sql), counts.map((count) => `${2 * count}\t${2 * count}\t${count}`).join('\n'));
  assert.ok(await isClosed(single));
  assert.equal(await serverOf(await proxy.connect('single')), 2);
});

test('when the primary dies, each session does as its settings say', async () => {
  const names = ['replay', 'plain', 'plain', 'plain', 'delayed', 'tolerant', 'instant', 'loyal'];
  const [replay, open, patient, eager, delayed, tolerant, instant, loyal] = await Promise.all(
    names.map((name) => proxy.connect(name)),
  );
  const insert = (client, n) => client.query(`INSERT INTO entries VALUES (9, ${n}, 0)`);
  for (const [n, client] of [replay, open].entries()) await client.query('BEGIN').then(() => insert(client, n));
  await patient.query('SET @n = 3');
  await replicated([servers[1], servers[0], servers[2]]);
  await servers[1].halt('SIGKILL');

  await until('fail_instantly to close its session', () => isClosed(instant));
  await assert.rejects(proxy.connect('instant'), /no primary|Cannot connect/);
  assert.ok(await isClosed(open));
  await assert.rejects(insert(eager, 4), { errno: 1927 });
  await assert.rejects(insert(tolerant, 5), { errno: 1290 });
  for (const reader of [patient, tolerant, await proxy.connect('plain')]) assert.notEqual(await serverOf(reader), 2);
  await patient.query('SET autocommit = 1');
  const waiting = [insert(replay, 6).then(() => replay.query('COMMIT')), insert(delayed, 7)];

  await promote(servers[2]);
  await replicateFrom(servers[0], servers[2].port);
  await Promise.all(waiting);
  await patient.query('INSERT INTO entries VALUES (9, @n, 0)');
  await insert(tolerant, 8);
  await assert.rejects(insert(loyal, 9), /master_reconnection is off/);
  assert.equal(
    await runSql(servers[2], 'SELECT GROUP_CONCAT(n ORDER BY n) FROM app.entries WHERE writer = 9'),
    '0,3,6,7,8',
  );
  assert.deepEqual(await firstRow(replay, 'SELECT COUNT(*) FROM entries WHERE writer = 9 AND n IN (0, 6)'), [2]);
});
