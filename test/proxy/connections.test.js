import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { after, before, describe, test } from 'node:test';
import { Capability, Command } from '#src/mysql/protocol';
import { makeCertificates } from '#tools/harness/certificates';
import { runSql } from '#tools/harness/mariadb';
import {
  connectAsApp,
  firstRow,
  output,
  replicated,
  serverOf,
  startCluster,
  startProxy,
  sysbench,
} from '#tools/harness/proxy';
import { until } from '#tools/harness/until';
import { WireClient } from '#tools/harness/wire-client';

const tls = makeCertificates();
let servers, proxy;

before(async () => {
  servers = await startCluster(3, ['--max-allowed-packet=64M', `--ssl-cert=${tls.cert}`, `--ssl-key=${tls.key}`]);
  await runSql(
    servers[0],
    `USE app; CREATE TABLE items (id INT PRIMARY KEY, name TEXT, data LONGBLOB);
     INSERT INTO items VALUES (1, 'één', 0x00ff), (2, NULL, ''), (3, 'it''s', NULL);
     CREATE USER other IDENTIFIED BY 'other-secret'; CREATE DATABASE elsewhere; GRANT ALL ON elsewhere.* TO other;
     DELIMITER //
     CREATE PROCEDURE two(OUT n INT) BEGIN SELECT 1; SELECT 2, 3; SET n = 4; END//`,
  );
  await sysbench(servers[0].port, '--table-size=200', 'oltp_read_write', 'prepare');
  await replicated(servers);
  const services = {
    split: 'causal_reads=local',
    single: 'router=readconnroute\nrouter_options=master',
    secure: '',
    limited: 'max_connections=1',
    impatient: 'wait_timeout=1s\nnet_write_timeout=1s',
    pinging:
      'connection_keepalive=1s\nforce_connection_keepalive=true\nversion_string=10.11.0-Mine\nenable_root_user=true',
  };
  const lines = {
    secure: `ssl=true\nssl_cert=${tls.cert}\nssl_key=${tls.key}`,
    server3: `ssl=true\nssl_ca=${tls.ca}\nssl_verify_peer_certificate=true\nssl_verify_peer_host=true`,
  };
  proxy = await startProxy(servers, services, { lines });
});
after(() => Promise.all([proxy?.stop(), ...servers.map((server) => server.stop())]));

const login = (port) => ['--no-defaults', '--host=127.0.0.1', `--port=${port}`, '--user=app', '--password=app-secret'];
const md5 = (bytes) => createHash('md5').update(bytes).digest('hex');
const running = (sql) =>
  until(`${sql} to run`, async () => {
    const query = `SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE INFO = '${sql}'`;
    return (await Promise.all(servers.map((server) => runSql(server, query)))).includes('1');
  });

