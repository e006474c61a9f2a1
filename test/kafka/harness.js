// What the end-to-end tests of router=kafkacdc share.
import assert from 'node:assert/strict';
import { after, before } from 'node:test';
import { startKafka } from '#tools/harness/kafka';
import { queryRows, runSql, startMariadb } from '#tools/harness/mariadb';
import { TailraceProcess } from '#tools/harness/tailrace';
import { until } from '#tools/harness/until';

let serverIds = 100;

/** A broker and a server for a whole file. `prepare` is given them before the first test. */
export function useServers(kafkaOptions, prepare) {
  const parts = {};
  before(async () => {
    [parts.kafka, parts.server] = await Promise.all([startKafka(kafkaOptions), startMariadb()]);
    await prepare(parts);
  });
  after(() => Promise.all([parts.kafka.stop(), parts.server.stop()]));
  return parts;
}

/** A service named `cdc`. A setting that is undefined is left out. */
export function sinkConfig({ kafka, server }, settings) {
  const all = { bootstrap_servers: kafka.bootstrap(), server_id: ++serverIds, ...settings };
  const lines = Object.entries(all).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}\n`));
  return `[db]\ntype=server\naddress=127.0.0.1\nport=${server.port}
[cdc]\ntype=service\nrouter=kafkacdc\nservers=db\nuser=maxuser\npassword=maxpwd\n${lines.join('')}`;
}

/** Starts the service in a process that ends with the test. */
export function startSink(t, parts, settings, folder) {
  const tailrace = new TailraceProcess(sinkConfig(parts, settings), folder);
  t.after(() => tailrace.stop('SIGKILL'));
  return tailrace.start();
}

export const positionOf = (server) => runSql(server, 'SELECT @@gtid_binlog_pos');

/** The topic's messages, once `isComplete` holds for them. A number stands for at least so many. */
export async function readWhen(kafka, topic, isComplete) {
  const holds = typeof isComplete === 'number' ? ({ length }) => length >= isComplete : isComplete;
  let messages = [];
  return until(`the messages of ${topic}`, async () => {
    messages = await kafka.read(topic);
    return holds(messages) && messages;
  }).catch((error) =>
    assert.fail(`${error.message}. The last of ${messages.length}: ${JSON.stringify(messages.at(-1))}`),
  );
}

export const isRow = ({ value }) => value?.startsWith('{"domain"') ?? false;
export const isSchema = ({ value }) => value?.startsWith('{"namespace"') ?? false;
export const rowsOf = (messages) => messages.filter(isRow).map(({ value }) => JSON.parse(value));

/**
 * Plays row messages into a copy of a table with the columns `id` and `v`, and compares it with SELECT. Each message
 * must fit the row as it then is, so a lost, repeated or reordered change fails.
 */
export async function assertReplaysTo(server, table, messages) {
  const copy = new Map();
  for (const { event_type, id, v, sequence, event_number } of rowsOf(messages)) {
    const isRemoval = event_type === 'delete' || event_type === 'update_before';
    if (copy.get(id) !== (isRemoval ? v : undefined))
      assert.fail(`${event_type} ${sequence}:${event_number} of row ${id} with ${v} meets ${copy.get(id)}`);
    if (isRemoval) copy.delete(id);
    else copy.set(id, v);
  }
  const rows = await queryRows(server, `SELECT id, v FROM ${table}`);
  assert.deepEqual(copy, new Map(rows.map(({ id, v }) => [Number(id), Number(v)])));
}
