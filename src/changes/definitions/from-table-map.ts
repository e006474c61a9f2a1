// A definition built from a table map, where the log's DDL and the server cannot give one.
import { FieldType, type TableMap } from '../../binlog/table-map.js';
import { compact } from '../../schema/columns.js';
import { findNamed, type Column, type ColumnType, type Table } from '../../schema/table.js';
import { SUPPLY_DEFINITION, Undeliverable } from '../gap.js';
import { fits, hasCharset, STORAGE } from './fit.js';
import { loggedKey, type LoggedColumn } from './logged-columns.js';

/** What a user's schema file says of a column. */
export type ColumnHint = Pick<Column, 'name'> & Partial<Pick<Column, 'type' | 'unsigned' | 'labels' | 'scale'>>;

const OLD_TEMPORALS: number[] = [FieldType.time, FieldType.datetime, FieldType.timestamp];

/** From `binlog_row_metadata=FULL`. An earlier definition tells what the map cannot, for columns that still fit it. */
export function tableFromMetadata(map: TableMap, logged: LoggedColumn[], earlier?: Table): Table {
  const columns = logged.map((column) => {
    const name = column.name ?? '';
    const known = findNamed(earlier?.columns ?? [], name);
    if (known === undefined || !fits({ ...known, name }, column)) return columnFrom(column, { name });
    const charset = hasCharset(known) ? column.charset?.name : undefined;
    return compact({ ...known, name, charset, labels: column.labels, labelBytes: column.labelBytes });
  });
  const key = loggedKey(map).flatMap((position) => columns.slice(position, position + 1));
  const table = describe(
    map,
    markServerColumns(columns),
    key.map(({ name }) => name),
  );
  if (mayHideVersioning(table.columns, key, earlier))
    throw new Undeliverable('the log does not say whether the table is system-versioned', SUPPLY_DEFINITION);
  return table;
}

/** Declared period columns look like any TIMESTAMP(6) NOT NULL, except that the key, if there is one, has the end. */
function mayHideVersioning(columns: readonly Column[], key: Column[], earlier: Table | undefined): boolean {
  if (columns.some((column) => column.period !== undefined)) return false;
  const candidates = columns.filter((column) => suitsPeriod(column) && !findNamed(earlier?.columns ?? [], column.name));
  return candidates.length >= 2 && (key.length === 0 || key.some(suitsPeriod));
}

function suitsPeriod({ type, scale, nullable }: Column): boolean {
  return type === 'timestamp' && scale === 6 && !nullable;
}

/** From a list of names and types, which leaves out the server's own columns at the end. */
export function tableFromHints(map: TableMap, logged: LoggedColumn[], hints: ColumnHint[], key: string[]): Table {
  if (hints.length !== logged.length)
    throw new Undeliverable(
      `its .avsc file has ${hints.length} columns, but the log has ${logged.length}`,
      SUPPLY_DEFINITION,
    );
  return describe(
    map,
    logged.map((column, index) => columnFrom(column, hints[index])),
    key,
  );
}

function describe({ database, name }: TableMap, columns: Column[], key: string[]): Table {
  const primaryKey = key.filter((part) => columns.some((column) => column.name === part && column.period !== 'end'));
  return { database, name, columns, primaryKey };
}

function columnFrom(logged: LoggedColumn, hint: ColumnHint): Column {
  const type = typeOf(logged, hint);
  const charset = hasCharset({ type }) ? logged.charset : undefined;
  const storedBytes = logged.size - (logged.type === FieldType.varcharCompressed ? 1 : 0);
  const isSized = /decimal|bit|binary/.test(type) || (/char/.test(type) && charset !== undefined);
  const isOldTemporal = OLD_TEMPORALS.includes(logged.type);
  if (isOldTemporal && hint.scale === undefined)
    throw new Undeliverable(`the log does not give the precision of column ${hint.name}`, SUPPLY_DEFINITION);
  return compact({
    name: hint.name,
    type,
    declaredType: type.toUpperCase(),
    nullable: logged.nullable,
    unsigned: (type !== 'year' && (logged.unsigned ?? hint.unsigned)) || undefined,
    length: isSized ? storedBytes / (charset?.maxBytes ?? 1) : undefined,
    scale: /decimal|time/.test(type) ? (isOldTemporal ? hint.scale : logged.scale) : undefined,
    charset: charset?.name,
    labels: logged.labels ?? hint.labels,
    labelBytes: logged.labelBytes,
    compressed: logged.type === FieldType.blobCompressed || logged.type === FieldType.varcharCompressed || undefined,
  });
}

function typeOf({ type, size, charset }: LoggedColumn, hint: ColumnHint): ColumnType {
  const isBinary = charset && charset.kind === 'binary';
  const candidates = (Object.keys(STORAGE) as ColumnType[]).filter((candidate) => {
    const [types, fixedSize = size] = STORAGE[candidate];
    const isLabelled = candidate === 'enum' || candidate === 'set';
    return types.includes(type) && fixedSize === size && (isLabelled || isBinary !== hasCharset({ type: candidate }));
  });
  const chosen = candidates.length === 1 ? candidates[0] : candidates.find((candidate) => candidate === hint.type);
  if (chosen !== undefined) return chosen;
  const reason =
    candidates.length === 0
      ? `column ${hint.name} has the unknown type ${type}`
      : `the log does not say whether column ${hint.name} is ${candidates.map((name) => name.toUpperCase()).join(' or ')}`;
  throw new Undeliverable(reason, SUPPLY_DEFINITION);
}

/** The server puts these after the declared columns: an implicit system-versioning period, then hashes of long keys. */
function markServerColumns(columns: Column[]): Column[] {
  const isHash = ({ name, type }: Column): boolean => type === 'bigint' && /^DB_ROW_HASH_\d+$/.test(name);
  const declaredCount = columns.findLastIndex((column) => !isHash(column)) + 1;
  const period = columns.slice(Math.max(0, declaredCount - 2), declaredCount);
  const isVersioned = period.map(({ name }) => name).join() === 'row_start,row_end' && period.every(suitsPeriod);
  return columns.map((column, index) => {
    if (index >= declaredCount) return { ...column, hidden: true };
    if (!isVersioned || !period.includes(column) || column.period !== undefined) return column;
    return { ...column, hidden: true, period: column.name === 'row_start' ? 'start' : 'end' };
  });
}
