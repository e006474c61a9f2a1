import { UserError } from '../base/errors.js';

export interface Gtid {
  readonly domain: number;
  readonly serverId: number;
  readonly sequence: bigint;
}

export function formatGtid({ domain, serverId, sequence }: Gtid): string {
  return `${domain}-${serverId}-${sequence}`;
}

export function parseGtid(text: string): Gtid {
  const match = /^(\d{1,10})-(\d{1,10})-(\d{1,20})$/.exec(text.trim());
  const gtid = match && { domain: Number(match[1]), serverId: Number(match[2]), sequence: BigInt(match[3]) };
  if (gtid === null || gtid.domain >= 2 ** 32 || gtid.serverId >= 2 ** 32 || gtid.sequence >= 2n ** 64n)
    throw new UserError(`'${text.slice(0, 80)}' is not a GTID. Write domain-server-sequence, such as 0-1-100.`);
  return gtid;
}

export function isSameGtid(left: Gtid, right: Gtid | undefined): boolean {
  return left.sequence === right?.sequence && left.domain === right.domain && left.serverId === right.serverId;
}

/** The last transaction of each replication domain. */
export class GtidPosition {
  private readonly domains = new Map<number, Gtid>();

  /** Of several GTIDs in one domain the last counts, as in a GTID list event. */
  constructor(gtids: Iterable<Gtid> = []) {
    for (const gtid of gtids) this.advance(gtid);
  }

  static parse(text: string): GtidPosition {
    const gtids = text.trim() === '' ? [] : text.split(',').map(parseGtid);
    const position = new GtidPosition(gtids);
    if (position.size < gtids.length) throw new UserError(`'${text}' names a domain twice. Keep one GTID for each.`);
    return position;
  }

  get size(): number {
    return this.domains.size;
  }

  get(domain: number): Gtid | undefined {
    return this.domains.get(domain);
  }

  advance(gtid: Gtid): void {
    this.domains.set(gtid.domain, gtid);
  }

  delete(domain: number): void {
    this.domains.delete(domain);
  }

  [Symbol.iterator](): IterableIterator<Gtid> {
    return this.domains.values();
  }

  toString(): string {
    return [...this]
      .sort((left, right) => left.domain - right.domain)
      .map(formatGtid)
      .join(',');
  }
}
