import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { runSql } from '#tools/harness/mariadb';
import { connectAsApp, firstRow, replicated, serverOf, startCluster, startProxy } from '#tools/harness/proxy';
import { Random } from '#tools/harness/random';
import { until } from '#tools/harness/until';

const CRITERIA = ['adaptive_routing', 'least_behind_master', 'least_router_connections', 'least_global_connections'];
let servers, proxy;

before(async () => {
  servers = await startCluster();
  await runSql(
    servers[0],
    `USE app; CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 1); CREATE SEQUENCE s;
     CREATE FUNCTION mine() RETURNS INT DETERMINISTIC RETURN 1; CREATE PROCEDURE sets() SET @a = 'by procedure';
     CREATE PROCEDURE hides() CREATE TEMPORARY TABLE hidden SELECT 5 n; CREATE VIEW counter AS SELECT NEXTVAL(s) n`,
  );
  await replicated(servers);
  proxy = await startProxy(servers, {
    split: '',
    causal: 'causal_reads=local',
    hasty: 'causal_reads=local\ncausal_reads_timeout=100ms',
    global: 'causal_reads=fast_global',
    fresh: 'max_replication_lag=1s',
    strict: 'use_sql_variables_in=master\nstrict_multi_stmt=true\nstrict_sp_calls=true',
    shared: 'master_accept_reads=true',
    one: 'max_slave_connections=1',
    none: 'max_slave_connections=0',
    lazy: 'lazy_connect=true',
    short: 'max_sescmd_history=3',
    any: 'router=readconnroute',
    primary: 'router=readconnroute\nrouter_options=master',
    replicas: 'router=readconnroute\nrouter_options=slave',
    recent: 'router=readconnroute\nrouter_options=slave\nmax_replication_lag=1s',
    ...Object.fromEntries(CRITERIA.map((name) => [name, `slave_selection_criteria=${name}`])),
  });
});
after(() => Promise.all([proxy?.stop(), ...servers.map((server) => server.stop())]));

async function session(service, ...statements) {
  const client = await proxy.connect(service, { multipleStatements: true });
  for (const sql of statements) await client.query(sql);
  return client;
}

const role = async (client, rest) => ((await serverOf(client, rest)) === 1 ? 'primary' : 'replica');

async function serversOf(client, reads = 12) {
  const seen = new Set();
  while (reads-- > 0) seen.add(await serverOf(client));
  return [...seen].sort();
}

async function roles(client, ...steps) {
  const seen = [];
  for (const sql of steps) seen.push(await client.query(sql).then(() => role(client)));
  return seen.join(' ');
}

