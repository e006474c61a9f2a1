import { join } from 'node:path';
import { parseStem } from '../avro/file-names.js';
import { UserError } from '../base/errors.js';
import { nameOf } from '../changes/streams.js';
import * as setting from '../config/settings.js';
import { RESERVED_NAMES } from '../kafka/sink/maxscale-format.js';
import { TopicTemplate } from '../kafka/sink/routes.js';
import { SinkService } from '../kafka/sink/service.js';
import { SINK_SETTINGS, stateTopicOf, validateSink } from '../kafka/sink/settings.js';
import {
  CAPTURE_SETTINGS,
  checkCapture,
  connectUpstream,
  createCapture,
  parseStart,
  validateCapture,
} from './capture-service.js';
import { checkTopics } from './kafka-check.js';
import { defineRouter, type Finding, type ModuleCommand, type Router, type RouterContext } from './module.js';
import type { RouterStatus } from './status.js';

const SETTINGS = {
  ...CAPTURE_SETTINGS,
  ...SINK_SETTINGS,
  match: setting.regex({ dynamic: true }),
  exclude: setting.regex({ dynamic: true }),
  gtid: setting.custom('gtid', parseStart),
  timeout: setting.duration({ default: '10s', min: 1000, dynamic: true }),
};

class KafkaCdcRouter implements Router {
  readonly sink: SinkService;
  private readonly folder: string;
  private readonly stopping = new AbortController();
  private running?: Promise<void>;

  constructor(private readonly context: RouterContext<typeof SETTINGS>) {
    const { name, settings, log } = context;
    this.folder = join(context.datadir, name);
    this.sink = new SinkService({
      name,
      settings,
      log,
      folder: this.folder,
      cooperation: settings.cooperative_replication ? context.cluster : undefined,
      openSource: async (signal) => (await connectUpstream(context, signal, { timeoutMs: settings.timeout }))?.source,
      createCapture: (state, start) => {
        const setup = {
          state,
          start: start ?? settings.gtid,
          reservedNames: RESERVED_NAMES,
          timeoutMs: settings.timeout,
        };
        return createCapture(context, setup);
      },
    });
  }

  async start(): Promise<void> {
    await this.context.lockFolder(this.folder);
    this.running = this.sink.run(this.stopping.signal).catch((error) => this.context.fail(error));
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.running;
  }

  settingsChanged(names: readonly string[]): void {
    if (names.some((name) => name in SETTINGS))
      this.sink.restart({ hasNewBrokers: names.includes('bootstrap_servers') });
  }

  status(): RouterStatus {
    const { name, settings } = this.context;
    const { capture, trouble, position, isStandby } = this.sink;
    const { messages, queuedBytes, ...counters } = this.sink.counters;
    const reading = capture?.status;
    return {
      ...reading,
      ...counters,
      position,
      activity: reading?.activity ?? (isStandby ? 'standby' : 'connecting'),
      warning: trouble.warning ?? reading?.warning,
      destination: settings.topic,
      kafkaErrors: trouble.count,
      details: {
        read_position: reading?.position,
        messages_acknowledged: messages,
        queued_bytes: queuedBytes,
        state_topic: stateTopicOf(name, settings),
      },
    };
  }

  async check(): Promise<Finding[]> {
    const { name, settings } = this.context;
    const topics = [
      new TopicTemplate(settings.topic).isFixed ? settings.topic : [],
      stateTopicOf(name, settings) ?? [],
    ];
    return [...(await checkCapture(this.context)), ...(await checkTopics(settings, topics.flat(), 'ok'))];
  }
}

const snapshot: ModuleCommand<KafkaCdcRouter> = {
  name: 'snapshot',
  description: 'Read one table again',
  parameters: [{ name: 'database.table' }],
  run({ router }, [table]) {
    if (router.sink.capture === undefined) throw new UserError('The service is not sending. Try again when it is.');
    return router.sink.capture.requestSnapshot(nameOf(parseStem(table) ?? { database: '', table }));
  },
};

export default defineRouter({
  name: 'kafkacdc',
  description: 'Sends row changes to Kafka as JSON',
  settings: SETTINGS,
  filterKind: 'binlog',
  commands: [snapshot],
  validate(settings) {
    validateCapture(settings);
    validateSink(settings);
  },
  create: (context) => new KafkaCdcRouter(context),
});
