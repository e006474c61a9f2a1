import { fold } from '../classify/expressions.js';
import type { TableName } from '../classify/traits.js';
import { ARGUMENTS, type Request } from '../request.js';
import type { Client } from '../stage.js';

/** The temporary tables that a session has been seen to create. */
export class TemporaryTables {
  /** By database and name, a pattern that finds the name in a statement. */
  private readonly patterns = new Map<string, RegExp>();

  constructor(private readonly client: Client) {}

  get isEmpty(): boolean {
    return this.patterns.size === 0;
  }

  add(table: TableName): void {
    // Any quote in the name is doubled where it is written.
    const name = table.name.replace(/\W/g, (sign) => (/[`"]/.test(sign) ? `${sign}+` : `\\${sign}`));
    this.patterns.set(this.keyOf(table), new RegExp(`(?<!\\w)${name}(?!\\w)`, 'i'));
  }

  delete(table: TableName): boolean {
    return this.patterns.delete(this.keyOf(table));
  }

  clear(): void {
    this.patterns.clear();
  }

  /** Errs towards yes: a column or a string with the same name counts. */
  mayBeUsedBy(request: Request): boolean {
    if (this.isEmpty) return false;
    if (request.traits.executes !== undefined) return true;
    const text = (request.prepare ?? request).bytes.toString('latin1', ARGUMENTS);
    return [...this.patterns.values()].some((pattern) => pattern.test(text));
  }

  private keyOf({ database, name }: TableName): string {
    return `${database ?? fold(Buffer.from(this.client.database).toString('latin1'))}\0${name}`;
  }
}