describe('readwritesplit', () => {
  test('plain reads take turns on the replicas', async () => {
    assert.deepEqual(await serversOf(await session('split')), [2, 3]);
  });

  test('what locks, writes or needs the connection that wrote goes to the primary', async () => {
    const client = await session('split');
    const needs = [
      ' FROM t FOR UPDATE',
      ' FROM t LOCK IN SHARE MODE',
      ', NEXTVAL(s)',
      ', NEXT VALUE FOR s',
      ', mine()',
    ];
    for (const rest of [
      ...needs,
      ', LAST_INSERT_ID()',
      ", IS_FREE_LOCK('l')",
      ', @@last_insert_id',
      ', @unset',
      ', @x := 1',
      ', n FROM counter',
    ]) {
      assert.equal(await role(client, rest), 'primary', rest);
      assert.equal((await client.execute(`SELECT @@server_id${rest}`))[0][0][0], 1, rest);
    }
    const [{ insertId }] = await client.query('INSERT INTO t (v) VALUES (2)');
    assert.deepEqual(await firstRow(client, 'SELECT LAST_INSERT_ID()'), [insertId]);
  });

  test('a transaction stays on one server, a replica if it is read-only', async () => {
    const client = await session('split');
    assert.equal(await roles(client, 'BEGIN', 'COMMIT AND CHAIN', 'ROLLBACK'), 'primary primary replica');
    assert.equal(
      await roles(client, 'SET autocommit = 0', 'START TRANSACTION READ ONLY', 'COMMIT', 'SET autocommit = 1'),
      'primary replica primary replica',
    );
    assert.equal(
      await roles(client, 'BEGIN', 'DROP TABLE IF EXISTS nothing', "XA START 'x'", "XA END 'x'; XA ROLLBACK 'x'"),
      'primary replica primary replica',
    );
    assert.equal(
      await roles(client, 'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE', 'BEGIN', 'COMMIT'),
      'primary primary replica',
    );
    assert.equal(
      await roles(
        client,
        "SET SESSION tx_isolation = 'SERIALIZABLE'",
        'SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED',
      ),
      'primary replica',
    );
    assert.equal(
      await roles(client, 'SET SESSION TRANSACTION READ ONLY', 'BEGIN', 'START TRANSACTION READ WRITE', 'COMMIT'),
      'replica replica primary replica',
    );
    await client.query('START TRANSACTION READ ONLY');
    assert.equal((await serversOf(client)).length, 1);
    assert.equal(await role(client, ", IS_FREE_LOCK('l')"), 'primary');
    await assert.rejects(client.query('DELETE FROM t'), { errno: 1792 });
    assert.equal(await role(client), 'replica');
  });

  test('temporary tables and table locks hold reads on the primary while they last', async () => {
    const client = await session('split', 'CREATE TEMPORARY TABLE t SELECT 7 v');
    assert.deepEqual(await firstRow(client, 'SELECT @@server_id, v FROM app.`t`'), [1, 7]);
    await client.query('ALTER TABLE t RENAME TO moved');
    assert.equal(await role(client, ' FROM moved'), 'primary');
    assert.equal(await role(client, ' FROM s'), 'replica');
    assert.equal(
      await roles(client, 'DROP TABLE moved', 'LOCK TABLES t READ', 'UNLOCK TABLES'),
      'replica primary replica',
    );
    await client.query('CALL hides()');
    assert.deepEqual(await firstRow(client, 'SELECT n FROM hidden'), [5]);
  });

  test('every server has the settings, variables and prepared statements', async () => {
    const client = await session(
      'split',
      'SET NAMES latin1',
      "SET @a = 'x', time_zone = '+03:00'",
      "SET @b = CONCAT(@a, 'y')",
    );
    await client.query("PREPARE named FROM 'SELECT @@server_id, ? FROM t LIMIT 1'");
    const binary = await client.prepare('SELECT @@server_id, ? FROM t LIMIT 1');
    await client.query('USE information_schema');
    const seen = new Set();
    for (let turn = 0; turn < 2; turn++) {
      const [server, ...state] = await firstRow(
        client,
        'SELECT @@server_id, @@character_set_client, @@time_zone, @b, DATABASE()',
      );
      assert.deepEqual(state, ['latin1', '+03:00', 'xy', 'information_schema']);
      const rows = [
        await firstRow(client, 'EXECUTE named USING @b'),
        Object.values((await binary.execute(['xy']))[0][0]),
      ];
      for (const row of [[server, 'xy'], ...rows]) seen.add(row.join());
    }
    assert.deepEqual([...seen].sort(), ['2,xy', '3,xy']);
  });

  test('a value that cannot be set again is read where it is', async () => {
    const client = await session('split', 'SET @id = UUID(), @a = 1', 'SET @a = 2');
    assert.deepEqual(await firstRow(client, 'SELECT @id'), await firstRow(client, 'SELECT @id'));
    assert.deepEqual([await role(client, ', @id'), await role(client, ', @a')], ['primary', 'replica']);
    await client.query('CALL sets()');
    assert.deepEqual(await firstRow(client, 'SELECT @a'), ['by procedure']);
    assert.equal(
      await roles(client, 'SET max_sort_length = 1000 + @@server_id', 'SET timestamp = UNIX_TIMESTAMP()'),
      'replica primary',
    );
  });

  test('variables set in a transaction on a replica reach the primary', async () => {
    const client = await session('split', 'START TRANSACTION READ ONLY');
    await client.query(
      'SELECT @@server_id, 1.50, 1e-3, _latin1 0xe9 COLLATE latin1_bin, NULL, 0xff INTO @i, @d, @f, @t, @n, @b',
    );
    const sql = 'SELECT @i, @d, @f, @t, COLLATION(@t), @n, @b';
    const there = await firstRow(client, sql);
    await assert.rejects(client.query('SET timestamp = UNIX_TIMESTAMP()'), /outside the read-only transaction/);
    await client.query('BEGIN');
    assert.notEqual(there[0], 1);
    assert.deepEqual(await firstRow(client, sql), there);
  });

  test('questions about the last statement go where it ran', async () => {
    const client = await session('split');
    for (const count of [5, 6]) {
      await client.query(`SELECT SQL_CALC_FOUND_ROWS seq FROM seq_1_to_${count} LIMIT 1`);
      assert.deepEqual((await client.execute('SELECT FOUND_ROWS()'))[0], [[count]]);
      await client.query(`SELECT 'a${count}' + 1`);
      assert.match((await firstRow(client, 'SHOW WARNINGS'))[2], new RegExp(`a${count}`));
    }
  });

  test('past max_sescmd_history the open connections still have all state', async () => {
    const client = await session('short', 'SET @n = 0', ...Array(10).fill('SET @n = @n + 1'));
    for (const rest of ['', '', ' FOR UPDATE']) assert.deepEqual(await firstRow(client, `SELECT @n${rest}`), [10]);
    assert.deepEqual(await serversOf(client), [2, 3]);
  });

  test('settings that move reads', async () => {
    assert.deepEqual(await serversOf(await session('shared')), [1, 2, 3]);
    assert.match((await serversOf(await session('one'))).join(), /^[23]$/);
    assert.deepEqual(await serversOf(await session('none')), [1]);
    assert.equal(await role(await session('strict', 'SET @a = 1'), ', @a'), 'primary');
    assert.equal(await roles(await session('strict'), 'DO 1', 'DO 1; DO 2'), 'replica primary');
    assert.equal(await roles(await session('strict'), 'CALL sets()'), 'primary');
    assert.equal(
      await roles(await session('split'), 'DO 1; DO 2', 'CALL sets()', 'SET NAMES utf8; SET @a = 1'),
      'replica replica replica',
    );
    for (const name of CRITERIA) assert.ok(!(await serversOf(await session(name))).includes(1), name);
  });

  test('lazy_connect opens the primary at the first need', async () => {
    const newest = () => runSql(servers[0], "SELECT MAX(ID) FROM information_schema.PROCESSLIST WHERE USER = 'app'");
    const earlier = await newest();
    const client = await session('lazy', 'SET @a = 5', 'SELECT 1');
    assert.equal(await newest(), earlier);
    assert.deepEqual(await firstRow(client, 'SELECT @@server_id, @a FOR UPDATE'), [1, 5]);
  });

  test('reads avoid a replica that is busy', async () => {
    const [slow, quick] = [await session('split'), await session('split')];
    await serversOf(slow);
    const free = await serverOf(slow);
    const sleeping = slow.query('SELECT SLEEP(50)').catch(() => undefined);
    await until('reads to go to the other replica', async () => (await serversOf(quick)).join() === String(free));
    await quick.query(`KILL QUERY ${slow.threadId}`);
    await sleeping;
  });
});

