// Readers draining the whole log, from the binlog server and from the primary itself.
import { connect } from 'node:net';
import { createConnection } from 'mysql2/promise';
import { framePackets } from '../../../src/mysql/packets.js';
import type { Login } from '../../../src/mysql/connect.js';
import { MAX_PACKET_PAYLOAD, Reply } from '../../../src/mysql/protocol.js';
import { BinlogServer, dumpCommand, REPLICA_SETUP, requestDump } from '../../harness/binlog-server.js';
import { SERVICE_USER } from '../../harness/mariadb.js';
import { medians, printTable, secondsFor } from '../measure.js';
import { startLoadedServer, type Workload } from '../workloads.js';

const FILTER = 'filters=f\n[f]\ntype=filter\nmodule=binlogfilter\nexclude=/[.]other/';
const INPUT = Buffer.alloc(256 << 10);
const FROM_THE_START = { set: "@slave_connect_state=''" };

export async function run(): Promise<void> {
  const rows = [...(await measure('oltp')), ...(await measure('bulk'))];
  const head = ['Workload', 'Readers', 'Primary s', 'Tailrace s', 'Speed to primary', 'Peak MiB'];
  printTable('Draining the binary log', head, rows);
}

async function measure(workload: Workload): Promise<(string | number)[][]> {
  const primary = await startLoadedServer(workload);
  const servers = [await BinlogServer.start(), await BinlogServer.start({ settings: FILTER })];
  const [plain, filtering] = servers;
  try {
    for (const server of servers) await server.follow(primary).then(() => server.catchUp(primary));
    const direct = { ...primary.rootLogin, ...SERVICE_USER };
    const expected = await drain(direct);
    const time = (login: Login, readers: number, stalled: number) => async (): Promise<number> => {
      const idle = await Promise.all(Array.from({ length: stalled }, () => requestDump(login, FROM_THE_START)));
      const seconds = await secondsFor(async () => {
        for (const got of await Promise.all(Array.from({ length: readers }, () => drain(login))))
          if (got !== expected) throw new Error(`A reader got ${got}, not ${expected}`);
      });
      for (const { socket } of idle) socket.destroy();
      return seconds;
    };
    const rows = [];
    for (const [label, server, readers, stalled] of [
      ['1', plain, 1, 0],
      ['1, beside 4 stalled', plain, 1, 4],
      ['16', plain, 16, 0],
      ['1, through binlogfilter', filtering, 1, 0],
    ] as const) {
      const { peer, own } = await medians({
        peer: time(direct, readers, stalled),
        own: time(server.login, readers, stalled),
      });
      rows.push([workload, label, peer, own, peer / own, server.process.memory()]);
    }
    return rows;
  } finally {
    await Promise.all([...servers.map((server) => server.process.stop()), primary.stop()]);
  }
}

/** Reads a dump as cheaply as it can, so that the server is what is measured, and says how much came. */
async function drain(login: Login): Promise<string> {
  let onBytes = (count: number): void => void socket.emit('data', Buffer.from(INPUT.subarray(0, count)));
  const callback = (count: number): boolean => (onBytes(count), true);
  const socket = connect({ ...login, noDelay: true, onread: { buffer: INPUT, callback } });
  const connection = await createConnection({ user: login.user, password: login.password, stream: socket });
  await connection.query(`${REPLICA_SETUP}, ${FROM_THE_START.set}`);
  const head = Buffer.alloc(5);
  let [events, bytes, headLength, next] = [0, 0, 0, 0];
  return new Promise<string>((resolve, reject) => {
    connection.on('error', reject);
    onBytes = (count) => {
      while (next < count) {
        head[headLength++] = INPUT[next++];
        if (headLength < head.length) continue;
        const size = head[0] | (head[1] << 8) | (head[2] << 16);
        if (head[4] === Reply.EOF) return resolve(`${events} events of ${bytes} bytes`);
        if (head[4] !== Reply.OK || size === MAX_PACKET_PAYLOAD) return reject(new Error('An unexpected packet came'));
        events++;
        bytes += size;
        next += size - 1;
        headLength = 0;
      }
      next -= count;
    };
    socket.write(framePackets([dumpCommand({})], 0).bytes);
  }).finally(() => socket.destroy());
}
