import type { Socket } from 'node:net';
import type { StoreContents, StoredTable } from '../avro/contents.js';
import { seek } from '../avro/seek.js';
import type { StoredVersion } from '../avro/stored-version.js';
import { messageOf } from '../base/errors.js';
import type { Logger } from '../base/log.js';
import { parseGtid } from '../binlog/gtid.js';
import type { Format, SharedChunks } from './chunks.js';
import { Feed } from './feed.js';
import { RequestReader, type Completeness } from './requests.js';
import type { CdcUsers } from './users.js';

export interface CdcService {
  readonly contents: StoreContents;
  readonly users: CdcUsers;
  readonly shared: SharedChunks;
  readonly log: Logger;
}

interface Located {
  table: StoredTable;
  version: StoredVersion;
  isVersionNamed: boolean;
}

const Reply = {
  loggedIn: 'OK\n\n',
  loginFailed: 'ERROR: Authentication failed\n\n',
  registered: 'OK\n',
  registrationFailed: 'ERR, code 12, msg: Registration failed\n',
  noData: 'ERR REQUEST-DATA with no data.\n',
  unknownCommand: 'ERR: Unknown command\n\0',
};
const LOGIN_MS = 10_000;
const LINGER_MS = 2000;
const MAX_UNREAD_REPLIES = 64 << 10;
const REGISTRATION = /^REGISTER\s.*UUID=.*TYPE=(JSON|AVRO)\b/;

/** One client of the CDC protocol: it logs in, registers, and asks for one table. */
export class CdcSession {
  user?: string;
  feed?: Feed;
  private format?: Format;
  private isStreaming = false;
  private readonly closed = new AbortController();
  private deadline: NodeJS.Timeout;

  constructor(
    private readonly socket: Socket,
    private readonly service: CdcService,
  ) {
    this.deadline = setTimeout(() => this.close(Reply.loginFailed), LOGIN_MS);
    socket.on('error', () => undefined);
    socket.once('close', () => {
      clearTimeout(this.deadline);
      this.closed.abort();
    });
    new RequestReader(socket, {
      judge: (text) => this.guarded(() => this.judge(text)) ?? 'unlikely',
      request: (text) => this.guarded(() => this.handle(text)),
      tooLong: () => this.close(this.user === undefined ? Reply.loginFailed : 'ERR: The request is too long\n'),
    });
  }

  private guarded<T>(action: () => T): T | undefined {
    try {
      return action();
    } catch (error) {
      this.fail(error);
      return undefined;
    }
  }

  private judge(text: string): Completeness {
    if (this.user === undefined) return this.service.users.authenticate(text) === undefined ? 'unlikely' : 'certain';
    if (text === 'CLOSE' || REGISTRATION.test(text)) return 'certain';
    return text.startsWith('REQUEST-DATA ') && this.locate(splitRequest(text).name) !== undefined
      ? 'likely'
      : 'unlikely';
  }

  private handle(text: string): void {
    if (this.user === undefined) return this.logIn(text);
    if (text.startsWith('CLOSE')) return this.close();
    // A reply now would land in the middle of the data.
    if (this.isStreaming) return;
    if (this.format === undefined) {
      this.format = REGISTRATION.exec(text)?.[1] as Format | undefined;
      return this.format === undefined ? this.close(Reply.registrationFailed) : this.reply(Reply.registered);
    }
    if (!/^REQUEST-DATA(\s|$)/.test(text)) return this.reply(Reply.unknownCommand);
    const { name, gtid } = splitRequest(text);
    if (name === '') return this.reply(Reply.noData);
    const found = this.locate(name);
    if (found === undefined) {
      const file = /\..*\./.test(name) ? `${name}.avro` : `${name}.000001.avro`;
      return this.reply(`ERR NO-FILE File '${file}' not found.\n`);
    }
    this.isStreaming = true;
    this.stream(found, gtid, this.format).catch((error: unknown) => this.fail(error));
  }

  private logIn(message: string): void {
    this.user = this.service.users.authenticate(message);
    if (this.user === undefined) {
      this.service.log.warn(`A CDC login from ${this.socket.remoteAddress} failed`);
      return this.close(Reply.loginFailed);
    }
    clearTimeout(this.deadline);
    this.reply(Reply.loggedIn);
  }

  private locate(name: string): Located | undefined {
    const { contents } = this.service;
    const whole = contents.find(name);
    if (whole !== undefined) return { table: whole, version: whole.versions[0], isVersionNamed: false };
    const [, stem = '', number] = /^(.+)\.(\d{6,})$/.exec(name) ?? [];
    const table = contents.find(stem);
    const version = table?.version(Number(number));
    return table && version && { table, version, isVersionNamed: true };
  }

  private async stream(
    { table, version, isVersionNamed }: Located,
    gtid: string | undefined,
    format: Format,
  ): Promise<void> {
    const wanted = gtid === undefined ? undefined : parseGtid(gtid);
    const purged = wanted === undefined || isVersionNamed ? undefined : table.purged.get(wanted.domain);
    const start = wanted
      ? await seek(table.versions.slice(table.versions.indexOf(version)), wanted, purged)
      : { version };
    this.feed = new Feed(table, start, format, this.service.shared);
    for await (const bytes of this.feed.output(this.closed.signal))
      await new Promise((resolve) => this.socket.write(bytes, resolve));
  }

  private reply(text: string): void {
    if (this.socket.writableLength > MAX_UNREAD_REPLIES) this.socket.destroy();
    else this.socket.write(text);
  }

  private fail(error: unknown): void {
    this.service.log.warn(`A CDC client's request failed: ${messageOf(error)}`);
    if (this.user === undefined) return this.close(Reply.loginFailed);
    // Text after part of an Avro container would read as a damaged block.
    this.close(this.format === 'AVRO' && this.feed !== undefined ? '' : `ERR: ${messageOf(error)}\n`);
  }

  private close(lastWords = ''): void {
    if (!this.socket.writable) return;
    this.closed.abort();
    this.socket.end(lastWords);
    clearTimeout(this.deadline);
    this.deadline = setTimeout(() => this.socket.destroy(), LINGER_MS);
  }
}

function splitRequest(text: string): { name: string; gtid?: string } {
  const rest = text.slice('REQUEST-DATA'.length).trim();
  const match = /\s(\d+-\d+-\d+)$/.exec(rest);
  return { name: rest.slice(0, match?.index).trim(), gtid: match?.[1] };
}
