// Connections are cut at exact moments, by a relay between the proxy and its one server.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { after, before, beforeEach, test } from 'node:test';
import { runSql } from '#tools/harness/mariadb';
import { firstRow, startCluster, startProxy } from '#tools/harness/proxy';
import { Random } from '#tools/harness/random';
import { until } from '#tools/harness/until';

let server, relay, proxy;
/** The connection that next sends `text` is cut once the server has answered with more than `passed` bytes. */
let trap;
/** Decides for each chunk of an application's connections whether to cut in its place. */
let cutsNow = () => false;

function relayTo(near) {
  const far = connect(server.port, '127.0.0.1');
  const cut = () => [near, far].forEach((socket) => socket.end().destroySoon());
  let bytesLeft = Infinity;
  let isApplication = false;
  near.on('data', (chunk) => {
    if (isApplication && cutsNow()) return cut();
    isApplication ||= chunk.includes('app\0mysql_native_password');
    if (trap !== undefined && chunk.includes(trap.text)) [bytesLeft, trap] = [trap.passed, undefined];
    far.write(chunk);
  });
  far.on('data', (chunk) => {
    if (isApplication && cutsNow()) return cut();
    if (bytesLeft >= 0) near.write(chunk.subarray(0, bytesLeft));
    if ((bytesLeft -= chunk.length) < 0) cut();
  });
  for (const socket of [near, far]) socket.setNoDelay().on('error', cut).on('close', cut);
}

before(async () => {
  [server] = await startCluster(1);
  await runSql(
    server,
    `USE app; CREATE TABLE t (n INT); CREATE TABLE ids (id SERIAL); CREATE TABLE pair (id INT PRIMARY KEY, v INT);
     DELIMITER //
     CREATE PROCEDURE commits() BEGIN COMMIT; START TRANSACTION; END//`,
  );
  await once((relay = createServer(relayTo).listen(0, '127.0.0.1')), 'listening');
  proxy = await startProxy([relay.address()], {
    replay: 'transaction_replay=true\ntransaction_replay_max_size=2Ki\ntransaction_replay_retry_on_deadlock=true',
    lenient: 'transaction_replay=true\ntransaction_replay_checksum=result_only',
    plain: '',
    once: 'retry_failed_reads=false',
    short: 'max_sescmd_history=2',
    pruned: 'max_sescmd_history=2\nprune_sescmd_history=true',
  });
});
beforeEach(() => proxy.disconnect().then(() => runSql(server, 'DELETE FROM app.t')));
after(async () => {
  await proxy?.stop();
  relay?.close();
  await server.stop();
});

async function session(service, ...statements) {
  const client = await proxy.connect(service, { multipleStatements: true });
  for (const sql of statements) await client.query(sql);
  return client;
}

/** The server runs the statement, and its reply is lost. */
async function losing(client, sql, passed = 0) {
  trap = { text: sql, passed };
  try {
    return (await client.query(sql))[0];
  } finally {
    assert.equal(trap, undefined);
  }
}

const stored = () => runSql(server, "SELECT IFNULL(GROUP_CONCAT(n ORDER BY n), '') FROM app.t");
const INSERT = 'INSERT INTO t VALUES (1)';

test('a statement that is lost in a transaction is replayed with it', async () => {
  const client = await session('replay', 'SET @v = 2', 'BEGIN', INSERT, 'INSERT INTO t VALUES (@v)', 'SET @v = @v + 1');
  const statement = await client.prepare('INSERT INTO t VALUES (?)');
  await statement.execute([5]);
  await statement.close();
  await client.query('SELECT MAX(n) + 1 INTO @next FROM t');
  await assert.rejects(client.query('INSERT INTO t VALUES (nothing)'), { errno: 1054 });
  await client.query('SAVEPOINT p');
  await losing(client, 'INSERT INTO t VALUES (@v)');
  await losing(client, 'INSERT INTO t VALUES (@next)');
  await client.query('COMMIT');
  assert.equal(await stored(), '1,2,3,5,6');
  assert.deepEqual(await firstRow(client, 'SELECT @v'), [3]);
});

