// Which tables a logged statement changes and which it only reads. The server has accepted it, so it is valid SQL.
import { Lexer, type LexerOptions } from '../../sql/lexer.js';

/** With an empty `table`, a database or one of its routines. An empty `database` is the default one. */
export interface TableName {
  database: string;
  table: string;
}

/** One item of a DROP or RENAME list, which can be cut out of the text. */
export interface ListItem {
  names: TableName[];
  start: number;
  end: number;
}

export interface StatementTables {
  kind: 'transaction' | 'database' | 'account' | 'drop-trigger' | 'other';
  writes: TableName[];
  reads: TableName[];
  items?: ListItem[];
  /** Where DROP TRIGGER lacks IF EXISTS. */
  ifExistsAt?: number;
}

const words = (text: string): Set<string> => new Set(text.split(' '));
const TRANSACTION_VERBS = words('BEGIN COMMIT ROLLBACK SAVEPOINT RELEASE XA');
const OBJECTS = words(
  'TABLE TABLES VIEW SEQUENCE INDEX TRIGGER DATABASE SCHEMA PROCEDURE FUNCTION PACKAGE EVENT USER ROLE SERVER',
);
const AFTER_TABLES = words(
  'WHERE SET GROUP HAVING ORDER LIMIT UNION EXCEPT INTERSECT WINDOW RETURNING INTO SELECT VALUES VALUE DUPLICATE',
);
const NOT_ALIASES = words('ON USING JOIN STRAIGHT_JOIN INNER CROSS LEFT RIGHT NATURAL USE IGNORE FORCE FOR FROM');
const ACCOUNTS: TableName = { database: 'mysql', table: 'global_priv' };

export function statementTables(sql: string, options?: LexerOptions): StatementTables {
  return new TableFinder(new Lexer(sql, options)).find();
}

class TableFinder {
  private readonly found: StatementTables = { kind: 'other', writes: [], reads: [] };
  private readonly aliases = new Map<string, TableName>();
  private previousEnd = 0;
  /** The current token in capitals, if it is a word or a symbol. */
  private word = '';

  constructor(private readonly lexer: Lexer) {
    this.advance();
  }

  find(): StatementTables {
    const { found } = this;
    let verb = this.advance();
    if (verb === 'SET' && this.accept('STATEMENT')) {
      this.skipPast('FOR');
      verb = this.advance();
    }
    if (TRANSACTION_VERBS.has(verb)) found.kind = 'transaction';
    else this.statement(verb);
    if (found.writes.length === 0) found.writes.push({ database: '', table: '' });
    return found;
  }

  private statement(verb: string): void {
    const { writes, reads } = this.found;
    switch (verb) {
      case 'INSERT':
      case 'REPLACE':
        this.skipAll('LOW_PRIORITY', 'DELAYED', 'HIGH_PRIORITY', 'IGNORE', 'INTO');
        writes.push(this.name());
        return this.scan(reads);
      case 'UPDATE':
        return this.update();
      case 'DELETE':
        return this.delete();
      case 'LOAD':
        this.skipPast('TABLE');
        return void writes.push(this.name());
      case 'TRUNCATE':
        this.accept('TABLE');
        return void writes.push(this.name());
      case 'ANALYZE':
      case 'OPTIMIZE':
      case 'REPAIR':
        return this.list();
      case 'CREATE':
      case 'ALTER':
      case 'DROP':
      case 'RENAME':
        return this.definition(verb);
      case 'GRANT':
      case 'REVOKE':
      case 'SET':
        return this.account();
      case 'SELECT':
        return this.select();
    }
  }

