import { UserError } from '../base/errors.js';
import { charsetByName, charsetOfCollation } from '../sql/charset.js';
import { createTable } from './change-table.js';
import { compact } from './columns.js';
import { Definitions } from './definitions.js';
import { withHashColumnsThatFit } from './keys.js';
import { parseCommand } from './parse/command.js';
import { resolveCharset } from './parse/charset-clauses.js';
import type { Command } from './parse/syntax.js';
import { LostTrack, type Outcome, type Statement } from './statement.js';
import { TableCommands } from './table-commands.js';
import type { Table, TableName } from './table.js';

export type { Outcome, Statement, TableEvent } from './statement.js';
export { definitionBefore, touchedTables } from './look-ahead.js';

const OTHER: Outcome = { kind: 'other' };

/** Table definitions at one point of a log. Each logged statement moves it on; each succeeded on the server. */
export class Catalog extends Definitions {
  /** Accepts any input. */
  apply(statement: Statement): Outcome {
    const command = this.withoutTemporaryTables(parseCommand(statement), statement.session);
    const tables = new TableCommands(this);
    const { events } = tables;
    switch (command.kind) {
      case 'other':
        return OTHER;
      case 'write':
        return { kind: 'dml', tables: command.tables?.map((name) => tables.nameOf(name)) };
      case 'create-table':
        tables.create(command);
        if (command.hasSelect) return { kind: 'dml', tables: [this.spell(command.name)], events };
        break;
      case 'alter-table':
        tables.alter(command);
        break;
      case 'rename-tables':
        // A target that exists shows that IF EXISTS found no source.
        for (const { from, to } of command.pairs)
          if (!command.conditional || this.table(from) || !this.table(to)) tables.rename(from, to);
        break;
      case 'drop-tables':
        // DROP SEQUENCE IF EXISTS is logged with the names of the plain tables that it spared.
        for (const name of command.names) if (!command.onlySequences || this.table(name)?.isSequence) tables.drop(name);
        break;
      case 'truncate':
        tables.truncate(command.name);
        break;
      case 'optimize':
        for (const name of command.names) tables.optimize(name);
        if (events.length === 0) return OTHER;
        break;
      case 'create-database': {
        if (command.orReplace) tables.dropDatabase(command.database);
        const mayHaveExisted = command.conditional && this.database(command.database)?.dropped !== true;
        if (!mayHaveExisted) this.setDatabaseCharset(command.database, command.charset, statement);
        break;
      }
      case 'alter-database':
        if (command.charset !== undefined) this.setDatabaseCharset(command.database, command.charset, statement);
        break;
      case 'drop-database':
        tables.dropDatabase(command.database);
    }
    return { kind: 'ddl', events };
  }

  adoptDatabase(database: string, charset: string): void {
    this.setDatabase(database, compact({ charset: charsetByName(charset)?.name }));
  }

  /** Takes a definition from SHOW CREATE TABLE, run under an empty sql_mode. */
  adopt(name: TableName, showCreateTable: string, serverVersion: number): Table {
    const sql = Buffer.from(showCreateTable);
    const command = parseCommand({ sql, defaultDatabase: name.database, sqlMode: 0n, serverVersion }, 'show-create');
    try {
      if (command.kind !== 'create-table') throw new LostTrack('it is not a table');
      const table = createTable(this.spell(name), command.changes, undefined);
      this.adoptDefinition(table);
      return this.table(name) ?? table;
    } catch (error) {
      if (!(error instanceof LostTrack)) throw error;
      throw new UserError(
        `Cannot read the definition of ${name.database}.${name.name}: ${error.message}. Leave it out with exclude.`,
      );
    }
  }

  /**
   * For a table map that has another number of columns than the tracked table: corrects the table if hidden hash
   * columns that the log leaves in doubt explain the difference.
   */
  reconcile(name: TableName, columnCount: number): Table | undefined {
    const tracked = this.table(name);
    const table = tracked && withHashColumnsThatFit(tracked, columnCount);
    if (table !== undefined) this.adoptDefinition(table);
    return table;
  }

  private setDatabaseCharset(database: string, written: string | undefined, statement: Statement): void {
    const charset = resolveCharset(written, charsetOfCollation(statement.serverCollation ?? 0)?.name);
    this.setDatabase(database, compact({ charset }));
  }

  /** Follows the names of the session's temporary tables, and leaves what the command does to real ones. */
  private withoutTemporaryTables(command: Command, session: string | undefined): Command {
    const isTemporary = (name: TableName): boolean => this.isTemporary(session, name);
    const followRename = (from: TableName, to = from): boolean => {
      if (!isTemporary(from)) return false;
      this.setTemporary(session, from, false);
      this.setTemporary(session, to, true);
      return true;
    };
    const nothing: Command = { kind: 'other' };
    switch (command.kind) {
      case 'create-table':
        if (command.temporary) this.setTemporary(session, command.name, true);
        else if (command.like && isTemporary(command.like)) {
          command.like = undefined;
          command.changes.unreadable = 'it copies a temporary table';
        }
        return command.temporary ? nothing : command;
      case 'drop-tables':
        // The server logs the drops of temporary and real tables apart.
        if (command.temporary) for (const name of command.names) this.setTemporary(session, name, false);
        return command.temporary ? nothing : command;
      case 'alter-table':
        return followRename(command.name, command.renameTo) ? nothing : command;
      case 'rename-tables': {
        const pairs = command.pairs.filter(({ from, to }) => !followRename(from, to));
        return pairs.length === 0 ? nothing : { ...command, pairs };
      }
      case 'truncate':
        return isTemporary(command.name) ? nothing : command;
      case 'write': {
        const tables = command.tables?.filter((name) => !isTemporary(name));
        return command.tables?.length && tables?.length === 0 ? nothing : { kind: 'write', tables };
      }
      default:
        return command;
    }
  }
}