const MAY_COMMIT = [
  ['COMMIT', ['BEGIN', INSERT]],
  ['COMMIT AND CHAIN', ['SET autocommit = 0', INSERT]],
  ['START TRANSACTION', ['BEGIN', INSERT]],
  ['SET autocommit = 1', ['SET autocommit = 0', INSERT]],
  ['DROP TABLE IF EXISTS nothing', ['BEGIN', INSERT]],
  ['CALL commits()', ['BEGIN', INSERT]],
  ['DO 1; COMMIT', ['BEGIN', INSERT]],
  ['EXECUTE c', ["PREPARE c FROM 'COMMIT'", 'BEGIN', INSERT]],
  [INSERT, []],
  [INSERT, ['SET TRANSACTION ISOLATION LEVEL READ COMMITTED']],
];
for (const [sql, earlier] of MAY_COMMIT)
  test(`nothing is repeated when the reply to ${sql} is lost after [${earlier}]`, async () => {
    await assert.rejects(losing(await session('replay', ...earlier), sql), /may or may not have been committed/);
    await until('the one write', async () => (await stored()) === '1');
  });

test('what a transaction has already committed is not replayed', async () => {
  for (const sql of ['CALL commits()', 'COMMIT AND CHAIN'])
    await assert.rejects(losing(await session('replay', 'BEGIN', INSERT, sql), 'DELETE FROM t'), /may have committed/);
  const again = await session('replay', 'BEGIN', INSERT, 'BEGIN');
  await losing(again, 'INSERT INTO t VALUES (2)');
  await again.query('COMMIT');
  assert.equal(await stored(), '1,1,1,2');
});

test('a failed statement that ended the transaction does not make the next write look safe', async () => {
  const client = await session('replay', 'BEGIN', INSERT);
  await assert.rejects(client.query('DROP TABLE nothing'), { errno: 1051 });
  await assert.rejects(losing(client, 'INSERT INTO t VALUES (2)'), /may or may not/);
  assert.equal(await stored(), '1,2');
});

test('a replay that gives other results ends the session and leaves nothing', async () => {
  const client = await session('replay', 'BEGIN', 'SELECT COUNT(*) FROM t', INSERT);
  await runSql(server, 'INSERT INTO app.t VALUES (7)');
  await assert.rejects(losing(client, 'INSERT INTO t VALUES (2)'), /other results/);
  assert.equal(await stored(), '7');
});

test('a new auto-increment value is a difference, unless only results are compared', async () => {
  const start = ['BEGIN', 'INSERT INTO ids VALUES ()'];
  await assert.rejects(losing(await session('replay', ...start), INSERT), /other results/);
  assert.equal((await losing(await session('lenient', ...start), INSERT)).affectedRows, 1);
});

test('transactions that cannot be replayed say why', async () => {
  const fails = async (reason, service, ...statements) =>
    assert.rejects(losing(await session(service, ...statements), 'DELETE FROM t'), reason);
  await fails(/transaction_replay is off/, 'plain', 'BEGIN', INSERT);
  await fails(/transaction_replay_max_size/, 'replay', 'BEGIN', `DO '${'x'.repeat(3000)}'`);
  await fails(/a variable/, 'replay', 'SET @r = RAND()', 'BEGIN', 'INSERT INTO t VALUES (@r)');
  await fails(/temporary tables/, 'replay', 'CREATE TEMPORARY TABLE tmp (n INT)', 'BEGIN');
  await fails(/locks/, 'replay', "DO GET_LOCK('l', 0)", 'BEGIN');
  assert.equal(await stored(), '');
});

test('a lost ROLLBACK, and a lost COMMIT after only reads, do no harm', async () => {
  await losing(await session('replay', 'BEGIN', INSERT), 'ROLLBACK');
  await losing(await session('replay', 'BEGIN', 'SELECT * FROM t'), 'COMMIT');
  assert.equal(await stored(), '');
});

