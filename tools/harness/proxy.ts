// A primary with replicas, and proxy services in front of them.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import type { Socket } from 'node:net';
import { createConnection, type Connection, type ConnectionOptions } from 'mysql2/promise';
import { freePort } from '../../src/base/ports.js';
import type { ScratchServer } from '../../src/mysql/scratch-server.js';
import { replicateFrom, runSql, startMariadb } from './mariadb.js';
import { TailraceProcess } from './tailrace.js';

/** It has every right in the database `app` and none beyond, so `read_only` holds for it. */
export const APP_USER = { user: 'app', password: 'app-secret', database: 'app' };

/** The servers have the ids 1, 2, ... and the names server1, server2, ... The first is the primary. */
export async function startCluster(size = 3, flags: string[] = []): Promise<ScratchServer[]> {
  const servers = await Promise.all(
    Array.from({ length: size }, (_, index) =>
      startMariadb({ serverId: index + 1, flags: index === 0 ? flags : [...flags, '--read-only'] }),
    ),
  );
  await Promise.all(servers.slice(1).map((replica) => replicateFrom(replica, servers[0].port)));
  await runSql(
    servers[0],
    `CREATE DATABASE app; CREATE USER app IDENTIFIED BY 'app-secret'; GRANT ALL ON app.* TO app`,
  );
  await replicated(servers);
  return servers;
}

/** Waits until the other servers have all that the first has logged. */
export async function replicated([primary, ...replicas]: ScratchServer[]): Promise<void> {
  const position = await runSql(primary, 'SELECT @@gtid_binlog_pos');
  const results = await Promise.all(
    replicas.map((replica) => runSql(replica, `SELECT MASTER_GTID_WAIT('${position}', 60)`)),
  );
  if (results.some((result) => result !== '0')) throw new Error(`A replica did not reach ${position}`);
}

export interface ProxyOptions {
  /** More sections, such as filters. */
  sections?: string;
  /** More lines for a server's or a service's listener's section, by the server's or service's name. */
  lines?: Record<string, string>;
}

export interface Proxy {
  process: TailraceProcess;
  ports: Record<string, number>;
  /** Logs in to a service, by default as `APP_USER`. */
  connect(service: string, options?: ConnectionOptions): Promise<Connection>;
  /** Closes those connections, and waits until the proxy has done so too. */
  disconnect(): Promise<void>;
  stop(): Promise<void>;
}

/** `services` gives the lines of each service's section by its name. The default router is readwritesplit. */
export async function startProxy(
  servers: readonly { port: number }[],
  services: Record<string, string>,
  { sections = '', lines = {} }: ProxyOptions = {},
): Promise<Proxy> {
  const names = servers.map((_, index) => `server${index + 1}`);
  const account = 'user=maxuser\npassword=maxpwd';
  const config = [
    ...names.map(
      (name, at) => `[${name}]\ntype=server\naddress=127.0.0.1\nport=${servers[at].port}\n${lines[name] ?? ''}`,
    ),
    `[monitor]\ntype=monitor\nmodule=mariadbmon\nservers=${names.join()}\n${account}\nmonitor_interval=200ms\nfailcount=1`,
    sections,
  ];
  const ports: Record<string, number> = {};
  for (const [name, own] of Object.entries(services)) {
    do ports[name] = await freePort();
    while (new Set(Object.values(ports)).size < Object.keys(ports).length);
    const defaults = [
      /^router=/m.test(own) ? '' : 'router=readwritesplit',
      /^servers=/m.test(own) ? '' : 'cluster=monitor',
    ];
    config.push(`[${name}]\ntype=service\n${account}\n${defaults.join('\n')}\n${own}`);
    config.push(
      `[${name}-listener]\ntype=listener\nservice=${name}\naddress=127.0.0.1\nport=${ports[name]}\n${lines[name] ?? ''}`,
    );
  }
  const process = await new TailraceProcess(config.join('\n')).start();
  const connections: Connection[] = [];
  return {
    process,
    ports,
    async connect(service, options) {
      const connection = await connectAsApp(ports[service], options);
      connections.push(connection);
      return connection;
    },
    async disconnect() {
      await Promise.all(connections.splice(0).map(quit));
    },
    async stop() {
      for (const connection of connections) connection.destroy();
      await process.stop();
    },
  };
}

async function quit(connection: Connection): Promise<void> {
  const { stream } = (connection as unknown as { connection: { stream: Socket } }).connection;
  if (!stream.destroyed) await once(stream.end(), 'close').catch(() => undefined);
}

export async function connectAsApp(port: number, options?: ConnectionOptions): Promise<Connection> {
  const connection = await createConnection({ host: '127.0.0.1', port, ...APP_USER, rowsAsArray: true, ...options });
  return connection.on('error', () => undefined);
}

/** The first row of a query's result. */
export async function firstRow(connection: Connection, sql: string): Promise<unknown[]> {
  const [rows] = await connection.query(sql);
  return (rows as unknown[][])[0];
}

/** The id of the server that answers `SELECT @@server_id` followed by `rest`. */
export async function serverOf(connection: Connection, rest = ''): Promise<number> {
  return (await firstRow(connection, `SELECT @@server_id${rest}`))[0] as number;
}

/** Runs a program, and gives what it printed. */
export function output(program: string, args: string[], input = ''): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = execFile(program, args, { maxBuffer: 1 << 28 }, (error, stdout, stderr) =>
      error ? reject(new Error(`${program} failed: ${stderr || stdout || error.message}`)) : resolve(stdout),
    );
    child.stdin?.on('error', () => undefined).end(input);
  });
}

/** Runs sysbench as `APP_USER` on one table. `args` end with its test and command. */
export function sysbench(port: number, ...args: string[]): Promise<string> {
  const { user, password, database } = APP_USER;
  const login = [
    `--mysql-port=${port}`,
    `--mysql-user=${user}`,
    `--mysql-password=${password}`,
    `--mysql-db=${database}`,
  ];
  return output('sysbench', ['--db-driver=mysql', '--mysql-host=127.0.0.1', ...login, ...args]);
}
