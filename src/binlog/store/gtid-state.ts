import { formatGtid, GtidPosition, isSameGtid, parseGtid, type Gtid } from '../gtid.js';

/** The last GTID of each domain and server, which is what a GTID list event holds. */
export class GtidState {
  readonly position = new GtidPosition();
  private readonly domains = new Map<number, Map<number, Gtid>>();

  /** A domain's latest GTID comes after its others. */
  constructor(gtids: Iterable<Gtid> = []) {
    for (const gtid of gtids) this.advance(gtid);
  }

  advance(gtid: Gtid): void {
    let servers = this.domains.get(gtid.domain);
    if (servers === undefined) this.domains.set(gtid.domain, (servers = new Map<number, Gtid>()));
    servers.set(gtid.serverId, gtid);
    this.position.advance(gtid);
  }

  /** The last GTID that the server of `gtid` wrote in its domain. */
  lastLike({ domain, serverId }: Gtid): Gtid | undefined {
    return this.domains.get(domain)?.get(serverId);
  }

  /** Whether the log has come as far as `gtid`. */
  covers(gtid: Gtid): boolean {
    return (this.lastLike(gtid)?.sequence ?? -1n) >= gtid.sequence;
  }

  toList(): Gtid[] {
    const all = [...this.domains.values()].flatMap((servers) => [...servers.values()]);
    return [...all.filter((gtid) => !isSameGtid(gtid, this.position.get(gtid.domain))), ...this.position];
  }
}

export function formatGtidList(list: readonly Gtid[]): string {
  return list.map(formatGtid).join(',');
}

export function parseGtidListText(text: string): Gtid[] {
  return text === '' ? [] : text.split(',').map(parseGtid);
}
