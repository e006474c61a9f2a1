// The oracle is the primary: the same request must bring the same events from both.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { crc32 } from 'node:zlib';
import ZongJi from '@vlasky/zongji';
import { EventFlag, EventType } from '#src/binlog/event';
import { connect, selectRows } from '#src/mysql/connect';
import {
  BinlogServer,
  clientFlags,
  gtidsOf,
  mariadbBinlog,
  nextEvent,
  positionOf,
  readDump,
  requestDump,
} from '#tools/harness/binlog-server';
import { queryRows, runSql, SERVICE_USER, startMariadb } from '#tools/harness/mariadb';
import { Random } from '#tools/harness/random';
import { until } from '#tools/harness/until';

let primary, tailrace, direct;

const isArtificial = (event) => (event.readUInt16LE(17) & EventFlag.artificial) !== 0;
const byGtid = (position, more = '') => ({ set: `@slave_connect_state='${position}'${more}` });

/** Artificial events carry their sender's id, and checkpoints are written at times of the primary's choosing. */
function comparable(events) {
  const stable = events.filter((event) => event[4] !== EventType.binlogCheckpoint);
  return stable.flatMap((event) => {
    // Without checksums, the last four bytes of a format description mean nothing.
    const isUnsummed = event[4] === EventType.formatDescription && event.at(-5) === 0;
    if (!isArtificial(event))
      return `${event[4]} ${crc32(event.subarray(0, -4))} ${isUnsummed || event.readUInt32LE(event.length - 4)}`;
    return event[4] === EventType.rotate ? `rotate ${event.subarray(19, 40).toString('hex')} ${event.length}` : [];
  });
}

async function assertSameDump(options) {
  const [expected, actual] = await Promise.all([readDump(direct, options), readDump(tailrace.login, options)]);
  assert.deepEqual(comparable(actual), comparable(expected), JSON.stringify(options));
  return actual;
}

before(async () => {
  primary = await startMariadb({ flags: ['--max-allowed-packet=256M'] });
  direct = { ...primary.rootLogin, ...SERVICE_USER };
  tailrace = await BinlogServer.start({ settings: 'net_timeout=1500ms' });
  await tailrace.follow(primary);
  const random = new Random(7);
  const writes = Array.from({ length: 40 }, (_, id) => {
    const origin = `SET gtid_domain_id=${random.int(0, 2)}, server_id=${random.pick([3000, 11])};`;
    return `${origin} INSERT INTO d.t VALUES (${id}, 'row'); ${id % 12 === 11 ? 'FLUSH BINARY LOGS;' : ''}`;
  });
  await runSql(
    primary,
    `CREATE DATABASE d; CREATE TABLE d.t (id INT PRIMARY KEY, v LONGBLOB); CREATE TABLE d.plain (id INT) ENGINE=MyISAM;
     SET GLOBAL binlog_checksum=NONE; INSERT INTO d.plain VALUES (0); SET GLOBAL binlog_checksum=CRC32;
     ${writes.join('\n')} SET gtid_domain_id=0, server_id=3000; INSERT INTO d.plain VALUES (1);
     XA START 'x'; INSERT INTO d.t VALUES (50, 'xa'); XA END 'x'; XA PREPARE 'x'; XA COMMIT 'x';
     SET skip_replication=1; INSERT INTO d.t VALUES (51, 'marked'); SET skip_replication=0;
     SET gtid_domain_id=7, server_id=11, gtid_seq_no=900; INSERT INTO d.t VALUES (60, '');
     SET gtid_seq_no=905; INSERT INTO d.t VALUES (61, '');
     SET server_id=12, gtid_seq_no=850; INSERT INTO d.t VALUES (62, ''); INSERT INTO d.t VALUES (64, 'latest')`,
  );
  await tailrace.catchUp(primary);
});

after(() => Promise.all([tailrace.process.stop(), primary.stop()]));

/** The position after each transaction of the log. */
async function everyPosition() {
  const domains = new Map();
  return gtidsOf(await readDump(direct)).map((gtid) => [...domains.set(gtid.split('-')[0], gtid).values()].join());
}

test('closed files equal those of the primary, byte for byte', async () => {
  const names = (await queryRows(primary, 'SHOW BINARY LOGS')).slice(0, -1);
  assert.equal(names.length, 5);
  assert.deepEqual((await tailrace.rows('SHOW BINARY LOGS')).slice(0, -1), names);
  for (const { Log_name: name } of names)
    assert.ok(readFileSync(join(tailrace.datadir, name)).equals(readFileSync(join(primary.dataFolder, name))), name);
});