test('the victim of a deadlock is replayed', async () => {
  await runSql(server, 'INSERT INTO app.pair VALUES (1, 0), (2, 0)');
  const add = (id) => `UPDATE pair SET v = v + 1 WHERE id = ${id}`;
  const clients = [await session('replay', 'BEGIN', add(1)), await session('replay', 'BEGIN', add(2))];
  await Promise.all(clients.map((client, at) => client.query(add(2 - at)).then(() => client.query('COMMIT'))));
  assert.equal(await runSql(server, 'SELECT v FROM app.pair'), '2\n2');
});

test('a read that breaks off goes on where it was, if it comes out the same', async () => {
  const client = await session('plain');
  const rows = await losing(client, 'SELECT seq, REPEAT(1, 100) FROM seq_1_to_9000', 500_001);
  assert.deepEqual(
    rows.map(([seq]) => seq),
    Array.from({ length: 9000 }, (_, at) => at + 1),
  );
  assert.equal((await losing(client, 'SELECT UUID() FROM seq_1_to_1000', 20_000)).length, 1000);
  await assert.rejects(losing(client, 'SELECT UUID() FROM seq_1_to_90000', 500_000), {
    code: 'PROTOCOL_CONNECTION_LOST',
  });
  await assert.rejects(losing(await session('once'), 'SELECT 123'), /retry_failed_reads is off/);
});

test('a value that went with the connection gives an error, not NULL', async () => {
  const client = await session('plain', 'SET @kept = 1', 'SET @gone = UUID()', 'INSERT INTO ids VALUES ()');
  assert.deepEqual(await losing(client, 'SELECT @kept'), [[1]]);
  await assert.rejects(client.query('SELECT @gone'), /@gone was lost/);
  await assert.rejects(client.query('SELECT LAST_INSERT_ID()'), /LAST_INSERT_ID\(\) was lost/);
  await client.query('SET @gone = 2');
  assert.deepEqual(await firstRow(client, 'SELECT @gone'), [2]);
});

test('past max_sescmd_history a session connects anew only if it may lose state', async () => {
  const state = ['SET @a = 1', 'SET @b = 2', 'SET @c = 3'];
  await assert.rejects(losing(await session('short', ...state), 'SELECT @a'), /max_sescmd_history/);
  assert.deepEqual(await losing(await session('pruned', ...state), 'SELECT @a, @b, @c'), [[null, 2, 3]]);
});

test('with cuts at random, what was acknowledged is there once, and what was not is whole or absent', async (t) => {
  const random = new Random(5);
  cutsNow = () => random.chance(0.03);
  t.after(() => (cutsNow = () => false));
  const outcomes = new Map();
  const work = async (first) => {
    let client;
    for (let n = first; n < first + 60; n++) {
      client ??= await until('a login', () => proxy.connect('replay'));
      try {
        await client.query(`SET @n = ${n}`);
        await client.query(n % 2 ? 'BEGIN' : 'SET autocommit = 0');
        await client.execute('INSERT INTO t VALUES (?)', [n]);
        await client.query('INSERT INTO t VALUES (@n)');
        await client.query('SET @n = 0');
        await client.query(n % 2 ? 'COMMIT' : 'SET autocommit = 1');
        outcomes.set(n, ['2']);
      } catch (error) {
        assert.match(error.message, /may or may not|has failed \d+ times|rolled back, and replaying it failed/);
        outcomes.set(n, /may or may not/.test(error.message) ? ['2', undefined] : [undefined]);
        client = undefined;
      }
    }
  };
  await Promise.all([100, 200, 300, 400].map(work));
  const lines = (await runSql(server, 'SELECT n, COUNT(*) FROM app.t GROUP BY n')).split('\n');
  const counts = new Map(lines.map((line) => line.split('\t')));
  for (const [n, allowed] of outcomes) assert.ok(allowed.includes(counts.get(String(n))), `${n}`);
  assert.ok(counts.size > 180 && !counts.has('0') && !counts.has('NULL'));
});
