import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { connect, selectRows } from '#src/mysql/connect';
import { makeCertificates } from '#tools/harness/certificates';
import { startMariadb } from '#tools/harness/mariadb';

const { ca, cert, key } = makeCertificates();
const server = await startMariadb({ flags: [`--ssl-ca=${ca}`, `--ssl-cert=${cert}`, `--ssl-key=${key}`] });
after(() => server.stop());

for (const [name, tls] of [
  ['plain', undefined],
  ['TLS', { verifyCertificate: false, verifyHost: false }],
]) {
  test(`a ${name} connection that is cut at any step fails its caller, and not the process`, async () => {
    const use = async (signal) => {
      const connection = await connect({ ...server.rootLogin, tls }, 60_000, signal);
      return selectRows(connection, 'SELECT 1 AS one');
    };
    let [cuts, rows] = [0, undefined];
    for (let turns = 0; rows === undefined; turns = Math.ceil(turns * 1.1) + 1) {
      const cutter = new AbortController();
      const outcome = use(cutter.signal).catch(() => void cuts++);
      for (let turn = 0; turn < turns; turn++) await setImmediate();
      cutter.abort();
      rows = await outcome;
    }
    assert.ok(cuts > 0);
    assert.deepEqual(rows, [{ one: '1' }]);
  });
}