test('a dump from any event of a file equals that of the primary', async () => {
  await assertSameDump({});
  const connections = await Promise.all([direct, tailrace.login].map((login) => connect(login)));
  for (const file of ['binlog.000002', 'binlog.000006'])
    for (const { Pos, End_log_pos: end } of await queryRows(primary, `SHOW BINLOG EVENTS IN '${file}'`)) {
      await assertSameDump({ file, offset: Number(end) });
      const sql = `SELECT BINLOG_GTID_POS('${file}', ${Pos}) AS position`;
      const sorted = ([{ position }]) => position.split(',').sort();
      const [expected, actual] = await Promise.all(connections.map((connection) => selectRows(connection, sql)));
      assert.deepEqual(sorted(actual), sorted(expected));
    }
  await Promise.all(connections.map((connection) => connection.end()));
});

test('a dump after any GTID position equals that of the primary', async () => {
  for (const position of ['', ...(await everyPosition())]) await assertSameDump(byGtid(position));
});

test('domains can be at different places, or come from elsewhere', async () => {
  const all = gtidsOf(await readDump(direct));
  const random = new Random(3);
  for (let round = 0; round < 25; round++) {
    const picks = ['0-', '1-', '2-', '7-'].map((domain) => random.pick(all.filter((gtid) => gtid.startsWith(domain))));
    await assertSameDump(byGtid([...picks, '99-1-5'].filter(() => random.chance(0.8)).join()));
  }
});

test('UNTIL ends the dump where the primary ends it', async () => {
  const positions = await everyPosition();
  for (const [from, to] of [
    [3, 9],
    [10, 30],
    [20, 20],
    [30, 10],
    [0, 45],
  ]) {
    const options = byGtid(positions[from], `, @slave_until_gtid='${positions[to]}'`);
    const events = await readDump(tailrace.login, { ...options, serverId: 77 });
    assert.deepEqual(gtidsOf(events), gtidsOf(await readDump(direct, options)));
    assert.equal(events.at(-1).readUInt32LE(19) >>> 28, 1);
  }
});

test('a hole in the GTIDs is an error only in strict mode', async () => {
  assert.ok(gtidsOf(await assertSameDump(byGtid('7-11-902'))).includes('7-11-905'));
  await assert.rejects(readDump(tailrace.login, byGtid('7-11-902', ', @slave_gtid_strict_mode=1')), { errno: 1236 });
});

test('a position that cannot be served gets error 1236', async () => {
  const cases = [
    [byGtid('0-3000-99999'), /not in the stored log/],
    [byGtid('0-55-3'), /not in the stored log/],
    [byGtid('nonsense'), /not a GTID/],
    [{ file: 'binlog.000099' }, /Could not find/],
    [{ file: '../../catalog.json' }, /Could not find/],
    [{ file: 'binlog.000001', offset: 5 }, /No event starts/],
    [{ file: 'binlog.000001', offset: 700 }, /No event starts/],
    [{ file: 'binlog.000001', offset: 2 }, /impossible position/],
    [{ file: 'binlog.000001', offset: 1e9 }, /impossible position/],
    [{ set: '@master_binlog_checksum=NULL' }, /checksum/],
  ];
  await Promise.all(
    cases.map(([dump, message]) => assert.rejects(readDump(tailrace.login, dump), { errno: 1236, message })),
  );
});

test('annotations, marked events and the semi-sync header follow the request', async () => {
  await assertSameDump({ annotations: false });
  await assertSameDump({ set: 'skip_replication=1' });
  const plain = await readDump(tailrace.login);
  const marked = await readDump(tailrace.login, { set: '@rpl_semi_sync_slave=1' });
  assert.deepEqual(
    marked.slice(0, 99),
    plain.slice(0, 99).map((event) => Buffer.concat([Buffer.of(0xef, 0), event])),
  );
});

test('a reader that knows no GTIDs gets BEGIN in their place', async () => {
  const options = { file: 'binlog.000003', set: '@mariadb_slave_capability=2', annotations: false };
  const outline = (events) => events.map((event) => `${event[4]} ${event.readUInt32LE(13)} ${event.includes('BEGIN')}`);
  // The primary cannot do this for the XA transaction that comes later.
  const early = async (login) => {
    const [channel, events] = [await requestDump(login, options), []];
    while (events.length < 50) events.push(await nextEvent(channel));
    channel.socket.destroy();
    return outline(events);
  };
  assert.deepEqual(await early(tailrace.login), await early(direct));
});

