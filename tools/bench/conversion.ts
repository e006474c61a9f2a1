// Measurements of a real `tailrace run`, which the pipeline and growth suites share.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { sleep } from '../../src/base/waiting.js';
import { loginMessage } from '../../src/cdc/users.js';
import type { ScratchServer } from '../../src/mysql/scratch-server.js';
import { AvroService } from '../harness/avro-service.js';
import { runSql } from '../harness/mariadb.js';
import { secondsFor } from './measure.js';

/** The last statement of a measured log makes this table, so its first version shows that all before it is visible. */
const END_MARK = 'bench.the_end';

export async function markEnd(server: ScratchServer): Promise<void> {
  await runSql(server, `CREATE OR REPLACE TABLE ${END_MARK} (id INT)`);
}

/** Follows a table as a bare client that only looks at bytes. It ends when `onData` returns true. */
export function follow(
  port: number,
  request: string,
  onData: (bytes: Buffer) => boolean,
  bufferSize = 1 << 20,
): Promise<void> {
  const messages = [loginMessage('maxuser', 'maxpwd'), 'REGISTER UUID=bench, TYPE=JSON', `REQUEST-DATA ${request}`];
  return new Promise((resolve, reject) => {
    const buffer = Buffer.allocUnsafe(bufferSize);
    let isFirst = true;
    const callback = (length: number): boolean => {
      const bytes = buffer.subarray(0, length);
      if (messages.length > 0) socket.write(`${messages.shift()}\n`);
      else if (isFirst && bytes[0] !== 0x7b) socket.destroy(new Error(bytes.toString()));
      else if (((isFirst = false), onData(bytes))) {
        resolve();
        socket.destroy();
      }
      return true;
    };
    const socket = connect({ host: '127.0.0.1', port, noDelay: true, onread: { buffer, callback } });
    socket.on('error', reject).on('close', () => reject(new Error('The listener closed the connection')));
    socket.write(`${messages.shift()}\n`);
  });
}

export function countLines(bytes: Buffer): number {
  let count = 0;
  for (let at = bytes.indexOf(10); at >= 0; at = bytes.indexOf(10, at + 1)) count++;
  return count;
}

/** Reads a schema line and `records` rows. */
export function readRows(port: number, request: string, records: number): Promise<void> {
  let lines = 0;
  return follow(port, request, (bytes) => (lines += countLines(bytes)) > records);
}

/** Waits for the end mark with as little disturbance as it can. */
export async function reachEnd(service: AvroService): Promise<void> {
  while (!existsSync(`${service.avrodir}/${END_MARK}.000001.avro`)) {
    if (!service.isRunning || service.log.includes('"level":50')) throw new Error(service.log);
    await sleep(4);
  }
}

export interface Conversion {
  service: AvroService;
  /** From the start of the process until the last record is in its file. */
  seconds: number;
}

/** Converts a server's whole log in a new process, which is left running, and checks the number of records. */
export async function convert(server: ScratchServer, records: number, wrapper: string[] = []): Promise<Conversion> {
  const service = await AvroService.create(server);
  service.set(`[maxscale]\nadmin_port=${service.adminPort}`);
  const seconds = await secondsFor(() => {
    service.spawn({ wrapper });
    return reachEnd(service);
  });
  const versions = [...(await service.catchUp()).tables].flatMap((table) => table.versions);
  assert.equal(
    versions.reduce((sum, { rows }) => sum + rows, 0),
    records,
  );
  return { service, seconds };
}
