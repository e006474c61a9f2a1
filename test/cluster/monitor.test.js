import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { silentLogger } from '#src/base/log';
import { loadConfigText } from '#src/router/load-config';
import { Runtime } from '#src/router/runtime';
import { serverSections, startInProcess } from '#tools/harness/admin';
import { replicateFrom, runSql, startMariadb } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { until } from '#tools/harness/until';
import { echoService } from '../router/echo-router.js';

const [replica, primary] = await Promise.all([startMariadb({ serverId: 1 }), startMariadb({ serverId: 2 })]);
after(() => Promise.all([primary.stop(), replica.stop()]));
await replicateFrom(replica, primary.port);

const ACCOUNT = 'user=maxuser\npassword=maxpwd';
const SERVERS = serverSections([replica, primary]);
const monitored = (more = '', account = ACCOUNT) =>
  `${SERVERS}[watch]\ntype=monitor\nmodule=mariadbmon\nservers=server1,server2\nmonitor_interval=100ms\nfailcount=2\n${account}\n${more}\n` +
  echoService('all', `cluster=watch\n${ACCOUNT}`);

async function start(t, config, folder) {
  const tailrace = await startInProcess(config, folder);
  const ending = new AbortController();
  t.after(() => (ending.abort(), tailrace.stop()));
  const { servers, services } = tailrace.runtime;
  const { cluster } = services.get('all');
  const states = () => [...servers.values()].map(({ state }) => state).join(' | ');
  return {
    ...tailrace,
    cluster,
    acquire: (options) => cluster.acquireSource(ending.signal, options),
    reaches: (expected) => until(expected, () => (assert.equal(states(), expected), true)),
  };
}

test('it finds roles, positions and lag', async (t) => {
  const { reaches, rest } = await start(t, monitored());
  await reaches('Slave, Running | Master, Running');
  await runSql(replica, 'STOP SLAVE; CHANGE MASTER TO master_delay=3600; START SLAVE');
  const position = await runSql(
    primary,
    'SET timestamp=UNIX_TIMESTAMP()-100; CREATE DATABASE d; SELECT @@gtid_binlog_pos',
  );
  await until('the lag to show', async () => {
    const [first, second] = (await rest('GET /v1/servers')).json.data.map(({ attributes }) => attributes);
    return first.replication_lag >= 99 && first.master_id === 2 && second.gtid_current_pos === position;
  });
  assert.match((await rest('GET /metrics')).text, /^tailrace_server_lag_seconds\{server="server1"\} \d\d+$/m);
  await runSql(replica, `STOP SLAVE; CHANGE MASTER TO master_delay=0; START SLAVE; DO MASTER_GTID_WAIT('${position}')`);
});

test('an operator can set maintenance and drain, but not on the primary', async (t) => {
  const { reaches, rest } = await start(t, monitored());
  await rest('PUT /v1/servers/server1/set?state=drain');
  await reaches('Drained, Slave, Running | Master, Running');
  await rest('PUT /v1/servers/server1/set?state=maintenance');
  await reaches('Maintenance, Running | Master, Running');
  assert.match((await rest('PUT /v1/servers/server2/set?state=maintenance&force=yes')).text, /is the primary/);
  assert.match((await rest('PUT /v1/servers/server1/set?state=master')).text, /watch decides/);
});

test('with no monitor, a service asks its servers which is the primary', async (t) => {
  const { acquire } = await start(t, SERVERS + echoService('all', `servers=server1,server2\n${ACCOUNT}`));
  assert.equal((await acquire()).server.name, 'server2');
});

test('a monitor that was left stopped still gives its servers states after a restart', async (t) => {
  const first = await start(t, monitored());
  await first.rest('PUT /v1/monitors/watch/stop');
  await first.stop();
  const { reaches, runtime } = await start(t, monitored(), first.folder);
  await reaches('Slave, Running | Master, Running');
  assert.equal(runtime.monitors.get('watch').state, 'Stopped');
});

test('a check names the grant that the monitor lacks', async () => {
  await runSql(primary, `SET sql_log_bin=0; CREATE USER weak IDENTIFIED BY 'x'`);
  const config = await loadConfigText(monitored('', 'user=weak\npassword=x'), scratchFolder());
  const [first, second] = (await new Runtime(config, silentLogger()).check()).get('watch');
  assert.match(first.message, /Access denied/);
  assert.deepEqual([second.level, second.fix], ['error', `GRANT REPLICA MONITOR ON *.* TO 'weak'@'%'`]);
});

test('one of two holds the locks, and the standby takes over', async (t) => {
  const config = monitored('cooperative_monitoring_locks=majority_of_all');
  const both = await Promise.all([start(t, config), start(t, config)]);
  const active = await until('one to hold the locks', () => both.find(({ cluster }) => cluster.holdsLocks));
  const standby = both.find((other) => other !== active);
  const lease = await active.acquire({ cooperative: true });
  const waiting = standby.acquire({ cooperative: true });
  await standby.reaches('Slave, Running | Master, Running');
  assert.deepEqual([standby.cluster.holdsLocks, standby.cluster.waitingFor], [false, 'the cooperative locks']);

  await active.rest('PUT /v1/monitors/watch/stop');
  assert.ok(lease.signal.aborted);
  assert.equal((await waiting).server.name, 'server2');
});

test('a service follows a promotion, and a restart does not go back to the old primary', async (t) => {
  await runSql(replica, 'STOP SLAVE; RESET SLAVE ALL');
  await runSql(primary, 'SET GLOBAL read_only=1');
  const first = await start(t, monitored());
  const lease = await first.acquire();
  assert.equal(lease.server.name, 'server1');

  await replica.halt('SIGKILL');
  await runSql(primary, 'SET GLOBAL read_only=0');
  await first.reaches('Down | Master, Running');
  assert.ok(lease.signal.aborted);
  assert.equal((await first.acquire()).login.port, primary.port);

  await Promise.all([replica.launch(), first.stop()]);
  const second = await start(t, monitored(), first.folder);
  await second.reaches('Running | Master, Running');
});
