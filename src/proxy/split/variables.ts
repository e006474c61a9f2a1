import { quoteName } from '../../sql/quote.js';
import { LAST_INSERT_ID, type Traits } from '../classify/traits.js';
import type { Link } from './link.js';

const FLOATING_TYPES = [4, 5];
const EXACT_TYPES = [0, 1, 2, 3, 8, 9, 246];
const MAX_TRACKED = 10_000;

/** Where the value of each user variable is. One that is not listed may have been set by a trigger on the primary. */
export class Variables {
  /** `shared` means that the history sets it, and a `Link` that only that replica has it. */
  private readonly places = new Map<string, 'shared' | 'primary' | 'lost' | Link>();
  /** Whether some are on a replica only. */
  hasStranded = false;

  areShared(names: readonly string[]): boolean {
    for (const name of names) if (this.places.get(name) !== 'shared') return false;
    return true;
  }

  get anyOnPrimaryOnly(): boolean {
    return [...this.places].some(([name, place]) => place === 'primary' && name !== LAST_INSERT_ID);
  }

  /** A variable that the statement needs, whose value went with a connection. */
  findLost({ readsVariables, assignsVariables }: Traits): string | undefined {
    const name = readsVariables.find((read) => this.places.get(read) === 'lost' && !assignsVariables.includes(read));
    return name === undefined || name === LAST_INSERT_ID ? name : `@${name}`;
  }

  /** Without a link, every connection gets the value. */
  assign(name: string, link?: Link): void {
    if (this.places.size >= MAX_TRACKED && !this.places.has(name)) return;
    this.places.set(name, link === undefined ? 'shared' : link.isPrimary ? 'primary' : link);
    this.hasStranded ||= link?.isPrimary === false;
  }

  /** A procedure may have changed any of them. */
  unshare(): void {
    for (const [name, place] of this.places) if (place === 'shared') this.places.set(name, 'primary');
  }

  lose(link: Link): void {
    for (const [name, place] of this.places)
      if (place === link || (place === 'primary' && link.isPrimary)) this.places.set(name, 'lost');
  }

  /** Reads the values that only a replica has, and gives a SET statement for each. */
  async fetchStranded(): Promise<Buffer[]> {
    const statements: Buffer[] = [];
    for (const [name, place] of this.places) {
      if (typeof place === 'string') continue;
      const variable = `@${quoteName(name)}`;
      const literal = await literalOf(variable, place).catch(() => undefined);
      this.places.set(name, literal === undefined ? 'lost' : 'shared');
      if (literal !== undefined) statements.push(Buffer.from(`SET ${variable} = ${literal}`, 'latin1'));
    }
    this.hasStranded = false;
    return statements;
  }
}

async function literalOf(variable: string, link: Link): Promise<string> {
  const raw = [variable, `CHARSET(${variable})`, `COLLATION(${variable})`].map((value) => `CAST(${value} AS BINARY)`);
  const [{ text }, charset, collation, { type }] = await link.selectRow([...raw, variable]);
  if (text === null) return 'NULL';
  if (EXACT_TYPES.includes(type)) return text;
  if (FLOATING_TYPES.includes(type)) return /e/i.test(text) ? text : `${text}e0`;
  const hex = Buffer.from(text, 'latin1').toString('hex');
  return `_${charset.text} X'${hex}' COLLATE ${quoteName(collation.text ?? '')}`;
}
