// For deciding whether a table's definition of today also describes rows that were logged earlier.
import { isDeepStrictEqual } from 'node:util';
import { changeTable } from './change-table.js';
import { compact } from './columns.js';
import { isHashColumn, isUnique } from './keys.js';
import { parseCommand } from './parse/command.js';
import { TableChanges, type AlterTable } from './parse/syntax.js';
import { LostTrack, type Statement } from './statement.js';
import { findNamed, sameName, type Index, type Table, type TableName } from './table.js';

export interface Touched {
  /** Tables whose definitions the statement may create, change, rename or drop, spelt as it has them. */
  readonly tables: TableName[];
  /** Databases that it creates or drops, or whose default charset it changes. */
  readonly databases: string[];
  /** False where the tables keep their names, declared columns and primary keys, and no table is dropped. */
  readonly mayChangeLayout: boolean;
}

/** Whether the clauses leave the declared columns alone, and every key that could serve as the primary one. */
function keepsLayout({ changes, renameTo, partner }: AlterTable): boolean {
  const { columns, columnRenamings, removals, indexes } = changes;
  const settings = [changes.convertTo, changes.versioned, changes.isSequence, changes.period, changes.engine];
  return (
    [...settings, changes.charset, changes.unreadable, renameTo].every((setting) => setting === undefined) &&
    (partner === undefined || partner.fate === 'exchanged') &&
    columns.length + columnRenamings.length === 0 &&
    removals.every((removal) => removal.kind === 'foreign') &&
    !indexes.some(isUnique)
  );
}

export function touchedTables(statement: Statement): Touched {
  const command = parseCommand(statement);
  const touching = (tables: TableName[], mayChangeLayout = tables.length > 0): Touched => {
    return { tables, databases: [], mayChangeLayout };
  };
  switch (command.kind) {
    case 'create-table':
      return touching(command.temporary ? [] : [command.name]);
    case 'alter-table': {
      const names = [command.name, command.renameTo, command.partner?.name];
      return touching(
        names.filter((name) => name !== undefined),
        !keepsLayout(command),
      );
    }
    case 'rename-tables':
      return touching(command.pairs.flatMap(({ from, to }) => [from, to]));
    case 'drop-tables':
      return touching(command.temporary ? [] : command.names);
    case 'create-database':
      if (command.conditional) return touching([]);
      return { tables: [], databases: [command.database], mayChangeLayout: true };
    case 'alter-database':
      return { tables: [], databases: command.charset ? [command.database] : [], mayChangeLayout: false };
    case 'drop-database':
      return { tables: [], databases: [command.database], mayChangeLayout: true };
    default:
      return touching([]);
  }
}

/** The clauses that undo `changes`, where that can be done. */
function inverseOf(changes: TableChanges, after: Table): TableChanges | undefined {
  const { columns, indexes, removals } = changes;
  const settings = [changes.convertTo, changes.versioned, changes.isSequence, changes.period, changes.unreadable];
  if (settings.some((setting) => setting !== undefined)) return undefined;
  if (columns.some((column) => column.replaces !== undefined || column.conditional)) return undefined;
  if (changes.columnRenamings.some((renaming) => renaming.conditional)) return undefined;
  // A dropped index may have been the primary key, or have stood in for it, unless a primary key outlived it.
  const keptPrimaryKey = findNamed(after.indexes ?? [], 'PRIMARY') && !indexes.some(({ kind }) => kind === 'primary');
  if (removals.some(({ kind }) => kind === 'column' || kind === 'period' || (kind !== 'foreign' && !keptPrimaryKey)))
    return undefined;

  const inverse = new TableChanges();
  for (const { name } of columns) inverse.removals.push({ kind: 'column', name, conditional: false });

  for (const { from, to } of changes.columnRenamings)
    inverse.columnRenamings.push({ from: to, to: from, conditional: false });
  for (const { from, to } of changes.indexRenamings)
    inverse.indexRenamings.push({ from: to, to: from, conditional: true });
  for (const index of indexes) {
    const isOnNewColumns = index.parts.every((part) => findNamed(columns, part.column));
    // A primary key makes its columns NOT NULL, and what they were before is lost.
    if (isUnique(index) && !isOnNewColumns && (index.kind === 'primary' || index.conditional)) return undefined;
    if (isOnNewColumns || index.conditional || index.implicit) continue;
    const isSame = (other: Index): boolean =>
      other.kind === index.kind &&
      other.parts.length === index.parts.length &&
      other.parts.every((part, i) => sameName(part.column, index.parts[i].column));
    const name = index.name ?? after.indexes?.findLast(isSame)?.name;
    if (name === undefined) return undefined;
    inverse.removals.push({ kind: 'index', name, conditional: false });
  }
  return inverse;
}

/**
 * The table as it was before `statement`, where that can be worked out from `after`: for added columns and indexes,
 * renamed columns, dropped indexes and table options. A column's old name is in the case that the statement gives it.
 * Hash columns that the statement removed are missing, which the table map shows. Renaming the table gives nothing.
 */
export function definitionBefore(after: Table, statement: Statement): Table | undefined {
  const command = parseCommand(statement);
  if (command.kind !== 'alter-table') return command.kind === 'truncate' ? after : undefined;
  const { changes, redefines, renameTo, partner } = command;
  if (renameTo !== undefined || (partner !== undefined && partner.fate !== 'exchanged')) return undefined;
  if (!redefines && changes.unreadable === undefined) return after;
  const inverse = inverseOf(changes, after);
  if (inverse === undefined || (changes.engine !== undefined && after.columns.some(isHashColumn))) return undefined;
  try {
    const { table } = changeTable(after, inverse, undefined);
    // What the statement replaced is not known; it sets each again when it is applied.
    const before = {
      ...table,
      ...(changes.charset && { charset: undefined }),
      ...(changes.engine && { engine: undefined }),
    };
    const lostIndexes = changes.removals.some(({ kind }) => kind !== 'foreign');
    const result = compact(lostIndexes ? { ...before, indexes: undefined } : before);
    const replayed = changeTable(result, changes, after.charset).table;
    return isDeepStrictEqual(replayed.columns, after.columns) ? result : undefined;
  } catch (error) {
    if (error instanceof LostTrack) return undefined;
    throw error;
  }
}
