// Starts a throw-away Kafka cluster on loopback and keeps it until Ctrl-C.
import { Command, Option } from 'commander';
import { KAFKA_VERSION } from './harness/kafka-install.js';
import { KAFKA_USER, startKafka } from './harness/kafka.js';

const options = new Command('npm run kafka --')
  .description(`Starts Apache Kafka ${KAFKA_VERSION} on loopback. Its data is deleted when it stops.`)
  .addOption(new Option('--brokers <count>', 'size of the cluster').choices(['1', '3']).default('1'))
  .option('--port <port>', 'plain port of the first broker; the others follow it', '9092')
  .option('--secure', 'add TLS and SASL listeners')
  .parse()
  .opts<{ brokers: string; port: string; secure?: boolean }>();

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(0));

console.error('Starting Kafka. The first run fetches it with Maven.');
const cluster = await startKafka({
  brokers: Number(options.brokers),
  port: Number(options.port),
  secure: options.secure,
});

console.log(`bootstrap_servers=${cluster.bootstrap()}`);
if (cluster.certificates !== undefined) {
  const { ca, cert, key } = cluster.certificates;
  console.log(`
# TLS with a client certificate: ${cluster.bootstrap('SSL')}
# SASL: ${cluster.bootstrap('SASL_PLAINTEXT')}
# SASL over TLS: ${cluster.bootstrap('SASL_SSL')}
kafka_ssl_ca=${ca}
kafka_ssl_cert=${cert}
kafka_ssl_key=${key}
kafka_sasl_user=${KAFKA_USER.user}
kafka_sasl_password=${KAFKA_USER.password}`);
}
console.error('Kafka is ready. Ctrl-C stops it.');