test('mariadb-binlog prints the same from the primary, from Tailrace and from its files', async () => {
  const essence = (text) => text.split('\n').filter((line) => /^###|GTID \d|^COMMIT|^CREATE/.test(line));
  const remote = (port) =>
    mariadbBinlog([...clientFlags(port), '-R', '-v', '--skip-gtid-strict-mode', '--to-last-log', 'binlog.000001']);
  const expected = essence(await remote(primary.port));
  assert.ok(expected.length > 200);
  assert.deepEqual(essence(await remote(tailrace.port)), expected);
  const files = (await tailrace.rows('SHOW BINARY LOGS')).map((row) => join(tailrace.datadir, row.Log_name));
  assert.deepEqual(
    essence(await mariadbBinlog(['--no-defaults', '-v', '-c', '--skip-gtid-strict-mode', ...files])),
    expected,
  );
});

test('mariadb-binlog --stop-never goes on to new events', async () => {
  const args = [...clientFlags(tailrace.port), '-R', '-v', '--stop-never', '--skip-gtid-strict-mode', 'binlog.000001'];
  const reader = spawn('mariadb-binlog', args);
  let output = '';
  reader.stdout.on('data', (chunk) => (output += chunk));
  await until('the old rows', () => output.includes("'latest'"));
  await runSql(primary, `FLUSH BINARY LOGS; INSERT INTO d.t VALUES (70, 'news')`);
  await until('the new row', () => output.includes("'news'")).finally(() => reader.kill());
});

test('zongji reads every row, and gets its column names through the same address', async () => {
  const zongji = new ZongJi(tailrace.login);
  const ids = [];
  let failure;
  zongji.on('error', (error) => (failure = error));
  zongji.on('binlog', (event) => event.getTypeName() === 'WriteRows' && ids.push(...event.rows.map((row) => row.id)));
  // It cannot follow a change of binlog_checksum, so it starts after that.
  zongji.start({ serverId: 78, filename: 'binlog.000003', position: 4, includeSchema: { d: ['t'] } });
  await until('the last row', () => failure ?? ids.includes(70)).finally(() => zongji.stop());
  assert.ifError(failure);
  assert.equal(ids.join('\n'), await runSql(primary, 'SELECT id FROM d.t ORDER BY id'));
});

test('an idle dump gets heartbeats, and ends when its server id connects again', async () => {
  const options = { ...byGtid(await positionOf(primary), ', @master_heartbeat_period=20000000'), serverId: 79 };
  const channel = await requestDump(tailrace.login, options);
  let event;
  do event = await nextEvent(channel);
  while (event[4] !== EventType.heartbeat);
  assert.equal(event.subarray(19, -4).toString(), (await tailrace.rows('SHOW MASTER STATUS'))[0].File);
  assert.equal(event.readUInt32LE(event.length - 4), crc32(event.subarray(0, -4)));
  const second = await requestDump(tailrace.login, options);
  await assert.rejects(
    async () => {
      while (await nextEvent(channel));
    },
    { errno: 4052 },
  );
  second.socket.destroy();
});

test('a reader that is a little ahead waits for the store', async () => {
  await tailrace.sql('STOP SLAVE');
  await runSql(primary, `INSERT INTO d.t VALUES (71, '')`);
  const position = await positionOf(primary);
  await assert.rejects(readDump(tailrace.login, byGtid(position)), { errno: 1236 });
  await tailrace.sql('START SLAVE');
  assert.deepEqual(gtidsOf(await readDump(tailrace.login, byGtid(position))), []);
});

test('events around 16 MiB arrive whole, while a reader that has stalled holds up no other', async () => {
  const position = await positionOf(primary);
  const stalled = await requestDump(tailrace.login, { ...byGtid(position), serverId: 80 });
  await runSql(primary, `INSERT INTO d.t VALUES (80, REPEAT('a', 1000000))`);
  const overhead = Math.max(...(await readDump(direct, byGtid(position))).map(({ length }) => length)) - 1e6;
  // With its status byte, the first fills one packet exactly.
  const sizes = [0xffffff - 1 - overhead, 0xffffff + 12345];
  await runSql(
    primary,
    sizes.map((size, index) => `INSERT INTO d.t VALUES (${81 + index}, REPEAT('b', ${size}));`).join(''),
  );
  await runSql(primary, `INSERT INTO d.t VALUES (83, 'after')`);
  await tailrace.catchUp(primary);
  assert.ok((await assertSameDump(byGtid(position))).some(({ length }) => length === 0xffffff - 1));
  const latest = (await everyPosition()).at(-2);
  assert.deepEqual(
    gtidsOf(await readDump(tailrace.login, byGtid(latest))),
    gtidsOf(await readDump(direct, byGtid(latest))),
  );
  stalled.socket.destroy();
  await once(stalled.socket, 'close');
});
