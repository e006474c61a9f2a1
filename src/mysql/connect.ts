import { connect as connectSocket, type Socket } from 'node:net';
import type { Connection as CoreConnection } from 'mysql2';
import type { Connection } from 'mysql2/promise';

/** TLS towards a server. Certificates and keys are PEM text. */
export interface ClientTls {
  ca?: string;
  cert?: string;
  key?: string;
  crl?: string;
  ciphers?: string;
  minVersion?: 'TLSv1.2' | 'TLSv1.3';
  verifyCertificate: boolean;
  verifyHost: boolean;
}

export interface Endpoint {
  host: string;
  port: number;
  /** A Unix socket, used in place of `host` and `port`. */
  socketPath?: string;
  tls?: ClientTls;
}

export interface Login extends Endpoint {
  user: string;
  password: string;
  /** Used in place of `password`, where only its SHA-1 is known. */
  passwordSha1?: Buffer;
}

export type { Connection };
export type Row = Record<string, string | null>;

/** All reads go through it, which spares a dump the allocation and collection of a buffer for each. */
const READ_BUFFER = Buffer.allocUnsafeSlow(256 << 10);
const takenSockets = new WeakSet<Socket>();

export function describeEndpoint(endpoint: Endpoint): string {
  return endpoint.socketPath ?? `${endpoint.host}:${endpoint.port}`;
}

/**
 * Opens a connection of Tailrace's own. It speaks utf8mb4, and `selectRows` gives every value as text.
 * The signal cuts it, during login or at any later time.
 */
export async function connect(login: Login, timeoutMs = 10_000, signal?: AbortSignal): Promise<Connection> {
  const { default: mysql } = await import('mysql2');
  signal?.throwIfAborted();
  const { tls } = login;
  const core = mysql.createConnection({
    host: login.host,
    port: login.port,
    stream: () => openSocket(login, signal),
    user: login.user,
    password: login.password,
    passwordSha1: login.passwordSha1 as string | undefined,
    ssl: tls && { ...tls, rejectUnauthorized: tls.verifyCertificate || tls.verifyHost, verifyIdentity: tls.verifyHost },
    charset: 'UTF8MB4_GENERAL_CI',
    connectTimeout: timeoutMs,
    flags: ['-LOCAL_FILES', '-IGNORE_SPACE'],
  });
  // Unheard, an error would end the process. A login that is cut can raise several, and a connection that is lost
  // while idle raises one, then fails its next query.
  await new Promise((resolve, reject) => core.on('error', reject).once('connect', resolve));
  return core.promise();
}

/** The one place that reaches into mysql2. */
function coreOf(connection: Connection): CoreConnection & { stream: Socket } {
  return (connection as unknown as { connection: CoreConnection & { stream: Socket } }).connection;
}

export function socketOf(connection: Connection): Socket {
  return coreOf(connection).stream;
}

/** After this, mysql2 sees no more of the connection's bytes. The chunk of a `data` event is valid only during it. */
export function takeSocket(connection: Connection): Socket {
  const socket = socketOf(connection).removeAllListeners('data');
  takenSockets.add(socket);
  return socket;
}

function openSocket({ host, port, socketPath, tls }: Endpoint, signal?: AbortSignal): Socket {
  const callback = (count: number): boolean => {
    const chunk = READ_BUFFER.subarray(0, count);
    socket.emit('data', takenSockets.has(socket) ? chunk : Buffer.from(chunk));
    return true;
  };
  const address = socketPath === undefined ? { host, port, noDelay: true } : { path: socketPath };
  const socket = connectSocket({ ...address, onread: tls ? undefined : { buffer: READ_BUFFER, callback } });
  const cut = (): void => void socket.destroy();
  signal?.addEventListener('abort', cut);
  return socket.setKeepAlive(true, 30_000).once('close', () => signal?.removeEventListener('abort', cut));
}

export async function selectRows(connection: Connection, sql: string, timeoutMs?: number): Promise<Row[]> {
  const [rows] = await connection.query({ sql, timeout: timeoutMs, typeCast: (field) => field.string('utf8') });
  return rows as Row[];
}

/** The server's error number, such as 1045, where `error` came from a server. */
export function serverErrorNumber(error: unknown): number | undefined {
  const number = error instanceof Error && 'errno' in error ? error.errno : undefined;
  return typeof number === 'number' && number >= 1000 ? number : undefined;
}

/** The rows of a result of any size, as bytes. Leaving the loop early ends the connection. */
export async function* streamRows(connection: Connection, sql: string): AsyncGenerator<(Buffer | null)[]> {
  const core = coreOf(connection);
  const rows = core.query({ sql, rowsAsArray: true, typeCast: false }).stream({ highWaterMark: 16 });
  // The driver tells only the connection when the socket is lost.
  const onLoss = (error: Error): void => void rows.destroy(error);
  core.on('error', onLoss);
  try {
    yield* rows;
  } finally {
    core.off('error', onLoss);
    if (!rows.readableEnded) core.destroy();
  }
}