describe('readconnroute', () => {
  const placed = async (service, count) => {
    const ids = [];
    while (ids.length < count) ids.push(await serverOf(await session(service)));
    return ids;
  };

  test('router_options and least connections', async () => {
    await proxy.disconnect();
    assert.deepEqual((await placed('any', 6)).sort(), [1, 1, 2, 2, 3, 3]);
    assert.deepEqual((await placed('replicas', 4)).sort(), [2, 2, 3, 3]);
    assert.deepEqual(await placed('primary', 2), [1, 1]);
    assert.deepEqual(await placed('any', 1), [1]);
  });
});

describe('a seeded run of statements', () => {
  function statement(random) {
    const n = random.int(0, 12);
    const variable = random.pick(['@a', '@b', '@c']);
    const table = random.pick(['r', 'r', 'tmp']);
    return random.pick([
      [`INSERT INTO ${table} (v, s) VALUES (${n}, 'a\\\\b')`],
      [`INSERT INTO ${table} (v, s) VALUES (?, ?)`, [n, `text ${n}`]],
      [`INSERT INTO r (id, v) VALUES (${n + 1}, ${variable})`],
      [`UPDATE ${table} SET v = v + 1 WHERE v < ${n}`],
      [`DELETE FROM ${table} WHERE v = ${n}`],
      [`SELECT * FROM ${table} ORDER BY id`],
      [`SELECT SUM(v), MAX(s) FROM ${table} WHERE v > ?`, [n]],
      [`SELECT COUNT(*) FROM r WHERE v > ${variable}`],
      ['SELECT @a, @b, @c, @@sql_mode, @@div_precision_increment, @@autocommit, @@character_set_results, 1 / 3'],
      ['SELECT LAST_INSERT_ID()'],
      ['SELECT NEXTVAL(rs)'],
      ['SELECT "v" FROM r ORDER BY id LIMIT 1'],
      ['SELECT nothing FROM r'],
      [`SET ${variable} = ${n}`],
      [`SET ${variable} = ?`, [n]],
      [`SET ${variable} = IFNULL(@a, 0) + 1`],
      [`SET ${variable} = (SELECT COUNT(*) FROM r)`],
      [`SELECT MAX(id) INTO ${variable} FROM r`],
      [`SELECT ${variable} := ${n}`],
      [`SET div_precision_increment = ${n}`],
      [`SET sql_mode = '${random.pick(['', 'ANSI_QUOTES', 'NO_BACKSLASH_ESCAPES'])}'`],
      [`SET NAMES ${random.pick(['utf8mb4', 'latin1'])}`],
      [`SET autocommit = ${random.pick([0, 1, 1, 1])}`],
      [random.pick(['BEGIN', 'START TRANSACTION READ ONLY'])],
      [random.pick(['COMMIT', 'ROLLBACK'])],
      ['COMMIT', []],
      [random.pick(['SAVEPOINT p', 'ROLLBACK TO p'])],
      [random.pick(['CREATE TEMPORARY TABLE tmp LIKE r', 'DROP TEMPORARY TABLE tmp', 'DROP TEMPORARY TABLE tmp'])],
      [
        `PREPARE p FROM '${random.pick(['SELECT COUNT(*) + ? FROM r', 'UPDATE r SET v = ? WHERE id = 1', 'SELECT @b := ?', 'bad'])}'`,
      ],
      [random.pick([`EXECUTE p USING ${variable}`, `EXECUTE p USING ${n}`, 'DEALLOCATE PREPARE p'])],
      [`UPDATE r SET v = ${n} WHERE id = 2; SELECT v FROM r WHERE id = 2`],
      random.chance(0.3) ? ['reset'] : ['SELECT COUNT(*) FROM r'],
    ]);
  }

  /** Leaves out flags that tell how a query was run, and the order of tracked variables, which differs by process. */
  function comparable(key, value) {
    if (key === 'serverStatus') return value & 0x2203;
    return key === 'systemVariables' ? Object.entries(value).sort() : value;
  }

  async function transcript(port, seed) {
    await runSql(
      servers[0],
      'USE app; CREATE OR REPLACE TABLE r (id INT AUTO_INCREMENT PRIMARY KEY, v INT, s TEXT); CREATE OR REPLACE SEQUENCE rs',
    );
    await replicated(servers);
    const client = await connectAsApp(port, { multipleStatements: true });
    const random = new Random(seed);
    const lines = [];
    for (let step = 0; step < 700; step++) {
      const [sql, values] = statement(random);
      const reply = sql === 'reset' ? client.reset() : values ? client.execute(sql, values) : client.query(sql);
      const outcome = await reply.then(
        (result) => JSON.stringify(result?.[0], comparable),
        (error) => `${error.errno} ${error.sqlState}`,
      );
      lines.push(`${sql} -> ${outcome}`);
      // If this ends a read-only transaction, a server alone would refuse the next write too.
      if (sql === 'SET autocommit = 1') await client.query('SELECT 1 FROM r');
    }
    await client.end();
    return [...lines, await runSql(servers[0], 'SELECT * FROM app.r')];
  }

  for (const seed of process.env.SEEDS?.split(',').map(Number) ?? [1, 2, 3])
    test(`gives the same results directly and through both routers (seed ${seed})`, async () => {
      const direct = await transcript(servers[0].port, seed);
      for (const service of ['causal', 'primary']) {
        const proxied = await transcript(proxy.ports[service], seed);
        const at = direct.findIndex((line, index) => line !== proxied[index]);
        assert.equal(
          proxied[at],
          direct[at],
          `${service} after:\n${direct.slice(Math.max(0, at - 15), at + 1).join('\n')}\nbut ${proxied[at]}`,
        );
      }
    });
});

