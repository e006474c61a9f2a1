// One Apache Kafka process, broker and KRaft controller at once.
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, cpSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../../src/base/ports.js';
import type { Certificates } from './certificates.js';
import { CLASS_PATH, KAFKA_FOLDER, requireProgram, runTool } from './kafka-install.js';
import { scratchFolder } from './paths.js';
import { until } from './until.js';

export const KAFKA_USER = { user: 'tailrace', password: 'kafka-secret' };
export const MOST_BROKERS = 3;
export const CLASS_ARCHIVE = join(KAFKA_FOLDER, 'classes.jsa');

const PROTOCOLS = ['PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL'] as const;
export type Protocol = (typeof PROTOCOLS)[number];
export type Properties = Record<string, string | number | boolean>;

const CLUSTER_ID = 'dGFpbHJhY2UtdGVzdHMtMQ';
const SCRAM_MECHANISMS = ['SCRAM-SHA-256', 'SCRAM-SHA-512'];
const JAVA_FLAGS = ['-XX:+UseSerialGC', '-XX:-UsePerfData', '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn'];
export const QUICK_START_FLAGS = ['-Xms128m', '-Xmx384m', '-XX:TieredStopAtLevel=1'];

/** Few threads, small internal topics, and failures noticed in seconds. */
const SMALL_AND_QUICK: Properties = {
  'num.network.threads': 1,
  'num.io.threads': 2,
  'background.threads': 2,
  'log.cleaner.dedupe.buffer.size': 4 << 20,
  'log.cleaner.backoff.ms': 200,
  'log.index.size.max.bytes': 1 << 20,
  'offsets.topic.num.partitions': 1,
  'transaction.state.log.num.partitions': 1,
  'transaction.abort.timed.out.transaction.cleanup.interval.ms': 500,
  'group.initial.rebalance.delay.ms': 0,
  'group.min.session.timeout.ms': 1000,
  'broker.heartbeat.interval.ms': 300,
  'broker.session.timeout.ms': 3000,
  'replica.fetch.backoff.ms': 100,
  'leader.imbalance.check.interval.seconds': 1,
};

const children = new Set<ChildProcess>();
process.prependListener('exit', () => children.forEach((child) => child.kill('SIGKILL')));

export class KafkaBroker {
  readonly folder = scratchFolder();
  private readonly configFile = join(this.folder, 'server.properties');
  private child?: ChildProcess;

  private constructor(
    readonly id: number,
    readonly ports: Record<Protocol | 'CONTROLLER', number>,
    private readonly javaFlags: string[],
  ) {}

  static async allocate(id: number, javaFlags: string[], port?: number): Promise<KafkaBroker> {
    const ports = {
      PLAINTEXT: port ?? (await freePort()),
      SSL: await freePort(),
      SASL_PLAINTEXT: await freePort(),
      SASL_SSL: await freePort(),
      CONTROLLER: await freePort(),
    };
    return new KafkaBroker(id, ports, javaFlags);
  }

  configure(cluster: KafkaBroker[], certificates?: Certificates, overrides: Properties = {}): void {
    const protocols = certificates === undefined ? PROTOCOLS.slice(0, 1) : PROTOCOLS;
    const listener = (name: Protocol | 'CONTROLLER'): string => `${name}://127.0.0.1:${this.ports[name]}`;
    const properties: Properties = {
      'process.roles': 'broker,controller',
      'node.id': this.id,
      'log.dirs': join(this.folder, 'data'),
      'controller.quorum.voters': cluster.map(({ id, ports }) => `${id}@127.0.0.1:${ports.CONTROLLER}`).join(),
      'controller.listener.names': 'CONTROLLER',
      listeners: [...protocols, 'CONTROLLER' as const].map(listener).join(),
      'advertised.listeners': protocols.map(listener).join(),
      'listener.security.protocol.map': `CONTROLLER:PLAINTEXT,${PROTOCOLS.map((name) => `${name}:${name}`).join()}`,
      'default.replication.factor': cluster.length,
      'offsets.topic.replication.factor': cluster.length,
      'transaction.state.log.replication.factor': cluster.length,
      'min.insync.replicas': Math.min(2, cluster.length),
      'transaction.state.log.min.isr': Math.min(2, cluster.length),
      ...SMALL_AND_QUICK,
      ...(certificates && this.securityProperties(certificates)),
      ...overrides,
    };
    const lines = Object.entries(properties).map(([name, value]) => `${name}=${value}\n`);
    writeFileSync(this.configFile, lines.join(''));
  }

