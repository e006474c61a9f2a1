import assert from 'node:assert/strict';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { after, before, test } from 'node:test';
import { Capability, Command } from '#src/mysql/protocol';
import { loadConfigText } from '#src/router/load-config';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { firstRow, replicated, serverOf, startCluster, startProxy } from '#tools/harness/proxy';
import { Random } from '#tools/harness/random';
import { until } from '#tools/harness/until';
import { WireClient } from '#tools/harness/wire-client';

const folder = scratchFolder();
let servers, mart, proxy;

const FILTERS = {
  qla: `qlafilter\nfilebase=${folder}/qla\nlog_type=unified,session\nexclude=unlogged\nflush=true
        log_data=service,user,query,default_db,num_rows,transaction,error_msg,server`,
  canonical: `qlafilter\nfilebase=${folder}/canonical\nlog_type=unified\nuse_canonical_form=true\nseparator=" | "\nuser=other`,
  regex: `regexfilter\nmatch=old_(\\w+)\nreplace=new_$1\nexclude=spare\nlog_file=${folder}/regex.log`,
  elsewhere: 'regexfilter\nmatch=new\nreplace=wrong\nsource=10.%,192.168.0.1',
  comment: 'comment\ninject="from $IP"',
  hint: 'hintfilter',
  named: 'namedserverfilter\nmatch01=on_three\ntarget01=server3\nmatch02=on_\ntarget02=->master',
  counted: 'ccrfilter\ntime=0s\ncount=2\nignore=quiet',
  timed: 'ccrfilter\ntime=1s\nglobal=true',
  copy: 'tee\ntarget=branch\nexclude=private',
  direct: 'tee\ntarget=mart\nsync=true',

  top: `topfilter\nfilebase=${folder}/top\ncount=2`,
  empty: 'maxrows\nmax_resultset_rows=3',
  error: 'maxrows\nmax_resultset_size=1Ki\nmax_resultset_return=error',
  ok: 'maxrows\nmax_resultset_rows=3\nmax_resultset_return=ok',
};
const section = (name, lines) => `[${name}]\ntype=filter\nmodule=${lines.replace(/\n +/g, '\n')}\n`;

before(async () => {
  [servers, mart] = await Promise.all([startCluster(), startMariadb({ serverId: 9 })]);
  const table = 'CREATE TABLE app.t (n INT);';
  await runSql(servers[0], `${table} CREATE USER other; GRANT SELECT ON app.* TO other`);
  await runSql(
    mart,
    `CREATE DATABASE app; ${table} CREATE USER app IDENTIFIED BY 'app-secret'; GRANT ALL ON app.* TO app`,
  );
  await replicated(servers);
  const chains = {
    logged: 'qla | canonical',
    rewritten: 'regex | elsewhere | comment',
    hinted: 'hint | named',
    ccr: 'hint | counted',
    window: 'timed',
    teed: 'copy',
    synced: 'direct',

    ranked: 'top',
    everything: 'regex | comment | hint | named | counted | qla | copy | top | empty',
    emptied: 'empty',
    refused: 'error',
    acknowledged: 'ok',
  };
  const services = Object.fromEntries(Object.entries(chains).map(([name, chain]) => [name, `filters=${chain}`]));
  const sections = Object.entries(FILTERS).map(([name, lines]) => section(name, lines));
  sections.push(`[mart]\ntype=server\naddress=127.0.0.1\nport=${mart.port}`);
  services.branch = 'router=readconnroute\nservers=mart\nfilters=regex';
  proxy = await startProxy(servers, services, { sections: sections.join('') });
});
after(() => Promise.all([proxy?.stop(), ...[mart, ...servers].map((server) => server.stop())]));

const read = (name) => readFileSync(join(folder, name), 'utf8');

