// Peers that run as processes of their own: `node peers.js socket|zongji PORT RECORDS [FILE]`.
// Plain JavaScript, as a user of zongji would write it.
import { once } from 'node:events';

const [peer, port, records, file] = process.argv.slice(2);
const login = { host: '127.0.0.1', port: Number(port), user: 'maxuser', password: 'maxpwd' };

/** Takes the dump off the socket and looks at nothing but its end. */
async function readSocket() {
  const { createConnection } = await import('mysql2/promise');
  const connection = await createConnection(login);
  await connection.query('SET @master_binlog_checksum=@@binlog_checksum, @mariadb_slave_capability=4');
  const socket = /** @type {{connection: {stream: import('node:net').Socket}}} */ (/** @type {unknown} */ (connection))
    .connection.stream;
  socket
    .removeAllListeners('data')
    .on('data', (/** @type {Buffer} */ chunk) => chunk.includes('the_end', -400) && process.exit(0));
  socket.write(Buffer.of(11, 0, 0, 0, 0x12, 4, 0, 0, 0, 1, 0, 0, 0, 0, 0));
}

/** zongji decodes, and avsc's file encoder writes the same records as Tailrace. */
async function convertWithZongji() {
  const [{ default: ZongJi }, { default: avsc }] = await Promise.all([import('@vlasky/zongji'), import('avsc')]);
  const columns = {
    id: 'long',
    customer_id: 'int',
    status: 'string',
    amount: 'string',
    weight: 'double',
    email: 'string',
    note: 'string',
    created: 'string',
  };
  const fields = [
    ...['domain', 'server_id', 'sequence', 'event_number', 'timestamp'].map((name) => ({ name, type: 'long' })),
    {
      name: 'event_type',
      type: { type: 'enum', name: 'E', symbols: ['insert', 'update_before', 'update_after', 'delete'] },
    },
    ...Object.entries(columns).map(([name, type]) => ({ name, type: ['null', type] })),
  ];
  const encoder = avsc.createFileEncoder(file, /** @type {never} */ ({ type: 'record', name: 'ChangeRecord', fields }));
  const zongji = new ZongJi({ ...login, dateStrings: true });
  let count = 0;
  /** @type {(type: string, row: Record<string, unknown>, timestamp: number) => void} */
  const write = (event_type, row, timestamp) => {
    encoder.write({
      domain: 0,
      server_id: 3000,
      sequence: 0,
      event_number: ++count,
      timestamp,
      event_type,
      ...row,
      amount: String(row.amount),
    });
    if (count === Number(records)) encoder.end();
  };
  zongji.on('binlog', (/** @type {unknown} */ event) => {
    const { rows = [], timestamp } =
      /** @type {{rows?: Record<string, Record<string, unknown>>[], timestamp: number}} */ (event);
    for (const row of rows) {
      if (row.before) write('update_before', row.before, timestamp);
      write(row.before ? 'update_after' : 'insert', row.after ?? row, timestamp);
    }
  });
  zongji.start({
    filename: 'binlog.000001',
    position: 4,
    includeEvents: ['tablemap', 'writerows', 'updaterows', 'deleterows'],
  });
  await once(encoder, 'end');
  process.exit(0);
}

await (peer === 'socket' ? readSocket() : convertWithZongji());
