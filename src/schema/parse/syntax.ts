// What a statement says, reduced to the parts that can affect a layout, a key or a charset.
import type { Charset } from '../../sql/charset.js';
import type { Column, Constraint, Index, IndexPart, Mutable, Period, TableName } from '../table.js';

export interface Label {
  readonly bytes: Buffer;
  /** Absent where the bytes are to be taken as they are, as for a hex literal. */
  readonly charset?: Charset;
  /** The server printed it with a `?`, which it also does for characters that utf8mb3 lacks. */
  readonly mayBeLossy?: boolean;
  /** The bytes are those that the server holds, even if they end inside a character. */
  readonly isStored?: boolean;
}

/** Its `type` and `length` are as written: both may yet change with the charset. */
export interface ColumnSpec extends Mutable<Omit<Column, 'labels'>> {
  labels?: Label[];
  /** WITH SYSTEM VERSIONING on one column makes the table versioned. */
  versioned?: boolean;
  /** The column that CHANGE or MODIFY replaces. */
  replaces?: string;
  position?: 'first' | { after: string };
  /** IF EXISTS or IF NOT EXISTS. */
  conditional?: boolean;
}

export interface IndexSpec {
  name?: string;
  kind: Index['kind'];
  parts: IndexPart[];
  usingHash?: boolean;
  implicit?: boolean;
  /** The last part names the period. */
  withoutOverlaps?: boolean;
  conditional?: boolean;
}

export interface Removal {
  kind: 'column' | 'index' | 'foreign' | 'constraint' | 'period';
  name: string;
  conditional: boolean;
}

export interface Renaming {
  from: string;
  to: string;
  conditional: boolean;
}

/** Stands for a charset in `CHARACTER SET DEFAULT`. */
export const INHERITED = 'default';

/** Stands for a charset that Tailrace does not have, or that the log leaves out. */
export const UNKNOWN = 'unknown';

/** The clauses of CREATE TABLE or ALTER TABLE. Creating a table is changing an empty one. */
export class TableChanges {
  readonly columns: ColumnSpec[] = [];
  readonly indexes: IndexSpec[] = [];
  readonly constraints: Constraint[] = [];
  readonly removals: Removal[] = [];
  readonly columnRenamings: Renaming[] = [];
  readonly indexRenamings: Renaming[] = [];
  period?: Period;
  charset?: string;
  convertTo?: string;
  /** With a COLLATE option, even one that names no charset, CONVERT TO does not set the table's default. */
  namesCollation = false;
  engine?: string;
  versioned?: boolean;
  isSequence?: boolean;
  hasHistoryPartitions?: boolean;
  /** False while every clause has IF EXISTS or IF NOT EXISTS, so that the server may find nothing to do. */
  isUnconditional = false;
  /** Columns of ALTER COLUMN IF EXISTS. */
  readonly defaultsOf: string[] = [];
  /** Whether indexes are put in the server's order, where the clauses do not decide that. */
  sortsIndexes?: boolean;
  /** Why the clauses could not be read. */
  unreadable?: string;
}

export interface CreateTable {
  kind: 'create-table';
  name: TableName;
  orReplace: boolean;
  temporary: boolean;
  changes: TableChanges;
  like?: TableName;
  hasSelect?: boolean;
}

export interface AlterTable {
  kind: 'alter-table';
  name: TableName;
  changes: TableChanges;
  /** The server writes the definition anew, which it does not for a plain RENAME or for work on partitions. */
  redefines: boolean;
  renameTo?: TableName;
  /** ALGORITHM=COPY. */
  copies?: boolean;
  /** ENABLE KEYS or DISABLE KEYS. */
  togglesKeys?: boolean;
  /** The clause that adds or removes rows with no row events. */
  movesRows?: string;
  truncates?: boolean;
  /** The other table of EXCHANGE PARTITION or CONVERT. */
  partner?: { name: TableName; fate: 'exchanged' | 'created' | 'absorbed' };
}

export type Command =
  | CreateTable
  | AlterTable
  | { kind: 'rename-tables'; pairs: { from: TableName; to: TableName }[]; conditional: boolean }
  | { kind: 'drop-tables'; names: TableName[]; temporary: boolean; onlySequences?: boolean }
  | { kind: 'truncate'; name: TableName }
  | { kind: 'optimize'; names: TableName[] }
  | { kind: 'create-database'; database: string; charset?: string; orReplace: boolean; conditional: boolean }
  | { kind: 'alter-database'; database: string; charset?: string }
  | { kind: 'drop-database'; database: string }
  | { kind: 'write'; tables: TableName[] | undefined }
  | { kind: 'other' };
