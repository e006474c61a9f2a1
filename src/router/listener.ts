import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import { createServer, type Server } from 'node:net';
import { codeOf, messageOf, UserError } from '../base/errors.js';
import type { Logger } from '../base/log.js';
import { isListening } from './folder-lock.js';
import type { ListenerConfig } from './config.js';
import type { Service } from './service.js';

const SOCKET_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };
const BACKLOG = 4096;

/** A port or a Unix socket whose clients go to one service. */
export class Listener {
  readonly name: string;
  private server?: Server;

  constructor(
    readonly config: ListenerConfig,
    readonly service: Service,
    private readonly log: Logger,
  ) {
    this.name = config.name;
  }

  get state(): 'Running' | 'Stopped' {
    return this.server ? 'Running' : 'Stopped';
  }

  get place(): string {
    const { address, port, socket } = this.config.settings;
    return socket ?? `${address ?? '*'}:${port}`;
  }

  async start(): Promise<void> {
    if (this.server) return;
    const { protocol, tls, settings } = this.config;
    const { address: host, port, socket: path } = settings;
    const server = createServer(SOCKET_OPTIONS, (socket) => {
      this.service.accept(socket, { listener: this.name, protocol, tls });
    });
    try {
      const isSocketFile = path !== undefined && lstatSync(path, { throwIfNoEntry: false })?.isSocket();
      if (isSocketFile && !(await isListening(path))) rmSync(path);
      const place = path === undefined ? { host, port } : { path, readableAll: true, writableAll: true };
      await once(server.listen({ ...place, backlog: BACKLOG }), 'listening');
    } catch (error) {
      const cause = codeOf(error) === 'EADDRINUSE' ? 'it is in use. Free it, or choose another' : messageOf(error);
      throw new UserError(`The listener ${this.name} cannot open ${this.place}: ${cause}.`);
    }
    this.server = server.on('error', (error) => this.log.warn(`Could not accept a client: ${error.message}`));
    this.log.info(`Listening on ${this.place} for ${this.service.name}`);
  }

  /** Clients that are connected stay. */
  stop(): void {
    this.server?.close();
    this.server = undefined;
  }
}