test('qlafilter logs CSV, with the values of executions and without passwords', async () => {
  const client = await proxy.connect('logged');
  await client.query('BEGIN');
  await client.query('SELECT "a,b"\nUNION SELECT 2');
  await client.query('SELECT 1 unlogged');
  await client.execute("DO '?', ?, ?, ?, ?, ?", [-1.5, "it's", null, Buffer.of(255), new Date(2020, 0, 2, 3, 4, 5, 6)]);
  await client.query('ROLLBACK');
  await assert.rejects(client.query('DELETE FROM nothing'));
  await assert.rejects(client.query("CREATE USER x IDENTIFIED BY 'hidden' wrong 'hidden'"));
  const lines = [
    'BEGIN,app,0,BEGIN,',
    '"SELECT ""a,b"" UNION SELECT 2",app,2,,',
    `"DO '?', -1.5, 'it''s', NULL, X'ff', '2020-01-02 03:04:05.006000'",app,0,,`,
    'ROLLBACK,app,0,ROLLBACK,',
    "DELETE FROM nothing,app,0,,Table 'app.nothing' doesn't exist",
    'CREATE USER x IDENTIFIED BY ? wrong ?,app,0,,Error 1064',
  ].map((line) => `logged,app@127.0.0.1,${line},server1\n`);
  const expected = `Service,User@Host,Query,Default_db,Num_rows,Transaction,Error_msg,Server\n${lines.join('')}`;
  await until('the last line, which follows its reply', () => read('qla.unified').includes('1064'));
  assert.equal(read('qla.unified'), expected);
  const own = readdirSync(folder).find((name) => /^qla\.\d+$/.test(name));
  await until("the session's last line", () => read(own).includes('1064'));
  assert.equal(read(own), expected);
  assert.equal(statSync(join(folder, 'qla.unified')).mode & 0o777, 0o600);
});

test('qlafilter for one user, in canonical form', async () => {
  await (await proxy.connect('logged', { user: 'other', password: '' })).query("SELECT 1.5, 'a' FROM t");
  const text = await until('the line', () => read('canonical.unified'));
  assert.match(text, /^Date \| User@Host \| Query\n[\d-]{10} [\d:]{8} \| other@127.0.0.1 \| SELECT \?, \? FROM t\n$/);
});

test('regexfilter and comment rewrite in the order of the chain', async () => {
  const client = await proxy.connect('rewritten');
  const sql = "SELECT 'OLD_é old_b', INFO FROM information_schema.PROCESSLIST WHERE ID = CONNECTION_ID()";
  for (const [[row]] of [await client.query(sql), await client.execute(sql)])
    assert.deepEqual(row, ['OLD_é new_b', `/* from 127.0.0.1 */${sql.replace('old_b', 'new_b')}`]);
  assert.deepEqual(await firstRow(client, "SELECT 'old_a' spare"), ['old_a']);
  await until('the log', () => /old_b.* -> .*new_b/.test(read('regex.log')));
});

test('a rewrite keeps bytes that are not UTF-8, and may take a statement into a second packet', async () => {
  const client = await WireClient.connect(proxy.ports.rewritten);
  client.send(Command.QUERY, "SELECT HEX(_binary'", [0xff, 0xe9], "old_a') h");
  assert.equal((await client.read(5))[3].toString('latin1', 1), 'FFE96E65775F61');
  await runSql(servers[0], 'SET GLOBAL max_allowed_packet = 32 << 20');
  const large = await WireClient.connect(proxy.ports.rewritten);
  large.send(Command.QUERY, `DELETE FROM t WHERE '${'x'.repeat(0xffffff - 35)}' = ''`);
  assert.equal((await large.read(1))[0][0], 0);
  for (const each of [client, large]) each.close();
});

test('hintfilter', async () => {
  const client = await proxy.connect('hinted');
  const on = (comment) => serverOf(client, ` ${comment}`);
  assert.equal(await on('-- maxscale route to master'), 1);
  assert.equal(await on('/* maxscale route to server server3 */'), 3);
  assert.equal(await on('# maxscale route to last'), 3);
  assert.notEqual(await on(', LAST_INSERT_ID() -- maxscale route to slave'), 1);
  assert.notEqual(await on(", '-- maxscale route to master' -- maxscale route to server nowhere"), 1);
  assert.notEqual(await on('-- maxscale third prepare route to server server3'), 1);
  const stacked = ['-- maxscale begin route to master', '', '-- maxscale third begin', '', '-- maxscale end', ''];
  const seen = [];
  for (const comment of stacked) seen.push(await on(comment));
  assert.deepEqual(seen, [1, 1, 3, 3, 1, 1]);
  assert.notEqual(await on('-- maxscale end'), 1);
  assert.deepEqual((await client.execute('SELECT @@server_id -- maxscale route to master'))[0], [[1]]);
  await client.query('BEGIN');
  assert.equal(await on('-- maxscale route to slave'), 1);
});