for (const service of ['split', 'single'])
  describe(`through ${service}`, () => {
    const readers = service === 'split' ? /^[23]$/ : /^1$/;
    const port = () => proxy.ports[service];

    test('the mariadb client', async () => {
      const script =
        'SELECT @@server_id; BEGIN; SELECT @@server_id; COMMIT; USE information_schema; SELECT DATABASE();\nstatus';
      const lines = (await output('mariadb', [...login(port()), '-N', 'app'], script)).split('\n');
      assert.match(lines[0], readers);
      assert.deepEqual(lines.slice(1, 3), ['1', 'information_schema']);
      assert.match(lines.join('\n'), /Threads: \d+/);
    });

    test('mariadb-dump gives what it gives directly, and the dump loads', async () => {
      await replicated(servers);
      for (const mode of ['--lock-tables', '--single-transaction']) {
        const dump = (from) =>
          output('mariadb-dump', [...login(from), mode, '--skip-dump-date', '--hex-blob', 'app', 'items', 'sbtest1']);
        const direct = await dump(servers[0].port);
        assert.equal(await dump(port()), direct);
        await output('mariadb', [...login(port()), 'app'], direct);
        assert.equal(await dump(servers[0].port), direct);
        await replicated(servers);
      }
    });

    test('PyMySQL', async () => {
      const script = `
import pymysql
c = pymysql.connect(host='127.0.0.1', port=${port()}, user='app', password='app-secret', database='app')
def one(sql):
    cursor = c.cursor(); cursor.execute(sql); return cursor.fetchone()[0]
print(one('SELECT @@server_id')); print(one('SELECT name FROM items') == 'één'); c.commit()
c.autocommit(True); c.ping(False); print(one('SELECT @@server_id'))`;
      const lines = (await output('/usr/bin/python3', ['-c', script])).split('\n');
      assert.deepEqual(lines.slice(0, 2), ['1', 'True']);
      assert.match(lines[2], readers);
    });

    test('sysbench oltp_read_write with prepared statements', async () => {
      const report = await sysbench(
        port(),
        '--table-size=200',
        '--threads=2',
        '--events=60',
        '--db-ps-mode=auto',
        'oltp_read_write',
        'run',
      );
      assert.match(report, /transactions:\s+60 /);
      assert.match(report, /reconnects:\s+0 /);
    });

    test('several statements and several results, in both protocols', async () => {
      const client = await proxy.connect(service, { multipleStatements: true });
      assert.deepEqual((await client.query('SELECT 1; SELECT @@server_id'))[0], [[[1]], [[1]]]);
      await assert.rejects(client.query('SELECT 1; SELECT nothing'), { errno: 1054 });
      assert.deepEqual((await client.execute('CALL two(@n)'))[0].slice(0, 2), [[[1]], [[2, 3]]]);
      assert.deepEqual(await firstRow(client, 'SELECT @n'), [4]);
      const [[[name, server]]] = await client.execute('SELECT name, @@server_id FROM items WHERE id = ?', [1]);
      assert.equal(name, 'één');
      assert.match(String(server), readers);
    });

    test('packets of 16 MiB and more, both ways', async () => {
      const client = await proxy.connect(service);
      // The first makes the request fill its packet exactly.
      for (const size of [0xffffff - "xSELECT MD5('') m".length, 17 << 20]) {
        const text = 'ab'.repeat(size).slice(0, size);
        assert.deepEqual(await firstRow(client, `SELECT MD5('${text}') m`), [md5(text)]);
      }
      const blob = Buffer.alloc(17 << 20, 'xyz');
      const [[[echo]]] = await client.execute('SELECT CAST(? AS BINARY)', [blob]);
      assert.equal(md5(echo), md5(blob));
    });

    test('LOAD DATA LOCAL', async () => {
      const client = await proxy.connect(service);
      await client.query('CREATE TEMPORARY TABLE loaded (n INT, t TEXT)');
      const lines = (part) =>
        Array.from({ length: 5000 }, (_, n) => `${part * 5000 + n}\t${'t'.repeat(50)}\n`).join('');
      for (const parts of [[0, 1, 2, 3], []]) {
        const infileStreamFactory = () => Readable.from(parts.map((part) => Buffer.from(lines(part))));
        await client.query({ sql: "LOAD DATA LOCAL INFILE 'f' INTO TABLE loaded", infileStreamFactory });
      }
      assert.deepEqual(await firstRow(client, 'SELECT COUNT(DISTINCT n), MAX(n) FROM loaded'), [20_000, 19_999]);
    });

    test('COM_CHANGE_USER', async () => {
      const client = await proxy.connect(service);
      await client.query('SET @kept = 1');
      await client.changeUser({ user: 'other', password: 'other-secret', database: 'elsewhere' });
      assert.deepEqual(await firstRow(client, 'SELECT CURRENT_USER(), DATABASE(), @kept'), [
        'other@%',
        'elsewhere',
        null,
      ]);
      await assert.rejects(client.query('SELECT * FROM app.items'), { errno: 1142 });
      await assert.rejects(client.changeUser({ user: 'app', password: 'wrong' }), { errno: 1045 });
    });

    test('COM_RESET_CONNECTION keeps only the database', async () => {
      const client = await proxy.connect(service);
      for (const sql of [
        'USE information_schema',
        "SET time_zone = '+05:00'",
        'SET @a = 1',
        'SELECT 1',
        'SELECT 1',
        'BEGIN',
      ])
        await client.query(sql);
      await client.reset();
      for (let turn = 0; turn < 2; turn++) {
        const [server, ...state] = await firstRow(
          client,
          'SELECT @@server_id, DATABASE(), @@time_zone, @@in_transaction',
        );
        assert.match(String(server), readers);
        assert.deepEqual(state, ['information_schema', '+00:00', 0]);
      }
      assert.deepEqual(await firstRow(client, 'SELECT @a'), [null]);
    });

    test('KILL, by either id, and only with the right to', async () => {
      const [victim, killer] = [await proxy.connect(service), await proxy.connect(service)];
      const stranger = await proxy.connect(service, { user: 'other', password: 'other-secret', database: '' });
      const [threadId] = await firstRow(victim, 'SELECT CONNECTION_ID()');
      for (const id of [victim.threadId, threadId]) {
        const slow = assert.rejects(victim.query('SELECT SLEEP(50) FROM items'), { errno: 1317 });
        await running('SELECT SLEEP(50) FROM items');
        await assert.rejects(stranger.query(`KILL ${id}`), { errno: 1095 });
        await killer.query(`KILL QUERY ${id}`);
        await slow;
      }
      const slow = assert.rejects(victim.query('SELECT SLEEP(51)'), { errno: 1927 });
      await running('SELECT SLEEP(51)');
      await killer.query(`KILL ${victim.threadId}`);
      await slow;
      await assert.rejects(victim.query('SELECT 1'));
      await assert.rejects(killer.query(`KILL ${victim.threadId}`), { errno: 1094 });
    });

    for (const eof of [1, 0])
      test(`cursors, long data, bulk and pipelined commands give the server's bytes ${eof ? 'with' : 'without'} EOF packets`, async () => {
        const ID = Symbol('the statement');
        const execute = (cursor, ...rest) => [Command.STMT_EXECUTE, ID, [cursor, 1, 0, 0, 0], ...rest];
        // Each command, with the number of packets in its reply.
        const script = [
          [3 + 2 * eof, Command.STMT_PREPARE, 'SELECT name FROM items WHERE id >= ? ORDER BY id'],
          [5 + eof, ...execute(0, [0, 1, 1, 0, 2])],
          [4 + eof, ...execute(0, [0, 0, 3])],
          [3, ...execute(1, [0, 0, 1])],
          [3, Command.STMT_FETCH, ID, [2, 0, 0, 0]],
          [2, Command.STMT_FETCH, ID, [2, 0, 0, 0]],
          [1, Command.STMT_RESET, ID],
          [0, Command.STMT_CLOSE, ID],
          [3 + 2 * eof, Command.STMT_PREPARE, 'SELECT CONCAT(?) c'],
          [0, Command.STMT_SEND_LONG_DATA, ID, [0, 0], 'long '],
          [0, Command.STMT_SEND_LONG_DATA, ID, [0, 0], 'data'],
          [4 + eof, ...execute(0, [0, 1, 254, 0])],
          [4 + eof, ...execute(0, [0, 0, 2], 'hi')],
          [1, Command.QUERY, 'CREATE TEMPORARY TABLE bulk (n TINYINT)'],
          [2 + eof, Command.STMT_PREPARE, 'INSERT INTO bulk VALUES (?)'],
          [1, Command.STMT_BULK_EXECUTE, ID, [128, 0, 1, 0, 0, 7, 0, 8]],
          [5 + eof, Command.QUERY, 'SELECT n FROM bulk'],
          [4, Command.FIELD_LIST, 'items\0'],
          [1, Command.SET_OPTION, [1, 0]],
          [1, Command.QUERY, 'SELECT 1; SELECT 2'],
          [1, Command.INIT_DB, 'elsewhere'],
          [1, 0x7f],
          [1, Command.PING],
        ];
        const converse = async (to) => {
          const client = await WireClient.connect(to, eof ? 0 : Capability.DEPRECATE_EOF | Capability.SESSION_TRACK);
          const replies = [];
          let id;
          for (const [count, command, ...parts] of script) {
            client.send(command, ...parts.map((part) => (part === ID ? id : part)));
            const payloads = await client.read(count);
            if (command === Command.STMT_PREPARE) id = Buffer.from(payloads[0].subarray(1, 5));
            if (command === Command.STMT_PREPARE) payloads[0].fill(0, 1, 5);
            replies.push(payloads.map((payload) => payload.toString('latin1')));
          }
          client.send(Command.STMT_PREPARE, 'DO 1');
          client.send(Command.STMT_EXECUTE, [255, 255, 255, 255, 0, 1, 0, 0, 0]);
          await client.read(1);
          replies.push(await client.read(1));
          client.close();
          return replies;
        };
        const direct = await converse(servers[0].port);
        assert.match(direct[11].join(), /long data/);
        assert.deepEqual(await converse(port()), direct);
      });

    test('a client that does not read holds its server back, not the proxy', async () => {
      const client = await WireClient.connect(port());
      const sql = 'SELECT REPEAT(1, 1000000) FROM seq_1_to_2000';
      const memory = proxy.process.memory('VmRSS');
      client.send(Command.QUERY, sql);
      await running(sql);
      const other = await proxy.connect(service);
      for (let round = 0; round < 300; round++) await serverOf(other);
      await running(sql);
      assert.ok(proxy.process.memory('VmRSS') < memory + 64);
      assert.equal((await client.read(40)).at(-1).length, 1_000_004);
      client.close();
    });

    test('bad packets end or fail only their own exchange', async () => {
      const client = await WireClient.connect(port());
      client.send(Command.STMT_EXECUTE, [9]);
      assert.equal((await client.read(1))[0].readUInt16LE(1), 1243);
      client.channel.socket.write(Buffer.of(1, 0, 0, 7, Command.PING));
      assert.match((await client.read(1))[0].toString(), /out of order/);
      await assert.rejects(client.read(1), /closed/);
      assert.match(String(await serverOf(await proxy.connect(service))), readers);
    });

    test("a login is refused in the server's words", async () => {
      await assert.rejects(proxy.connect(service, { password: 'wrong' }), { errno: 1045 });
      await assert.rejects(proxy.connect(service, { database: 'elsewhere' }), { errno: 1044 });
      await assert.rejects(proxy.connect(service, { user: 'root', password: '' }), /enable_root_user/);
    });
  });