describe('with replicas that are behind', () => {
  async function delay(seconds, ...replicas) {
    const client = await session('split');
    const run = (sql) => Promise.all(replicas.map((replica) => runSql(replica, sql)));
    // Waiting for the monitor to see each step keeps it from reporting the first one late.
    await run('STOP SLAVE');
    await until('the replicas to be left alone', async () => !(await serversOf(client)).includes(3));
    await run(`CHANGE MASTER TO master_delay=${seconds}; START SLAVE`);
    await until('the replicas to be used', async () => (await serversOf(client)).join() === '2,3');
  }
  const read = (client) => firstRow(client, 'SELECT v, @@server_id > 1 FROM t WHERE id = 1');

  test('causal_reads gives a client its own write from a delayed replica', async () => {
    await delay(1, servers[1], servers[2]);
    const ways = [
      (client, id) => firstRow(client, `SELECT v, @@server_id > 1 FROM t WHERE id = ${id}`),
      async (client, id) => (await client.execute('SELECT v, @@server_id > 1 FROM t WHERE id = ?', [id]))[0][0],
      (client, id) =>
        client.query('START TRANSACTION READ ONLY').then(() => ways[0](client, id).finally(() => client.commit())),
      (client, id) => client.reset().then(() => ways[0](client, id)),
      (client, id) => client.changeUser({}).then(() => ways[0](client, id)),
    ];
    await Promise.all(
      ways.map(async (way, index) => {
        const client = await session('causal');
        for (const value of [10, 11]) {
          await client.query(`REPLACE INTO t VALUES (${100 + index}, ${value})`);
          for (let turn = 0; turn < 2; turn++) assert.deepEqual(await way(client, 100 + index), [value, 1]);
        }
      }),
    );
  });

  test('the primary answers when a replica cannot', async () => {
    await delay(1000, servers[1], servers[2]);
    const writer = await session('hasty', 'UPDATE t SET v = 50 WHERE id = 1', 'CREATE TABLE young SELECT 6 n');
    assert.deepEqual(await read(writer), [50, 0]);
    assert.deepEqual(await read(await session('global')), [50, 0]);
    const plain = await session('split');
    assert.deepEqual(await read(plain), [1, 1]);
    assert.deepEqual(await firstRow(plain, 'SELECT n FROM young'), [6]);
    assert.deepEqual((await plain.execute('SELECT n FROM young'))[0], [[6]]);
  });

  test('max_replication_lag', async () => {
    const client = await session('fresh');
    await until('reads to leave the replicas', async () => (await serversOf(client)).join() === '1');
    assert.equal(await serverOf(await session('recent')), 1);
    await delay(0, servers[2]);
    await until('reads to return to one', async () => (await serversOf(client)).join() === '3');
    assert.equal(await serverOf(await session('recent')), 3);
  });
});
