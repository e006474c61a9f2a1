import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { connect as connectTcp, createServer } from 'node:net';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { createServer as createTlsServer } from 'node:tls';
import { promisify } from 'node:util';
import { createConnection } from 'mysql2/promise';
import { silentLogger } from '#src/base/log';
import { AccountDirectory } from '#src/mysql/account-directory';
import { acceptLogin, changeUser } from '#src/mysql/login';
import { passwordSha1 } from '#src/mysql/native-password';
import { framePackets, PacketChannel } from '#src/mysql/packets';
import { Command } from '#src/mysql/protocol';
import { errorPacket, okPacket, resultSetPackets } from '#src/mysql/replies';
import { makeCertificates } from '#tools/harness/certificates';
import { runSql, SERVICE_USER, startMariadb } from '#tools/harness/mariadb';
import { scratchFolder } from '#tools/harness/paths';
import { Random } from '#tools/harness/random';

const cacheFile = join(scratchFolder(), 'accounts.json');
const listeners = [];
let server, accounts, port;

const directory = (options) =>
  new AccountDirectory({
    servers: () => [{ ...server.rootLogin, ...SERVICE_USER }],
    cacheFile,
    log: silentLogger(),
    ...options,
  });

/** A server that answers every query with who the client is, and the query's size. */
async function listen(options) {
  const listener = createServer(async (socket) => {
    try {
      let login = await acceptLogin(socket, { accounts, connectionId: 1, version: '10.11.0-MariaDB', ...options });
      const { channel } = login;
      for (channel.write(okPacket()); ;) {
        const packet = await channel.readCommand(64 << 20);
        if (packet[0] === Command.QUIT) return channel.close();
        if (packet[0] === Command.CHANGE_USER) {
          login = await changeUser(login, packet, accounts).catch((error) => channel.close(errorPacket(error)));
          channel.write(okPacket());
          continue;
        }
        const { user, host, privileges } = login.account;
        const row = [`${user}@${host}`, privileges.join(), login.passwordSha1.toString('hex'), `${packet.subarray(1)}`];
        channel.write(...resultSetPackets({ columns: ['account', 'privileges', 'sha1', 'echo'], rows: [row] }));
      }
    } catch {
      socket.end();
    }
  });
  listeners.push(listener.listen(0, '127.0.0.1'));
  await once(listener, 'listening');
  return listener.address().port;
}

async function ask(options, sql = 'SELECT CURRENT_USER() AS account') {
  const connection = await createConnection({ host: '127.0.0.1', port, password: 'pw', ...options });
  return (await connection.query(sql).finally(() => connection.end()))[0][0];
}

before(async () => {
  server = await startMariadb();
  await runSql(
    server,
    `CREATE USER plain IDENTIFIED BY 'pw', far@'10.1.%' IDENTIFIED BY 'pw', empty_password;
     CREATE USER locked IDENTIFIED BY 'pw' ACCOUNT LOCK; CREATE USER expired IDENTIFIED BY 'pw' PASSWORD EXPIRE;
     CREATE USER secure IDENTIFIED BY 'pw' REQUIRE SSL; CREATE USER certified IDENTIFIED BY 'pw' REQUIRE X509;
     CREATE USER by_socket IDENTIFIED VIA unix_socket;
     CREATE USER either IDENTIFIED VIA unix_socket OR mysql_native_password USING PASSWORD('pw');
     CREATE ROLE reader, outer_role, unused; GRANT REPLICATION SLAVE ON *.* TO reader, expired;
     GRANT SUPER ON *.* TO unused; GRANT reader TO outer_role; CREATE USER cast_in IDENTIFIED BY 'pw';
     GRANT outer_role TO cast_in; GRANT unused TO cast_in; SET DEFAULT ROLE outer_role FOR cast_in;
     GRANT BINLOG ADMIN ON *.* TO cast_in;
     CREATE USER viewer IDENTIFIED BY 'pw'; GRANT SELECT ON mysql.user TO viewer;
     GRANT SELECT ON mysql.roles_mapping TO viewer`,
  );
  accounts = directory();
  port = await listen();
});

after(async () => {
  listeners.forEach((listener) => listener.close());
  await server.stop();
});

test('a login yields the SHA1 of the password', async () => {
  assert.equal((await ask({ user: 'plain' })).sha1, passwordSha1('pw').toString('hex'));
  assert.equal((await ask({ user: 'empty_password', password: '' })).sha1, '');
  assert.equal((await ask({ user: 'either' })).account, 'either@%');
});

test('refusals name their cause', async () => {
  const cases = [
    [{ user: 'plain', password: 'wrong' }, 1045, /using password: YES/],
    [{ user: 'plain', password: '' }, 1045, /using password: NO/],
    [{ user: 'empty_password' }, 1045, /using password: YES/],
    [{ user: 'nobody' }, 1045, /'nobody'@'127.0.0.1'/],
    [{ user: 'far' }, 1045, /'far'@'127.0.0.1'/],
    [{ user: 'reader', password: '' }, 1045, /Access denied/],
    [{ user: 'locked' }, 4151, /locked/],
    [{ user: 'secure' }, 1045, /requires TLS/],
    [{ user: 'by_socket' }, 1524, /unix_socket/],
  ];
  await Promise.all(cases.map(([login, errno, message]) => assert.rejects(ask(login), { errno, message })));
});

test('privileges include those of the default role and of no other', async () => {
  assert.equal((await ask({ user: 'cast_in' })).privileges, 'REPLICATION SLAVE,BINLOG ADMIN');
  assert.equal((await ask({ user: 'expired' })).privileges, '');
});

