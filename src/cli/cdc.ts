import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { Option, type Command } from 'commander';
import { parseGtid } from '../binlog/gtid.js';
import { CdcConnectionError, CdcRefusedError, requestData } from '../cdc/connection.js';
import { readLines, type CdcOptions } from '../cdc/lines.js';
import { numberUpTo } from './arguments.js';

interface Flags {
  host: string;
  port: number;
  user: string;
  password: string;
  format: 'JSON' | 'AVRO';
  timeout: number;
  ssl?: boolean;
  sslCa?: string;
  sslCert?: string;
  sslKey?: string;
}

export default function define(command: Command): void {
  command
    .description("Prints a table's changes and waits for more. JSON goes on after a lost connection, each row once.")
    .helpOption('--help')
    .argument('<table>', 'DATABASE.TABLE, or DATABASE.TABLE.VERSION with six digits')
    .argument('[gtid]', 'start at this transaction')
    .option('-h, --host <host>', "the listener's address", 'localhost')
    .option('-P, --port <port>', "the listener's port", numberUpTo(65_535), 4001)
    .option('-u, --user <user>', 'a CDC user', '')
    .addOption(new Option('-p, --password <password>', "the user's password").env('TAILRACE_PASSWORD').default(''))
    .addOption(new Option('-f, --format <format>', 'the output').choices(['JSON', 'AVRO']).default('JSON'))
    .option('-t, --timeout <seconds>', 'exit after this long with no data; 0 never does', numberUpTo(2e6), 0)
    .option('--ssl', 'connect with TLS')
    .option('--ssl-ca <file>', "the authority of the listener's certificate; implies --ssl")
    .option('--ssl-cert <file>', "this client's certificate; implies --ssl")
    .option('--ssl-key <file>', "this client's key")
    .action(print);
}

async function print(table: string, gtid: string | undefined, flags: Flags): Promise<void> {
  if (gtid !== undefined) parseGtid(gtid);
  const [ca, cert, key] = [flags.sslCa, flags.sslCert, flags.sslKey].map((path) => path && readFileSync(path));
  const stopper = new AbortController();
  const options = {
    ...flags,
    table,
    gtid,
    signal: stopper.signal,
    tls: flags.ssl || ca || cert ? { ca, cert, key } : undefined,
  };
  let timer: NodeJS.Timeout | undefined;
  for await (const output of flags.format === 'JSON' ? jsonText(options) : avroBytes(options)) {
    clearTimeout(timer);
    if (!process.stdout.write(output)) await once(process.stdout, 'drain');
    if (flags.timeout > 0) timer = setTimeout(() => stopper.abort(), flags.timeout * 1000);
  }
}

async function* jsonText(options: CdcOptions): AsyncGenerator<string> {
  for await (const { schemaLine, rows } of readLines(options))
    yield `${(schemaLine === undefined ? rows : [schemaLine, ...rows]).join('\n')}\n`;
}

async function* avroBytes(options: CdcOptions): AsyncGenerator<Buffer> {
  const socket: AsyncIterable<Buffer> = await requestData(
    options,
    'AVRO',
    `${options.table} ${options.gtid ?? ''}`.trim(),
  );
  let isFirst = true;
  try {
    for await (const chunk of socket) {
      if (isFirst && chunk.toString('latin1', 0, 3) === 'ERR') throw new CdcRefusedError(chunk.toString().trim());
      isFirst = false;
      yield chunk;
    }
  } catch (error) {
    if (error instanceof CdcRefusedError) throw error;
  }
  if (!options.signal?.aborted) throw new CdcConnectionError('The CDC listener closed the connection');
}
