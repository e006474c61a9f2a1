import { existsSync } from 'node:fs';
import { truncate } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import type { Command } from 'commander';
import { codeOf, messageOf, UserError } from '../base/errors.js';
import { syncPath } from '../base/files.js';
import { EventFlag, EventType, HeaderOffset } from '../binlog/event.js';
import { formatGtid, GtidPosition } from '../binlog/gtid.js';
import { readCatalog } from '../binlog/store/catalog.js';
import { inspectFile, type Group, type Inspection } from '../binlog/store/inspect.js';
import { describesChecksums } from '../binlog/store/made-events.js';

interface Transactions {
  count: number;
  first?: Group;
  last?: Group;
  largest?: { group: Group; size: number };
  position: GtidPosition;
}

export default function define(command: Command): void {
  command
    .command('check')
    .description('check and summarise a binary log file; exits with 1 if it has a problem')
    .argument('<file>', 'a binary log, plain or as binlogrouter compresses it')
    .option('--fix', 'cut the file at its last safe position')
    .action(check);
}

async function check(path: string, { fix = false }): Promise<void> {
  const seen: Transactions = { count: 0, position: new GtidPosition() };
  const found = await inspectFile(path, (group, end) => {
    seen.count++;
    seen.first ??= group;
    seen.last = group;
    seen.position.advance(group.gtid);
    if (end - group.offset > (seen.largest?.size ?? 0)) seen.largest = { group, size: end - group.offset };
  }).catch((error: unknown) => {
    throw codeOf(error) === undefined ? error : new UserError(`Cannot read ${path}: ${messageOf(error)}`);
  });
  const { fault, unfinished, safeOffset, size } = found;
  for (const [label, value] of summary(path, found, seen)) if (value) console.log(`${`${label}:`.padEnd(21)}${value}`);
  if (unfinished) console.log(`Unfinished transaction ${formatGtid(unfinished.gtid)} at offset ${unfinished.offset}`);
  if (fault) console.log(`${fault.isTorn ? 'Torn event' : 'Corruption'} at offset ${fault.offset}: ${fault.message}`);
  if (!fault && !unfinished) return console.log('No problems found.');
  console.log(`The last safe position is ${safeOffset}, and ${size - safeOffset} bytes follow it.`);
  if (!fix) throw new UserError(`${path} has a problem. Restore a good copy, or cut it with --fix.`);
  refuseUnsafeCut(path, found);
  await truncate(path, safeOffset);
  await syncPath(path);
  console.log(`Cut the file to ${safeOffset} bytes.`);
}

function refuseUnsafeCut(path: string, { description }: Inspection): void {
  if (description === undefined) throw new UserError(`${path} has no readable head, so nothing of it would be left.`);
  if (path.endsWith('.zst') || !existsSync(path))
    throw new UserError('A compressed file cannot be cut. Unpack it with zstd -d.');
  const stored = readCatalog(dirname(path))?.files.map(({ name }) => name) ?? [];
  if (stored.slice(0, -1).includes(basename(path)))
    throw new UserError(`Later files of the store continue ${path}. Replace it with the primary's copy, or purge it.`);
}

function summary(path: string, found: Inspection, seen: Transactions): [string, string | undefined][] {
  const { description, list, eventCounts } = found;
  const describe = (group?: Group): string | undefined =>
    group && `${formatGtid(group.gtid)} at offset ${group.offset}, ${new Date(1000 * group.timestamp).toISOString()}`;
  const names = new Map<number, string>(Object.entries(EventType).map(([name, type]) => [type, name]));
  const counts = eventCounts.flatMap((count, type) =>
    count > 0 ? [`${count} ${names.get(type) ?? `of type ${type}`}`] : [],
  );
  const writer =
    description &&
    `${description.toString('latin1', 21, 71).split('\0')[0]}, server_id ${description.readUInt32LE(HeaderOffset.serverId)}`;
  return [
    ['File', `${path}, ${found.size} bytes`],
    ['Written by', writer],
    [
      'Checksums',
      description && (describesChecksums(description) ? 'CRC32' : 'none, so damage inside an event goes unseen'),
    ],
    [
      'State',
      description && description[HeaderOffset.flags] & EventFlag.inUse ? 'in use, or its server crashed' : undefined,
    ],
    ['Events', counts.join(', ')],
    ['Transactions', String(seen.count)],
    ['First transaction', describe(seen.first)],
    ['Last transaction', describe(seen.last)],
    ['Largest transaction', seen.largest && `${describe(seen.largest.group)}, ${seen.largest.size} bytes`],
    ['Position before', new GtidPosition(list).toString()],
    ['Position after', new GtidPosition([...(list ?? []), ...seen.position]).toString()],
  ];
}
