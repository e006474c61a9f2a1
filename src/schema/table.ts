/** Column types after synonyms are resolved. Text types with the charset `binary` become their binary twins. */
export type ColumnType =
  | 'tinyint'
  | 'smallint'
  | 'mediumint'
  | 'int'
  | 'bigint'
  | 'year'
  | 'bit'
  | 'decimal'
  | 'float'
  | 'double'
  | 'date'
  | 'time'
  | 'datetime'
  | 'timestamp'
  | 'char'
  | 'varchar'
  | 'tinytext'
  | 'text'
  | 'mediumtext'
  | 'longtext'
  | 'binary'
  | 'varbinary'
  | 'tinyblob'
  | 'blob'
  | 'mediumblob'
  | 'longblob'
  | 'enum'
  | 'set'
  | 'uuid'
  | 'inet4'
  | 'inet6'
  | 'geometry';

/** Definitions are immutable and plain JSON: they are stored in checkpoints as they are. */
export interface Column {
  readonly name: string;
  readonly type: ColumnType;
  /** The type's name as the DDL spelt it, in capitals: `BOOLEAN`, `JSON`, `POINT`. */
  readonly declaredType: string;
  readonly nullable: boolean;
  readonly unsigned?: boolean;
  /** Characters of CHAR and VARCHAR, bytes of BINARY and VARBINARY, digits of DECIMAL and YEAR, bits of BIT. */
  readonly length?: number;
  /** Digits after the point: DECIMAL, the temporal types, and FLOAT or DOUBLE where declared. */
  readonly scale?: number;
  /** Of text, ENUM and SET. Absent where it comes from a default that is not known. */
  readonly charset?: string;
  /** Of ENUM and SET, as SELECT prints them. */
  readonly labels?: readonly string[];
  /** The labels' bytes in hex, kept only where `labels` cannot give them back. A change of charset reads them anew. */
  readonly labelBytes?: readonly string[];
  readonly compressed?: boolean;
  readonly invisible?: boolean;
  readonly generated?: 'virtual' | 'stored';
  /** The part that the column plays in system versioning. */
  readonly period?: 'start' | 'end';
  /** Added by the server for its own use: in the log, but not in information_schema or the stream. */
  readonly hidden?: boolean;
}

export interface IndexPart {
  readonly column: string;
  /** In characters. Absent where the whole column is indexed. */
  readonly prefix?: number;
}

/** Plain indexes are tracked too, because the name that the server gives a unique one depends on them. */
export interface Index {
  readonly name: string;
  readonly kind: 'primary' | 'unique' | 'plain' | 'fulltext' | 'spatial';
  /** Without the `row_end` that system versioning appends. */
  readonly parts: readonly IndexPart[];
  /**
   * `long`: enforced through a hidden hash column. `lapsed`: it was, until the last ALTER.
   * `declared`: USING HASH, which needed no such column.
   */
  readonly hash?: 'long' | 'lapsed' | 'declared';
  /** Made for a foreign key, so it gives way to any index that starts with the same columns. */
  readonly implicit?: boolean;
  /** Its last two parts are the end and the start of the table's period. */
  readonly withoutOverlaps?: boolean;
}

export interface Constraint {
  readonly name: string;
  readonly kind: 'foreign' | 'check';
  /** Those that a check reads. The server drops it with them. */
  readonly columns?: readonly string[];
}

export interface Period {
  readonly name: string;
  readonly start: string;
  readonly end: string;
}

export interface TableName {
  readonly database: string;
  readonly name: string;
}

export interface Table extends TableName {
  /** In the order of a row image, hidden columns included. */
  readonly columns: readonly Column[];
  /**
   * Column names of the primary key, or of the unique key that the server uses as one. Empty if there is none.
   * It names a current row, so it leaves out the `row_end` of system versioning.
   */
  readonly primaryKey: readonly string[];
  readonly isSequence?: boolean;
  /** The default for new columns. Absent where it is not known. */
  readonly charset?: string;
  /** In lower case. Absent where the DDL left it to the server's default. */
  readonly engine?: string;
  /** In the server's order. Absent where only the primary key is known. */
  readonly indexes?: readonly Index[];
  /** Named foreign keys and checks. DROP CONSTRAINT prefers them to a unique index of the same name. */
  readonly constraints?: readonly Constraint[];
  /** The application-time period. */
  readonly period?: Period;
  /** Partitioned by SYSTEM_TIME, so that only history can be dropped with a partition. */
  readonly hasHistoryPartitions?: boolean;
}

export type Mutable<T> = { -readonly [K in keyof T]: T[K] };

/** Lower case as the server has it: one character at a time, with no rules of context. */
export function foldName(name: string): string {
  return name.replaceAll('İ', 'i').replaceAll('Σ', 'σ').toLowerCase();
}

/** For columns, indexes and constraints, whose names ignore case on every server. */
export function sameName(a: string, b: string): boolean {
  return a === b || (a.length === b.length && foldName(a) === foldName(b));
}

export function findNamed<T extends { readonly name: string }>(list: readonly T[], name: string): T | undefined {
  return list.find((item) => sameName(item.name, name));
}
