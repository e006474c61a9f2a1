// Random statements that suit the tables a server has. Many still fail, which is as good a test.
import { randomCharset, randomDefinition, randomValue, type LiveColumn } from './random-ddl-columns.js';
import type { Random } from './random.js';

export interface LiveTable {
  database: string;
  name: string;
  columns: LiveColumn[];
  indexes: string[];
}

export const DATABASES = ['d', 'd 2'];
const TABLE_NAMES = ['t', 'u', 'T', '1st', 'a.b/c', 'é表', 'se`l"e]ct'];
const COLUMN_NAMES = 'a b c A e f g id first after period é ソ 1e a_2 domain DB_ROW_HASH_1 x`y"z'.split(' ');
const INDEX_NAMES = ['a', 'a_2', 'b', 'k', 'K2', 'type'];
const ROW_PERIOD =
  'rs TIMESTAMP(6) AS ROW START, re TIMESTAMP(6) AS ROW END INVISIBLE, PERIOD FOR SYSTEM_TIME (rs, re)';

type Choices = [weight: number, make: () => string][];

export class StatementMaker {
  sqlMode = '';
  defaultDatabase = DATABASES[0];

  constructor(private readonly random: Random) {}

  /** Any statement but one that writes rows. */
  definition(tables: readonly LiveTable[]): string {
    const { random } = this;
    if (tables.length < 3) return random.chance(0.1) ? this.databaseStatement() : this.createTable();
    const table = random.pick(tables);

    const [name, other, fresh] = [this.tableName(table), this.tableName(random.pick(tables)), this.tableName()];
    const sql = this.choose([
      [8, () => this.createTable()],
      [2, () => `CREATE ${this.maybe('OR REPLACE')} TABLE ${fresh} ${random.pick([`LIKE ${name}`, `(LIKE ${name})`])}`],
      [1, () => `CREATE OR REPLACE TABLE ${fresh} AS SELECT 1.5 AS n, 'é' AS s, NOW(3) - INTERVAL 1 DAY AS w`],
      [1, () => `CREATE TABLE ${fresh} ${this.tableOption()} SELECT * FROM ${name}`],
      [50, () => `ALTER TABLE ${this.maybe('IF EXISTS', 0.1)} ${name} ${this.some(3, () => this.alteration(table))}`],
      [2, () => `ALTER IGNORE TABLE ${name} ADD ${this.index(table.columns.map((column) => column.name))}`],
      [
        3,
        () =>
          `CREATE ${random.pick(['', 'OR REPLACE'])} ${this.maybe('UNIQUE')} INDEX ${this.indexName()} ON ${name} (${this.column(table)})`,
      ],
      [2, () => `DROP INDEX ${this.maybe('IF EXISTS')} ${this.indexName(table)} ON ${name}`],
      [2, () => `RENAME TABLE ${name} TO ${fresh}`],
      [1, () => `RENAME TABLE ${name} TO swap, ${other} NOWAIT TO ${name}, swap TO ${other}`],
      [2, () => `DROP TABLE ${this.maybe('IF EXISTS')} ${name}${this.maybe(`, ${fresh}`, 0.2)}`],
      [2, () => `${random.pick(['TRUNCATE', 'TRUNCATE TABLE', 'OPTIMIZE TABLE'])} ${name}`],
      [5, () => `ALTER TABLE ${name} ${this.partitionCommand(table, random.pick([other, fresh]))}`],
      [1, () => this.databaseStatement()],
      [0.5, () => random.pick(['CREATE OR REPLACE SEQUENCE s NOCACHE', 'DO NEXTVAL(s)', 'DROP SEQUENCE s'])],
    ]);
    return this.maybe('SET STATEMENT lock_wait_timeout = 5 FOR ', 0.05) + sql;
  }

  private choose(choices: Choices): string {
    let left = this.random.next() * choices.reduce((sum, [weight]) => sum + weight, 0);
    return (choices.find(([weight]) => (left -= weight) < 0) ?? choices[0])[1]();
  }

  private maybe(text: string, probability = 0.5): string {
    return this.random.chance(probability) ? text : '';
  }

  private some(most: number, make: () => string): string {
    return Array.from({ length: this.random.chance(0.5) ? 1 : this.random.int(1, most) }, make).join(', ');
  }

  private quote(name: string): string {
    if (/^[\wéソ表]+$/.test(name) && this.random.chance(0.6)) return name;
    if (this.sqlMode.includes('MSSQL')) return `[${name.replaceAll(']', ']]')}]`;
    const mark = /ANSI|ORACLE|MAXDB/.test(this.sqlMode) ? '"' : '`';
    return mark + name.replaceAll(mark, mark + mark) + mark;
  }

  private tableName(table?: LiveTable): string {
    const database = table?.database ?? this.random.pick(DATABASES);
    const name = this.quote(table?.name ?? this.random.pick(TABLE_NAMES));
    return database === this.defaultDatabase && this.random.chance(0.7) ? name : `${this.quote(database)}.${name}`;
  }

