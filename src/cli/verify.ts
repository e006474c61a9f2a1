import type { Command } from 'commander';
import { parseStem } from '../avro/file-names.js';
import { messageOf, UserError } from '../base/errors.js';
import { silentLogger } from '../base/log.js';
import { SourceUnavailableError } from '../binlog/source.js';
import { ServerSession } from '../changes/server-session.js';
import { describeTable, nameOf } from '../changes/streams.js';
import type { Difference } from '../changes/verify/comparison.js';
import { StoreBehindError, Verifier } from '../changes/verify/verifier.js';
import { serverErrorNumber } from '../mysql/connect.js';
import type { AvrorouterSettings } from '../router/avrorouter-settings.js';
import { captureRules } from '../router/capture-service.js';
import { loadConfigFile } from '../router/load-config.js';
import { Runtime } from '../router/runtime.js';
import type { Service } from '../router/service.js';
import type { TableName } from '../schema/table.js';
import { numberUpTo } from './arguments.js';

interface Flags {
  config: string;
  service?: string;
  server?: string;
  show: number;
  timeout: number;
}

export default function define(command: Command): void {
  command
    .description(
      'Replays stored streams and compares them with the live tables, each at one position, while writes go on. ' +
        'Exits with 1 if any row is missing, extra or different, or a table cannot be compared.',
    )
    .argument('[table...]', 'DATABASE.TABLE; by default every captured table')
    .requiredOption('-f, --config <file>', 'the configuration')
    .option('--service <name>', 'one avrorouter service; by default each')
    .option('--server <name>', "the server to compare with; by default a writable one of the service's")
    .option('--show <count>', 'how many rows to list for each table', numberUpTo(1e9), 20)
    .option('--timeout <seconds>', 'how long to wait for a store that is behind and does not move', numberUpTo(1e6), 30)
    .action(verify);
}

async function verify(tables: string[], flags: Flags): Promise<void> {
  const runtime = new Runtime(await loadConfigFile(flags.config), silentLogger());
  const services = [...runtime.services.values()].filter(
    ({ name, module }) => module.name === 'avrorouter' && name === (flags.service ?? name),
  );
  if (services.length === 0)
    throw new UserError(`${flags.config} has no avrorouter service ${flags.service ?? ''}`.trim());
  const named = tables.map((text) => nameOf(parseStem(text) ?? { database: '', table: text }));
  const unclaimed = new Set(named);
  for (const service of services) {
    const settings = service.settings as AvrorouterSettings;
    const { isCaptured } = captureRules(settings);
    const session = await openSession(runtime, service, flags.server);
    try {
      const verifier = new Verifier(session, settings.avrodir ?? runtime.datadir, flags.timeout * 1000);
      const wanted = (named.length > 0 ? named : await session.listTables()).filter(isCaptured);
      if (wanted.length === 0 && named.length === 0)
        throw new UserError(`${service.name} sees no table to verify. Its user needs SELECT.`);
      for (const table of wanted) {
        unclaimed.delete(table);
        if (!(await verifyTable(verifier, table, flags.show))) process.exitCode = 1;
      }
    } finally {
      session.close();
    }
  }
  if (unclaimed.size > 0) throw new UserError(`No service captures ${[...unclaimed].map(describeTable).join(', ')}.`);
}

/** A service that reads from another uses that one's servers. */
async function openSession(runtime: Runtime, service: Service, chosen?: string): Promise<ServerSession> {
  const own = [service, ...service.sources].flatMap(({ cluster }) => cluster.servers);
  const servers = chosen === undefined ? own : [...runtime.servers.values()].filter(({ name }) => name === chosen);
  let fallback: ServerSession | undefined;
  let failure = `${service.name} has no server ${chosen ?? 'to compare with'}. Name a server section with --server.`;
  for (const server of servers) {
    const session = new ServerSession(service.cluster.login(server));
    try {
      if ((await session.variable('read_only')) === '0') return session;
      fallback ??= session;
    } catch (error) {
      failure = messageOf(error);
    } finally {
      session.close();
    }
  }
  if (fallback === undefined) throw new UserError(failure);
  return fallback;
}

async function verifyTable(verifier: Verifier, table: TableName, show: number): Promise<boolean> {
  const lines: string[] = [];
  const name = describeTable(table);
  try {
    const verdict = await verifier.verify(
      table,
      (difference) => lines.length < show && lines.push(describe(difference)),
    );
    const { rows, missing, extra, differing, unseen, position, shortfall } = verdict;
    const isEqual = missing + extra + differing === 0;
    const outcome = isEqual
      ? `${rows - unseen} rows agree`
      : `${missing} missing, ${extra} extra, ${differing} differing of ${rows} rows`;
    console.log([`${name}: ${outcome} at ${position}`, ...lines].join('\n  '));
    if (shortfall !== undefined)
      console.log(
        `  The stream does not reach back to the table's start: ${shortfall}. ${unseen} rows that it has not seen were not compared.`,
      );
    return isEqual;
  } catch (error) {
    const isAboutTable = error instanceof UserError || serverErrorNumber(error) !== undefined;
    if (!isAboutTable || error instanceof StoreBehindError || error instanceof SourceUnavailableError) throw error;
    console.log(`${name}: cannot be compared: ${messageOf(error)}`);
    return false;
  }
}

function describe({ kind, row, columns = [] }: Difference): string {
  const clip = (text: string): string => (text.length > 200 ? `${text.slice(0, 200)}...` : text);
  const values = columns.map(
    ({ name, stream, table }) =>
      `${name} is ${clip(JSON.stringify(stream))} in the stream, ${clip(JSON.stringify(table))} in the table`,
  );
  return `${kind} ${clip(row)}${values.length > 0 ? `: ${values.join('; ')}` : ''}`;
}