test('namedserverfilter takes the first rule that matches', async () => {
  const client = await proxy.connect('hinted');
  for (let turn = 0; turn < 2; turn++) {
    assert.deepEqual([await serverOf(client, ' on_three'), await serverOf(client, ' ON_other')], [3, 1]);
    assert.deepEqual((await client.execute('SELECT @@server_id on_three'))[0], [[3]]);
  }
  assert.notEqual(await serverOf(client), 1);
});

test('ccrfilter by count', async () => {
  const client = await proxy.connect('ccr');
  const readsOnPrimary = async (sql) => {
    await client.query(sql);
    let count = 0;
    while ((await serverOf(client)) === 1) count++;
    return count;
  };
  assert.equal(await readsOnPrimary('DELETE FROM t'), 2);
  assert.equal(await readsOnPrimary('SELECT * FROM t FOR UPDATE'), 0);
  assert.equal(await readsOnPrimary('DELETE FROM t -- quiet'), 0);
  assert.equal(await readsOnPrimary('DELETE FROM t -- maxscale ccr=ignore'), 0);
  assert.equal(await readsOnPrimary('DELETE FROM t /* quiet */ -- maxscale ccr=match'), 2);
});

test('ccrfilter by time, for all sessions', async () => {
  const [writer, reader] = [await proxy.connect('window'), await proxy.connect('window')];
  assert.notEqual(await serverOf(reader), 1);
  const start = performance.now();
  await writer.execute('DELETE FROM t');
  await until('the window to close', async () => (await serverOf(reader)) !== 1);
  assert.ok(performance.now() - start >= 1000);
});

const copied = () => runSql(mart, 'SELECT GROUP_CONCAT(n ORDER BY n) FROM app.t');

test("tee copies to a service, through that one's filters, also after the client has left", async () => {
  const client = await proxy.connect('teed');
  await client.query('DO SLEEP(@@server_id = 9) / 5');
  await client.query("INSERT INTO t VALUES (IF('old_a' LIKE 'new%', 1, 100))");
  await client.execute('INSERT INTO t VALUES (?)', [2]);
  await client.execute('INSERT INTO t VALUES (?) -- private', [3]);
  await client.query({
    sql: "LOAD DATA LOCAL INFILE 'f' INTO TABLE t",
    infileStreamFactory: () => Readable.from([Buffer.from('4\n')]),
  });
  await client.query('INSERT INTO t VALUES (5)');
  await client.end();
  await until('the copies', async () => (await copied()) === '1,2,5');
  assert.equal(await runSql(servers[0], 'SELECT GROUP_CONCAT(n ORDER BY n) FROM app.t'), '2,3,4,5,100');
});

test('tee with sync waits for a server, and ends the session when that fails', async () => {
  const [synced, teed] = [await proxy.connect('synced'), await proxy.connect('teed')];
  await synced.query('INSERT INTO t VALUES (6 + SLEEP((@@server_id = 9) / 5))');
  assert.equal(await copied(), '1,2,5,6');
  await mart.halt('SIGKILL');
  await assert.rejects(synced.query('DO 1'));
  await proxy.process.waitForLog(/copy of the session to 'branch' has ended/);
  assert.deepEqual(await firstRow(teed, 'SELECT 1'), [1]);
});

test('topfilter reports the slowest statements', async () => {
  const client = await proxy.connect('ranked');
  await client.query('DO SLEEP(0.2)');
  await client.execute('DO SLEEP(?)', [0.1]);
  await client.query('DO 1');
  await client.end();
  const report = await until('the report', () => read(readdirSync(folder).find((name) => name.startsWith('top.'))));
  assert.match(report, /app@127.0.0.1[^]*Statements: 3,/);
  const rows = [...report.matchAll(/([\d.]+) \| (DO .*)/g)].map(([, seconds]) => Number(seconds));
  assert.equal(rows.length, 2);
  assert.ok(rows[0] >= 0.2 && rows[0] >= rows[1] && rows[1] >= 0.1, report);
});