test('new accounts work at once, by their host, and a plugin that is lacking is named', async () => {
  await runSql(
    servers[0],
    `CREATE USER near@'127.0.%' IDENTIFIED BY 'p', far@'10.%' IDENTIFIED BY 'p', open; CREATE USER peer IDENTIFIED VIA unix_socket`,
  );
  const as = (user, password = 'p') => proxy.connect('split', { user, password, database: '' });
  assert.deepEqual(await firstRow(await as('near'), 'SELECT CURRENT_USER()'), ['near@127.0.%']);
  assert.deepEqual(await firstRow(await as('open', ''), 'SELECT CURRENT_USER()'), ['open@%']);
  await assert.rejects(as('far'), { errno: 1045 });
  await assert.rejects(as('peer'), /unix_socket/);
});

test('TLS towards the client and towards a server', async () => {
  await assert.rejects(proxy.connect('secure'), /requires TLS/);
  const client = await proxy.connect('secure', { ssl: { ca: readFileSync(tls.ca) } });
  const ciphers = new Map();
  await until('both replicas to answer', async () => {
    const [server, cipher] = await firstRow(
      client,
      "SELECT @@server_id, VARIABLE_VALUE, REPEAT('x', 300000) FROM information_schema.SESSION_STATUS WHERE VARIABLE_NAME = 'Ssl_cipher'",
    );
    return ciphers.set(server, cipher).size === 2;
  });
  assert.equal(ciphers.get(2), '');
  assert.match(ciphers.get(3), /^TLS_/);
  await client.changeUser({ user: 'other', password: 'other-secret', database: 'elsewhere' });
  assert.deepEqual(await firstRow(client, 'SELECT CURRENT_USER()'), ['other@%']);
});

