// Who replicates from whom, and which server that makes the primary. Pure: it only reads what probes have seen.
import type { MonitorSettings } from './monitor-settings.js';
import type { Probe, ReplicationLink } from './probe.js';
import type { Observation, Server } from './server.js';

export interface Member {
  readonly server: Server;
  readonly probe: Pick<Probe, 'facts' | 'isUp' | 'downForMs' | 'error' | 'fix'>;
}

export type Rules = Pick<MonitorSettings, 'assume_unique_hostnames' | 'master_conditions' | 'slave_conditions'> & {
  /** How long a primary may be down before another is looked for. It is a time because rounds can be hurried. */
  readonly patienceMs: number;
};

interface Edge {
  readonly replica: Member;
  readonly source: Member;
  readonly link: ReplicationLink;
}

const isActive = (link: ReplicationLink): boolean => link.io !== 'No' || link.isApplying;
const isWorking = (link: ReplicationLink): boolean => link.io !== 'No' && link.isApplying;

export class Topology {
  private readonly edges: Edge[];

  constructor(
    private readonly members: readonly Member[],
    private readonly rules: Rules,
  ) {
    this.edges = members.flatMap((replica) =>
      (replica.probe.facts?.links ?? []).filter(isActive).flatMap((link) => {
        const source = this.sourceOf(link, replica);
        return source ? [{ replica, source, link }] : [];
      }),
    );
  }

  /** The head of the cluster, which may be down or read-only. `current` stays unless it is clearly unfit. */
  chooseHead(current?: Member): Member | undefined {
    if (current && this.staysHead(current)) return current;
    const roots = this.members.filter((member) => this.isRoot(member));
    const candidates = roots.filter((member) =>
      member.probe.isUp ? this.isWritable(member) && !member.server.inMaintenance : this.followers(member) > 0,
    );
    const best = (among: Member[]): Member | undefined => among.toSorted((a, b) => this.merit(b) - this.merit(a))[0];
    return (
      best(candidates) ??
      (current && roots.includes(current) ? current : best(roots.filter((member) => member.probe.isUp)))
    );
  }

  /** With `isAgreed` false, another Tailrace holds the locks and has not named `head` as the primary. */
  observe(member: Member, head: Member | undefined, isAgreed = true): Observation {
    const { facts, isUp, error, fix } = member.probe;
    if (!isUp || facts === undefined)
      return { running: false, error, fix, serverId: facts?.serverId, version: facts?.version };
    const { links, ...variables } = facts;
    const edge =
      head && this.edges.find((e) => e.replica === member && isWorking(e.link) && this.reaches(e.source, head));
    const seen = { ...variables, running: true, masterId: (edge?.link ?? links[0])?.masterId };
    if (head === undefined) return seen;
    if (member === head && this.isMaster(head, isAgreed)) return { ...seen, role: 'master', lagSeconds: 0 };
    if ((member !== head && edge === undefined) || !this.meetsSlaveConditions(member, head, isAgreed)) return seen;
    return { ...seen, role: 'slave', lagSeconds: member === head ? 0 : edge?.link.lagSeconds };
  }

  private sourceOf(link: ReplicationLink, replica: Member): Member | undefined {
    const others = this.members.filter((member) => member !== replica);
    const hasAddress = ({ server }: Member): boolean =>
      server.endpoint.port === link.port &&
      [server.endpoint.host, server.monitoring.private_address].some(
        (host) => host?.toLowerCase() === link.host.toLowerCase(),
      );
    return (
      (this.rules.assume_unique_hostnames ? others.find(hasAddress) : undefined) ??
      others.find(({ probe }) => probe.facts?.serverId === link.masterId)
    );
  }

  private staysHead(member: Member): boolean {
    if (member.probe.isUp) return this.isWritable(member) && this.isRoot(member);
    return member.probe.downForMs < this.rules.patienceMs || this.followers(member) > 0;
  }

  /** Most replicas first. Among equals, one that does not itself replicate from outside. */
  private merit(member: Member): number {
    return this.followers(member) * 2 + (member.probe.facts?.links.some(isActive) ? 0 : 1);
  }

  private isWritable({ probe }: Member): boolean {
    return probe.isUp && probe.facts?.readOnly === false;
  }

  /** It replicates from no member, or only within a ring. */
  private isRoot(member: Member): boolean {
    return this.members.every((other) => !this.reaches(member, other) || this.reaches(other, member));
  }

  private followers(member: Member): number {
    return this.members.filter((other) => other !== member && other.probe.isUp && this.reaches(other, member)).length;
  }

  /** Whether `from` is `to`, or replicates from it through edges that pass `test`. */
  private reaches(from: Member, to: Member, test: (edge: Edge) => boolean = () => true): boolean {
    const found = new Set([from]);
    for (const member of found)
      for (const edge of this.edges) if (edge.replica === member && test(edge)) found.add(edge.source);
    return found.has(to);
  }

  private isMaster(head: Member, isAgreed: boolean): boolean {
    const needs = (condition: Rules['master_conditions'][number]): boolean =>
      this.rules.master_conditions.includes(condition);
    if (!this.isWritable(head) || (needs('primary_monitor_master') && !isAgreed)) return false;
    if (!needs('connecting_slave') && !needs('connected_slave') && !needs('running_slave')) return true;
    return this.edges.some(
      ({ replica, source, link }) =>
        source === head &&
        isWorking(link) &&
        (!needs('connected_slave') || link.io === 'Yes') &&
        (!needs('running_slave') || replica.probe.isUp),
    );
  }

  private meetsSlaveConditions(member: Member, head: Member, isAgreed: boolean): boolean {
    const isLinked = ({ source, link }: Edge): boolean => source.probe.isUp && link.io === 'Yes' && link.isApplying;
    const holds: Partial<Record<Rules['slave_conditions'][number], () => boolean>> = {
      linked_master: () => this.reaches(member, head, isLinked),
      running_master: () => head.probe.isUp,
      writable_master: () => this.isMaster(head, isAgreed),
      primary_monitor_master: () => isAgreed,
    };
    return this.rules.slave_conditions.every((condition) => holds[condition]?.() ?? true);
  }
}
