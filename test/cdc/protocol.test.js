import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { after, describe, test } from 'node:test';
import avsc from 'avsc';
import { sleep } from '#src/base/waiting';
import { loginMessage } from '#src/cdc/users';
import { CdcRefusedError, readChanges } from '#src/index';
import { AvroService } from '#tools/harness/avro-service';
import { makeCertificates } from '#tools/harness/certificates';
import { runSql, startMariadb } from '#tools/harness/mariadb';
import { Random } from '#tools/harness/random';
import { runCommand } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';
import { RawClient } from '../support/raw-client.js';
import { collect } from '../support/streams.js';

const server = await startMariadb();
await runSql(
  server,
  `SET timestamp=1700000000; CREATE DATABASE test; USE test; CREATE TABLE t1 (id INT); INSERT INTO t1 VALUES (1), (2);
   CREATE TABLE s (id INT PRIMARY KEY, v CHAR(200));
   SET gtid_seq_no=100; INSERT INTO s SELECT seq, REPEAT('x', 200) FROM seq_1_to_5000;
   SET gtid_seq_no=110; INSERT INTO s (id) VALUES (5001);
   SET gtid_seq_no=120; INSERT INTO s (id) VALUES (5002), (5003);
   SET gtid_seq_no=130; TRUNCATE s;
   SET server_id=2, gtid_seq_no=140; INSERT INTO s (id) VALUES (1);
   SET server_id=3, gtid_seq_no=105; INSERT INTO s (id) VALUES (2);
   SET server_id=3000, gtid_seq_no=200; CREATE TABLE \`a.b c\` (id INT);
   CREATE TABLE typed (b BIGINT UNSIGNED, s BIGINT, d DECIMAL(30,2), f FLOAT, y BLOB, t TEXT, n INT);
   INSERT INTO typed VALUES (~0, -9007199254740993, -1234567890123456789.10, 1.1, X'00FF', '"1" 2\\\\', NULL);
   SET sql_log_bin=0; CREATE TABLE older (id INT)`,
);
const service = await AvroService.start(server);
await service.catchUp();
after(() => Promise.all([service.stop(), server.stop()]));
const { port } = service;
const cdc = (...args) =>
  runCommand(['cdc', '-h', '127.0.0.1', '-P', String(port), '-u', 'maxuser', '-p', 'maxpwd', ...args]);

async function request(text, format) {
  const client = await RawClient.registered(port, format);
  client.socket.write(`REQUEST-DATA ${text}`);
  return client;
}

/** Each line as `v<version>` or its id. */
const brief = (lines) =>
  lines.map((line) => JSON.parse(line)).map((line) => (line.fields ? `v${line.version}` : line.id));