test('maxrows', async () => {
  const [emptied, refused, acknowledged] = await Promise.all(
    ['emptied', 'refused', 'acknowledged'].map((name) => proxy.connect(name)),
  );
  for (const method of ['query', 'execute']) {
    assert.equal((await emptied[method]('SELECT seq FROM seq_1_to_3'))[0].length, 3);
    for (const sql of ['SELECT seq FROM seq_1_to_4', 'SELECT seq FROM seq_1_to_90000', 'SELECT REPEAT(1, 70000) seq']) {
      const [rows, [column]] = await emptied[method](sql);
      assert.deepEqual([rows, column.name], [[], 'seq']);
    }
    await assert.rejects(refused[method]('SELECT REPEAT(1, 2000)'), { errno: 1415, message: /REPEAT\(1, 2000\)/ });
    assert.equal((await refused[method]('SELECT REPEAT(1, 200)'))[0].length, 1);
    assert.equal((await acknowledged[method]('SELECT seq FROM seq_1_to_4'))[0].affectedRows, 0);
  }
  const client = await WireClient.connect(proxy.ports.emptied, Capability.DEPRECATE_EOF);
  client.send(Command.QUERY, 'SELECT seq FROM seq_1_to_4');
  assert.deepEqual([...(await client.read(3))[2]], [0xfe, 0, 0, 2, 0, 0, 0]);
  client.close();
});

test('malformed commands harm nobody, through a chain of all filters', async () => {
  const random = new Random(3);
  const {
    QUERY,
    INIT_DB,
    FIELD_LIST,
    SET_OPTION,
    STMT_PREPARE,
    STMT_EXECUTE,
    STMT_SEND_LONG_DATA,
    STMT_RESET,
    STMT_FETCH,
    STMT_BULK_EXECUTE,
  } = Command;
  const commands = [
    QUERY,
    INIT_DB,
    FIELD_LIST,
    SET_OPTION,
    STMT_PREPARE,
    STMT_EXECUTE,
    STMT_EXECUTE,
    STMT_SEND_LONG_DATA,
    STMT_RESET,
    STMT_FETCH,
    STMT_BULK_EXECUTE,
  ];
  for (let round = 0; round < 20; round++) {
    const client = await WireClient.connect(proxy.ports.everything);
    const socket = client.channel.release().resume();
    client.send(STMT_PREPARE, 'SELECT ?, ?');
    for (let count = 0; count < 30; count++) {
      const tail = Array.from({ length: random.int(0, 24) }, () =>
        random.pick([0, 0, 1, 1, 12, 254, random.int(0, 255)]),
      );
      client.send(random.pick(commands), random.chance(0.9) ? [1, 0, 0, 0] : [], tail);
    }
    client.send(Command.QUIT);
    await until('the session to end', () => socket.destroyed);
  }
  assert.deepEqual(await firstRow(await proxy.connect('everything'), 'SELECT 1'), [1]);
  assert.doesNotMatch(proxy.process.log, /"level":[56]0/);
});

test('faulty settings, and modules that Tailrace lacks, are errors that say so', async () => {
  const service = (lines) => `[s]\ntype=service\nuser=u\npassword=p\n${lines}`;
  const faults = [
    [section('f', 'cache'), /cache/],
    [service('router=schemarouter'), /schemarouter/],
    [service('router=readwritesplit\ntransaction_replay_safe_commit=false'), /could repeat/],
    [section('f', 'comment\ninject=a */ DROP'), /would end it/],
    [section('f', 'tee\ntarget=s') + service('router=readconnroute\nfilters=f'), /back to itself/],
    [section('f', 'ccrfilter\nglobal=true\ncount=1'), /only with time/],
    [section('f', 'namedserverfilter\nmatch03=a'), /target03/],
    [section('f', 'namedserverfilter\nmatch01=a\ntarget01=->all'), /not a target/],
  ];
  for (const [text, message] of faults) await assert.rejects(loadConfigText(text, folder), message);
});
