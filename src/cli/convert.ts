import { statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { SingleBar, Presets } from 'cli-progress';
import { Option, type Command } from 'commander';
import { UserError } from '../base/errors.js';
import { createLogger } from '../base/log.js';
import { compareCoordinates } from '../binlog/coordinates.js';
import { FolderSource } from '../binlog/folder-source.js';
import { AvroSink } from '../changes/avro-sink.js';
import { Capture } from '../changes/capture.js';
import { openStore } from '../changes/open-store.js';
import { Report, resolveSection } from '../config/resolve.js';
import { AVROROUTER_SETTINGS, type AvrorouterSettings } from '../router/avrorouter-settings.js';
import { captureRules } from '../router/capture-service.js';
import { lockFolder } from '../router/folder-lock.js';

/** Each is the avrorouter setting of the same name. */
type Flags = Record<string, string | boolean>;

export default function define(command: Command): void {
  command
    .description('Converts binlog files with no server. Run again on the same folder, it goes on where it stopped.')
    .argument('<binlog...>', "consecutive files of one server's log")
    .requiredOption('--avrodir <dir>', 'where the Avro files go')
    .addOption(new Option('--codec <codec>', 'compression').choices(['null', 'deflate']).default('null'))
    .option('--match <regex>', 'convert only tables whose DATABASE.TABLE matches')
    .option('--exclude <regex>', 'leave out tables that match')
    .addOption(
      new Option('--on-gap <action>', 'at a change that cannot be converted').choices(['stop', 'skip']).default('stop'),
    )
    .option('--legacy-values', "MaxScale's spellings of ENUM, SET and bytes")
    .option('--default-charset <charset>', 'for columns whose charset the log does not give')
    .addOption(new Option('--lower-case-table-names <n>', "the server's setting").choices(['0', '1', '2']))
    .action(convert);
}

function settingsOf(flags: Flags): AvrorouterSettings {
  const origin = 'command line';
  const entries = Object.entries(flags).map(
    ([name, value]) => [name.replace(/[A-Z]/g, '_$&').toLowerCase(), { text: String(value), origin }] as const,
  );
  const report = new Report();
  const section = { name: 'convert', origin, entries: new Map(entries) };
  const { settings } = resolveSection<AvrorouterSettings>(section, AVROROUTER_SETTINGS, {
    folder: process.cwd(),
    report,
  });
  report.throwIfFaulty();
  return settings;
}

async function convert(files: string[], flags: Flags): Promise<void> {
  const place = (path: string): { file: string; offset: number } => ({ file: basename(path), offset: 0 });
  // A shell's `binlog.*` also finds the index.
  const paths = files
    .filter((path) => !/\.(index|idx|state)$/.test(path))
    .sort((left, right) => compareCoordinates(place(left), place(right)));
  const sizes = paths.map((path) => statSync(path).size);
  const sizeBefore = (count: number): number => sizes.slice(0, count).reduce((sum, size) => sum + size, 0);
  const settings = settingsOf(flags);
  const log = createLogger('warn');
  const folder = resolve(String(flags.avrodir));
  const lock = await lockFolder(folder);
  const bar = new SingleBar({ format: '{bar} {percentage}% | {rows} records | {eta}s left' }, Presets.shades_classic);
  const stopper = new AbortController();
  process.once('SIGINT', () => stopper.abort()).once('SIGTERM', () => stopper.abort());
  try {
    const { contents, supplied } = await openStore(folder, log);
    const source = new FolderSource({
      list: () => [...paths],
      onTornTail: (path, offset) =>
        log.warn(`${path} ends inside an event at offset ${offset}. Its unfinished transaction is not converted.`),
      onProgress: (path, offset) => bar.update(sizeBefore(paths.indexOf(path)) + offset, { rows: capture.status.rows }),
    });
    const capture: Capture = new Capture({
      ...captureRules(settings),
      ...{ log, supplied, state: contents.journal.state, start: 'oldest', follow: false },
      connect: (signal) => Promise.resolve({ name: 'the files', source, signal }),
    });
    const sink = new AvroSink(contents, capture, { settings, log, signal: stopper.signal });
    bar.start(sizeBefore(paths.length), 0, { rows: 0 });
    await capture.run(sink, stopper.signal).finally(() => sink.close());
    bar.stop();
    const { rows, transactions, position, gaps } = capture.status;
    if (stopper.signal.aborted) throw new UserError(`Interrupted after '${position}'. Run it again to go on.`);
    const skipped = gaps > 0 ? `, skipping ${gaps} gaps` : '';
    console.log(
      `Converted ${transactions} transactions to ${rows} records in ${folder}${skipped}. Position: '${position}'`,
    );
  } finally {
    bar.stop();
    lock.release();
  }
}
