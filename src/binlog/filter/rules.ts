import { isUtf8 } from 'node:buffer';
import { Lexer, type LexerOptions } from '../../sql/lexer.js';
import { compileSubstitution } from '../../sql/pattern.js';
import type { TableName } from './statement-tables.js';

export interface RuleSettings {
  match?: RegExp;
  exclude?: RegExp;
  rewrite_src?: RegExp;
  rewrite_dest?: string;
}

/** One state of a filter's settings. Altering one makes new rules. */
export class Rules {
  private readonly match?: RegExp;
  private readonly exclude?: RegExp;
  private readonly substitute?: (text: string) => string;

  constructor({ match, exclude, rewrite_src: source, rewrite_dest: destination }: RuleSettings) {
    this.match = match;
    this.exclude = exclude;
    if (source !== undefined && destination !== undefined) this.substitute = compileSubstitution(source, destination);
  }

  get rewrites(): boolean {
    return this.substitute !== undefined;
  }

  keeps({ database, table }: TableName): boolean {
    const name = `${database}.${table}`;
    return this.match?.test(name) !== false && this.exclude?.test(name) !== true;
  }

  renameDatabase(database: string): string {
    return database === '' ? '' : (this.substitute?.(database) ?? database);
  }

  /** Tries the two names apart, and then as `database.table`. */
  rename({ database, table }: TableName): TableName {
    if (this.substitute === undefined) return { database, table };
    const apart = { database: this.substitute(database), table: this.substitute(table) };
    if (apart.database !== database || apart.table !== table) return apart;
    const joined = this.substitute(`${database}.${table}`);
    const dot = joined.indexOf('.');
    return joined === `${database}.${table}` || dot < 0
      ? apart
      : { database: joined.slice(0, dot), table: joined.slice(dot + 1) };
  }

  /** `sql` holds one byte in each character. Its string literals are data, and stay as they are. */
  rewrite(sql: string, options: LexerOptions): string {
    const { substitute } = this;
    if (substitute === undefined) return sql;
    const rewritten = (code: string): string => {
      const bytes = Buffer.from(code, 'latin1');
      return isUtf8(bytes) ? Buffer.from(substitute(bytes.toString())).toString('latin1') : substitute(code);
    };
    let result = '';
    let done = 0;
    for (const lexer = new Lexer(sql, options); lexer.next() !== 'end';) {
      if (lexer.kind !== 'string') continue;
      result += rewritten(sql.slice(done, lexer.start)) + lexer.text;
      done = lexer.end;
    }
    return result + rewritten(sql.slice(done));
  }
}