  /** One that the table has, as a rule, or else any. */
  private column(table?: LiveTable): string {
    const exists = table !== undefined && this.random.chance(0.93);
    return this.quote(exists ? this.random.pick(table.columns).name : this.random.pick(COLUMN_NAMES));
  }

  private indexName(table?: LiveTable): string {
    return this.quote(this.random.pick(table?.indexes.length ? table.indexes : INDEX_NAMES));
  }

  private index(columns: string[], condition = ''): string {
    const part = (): string =>
      this.quote(this.random.pick(columns)) + this.maybe(`(${this.random.pick([1, 20, 255, 1100])})`, 0.1);
    const parts = `(${this.some(3, part)})`;
    const name = `${condition} ${this.maybe(this.indexName())}`;
    return this.choose([
      [2, () => `PRIMARY KEY ${condition} ${parts}`],
      [4, () => `UNIQUE ${this.maybe('KEY')} ${name} ${parts} ${this.maybe('USING HASH', 0.2)}`],
      [1, () => `CONSTRAINT ${this.indexName()} ${this.random.pick([`UNIQUE USING BTREE ${parts}`, 'CHECK (1)'])}`],
      [3, () => `${this.random.pick(['KEY', 'INDEX'])} ${name} ${parts}`],
      [0.3, () => `FULLTEXT ${name} ${parts}`],
      [
        1,
        () =>
          `${this.maybe(`CONSTRAINT ${this.indexName()}`)} FOREIGN KEY ${parts} REFERENCES nowhere (x) ON DELETE NO ACTION`,
      ],
    ]);
  }

  private tableOption(): string {
    const { random } = this;
    return this.choose([
      [3, () => `ENGINE ${this.maybe('=')} ${random.pick(['InnoDB', 'MyISAM', 'MyISAM', 'Aria', 'HEAP'])}`],
      [3, () => `${this.maybe('DEFAULT')} ${random.pick(['CHARSET=', 'CHARACTER SET '])}${randomCharset(random)}`],
      [1, () => random.pick(['COLLATE latin2_bin', 'CHARSET DEFAULT', 'COLLATE DEFAULT'])],
      [
        2,
        () =>
          random.pick(["COMMENT 'charset latin1'", 'ROW_FORMAT=DYNAMIC AUTO_INCREMENT=5', 'STATS_PERSISTENT=DEFAULT']),
      ],
    ]);
  }

  private createTable(): string {
    const { random } = this;
    const names = COLUMN_NAMES.filter((name) => name !== 'A' && name !== 'id' && random.chance(0.25));
    const items = names.map(
      (name, i) => `${this.quote(name)} ${randomDefinition(random, i ? this.quote(names[0]) : undefined)}`,
    );
    items.splice(
      random.int(0, items.length),
      0,
      `id INT ${random.pick(['', 'NOT NULL', 'PRIMARY KEY', 'AUTO_INCREMENT KEY'])}`,
    );
    if (random.chance(0.4)) items.push(this.some(2, () => this.index([...names, 'id'])));
    if (random.chance(0.04)) items.push('ps DATE, pe DATE, PERIOD FOR p (ps, pe)', 'UNIQUE (id, p WITHOUT OVERLAPS)');
    const versioned = this.maybe('WITH SYSTEM VERSIONING', 0.15);
    if (versioned && random.chance(0.4)) items.splice(random.int(0, items.length), 0, ROW_PERIOD);
    const verb = random.pick(['CREATE TABLE', 'CREATE OR REPLACE TABLE', 'CREATE TABLE IF NOT EXISTS']);
    const options = `${this.maybe(this.tableOption())} ${versioned} ${this.maybe(this.partitioning('id'), 0.15)}`;
    return `${verb} ${this.tableName()} (${items.join(', ')}) ${options}`;
  }

  private partitioning(column: string): string {
    return this.random.pick([
      `PARTITION BY KEY (${column}) PARTITIONS 2`,
      `PARTITION BY RANGE (${column}) (PARTITION p0 VALUES LESS THAN (0), PARTITION p1 VALUES LESS THAN MAXVALUE)`,
      `PARTITION BY LIST (${column} % 2) (PARTITION p0 VALUES IN (0), PARTITION p1 VALUES IN (1, -1, NULL))`,
      'PARTITION BY SYSTEM_TIME (PARTITION p0 HISTORY, PARTITION p1 HISTORY, PARTITION pn CURRENT)',
    ]);
  }