test('max_connections', async () => {
  const first = await connectAsApp(proxy.ports.limited);
  await assert.rejects(proxy.connect('limited'), { errno: 1040 });
  await first.end();
  await until('a place', () => proxy.connect('limited'));
});

test('time-outs close idle and stuck clients but not busy ones, and pings keep servers', async () => {
  const [idle, busy, kept] = await Promise.all(
    ['impatient', 'impatient', 'pinging'].map((name) => proxy.connect(name)),
  );
  await kept.query('SET wait_timeout = 3');
  const [thread] = await firstRow(kept, 'SELECT CONNECTION_ID()');
  const stuck = await WireClient.connect(proxy.ports.impatient);
  stuck.send(Command.QUERY, 'SELECT REPEAT(1, 1000000) FROM seq_1_to_2000');
  const [[slept]] = await Promise.all([firstRow(busy, 'SELECT SLEEP(3.5)'), once(idle.connection.stream, 'close')]);
  assert.equal(slept, 0);
  await proxy.process.waitForLog(/net_write_timeout is over/);
  stuck.close();
  assert.deepEqual(await firstRow(kept, 'SELECT CONNECTION_ID()'), [thread]);
});

test('version_string and enable_root_user', async () => {
  const root = await proxy.connect('pinging', { user: 'root', password: '' });
  assert.equal(root.connection._handshakePacket.serverVersion, '5.5.5-10.11.0-Mine');
});

test('no password has reached the log, and no connection is left on a server', async () => {
  await proxy.stop();
  assert.doesNotMatch(proxy.process.log, /secret|maxpwd|has failed/);
  for (const server of servers)
    await until('the sessions to end', async () => {
      const sql = "SELECT COUNT(*) FROM information_schema.PROCESSLIST WHERE USER = 'app'";
      return (await runSql(server, sql)) === '0';
    });
});