test('a service user who may read only the view mysql.user still finds accounts', async () => {
  const servers = () => [{ ...server.rootLogin, user: 'viewer', password: 'pw' }];
  const other = await listen({ accounts: directory({ servers, cacheFile: undefined }) });
  assert.equal((await ask({ port: other, user: 'cast_in' })).privileges, 'REPLICATION SLAVE');
});

test('of several matching accounts, the one is chosen that the server chooses', async () => {
  const hosts = ['%', '127.%', '127.0.%', '%.0.0.1', '127.0.0.%', '127.0.0._', '1_7.0.0._', '127.%.1', '%1', '1%'];
  hosts.push('127.0.0.1', '127.0.0.0/255.0.0.0', '127.0.1.0/255.255.255.0', '127.0.0.2', '%.%.%.%', '_________');
  const random = new Random(4);
  const users = Array.from({ length: 60 }, (_, index) => `u${index}`);
  const names = users.flatMap((user) =>
    hosts.filter((host) => host === '%' || random.chance(0.2)).map((host) => `${user}@'${host}'`),
  );
  await runSql(server, names.map((name) => `CREATE USER ${name} IDENTIFIED BY 'pw';`).join(''));
  for (const user of users)
    assert.equal((await ask({ user })).account, (await ask({ user, port: server.port })).account);
});

test('the stock client is switched from another plugin', async () => {
  const flags = ['--no-defaults', '-h127.0.0.1', `-P${port}`, '-uplain', '-ppw', '--default-auth=client_ed25519'];
  assert.match((await promisify(execFile)('mariadb', [...flags, '-Ne', 'SELECT 1'])).stdout, /^plain@%/);
});

test('COM_CHANGE_USER authenticates again', async () => {
  const connection = await createConnection({ host: '127.0.0.1', port, user: 'plain', password: 'pw' });
  await connection.changeUser({ user: 'cast_in', password: 'pw' });
  assert.equal((await connection.query('?'))[0][0].account, 'cast_in@%');
  await assert.rejects(connection.changeUser({ user: 'plain', password: 'wrong' }), { errno: 1045 });
  connection.destroy();
});

test('payloads of 16 MiB and more pass in both directions', async () => {
  for (const size of [0xffffff - 1, 0xffffff + 5]) {
    const sql = 'x'.repeat(size);
    assert.ok((await ask({ user: 'plain' }, sql)).echo === sql);
  }
});

test('a listener with TLS demands it, and checks client certificates', async () => {
  const read = (files) => Object.fromEntries(Object.entries(files).map(([name, path]) => [name, readFileSync(path)]));
  const [own, foreign] = [read(makeCertificates()), read(makeCertificates())];
  const upgrade = async (socket) => {
    const secure = createTlsServer({ ...own, requestCert: true, rejectUnauthorized: false });
    secure.emit('connection', socket);
    return (await once(secure, 'secureConnection'))[0];
  };
  const login = { port: await listen({ tls: { upgrade } }), ssl: { ca: own.ca } };
  assert.equal((await ask({ ...login, user: 'secure' })).account, 'secure@%');
  assert.equal((await ask({ ...login, user: 'certified', ssl: own })).account, 'certified@%');
  await assert.rejects(ask({ ...login, user: 'plain', ssl: undefined }), /requires TLS/);
  await assert.rejects(ask({ ...login, user: 'certified' }), /client certificate/);
  await assert.rejects(ask({ ...login, user: 'certified', ssl: { ...foreign, ca: own.ca } }), /client certificate/);
});

test('malformed, oversized and silent logins end with their own connection', async () => {
  const answer = async (bytes) => {
    const channel = new PacketChannel(connectTcp(port, '127.0.0.1'));
    await channel.read(1000);
    channel.socket.write(bytes);
    channel.sequence = bytes[3] + 1;
    return channel.read(1000).finally(() => channel.socket.destroy());
  };
  assert.equal((await answer(Buffer.of(255, 255, 255, 1))).readUInt16LE(1), 1153);
  assert.equal((await answer(Buffer.of(1, 0, 0, 7, 0))).readUInt16LE(1), 1156);
  const random = new Random(1);
  const garbage = Array.from({ length: 100 }, () => framePackets([random.bytes(random.int(0, 90))], 1).bytes);
  for (const reply of await Promise.all(garbage.map(answer))) assert.ok(reply[0] >= 0xfe);
  await once(connectTcp(await listen({ timeoutMs: 20 }), '127.0.0.1').resume(), 'close');
  assert.equal((await ask({ user: 'plain' })).account, 'plain@%');
});

test('with no servers, only the service user logs in', async () => {
  const alone = await listen({ accounts: directory({ servers: () => [], serviceUser: SERVICE_USER }) });
  assert.match((await ask({ port: alone, ...SERVICE_USER })).privileges, /SUPER/);
  await assert.rejects(ask({ port: alone, user: 'plain' }), { errno: 1045 });
});

test('a dropped account stops working once the accounts are old', async () => {
  const eager = await listen({ accounts: directory({ maxAgeMs: 0, cacheFile: undefined }) });
  await ask({ port: eager, user: 'either' });
  await runSql(server, 'DROP USER either');
  await assert.rejects(ask({ port: eager, user: 'either' }), { errno: 1045 });
});

test('a private cache serves logins while the servers are down', async () => {
  await server.halt('SIGKILL');
  assert.equal(statSync(cacheFile).mode & 0o777, 0o600);
  assert.equal((await ask({ port: await listen({ accounts: directory() }), user: 'plain' })).account, 'plain@%');
  const uncached = await listen({ accounts: directory({ cacheFile: undefined }) });
  await assert.rejects(ask({ port: uncached, user: 'plain' }), /could not be read/);
});
