// The Kafka sink, from the start of its process until a read_committed consumer can see the last change, beside a
// bare kafkajs producer whose start-up is not counted. One broker, one partition, acks=all.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { sleep } from '../../../src/base/waiting.js';
import { startKafka, type KafkaCluster } from '../../harness/kafka.js';
import { TailraceProcess } from '../../harness/tailrace.js';
import { until } from '../../harness/until.js';
import type { BareResult, BareRun } from '../bare-kafkajs.js';
import { medians, printTable, secondsFor } from '../measure.js';
import { startLoadedServer, WORKLOADS, type Workload } from '../workloads.js';

const BARE_PRODUCER = fileURLToPath(new URL('../bare-kafkajs.js', import.meta.url));
const BARE = 'bare kafkajs';
const BATCH_SIZES = [100, 250, 500, 1000, 2500];
const TRIAL_MESSAGES = 100_000;
const SINKS = {
  Tailrace: '',
  'Tailrace, exactly_once': 'exactly_once=true',
  'Tailrace, exactly_once, gzip': 'exactly_once=true\ncompression=gzip',
};

type Sizes = Pick<BareRun, 'keyBytes' | 'valueBytes'>;

export async function run(): Promise<void> {
  const kafka = await startKafka({ fullSpeed: true, properties: { 'log.segment.delete.delay.ms': 0 } });
  try {
    const workloads = (process.env.BENCH_WORKLOADS ?? 'bulk,oltp').split(',');
    for (const workload of workloads) await compare(new Bench(kafka), workload as Workload);
  } finally {
    await kafka.stop();
  }
}

async function compare(bench: Bench, workload: Workload): Promise<void> {
  const count = WORKLOADS[workload];
  const server = await startLoadedServer(workload);
  try {
    // This warms the broker up, and tells the size of the messages.
    const { sizes } = await bench.sink(server.port, count, '');
    const trials: [batch: number, rate: number][] = [];
    for (const batch of BATCH_SIZES)
      trials.push([batch, TRIAL_MESSAGES / (await bench.bare({ ...sizes, batch, count: TRIAL_MESSAGES })).seconds]);
    const [[batch]] = trials.toSorted((left, right) => right[1] - left[1]);

    const peaks: Record<string, number> = {};
    const contenders = Object.entries(SINKS).map(([name, settings]): [string, () => Promise<number>] => [
      name,
      async () => {
        const { seconds, mebibytes } = await bench.sink(server.port, count, settings);
        peaks[name] = Math.max(peaks[name] ?? 0, mebibytes);
        return seconds;
      },
    ]);
    const seconds = await medians<string>({
      [BARE]: async () => (await bench.bare({ ...sizes, batch, count })).seconds,
      ...Object.fromEntries(contenders),
    });
    printTable(
      `Kafka, ${workload}: ${count} messages of ${sizes.keyBytes + sizes.valueBytes} bytes; kafkajs sends ${batch} a call`,
      ['', 'Seconds', 'Messages/s', 'Rate / bare', 'Peak MiB'],
      Object.entries(seconds).map(([name, time]) => [
        name,
        time,
        count / time,
        seconds[BARE] / time,
        peaks[name] ?? '',
      ]),
    );
    if (workload !== 'bulk') return;
    printTable('Bare kafkajs by the size of a call', ['Messages', 'Messages/s'], trials);
    const { profile } = await bench.bare({ ...sizes, batch, count: 4 * TRIAL_MESSAGES, profile: true });
    printTable('Where bare kafkajs spends its time', ['Place', '%'], profile.slice(0, 10));
  } finally {
    await server.stop();
  }
}

class Bench {
  constructor(private readonly kafka: KafkaCluster) {}

  bare(run: Omit<BareRun, 'bootstrap' | 'topic'>): Promise<BareResult> {
    return this.withTopic(async (topic) => {
      const argument = JSON.stringify({ ...run, topic, bootstrap: this.kafka.bootstrap() });
      const { stdout } = await promisify(execFile)(process.execPath, [BARE_PRODUCER, argument]);
      await this.untilCommitted(topic, run.count, () => false);
      return JSON.parse(stdout) as BareResult;
    });
  }

  sink(port: number, count: number, settings: string): Promise<{ seconds: number; mebibytes: number; sizes: Sizes }> {
    return this.withTopic(async (topic) => {
      const tailrace = new TailraceProcess(
        `[db]\ntype=server\naddress=127.0.0.1\nport=${port}\n[cdc]\ntype=service\nrouter=kafkacdc\nservers=db\n` +
          `user=maxuser\npassword=maxpwd\nbootstrap_servers=${this.kafka.bootstrap()}\ntopic=${topic}\n${settings}\n`,
      );
      const seconds = await secondsFor(() => {
        tailrace.spawn();
        return this.untilCommitted(topic, count + 1, () => tailrace.isRunning && !tailrace.log.includes('"level":50'));
      });
      const mebibytes = tailrace.memory();
      await tailrace.stop();
      return { seconds, mebibytes, sizes: await this.verify(topic, count) };
    });
  }

  /** Checks that the topic has the schema and each row once, and gives the rows' mean sizes. */
  private async verify(topic: string, count: number): Promise<Sizes> {
    const rows = (await this.kafka.readKeys(topic, '%k %S')).slice(1).map((line) => line.split(' '));
    const distinct = new Set(rows.map(([key]) => key)).size;
    if (rows.length !== count || distinct !== count)
      throw new Error(`Expected ${count} rows, but found ${rows.length} with ${distinct} keys`);
    const mean = (size: (row: string[]) => number): number =>
      Math.round(rows.reduce((sum, row) => sum + size(row), 0) / count);
    return { keyBytes: mean(([key]) => key.length), valueBytes: mean(([, size]) => Number(size)) };
  }

  /** Waits for the last stable offset, which is how far a read_committed consumer can read. */
  private untilCommitted(topic: string, offset: number, isWorking: () => boolean): Promise<void> {
    return this.kafka.withAdmin(async (admin) => {
      while (Number((await until('offsets', () => admin.fetchTopicOffsets(topic)))[0].high) < offset) {
        if (!isWorking()) throw new Error(`The producer stopped short of offset ${offset}`);
        await sleep(25);
      }
    });
  }

  private async withTopic<T>(use: (topic: string) => Promise<T>): Promise<T> {
    const topic = `bench-${crypto.randomUUID()}`;
    await this.kafka.createTopic(topic);
    const result = await use(topic);
    await this.kafka.withAdmin((admin) => admin.deleteTopics({ topics: [topic] }));
    return result;
  }
}