describe('the CDC protocol', { concurrency: 4 }, () => {
  test('a client that never logs in is closed', async () => {
    await (await RawClient.open(port)).closed();
  });

  test('rows have their exact bytes, and a later one follows', async () => {
    const client = await request('test.t1');
    const [schema, ...rows] = await client.lines(3);
    const row = (id) =>
      `{"domain": 0, "server_id": 3000, "sequence": 3, "event_number": ${id}, "timestamp": 1700000000, "event_type": "insert", "id": ${id}}`;
    assert.deepEqual(rows, [row(1), row(2)]);
    const { fields, ...head } = JSON.parse(schema);
    assert.deepEqual(head, {
      ...{ namespace: 'MaxScaleChangeDataSchema.avro', type: 'record', name: 'ChangeRecord', table: 't1' },
      ...{ database: 'test', version: 1, gtid: '0-3000-2', change: 'create', primary_key: [] },
    });
    assert.deepEqual(fields[6], { name: 'id', type: ['null', 'int'], real_type: 'INT', length: -1, unsigned: false });
    client.socket.write('REQUEST-DATA test.s\n');
    await runSql(server, 'INSERT INTO test.t1 VALUES (3)');
    assert.deepEqual(brief(await client.lines(4)), ['v1', 1, 2, 3]);
    client.socket.write('CLOSE');
    await client.closed();
  });

  test('each step has its reply', async () => {
    const client = await RawClient.open(port);
    assert.equal(await client.ask(`${loginMessage('maxuser', 'maxpwd').toUpperCase()}\n`), 'OK\n\n');
    assert.equal(await client.ask('REGISTER UUID=x, TYPE=JSON\r\n'), 'OK\n');
    assert.equal(await client.ask('REQUEST-DATA test.nope'), "ERR NO-FILE File 'test.nope.000001.avro' not found.\n");
    assert.equal(await client.ask('REQUEST-DATA test.s.2\n'), "ERR NO-FILE File 'test.s.2.avro' not found.\n");
    assert.equal(
      await client.ask('REQUEST-DATA test.s.000009\n'),
      "ERR NO-FILE File 'test.s.000009.avro' not found.\n",
    );
    assert.equal(await client.ask('REQUEST-DATA\n'), 'ERR REQUEST-DATA with no data.\n');
    assert.equal(await client.ask('HELLO\n'), 'ERR: Unknown command\n\0');
    assert.match(await client.ask('REQUEST-DATA test.s 0-1-99999999999999999999\n'), /^ERR: .* is not a GTID/);
  });

  test('wrong logins and registrations are refused and closed', async () => {
    for (const message of [
      loginMessage('maxuser', 'wrong'),
      `${loginMessage('nobody', 'maxpwd')}\n`,
      'hello\n',
      'ab'.repeat(50_000),
    ]) {
      const client = await RawClient.open(port);
      assert.equal(await client.ask(message), 'ERROR: Authentication failed\n\n');
      await client.closed();
    }
    const client = await RawClient.open(port);
    await client.ask(loginMessage('maxuser', 'maxpwd'));
    assert.equal(await client.ask('REGISTER UUID=x, TYPE=XML\n'), 'ERR, code 12, msg: Registration failed\n');
    await client.closed();
    assert.doesNotMatch(service.log, /maxpwd|6d6178/);
  });

  test('a cdcusers line from the command logs its user in', async () => {
    const { stdout } = await runCommand(['cdc-user', 'reader'], { input: 'secret\n' });
    assert.equal(stdout, `reader:${(await runSql(server, "SELECT PASSWORD('secret')")).slice(1)}\n`);
    mkdirSync(join(service.folder, 'tailrace-data/avro'), { recursive: true });
    writeFileSync(join(service.folder, 'tailrace-data/avro/cdcusers'), stdout.replace('\n', '\r\n'));
    assert.equal(await (await RawClient.open(port)).ask(loginMessage('reader', 'secret')), 'OK\n\n');
  });

  test('requests may be split across reads', async () => {
    const client = await RawClient.open(port);
    for (const message of [
      loginMessage('maxuser', 'maxpwd'),
      'REGISTER UUID=x, TYPE=JSON',
      'REQUEST-DATA test.typed',
    ]) {
      client.socket.write(message.slice(0, -2));
      await sleep(20);
      assert.match(await client.ask(message.slice(-2)), /^(OK\n|\{"namespace")/);
    }
  });

  test('no request names a file outside the store', async () => {
    writeFileSync(
      join(service.folder, 'out.side.000001.avro'),
      readFileSync(join(service.avrodir, 'test.t1.000001.avro')),
    );
    const client = await RawClient.registered(port);
    for (const name of ['../out.side', '%2E%2E%2Fout.side', `${service.folder}/out.side.000001`, 'tailrace.state'])
      assert.match(await client.ask(`REQUEST-DATA ${name}\n`), /^ERR NO-FILE/);
  });

  test('a table with no rows can be followed, also one older than the log or with an odd name', async () => {
    await until('the older table', () => service.store.table({ database: 'test', table: 'older' }));
    for (const name of ['test.older', 'test.a.b c', 'test.a%2Eb c.000001'])
      assert.deepEqual(brief(await (await request(name)).lines(1)), ['v1']);
  });

  for (const [gtid, expected, why] of [
    ['0-3000-120', ['v1', 5002, 5003, 'v2', 1, 2], 'is included'],
    ['0-3000-111', ['v1', 5002, 5003, 'v2', 1, 2], 'that left the table alone starts at the next'],
    ['0-3000-125', ['v2', 1, 2], 'before a truncate gives its version'],
    ['0-3000-135', ['v2', 1, 2], 'of the old primary goes on with the new one'],
    ['0-3-105', ['v2', 2], 'is found though its number went backwards'],
  ]) {
    test(`a GTID ${why}`, async () => {
      assert.deepEqual(brief(await (await request(`test.s ${gtid}`)).lines(expected.length)), expected);
    });
  }

  test('a GTID that is still to come is waited for', async () => {
    await runSql(server, 'CREATE TABLE test.future (id INT)');
    await service.catchUp();
    const client = await request('test.future 5-3000-3');
    await client.lines(1);
    const insert = (id) => `INSERT INTO test.future VALUES (${id})`;
    await runSql(server, `SET gtid_domain_id=5; TRUNCATE test.future; ${insert(2)}; ${insert(3)}; ${insert(4)}`);
    assert.deepEqual(brief(await client.lines(4)), ['v1', 'v2', 3, 4]);
  });

  test('AVRO gives one container for each version, from the middle of a block too', async () => {
    const client = await request('test.s 0-3000-120', 'AVRO');
    const read = async () => {
      const containers = client.received.toString('latin1').split(/(?=Obj.{3}avro\.)/s);
      const decode = (text) =>
        Readable.from([Buffer.from(text, 'latin1')])
          .pipe(new avsc.streams.BlockDecoder())
          .toArray();
      return (await Promise.all(containers.map(decode))).map((records) => records.map(({ id }) => id));
    };
    await until('five records', async () => (await read()).flat().length >= 4);
    assert.deepEqual(await read(), [
      [5002, 5003],
      [1, 2],
    ]);
  });

  test('a client that reads nothing holds back no other', async () => {
    await runSql(
      server,
      "CREATE TABLE test.big (v LONGTEXT); INSERT INTO test.big SELECT REPEAT('b', 10000) FROM test.seq_1_to_2000",
    );
    await service.catchUp();
    const stalled = await request('test.big');
    stalled.socket.pause();
    const messages = await collect(readChanges(service.client('test.big')), (_, all) => all.length === 2001);
    assert.equal(messages.at(-1).eventNumber, 2000);
    stalled.socket.destroy();
  });

  test('random bytes close only their own connection', async () => {
    const random = new Random(5);
    for (let round = 0; round < 30; round++) {
      const client = await (round % 2 ? RawClient.registered(port) : RawClient.open(port));
      client.socket.end(
        Buffer.concat([Buffer.from(round % 3 ? 'REQUEST-DATA ' : ''), random.bytes(random.int(1, 3000))]),
      );
      await client.closed();
    }
    assert.deepEqual(brief(await (await request('test.s.000002')).lines(3)), ['v2', 1, 2]);
  });

  test('the exported client keeps every value exact', async () => {
    const [, row] = await collect(readChanges(service.client('test.typed')), ({ kind }) => kind === 'row');
    assert.deepEqual(row.values, {
      ...{ b: '18446744073709551615', s: -9007199254740993n, d: '-1234567890123456789.10', f: 1.1 },
      ...{ y: Buffer.of(0, 255), t: '"1" 2\\', n: null },
    });
    await assert.rejects(readChanges({ ...service.client('test.typed'), password: 'wrong' }).next(), CdcRefusedError);
    await assert.rejects(readChanges(service.client('test.nope')).next(), /NO-FILE/);
  });

  test('tailrace cdc prints both formats, and fails with the reason', async () => {
    const json = await cdc('-t', '0.5', 'test.s', '0-2-140');
    assert.deepEqual([json.status, brief(json.stdout.trim().split('\n'))], [0, ['v2', 1, 2]]);
    assert.match((await cdc('-t', '0.2', '-f', 'AVRO', 'test.typed')).stdout, /^Obj/);
    const missing = await cdc('test.nope');
    assert.deepEqual([missing.status, /NO-FILE/.test(missing.stderr)], [1, true]);
  });

  test('TLS works towards the primary and on the listener', async (context) => {
    const { ca, cert, key } = makeCertificates();
    const secure = await startMariadb({ flags: [`--ssl-ca=${ca}`, `--ssl-cert=${cert}`, `--ssl-key=${key}`] });
    const tls = await AvroService.create(undefined);
    context.after(() => Promise.all([tls.stop(), secure.stop()]));
    await runSql(
      secure,
      'ALTER USER maxuser REQUIRE SSL; CREATE DATABASE d; CREATE TABLE d.t (id INT); INSERT INTO d.t VALUES (7)',
    );
    tls.set(
      `servers=db\n[db]\ntype=server\naddress=127.0.0.1\nport=${secure.port}\nssl=true\nssl_ca=${ca}\nssl_verify_peer_certificate=true`,
      `ssl=true\nssl_cert=${cert}\nssl_key=${key}`,
    );
    await (await tls.start()).catchUp(secure);
    const changes = readChanges({ ...tls.client('d.t'), tls: { ca: readFileSync(ca) } });
    assert.deepEqual((await collect(changes, ({ kind }) => kind === 'row'))[1].values, { id: 7 });
    await assert.rejects(readChanges(tls.client('d.t')).next());
  });
});