  private partitionCommand(table: LiveTable, other: string): string {
    return this.random.pick([
      ...[this.partitioning(this.column(table)), 'REMOVE PARTITIONING', 'COALESCE PARTITION 1', 'REBUILD PARTITION p0'],
      ...['DROP PARTITION p0', 'TRUNCATE PARTITION p1', 'TRUNCATE PARTITION ALL', 'OPTIMIZE PARTITION p0'],
      'REORGANIZE PARTITION p1 INTO (PARTITION p1 VALUES IN (1))',
      `EXCHANGE PARTITION p0 WITH TABLE ${other}`,
      `CONVERT PARTITION p0 TO TABLE ${other}`,
      `CONVERT TABLE ${other} TO PARTITION p2 VALUES IN (0)`,
    ]);
  }

  private alteration(table: LiveTable): string {
    const { random } = this;
    const names = table.columns.map((column) => column.name);
    const old = (): string => `${this.maybe('COLUMN')} ${this.maybe('IF EXISTS', 0.2)} ${this.column(table)}`;
    const definition = (): string => randomDefinition(random, this.column(table));
    const placed = (): string => `${definition()} ${random.pick(['', '', 'FIRST', `AFTER ${this.column(table)}`])}`;
    return this.choose([
      [8, () => `ADD ${this.maybe('COLUMN')} ${this.maybe('IF NOT EXISTS', 0.3)} ${this.column()} ${placed()}`],
      [1, () => `ADD ${this.maybe('IF NOT EXISTS')} (${this.some(3, () => `${this.column()} ${definition()}`)})`],
      [4, () => `DROP ${old()}`],
      [5, () => `MODIFY ${old()} ${placed()}`],
      [3, () => `CHANGE ${old()} ${this.column()} ${placed()}`],
      [2, () => `RENAME COLUMN ${this.maybe('IF EXISTS', 0.2)} ${this.column(table)} TO ${this.column()}`],
      [1, () => `ALTER ${old()} ${random.pick(['DROP DEFAULT', 'SET DEFAULT NULL'])}`],
      [5, () => `ADD ${this.index(names, this.maybe('IF NOT EXISTS', 0.2))}`],
      [
        3,
        () =>
          `DROP ${random.pick(['KEY', 'INDEX IF EXISTS', 'CONSTRAINT', 'FOREIGN KEY IF EXISTS'])} ${this.indexName(table)}`,
      ],
      [1, () => random.pick(['DROP PRIMARY KEY', `RENAME KEY ${this.indexName(table)} TO ${this.indexName()}`])],
      [3, () => this.tableOption()],
      [1.5, () => `CONVERT TO CHARACTER SET ${random.chance(0.1) ? 'DEFAULT' : randomCharset(random)}`],
      [
        1.5,
        () => random.pick(['ADD SYSTEM VERSIONING', 'DROP SYSTEM VERSIONING', 'DROP rs, DROP re', 'DROP PERIOD FOR p']),
      ],
      // When it copies a table whose name needs escaping on disk, MariaDB 10.11 leaves the old one behind.
      [/^\w+$/.test(table.name) ? 2 : 0, () => `RENAME ${random.pick(['', 'TO', 'AS'])} ${this.tableName()}`],
      [1, () => random.pick(['FORCE', 'ALGORITHM=COPY', 'LOCK SHARED', 'DISABLE KEYS', 'ENABLE KEYS'])],
    ]);
  }

  private databaseStatement(): string {
    const name = this.quote(this.random.pick(DATABASES));
    const charset = this.maybe(`CHARACTER SET ${randomCharset(this.random)}`, 0.7);
    return this.choose([
      [3, () => `CREATE DATABASE IF NOT EXISTS ${name} ${charset}`],
      [1, () => `CREATE OR REPLACE SCHEMA ${name} ${charset}`],
      [3, () => `ALTER DATABASE ${this.maybe(name)} ${charset || 'CHARACTER SET DEFAULT'}`],
    ]);
  }

  write(table: LiveTable): string {
    const { random } = this;
    const name = this.tableName(table);
    const columns = table.columns.filter((column) => !column.isGenerated);
    if (columns.length === 0) return `INSERT INTO ${name} VALUES ()`;
    const row = (): string => `(${columns.map((column) => randomValue(random, column)).join(', ')})`;
    const rows = (): string =>
      `${name} (${columns.map((column) => this.quote(column.name)).join(', ')}) VALUES ${this.some(4, row)}`;
    const assignment = (): string => {
      const column = random.pick(columns);
      return `${this.quote(column.name)} = ${randomValue(random, column)}`;
    };
    return this.choose([
      [6, () => `INSERT IGNORE INTO ${rows()}`],
      [1, () => `INSERT IGNORE INTO ${rows()} ON DUPLICATE KEY UPDATE ${assignment()}`],
      [1, () => `REPLACE INTO ${rows()}`],
      [3, () => `UPDATE IGNORE ${name} SET ${this.some(3, assignment)} LIMIT ${random.int(1, 3)}`],
      [2, () => `DELETE FROM ${name} LIMIT ${random.int(1, 6)}`],
    ]);
  }
}
