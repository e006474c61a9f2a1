// Runs seeded random DDL and DML on a server, under changing session settings.
import { connect, selectRows, type Connection, type Login } from '../../src/mysql/connect.js';
import { charsetByName, type Charset } from '../../src/sql/charset.js';
import { encodeText } from '../../src/sql/encode.js';
import { quoteName, quoteString } from '../../src/sql/quote.js';
import { DATABASES, StatementMaker, type LiveTable } from './random-ddl-statements.js';
import { Random } from './random.js';

const SQL_MODES = ['', '', '', '', 'STRICT_ALL_TABLES', 'ANSI', 'ORACLE', 'MSSQL', 'MAXDB', 'NO_BACKSLASH_ESCAPES'];
const CLIENT_CHARSETS = ['utf8mb4', 'utf8mb4', 'utf8mb4', 'utf8mb3', 'latin1', 'sjis', 'gbk', 'big5', 'ujis', 'koi8r'];
const IN_DATABASES = `table_schema IN (${DATABASES.map(quoteString).join(', ')})`;

export interface Step {
  sql: string;
  /** The SET statement in force, and the default database. */
  settings: string;

  /** A statement that fails may still have changed rows. */
  error?: string;
}

/** The seed and the count of a run, from TAILRACE_SEED and TAILRACE_STATEMENTS. */
export function runSize(usualCount: number): { seed: number; count: number } {
  const { TAILRACE_SEED = 1, TAILRACE_STATEMENTS = usualCount } = process.env;
  return { seed: Number(TAILRACE_SEED), count: Number(TAILRACE_STATEMENTS) };
}

async function liveTables(connection: Connection): Promise<LiveTable[]> {
  const names = 'table_schema db, table_name tbl';
  const rows = await selectRows(
    connection,
    `SELECT * FROM (
       SELECT ${names}, column_name name, data_type type, column_type spelt, is_generated made, ordinal_position at
       FROM information_schema.columns WHERE ${IN_DATABASES} AND table_name <> 's'
       UNION ALL SELECT ${names}, index_name, NULL, NULL, NULL, 0
       FROM information_schema.statistics WHERE ${IN_DATABASES} AND seq_in_index = 1
     ) found ORDER BY BINARY db, BINARY tbl, at, name`,
  );
  const tables: LiveTable[] = [];
  for (const { db, tbl, name, type, spelt, made } of rows as Record<string, string>[]) {
    if (tables.at(-1)?.database !== db || tables.at(-1)?.name !== tbl)
      tables.push({ database: db, name: tbl, columns: [], indexes: [] });
    if (type) tables.at(-1)?.columns.push({ name, dataType: type, fullType: spelt, isGenerated: made !== 'NEVER' });
    else tables.at(-1)?.indexes.push(name);
  }
  return tables.filter((table) => table.columns.length > 0);
}

export interface Run {
  seed: number;
  count: number;
  /** The share of statements that write rows. */
  writes: number;
  /** Runs `write`, with whatever the test wants to do before and after it. */
  aroundWrite?: (table: LiveTable, step: Step, write: () => Promise<void>) => Promise<void>;
}

/** Each step has run when it is yielded. */
export async function* runRandomStatements(
  login: Login,
  { seed, count, writes, aroundWrite }: Run,
): AsyncGenerator<Step> {
  const random = new Random(seed);
  const maker = new StatementMaker(random);
  const [session, observer] = await Promise.all([connect(login), connect(login)]);
  const run = async (step: Step, charset: Charset): Promise<void> => {
    // Sent in hex, so that the driver's idea of the charset does not matter.
    const text = `_${charset.name} X'${encodeText(step.sql, charset).toString('hex')}'`;
    await session.query(`EXECUTE IMMEDIATE ${text}`).catch((error: Error) => {
      if ('fatal' in error) throw new Error(`${error.message} in: ${step.sql}`);
      step.error = error.message;
    });
  };
  try {
    for (const database of DATABASES) await session.query(`CREATE OR REPLACE DATABASE ${quoteName(database)}`);
    await session.query('SET foreign_key_checks = 0, system_versioning_alter_history = KEEP');
    let tables: LiveTable[] = [];
    let settings = '';
    let charset = charsetByName('utf8mb4') as Charset;
    for (let done = 0; done < count; done++) {
      if (done % 10 === 0) {
        charset = charsetByName(random.pick(CLIENT_CHARSETS)) as Charset;
        maker.sqlMode = random.pick(SQL_MODES);
        maker.defaultDatabase = random.pick(DATABASES);
        settings =
          `SET NAMES ${charset.name}, sql_mode = '${maker.sqlMode}', binlog_alter_two_phase = ${random.int(0, 1)}, ` +
          `explicit_defaults_for_timestamp = ${random.int(0, 1)}, collation_server = ${random.pick([8, 45])}`;
        await session.query(settings);
      }
      const use = `USE ${quoteName(maker.defaultDatabase)}`;
      await session.query(use);
      const written = tables.length > 0 && random.chance(writes) ? random.pick(tables) : undefined;
      const sql = written ? maker.write(written) : maker.definition(tables);
      const step: Step = { sql, settings: `${settings}; ${use}` };
      const execute = (): Promise<void> => run(step, charset);
      await (written && aroundWrite ? aroundWrite(written, step, execute) : execute());
      if (!written && (step.error === undefined || /OR REPLACE|DROP TABLE/.test(sql)))
        tables = await liveTables(observer);
      yield step;
    }
  } finally {
    session.destroy();
    observer.destroy();
  }
}