  private update(): void {
    this.skipAll('LOW_PRIORITY', 'IGNORE');
    const tables: TableName[] = [];
    this.scan(tables, true, 'SET');
    // With several tables, those are written that qualify an assigned column. One with no qualifier may be any.
    const assigned: (TableName | undefined)[] = [];
    do {
      this.advance();
      const parts = this.parts().slice(0, -1);
      assigned.push(parts.length > 0 ? this.resolve(nameOf(parts), tables) : undefined);
      this.scan(this.found.reads, false, ',', 'WHERE', 'ORDER');
    } while (this.word === ',');
    this.found.writes.push(...(assigned.includes(undefined) ? tables : (assigned as TableName[])));
    this.found.reads.push(...tables);
    this.scan(this.found.reads);
  }

  private delete(): void {
    this.skipAll('LOW_PRIORITY', 'QUICK', 'IGNORE', 'HISTORY', 'FROM');
    const targets = [this.name()];
    while (this.accept(',')) targets.push(this.name());
    this.scan(this.found.reads, this.accept('USING'));
    this.found.writes.push(...targets.map((target) => this.resolve(target, this.found.reads)));
  }

  /** In a log, this is the call of a stored function that changes data. */
  private select(): void {
    const { database } = this.name();
    if (this.word === '(') this.found.writes.push({ database, table: '' });
    this.scan(this.found.reads);
  }

  private definition(verb: string): void {
    const { found } = this;
    while (!this.isAtEnd && !OBJECTS.has(this.word)) this.advance();
    const object = this.word;
    if (object === 'USER' || object === 'ROLE' || object === 'SERVER') return this.account();
    if (/^(TABLES?|VIEW|SEQUENCE)$/.test(object) && (verb === 'DROP' || verb === 'RENAME')) return this.list();
    this.advance();
    if (object === 'PACKAGE') this.accept('BODY');
    const [nameStart, isGuarded] = [this.lexer.start, this.skipGuard()];
    if (object === 'DATABASE' || object === 'SCHEMA') {
      found.kind = 'database';
      const isUnnamed = verb === 'ALTER' && /^(DEFAULT|CHARACTER|CHARSET|COLLATE|COMMENT)$/.test(this.word);
      return void found.writes.push({ database: isUnnamed ? '' : this.name().table, table: '' });
    }
    const name = this.name();
    if (object === 'INDEX' || (object === 'TRIGGER' && verb === 'CREATE')) {
      this.skipPast('ON');
      const { database, table } = this.name();
      return void found.writes.push({ database: database || name.database, table });
    }
    if (object === 'TRIGGER')
      Object.assign(found, { kind: 'drop-trigger', ifExistsAt: isGuarded ? undefined : nameStart });
    if (!/^(TABLE|VIEW|SEQUENCE)$/.test(object)) return void found.writes.push({ database: name.database, table: '' });
    found.writes.push(name);
    if (verb === 'ALTER' && object === 'TABLE') return this.alterations();
    this.accept('(');
    if (this.accept('LIKE')) found.reads.push(this.name());
    this.scan(found.reads);
  }

  /** RENAME TO, EXCHANGE PARTITION and CONVERT name a second table. */
  private alterations(): void {
    while (!this.isAtEnd) {
      const word = this.advance();
      if (word === 'RENAME' && !/^(COLUMN|INDEX|KEY)$/.test(this.word)) this.skipAll('TO', 'AS');
      else if (word !== 'TABLE') continue;
      this.found.writes.push(this.name());
    }
  }

  private account(): void {
    this.found.kind = 'account';
    this.found.writes.push(ACCOUNTS);
    this.skipPast('ON');
    this.accept('TABLE');
    const parts = this.parts();
    if (parts.length > 0 && parts.at(-1) !== '*' && /^(TO|FROM)$/.test(this.word)) this.found.reads.push(nameOf(parts));
  }

  private list(): void {
    this.skipAll('NO_WRITE_TO_BINLOG', 'LOCAL');
    this.advance();
    this.skipGuard();
    const items: ListItem[] = (this.found.items = []);
    do {
      const { start } = this.lexer;
      const names = [this.name()];
      // Only RENAME has these between its names.
      if (this.accept('WAIT')) this.advance();
      this.accept('NOWAIT');
      if (this.accept('TO')) names.push(this.name());
      items.push({ names, start, end: this.previousEnd });
      for (const name of names) this.found.writes.push(name);
    } while (this.accept(','));
  }

