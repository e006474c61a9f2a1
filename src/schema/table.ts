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
  readonly compressed?: boolean;
  readonly invisible?: boolean;
  readonly generated?: 'virtual' | 'stored';
  /** The part that the column plays in system versioning. */
  readonly period?: 'start' | 'end';
  /** Added by the server for its own use: in the log, but not in information_schema or the stream. */
  readonly hidden?: boolean;
}

export interface TableName {
  readonly database: string;
  readonly name: string;
}

export interface Table extends TableName {
  /** In the order of a row image, hidden columns included. */
  readonly columns: readonly Column[];
  /** Column names of the primary key, or of the unique key that the server uses as one. Empty if there is none. */
  readonly primaryKey: readonly string[];
  readonly isSequence?: boolean;
}
