// An avrorouter with a CDC listener in a real `tailrace run`, and ways to read from it.
import { join } from 'node:path';
import { StoreContents } from '../../src/avro/contents.js';
import { freePort } from '../../src/base/ports.js';
import { GtidPosition } from '../../src/binlog/gtid.js';
import type { CdcOptions } from '../../src/cdc/lines.js';
import { Progress, PROGRESS_KEY } from '../../src/changes/progress.js';
import type { ScratchServer } from '../../src/mysql/scratch-server.js';
import { runSql, SERVICE_USER } from './mariadb.js';
import { TailraceProcess } from './tailrace.js';
import { until } from './until.js';

export function serverSection(server: { port: number }, name = 'primary'): string {
  return `[${name}]\ntype=server\naddress=127.0.0.1\nport=${server.port}\n`;
}

export class AvroService extends TailraceProcess {
  readonly avrodir = join(this.folder, 'avro');

  private constructor(
    private readonly server: ScratchServer | undefined,
    readonly port: number,
    /** Free for a `[maxscale]` section to use. */
    readonly adminPort: number,
  ) {
    super('');
  }

  /** Not yet started. `settings` are more lines for the service, and may go on to other sections. */
  static async create(server: ScratchServer | undefined, settings = ''): Promise<AvroService> {
    const service = new AvroService(server, await freePort(), await freePort());
    service.set(settings);
    return service;
  }

  static async start(server: ScratchServer | undefined, settings = ''): Promise<AvroService> {
    return (await AvroService.create(server, settings)).start();
  }

  /** Replaces the extra settings, for the next start. `listener` has more lines for the listener. */
  set(settings: string, listener = ''): void {
    this.configure(`${this.server === undefined ? '' : serverSection(this.server)}
[cdc]\ntype=listener\nservice=avro\nprotocol=CDC\naddress=127.0.0.1\nport=${this.port}\n${listener}
[avro]\ntype=service\nrouter=avrorouter\nuser=maxuser\npassword=maxpwd\navrodir=${this.avrodir}
${this.server === undefined ? '' : 'servers=primary'}\n${settings}\n`);
  }

  client(table: string): CdcOptions {
    return { host: '127.0.0.1', port: this.port, ...SERVICE_USER, table };
  }

  /** The store as of its last checkpoint. */
  get store(): StoreContents {
    return new StoreContents(this.avrodir);
  }

  /** Waits until a checkpoint holds all that the server has logged so far. */
  async catchUp(server = this.server, timeoutMs = 120_000): Promise<StoreContents> {
    if (server === undefined) throw new Error('catchUp needs a server');
    const end = GtidPosition.parse(await runSql(server, 'SELECT @@gtid_binlog_pos'));
    // Others may write meanwhile, so no checkpoint need fall exactly there.
    const isCaughtUp = (): boolean => {
      const { position } = new Progress(this.store.journal.state.get(PROGRESS_KEY));
      return [...end].every(({ domain, serverId, sequence }) => {
        const reached = position.get(domain);
        return reached?.serverId === serverId && reached.sequence >= sequence;
      });
    };
    await until(
      `a checkpoint at ${end.toString()}`,
      () => isCaughtUp() || !this.isRunning || /"level":50/.test(this.log),
      timeoutMs,
    );
    if (!isCaughtUp()) throw new Error(`The service did not reach ${end.toString()}:\n${this.log}`);
    return this.store;
  }
}