  /** Collects the tables of FROM and JOIN clauses, at any depth, up to one of `stops` outside parentheses. */
  private scan(outermost: TableName[], startsWithTable = false, ...stops: string[]): void {
    const levels = [{ isQuery: true, isInTables: startsWithTable, into: outermost }];
    const commonTables = new Set<string>();
    let expectsTable = startsWithTable;
    let lastName = '';
    while (!this.isAtEnd && !(levels.length === 1 && stops.includes(this.word))) {
      const level = levels[levels.length - 1];
      if (expectsTable && this.isAtName && !/^(SELECT|WITH|VALUES|DUAL|JSON_TABLE)$/.test(this.word)) {
        const name = this.name();
        if (name.database !== '' || !commonTables.has(name.table)) level.into.push(name);
        this.alias(name);
        expectsTable = false;
        continue;
      }
      const [value, isName] = [this.isAtName ? this.lexer.value : '', this.isAtName];
      const word = this.advance();
      if (word === '.') this.advance();
      else if (word === '(') levels.push({ isQuery: expectsTable, isInTables: expectsTable, into: level.into });
      else if (word === ')' && levels.length > 1) levels.pop();
      else if (word === 'AS' && this.word === '(') commonTables.add(lastName);
      else if (word === 'SELECT') Object.assign(level, { isQuery: true, isInTables: false, into: this.found.reads });
      else if (word === 'FROM') level.isInTables = level.isQuery;
      else if (AFTER_TABLES.has(word)) level.isInTables = false;
      if (isName && levels.length === 1) lastName = value;
      if (word !== '(') expectsTable = level.isInTables && /^(FROM|JOIN|STRAIGHT_JOIN|,)$/.test(word);
    }
  }

  private alias(name: TableName): void {
    if (this.accept('PARTITION')) this.skipPast(')');
    this.accept('AS');
    if (this.isAtName && !AFTER_TABLES.has(this.word) && !NOT_ALIASES.has(this.word))
      this.aliases.set(this.name().table, name);
  }

  private resolve(name: TableName, tables: TableName[]): TableName {
    if (name.database !== '') return name;
    return this.aliases.get(name.table) ?? tables.find(({ table }) => table === name.table) ?? name;
  }

  private name(): TableName {
    const parts = this.parts();
    return nameOf(parts.at(-1) === '*' ? parts.slice(0, -1) : parts);
  }

  private parts(): string[] {
    const parts: string[] = [];
    this.accept('.');
    while (this.isAtName || this.word === '*') {
      parts.push(this.lexer.value);
      this.advance();
      if (!this.accept('.')) break;
    }
    return parts;
  }

  private get isAtName(): boolean {
    return this.lexer.kind === 'word' || this.lexer.kind === 'name';
  }

  private get isAtEnd(): boolean {
    return this.lexer.kind === 'end';
  }

  /** Moves on, and returns the word that it leaves. */
  private advance(): string {
    const { word, lexer } = this;
    this.previousEnd = lexer.end;
    const kind = lexer.next();
    this.word = kind === 'word' || kind === 'symbol' ? lexer.text.toUpperCase() : '';
    return word;
  }

  private accept(word: string): boolean {
    return this.word === word && this.advance() === word;
  }

  private skipAll(...skipped: string[]): void {
    for (const word of skipped) this.accept(word);
  }

  private skipPast(word: string): void {
    while (!this.isAtEnd && this.advance() !== word);
  }

  private skipGuard(): boolean {
    if (!this.accept('IF')) return false;
    this.skipAll('NOT', 'EXISTS');
    return true;
  }
}

function nameOf(parts: string[]): TableName {
  return { database: parts.at(-2) ?? '', table: parts.at(-1) ?? '' };
}
