import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { join } from 'node:path';
import { deleteStore } from '../avro/recovery.js';
import { parseStem } from '../avro/file-names.js';
import { UserError } from '../base/errors.js';
import { Turns } from '../base/turns.js';
import { FolderSource, numberedFiles } from '../binlog/folder-source.js';
import { SharedChunks } from '../cdc/chunks.js';
import { CdcSession, type CdcService } from '../cdc/session.js';
import { CdcUsers } from '../cdc/users.js';
import { AvroSink } from '../changes/avro-sink.js';
import type { Capture } from '../changes/capture.js';
import { openStore, type OpenStore } from '../changes/open-store.js';
import { nameOf } from '../changes/streams.js';
import { AVROROUTER_SETTINGS, readsFiles, validateAvrorouter } from './avrorouter-settings.js';
import { storeStreams } from './avrorouter-streams.js';
import { checkCapture, createCapture } from './capture-service.js';
import {
  defineRouter,
  type Connection,
  type Finding,
  type ModuleCommand,
  type Router,
  type RouterContext,
} from './module.js';
import type { RouterStatus, SessionStatus } from './status.js';

interface Conversion {
  capture: Capture;
  sink: AvroSink;
  stopper: AbortController;
  /** Gives the error that it ended on, if any. */
  ended: Promise<unknown>;
}

class Avrorouter implements Router {
  readonly folder: string;
  readonly users: CdcUsers;
  readonly streams = storeStreams(() => this.service);
  /** Commands take turns. */
  readonly turns = new Turns();
  private store?: OpenStore;
  private service?: CdcService;
  private conversion?: Conversion;
  private readonly clients = new Map<number, CdcSession>();

  constructor(private readonly context: RouterContext<typeof AVROROUTER_SETTINGS>) {
    this.folder = context.settings.avrodir ?? context.datadir;
    this.users = new CdcUsers(join(context.datadir, context.name, 'cdcusers'), context.settings);
  }

  get capture(): Capture {
    if (this.conversion === undefined) throw new UserError('The service is not converting. Start it first.');
    return this.conversion.capture;
  }

  async start(): Promise<void> {
    const { settings, log } = this.context;
    if (settings.binlogdir !== undefined && !readsFiles(settings))
      log.warn('binlogdir is not read, because the service has servers or a source');
    await this.context.lockFolder(this.folder);
    this.store = await openStore(this.folder, log, settings.gtid_start_pos);
    this.service = { contents: this.store.contents, users: this.users, shared: new SharedChunks(), log };
    this.startConversion();
  }

  startConversion(): void {
    const { context, store } = this;
    const { settings, log } = context;
    if (store === undefined || this.conversion?.stopper.signal.aborted === false) return;
    const { binlogdir = '', filestem, start_index } = settings;
    const files = { name: binlogdir, source: new FolderSource(numberedFiles(binlogdir, filestem, start_index)) };
    const setup = {
      state: store.contents.journal.state,
      supplied: store.supplied,
      start: settings.gtid_start_pos,
      files: readsFiles(settings) ? files : undefined,
      firstFile: start_index > 1 ? `${filestem}.${String(start_index).padStart(6, '0')}` : undefined,
      isStateOwn: true,
    };
    const stopper = new AbortController();
    const capture = createCapture(context, setup);
    const sink = new AvroSink(store.contents, capture, { settings, log, signal: stopper.signal });
    const ended = capture
      .run(sink, stopper.signal)
      .catch((error: unknown) => (stopper.signal.aborted ? error : context.fail(error)))
      .finally(() => sink.close());
    this.conversion = { capture, sink, stopper, ended };
  }

  async stop(): Promise<void> {
    if (this.conversion === undefined || this.conversion.stopper.signal.aborted) return;
    this.conversion.stopper.abort();
    const error = await this.conversion.ended;
    if (error instanceof Error) throw error;
  }

  /** Deletes the store while its lock is still held. */
  async purge(): Promise<void> {
    await this.stop().catch(() => undefined);
    this.store = this.service = undefined;
    deleteStore(this.folder);
  }

  accept(socket: Socket, { id, tls }: Connection): void {
    const serve = (stream: Socket): void => {
      if (this.service === undefined || stream.destroyed) return void stream.destroy();
      this.clients.set(id, new CdcSession(stream, this.service));
      stream.once('close', () => this.clients.delete(id));
    };
    if (tls === undefined) serve(socket);
    else tls.upgrade(socket).then(serve, () => socket.destroy());
  }

  refuse(socket: Socket): void {
    socket.end('ERROR: Too many connections\n\n');
  }

  status(): RouterStatus {
    const status = this.conversion?.capture.status;
    const details = { avrodir: this.folder, shared_chunks_made: this.service?.shared.made };
    return { ...status, warning: this.conversion?.sink.warning ?? status?.warning, destination: this.folder, details };
  }

  sessions(): SessionStatus[] {
    return [...this.clients].map(([id, { user, feed }]) => ({
      id,
      user,
      ...(feed && { activity: `${feed.table.database}.${feed.table.table}`, ...feed.lag }),
    }));
  }

  async check(): Promise<Finding[]> {
    const { settings } = this.context;
    if (!readsFiles(settings)) return checkCapture(this.context);
    const { binlogdir = '', filestem, start_index } = settings;
    const count = existsSync(binlogdir) ? numberedFiles(binlogdir, filestem, start_index).list().length : 0;
    if (count > 0) return [{ level: 'ok', message: `${binlogdir} holds ${count} files to convert` }];
    const message = `${binlogdir} holds no file named ${filestem}.<number> from ${start_index} on`;
    return [
      {
        level: existsSync(binlogdir) ? 'warning' : 'error',
        message,
        fix: 'Correct binlogdir, filestem or start_index',
      },
    ];
  }
}

const commands: ModuleCommand<Avrorouter>[] = [
  {
    module: 'cdc',
    name: 'add_user',
    description: 'Add a CDC user, or change its password',
    parameters: [{ name: 'user' }, { name: 'password' }],
    run: ({ router }, [user, password]) => router.turns.take(() => router.users.add(user, password)),
  },
  {
    name: 'convert',
    description: 'Start or stop the conversion; clients can still read what is stored',
    parameters: [{ name: 'start|stop' }],
    async run(service, [action]) {
      if (action !== 'start' && action !== 'stop') throw new UserError('Write start or stop after the service.');
      if (action === 'start') await service.start();
      const { router } = service;
      await router.turns.take(() => (action === 'start' ? router.startConversion() : router.stop()));
    },
  },
  {
    name: 'purge',
    description: 'Delete all converted data and stop the service; starting it converts anew',
    parameters: [],
    async run(service) {
      if (service.state === 'Stopped') throw new UserError('Start the service first: it must hold its folder.');
      await service.router.turns.take(() => service.router.purge());
      await service.stop();
    },
  },
  {
    name: 'rotate',
    description: 'Begin a new version of every table',
    parameters: [],
    run: ({ router }) => router.capture.rotate(),
  },
  {
    name: 'snapshot',
    description: 'Read one table again',
    parameters: [{ name: 'database.table' }],
    run: ({ router }, [table]) => router.capture.requestSnapshot(nameOf(parseStem(table) ?? { database: '', table })),
  },
];

export default defineRouter({
  name: 'avrorouter',
  description: 'Converts a binary log to Avro files, and serves them over the CDC protocol',
  settings: AVROROUTER_SETTINGS,
  protocol: 'cdc',
  filterKind: 'binlog',
  commands,
  validate: validateAvrorouter,
  create: (context) => new Avrorouter(context),
});
