// The Kafka sink's peer: kafkajs's own producer, sending messages that are made before the clock starts.
// It runs in a process of its own, takes a BareRun as its argument and prints a BareResult.
import { Session } from 'node:inspector/promises';
import kafkajs from 'kafkajs';

export interface BareRun {
  bootstrap: string;
  topic: string;
  count: number;
  keyBytes: number;
  valueBytes: number;
  /** Messages in one call of `send`. */
  batch: number;
  profile?: boolean;
}

export interface BareResult {
  seconds: number;
  /** Percentages of the time, by the file of the function that was running. */
  profile: [place: string, percent: number][];
}

/** Overlapping sends keep it busy while the broker answers. */
const IN_FLIGHT = 3;

const run = JSON.parse(process.argv[2]) as BareRun;
const kafka = new kafkajs.Kafka({ brokers: run.bootstrap.split(','), logLevel: kafkajs.logLevel.NOTHING });
const producer = kafka.producer({ createPartitioner: () => () => 0 });
const message = { key: Buffer.alloc(run.keyBytes, 'k'), value: Buffer.alloc(run.valueBytes, 'v') };
const messages = Array.from({ length: run.batch }, () => ({ ...message }));
await producer.connect();

const session = new Session();
if (run.profile) {
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.start');
}
const start = performance.now();
let left = run.count;
await Promise.all(
  Array.from({ length: IN_FLIGHT }, async () => {
    while (left > 0) {
      const some = left < run.batch ? messages.slice(0, left) : messages;
      left -= some.length;
      await producer.send({ topic: run.topic, messages: some });
    }
  }),
);
const result: BareResult = { seconds: (performance.now() - start) / 1000, profile: [] };

if (run.profile) {
  const { nodes } = (await session.post('Profiler.stop')).profile;
  const total = nodes.reduce((sum, { hitCount = 0 }) => sum + hitCount, 0);
  const shares = new Map<string, number>();
  for (const { callFrame, hitCount = 0 } of nodes) {
    const place = callFrame.url.replace(/.*node_modules\//, '') || callFrame.functionName;
    shares.set(place, (shares.get(place) ?? 0) + (100 * hitCount) / total);
  }
  result.profile = [...shares].sort((left, right) => right[1] - left[1]);
}
await producer.disconnect();
console.log(JSON.stringify(result));