  /** Formats storage for this node's id and keeps it in the cache: that takes a JVM of its own, and holds no port. */
  async makeTemplate(): Promise<void> {
    this.configure([this], undefined, { 'log.dirs': this.template });
    const { user, password } = KAFKA_USER;
    const accounts = SCRAM_MECHANISMS.flatMap((name) => ['--add-scram', `${name}=[name=${user},password=${password}]`]);
    const format = ['format', '--cluster-id', CLUSTER_ID, '--config', this.configFile, ...accounts];
    await runTool('java', [...JAVA_FLAGS, ...this.javaFlags, '-cp', CLASS_PATH, 'kafka.tools.StorageTool', ...format]);
  }

  get isRunning(): boolean {
    return this.child !== undefined && children.has(this.child);
  }

  /** Starts the process, also again after `halt`, and waits until it serves. A cluster's nodes must start together. */
  async launch(): Promise<void> {
    if (this.child === undefined) cpSync(this.template, join(this.folder, 'data'), { recursive: true });
    const logFile = join(this.folder, 'broker.log');
    const output = openSync(logFile, 'w');
    const announceStart = '-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info';
    const args = [...JAVA_FLAGS, ...this.javaFlags, announceStart, '-cp', CLASS_PATH, 'kafka.Kafka', this.configFile];
    const child = (this.child = spawn(requireProgram('java'), args, { stdio: ['ignore', output, output] }));
    closeSync(output);
    children.add(child);
    child.on('exit', () => children.delete(child));
    const log = (): string => readFileSync(logFile, 'utf8');
    await until('Kafka to start', () => !this.isRunning || log().includes('Kafka Server started'), 180_000);
    if (!this.isRunning) throw new Error(`Kafka did not start:\n${log().slice(-3000)}`);
  }

  /** Ends the process and keeps the data. */
  async halt(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    if (this.child === undefined || !this.isRunning) return;
    this.child.kill(signal);
    await once(this.child, 'exit');
  }

  /** Stops the process with its sockets open, as a dead network would, until `thaw`. */
  freeze(): void {
    this.child?.kill('SIGSTOP');
  }

  thaw(): void {
    this.child?.kill('SIGCONT');
  }

  private get template(): string {
    return join(KAFKA_FOLDER, `node-${this.id}`);
  }

  private securityProperties({ ca, cert, key }: Certificates): Properties {
    const keyStore = join(this.folder, 'keystore.pem');
    writeFileSync(keyStore, readFileSync(key, 'utf8') + readFileSync(cert, 'utf8'));
    const properties: Properties = {
      'ssl.keystore.type': 'PEM',
      'ssl.keystore.location': keyStore,
      'ssl.truststore.type': 'PEM',
      'ssl.truststore.location': ca,
      'listener.name.ssl.ssl.client.auth': 'required',
      'sasl.enabled.mechanisms': ['PLAIN', ...SCRAM_MECHANISMS].join(),
    };
    const modules = 'org.apache.kafka.common.security';
    for (const listener of ['listener.name.sasl_plaintext', 'listener.name.sasl_ssl']) {
      properties[`${listener}.plain.sasl.jaas.config`] =
        `${modules}.plain.PlainLoginModule required user_${KAFKA_USER.user}="${KAFKA_USER.password}";`;
      for (const name of SCRAM_MECHANISMS)
        properties[`${listener}.${name.toLowerCase()}.sasl.jaas.config`] =
          `${modules}.scram.ScramLoginModule required;`;
    }
    return properties;
  }
}
