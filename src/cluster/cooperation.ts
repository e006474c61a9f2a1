// Named locks on the servers, by which several Tailraces agree on which of them is active.
import type { Probe } from './probe.js';

// Not MaxScale's names: taking those would switch off the failover of a MaxScale on the same servers.
const ACTIVE_LOCK = 'tailrace_monitor';
const PRIMARY_LOCK = 'tailrace_monitor_primary';

type Holder = 'us' | 'other' | 'nobody' | 'unknown';

/** Keeps or takes the locks if a majority can be had, and otherwise leaves them all free. */
export async function holdMajority(probes: readonly Probe[], ofAll: boolean): Promise<boolean> {
  const running = probes.filter((probe) => probe.isUp);
  const needed = Math.floor((ofAll ? probes : running).length / 2) + 1;
  const holders = await Promise.all(running.map((probe) => holderOf(probe, ACTIVE_LOCK)));
  const available = running.filter((_, index) => holders[index] === 'us' || holders[index] === 'nobody');
  let held = running.filter((_, index) => holders[index] === 'us');
  if (available.length >= needed) {
    // One by one, and a newcomer yields at the first that it misses, so that two rivals do not split the locks.
    const isNewcomer = held.length === 0;
    for (const probe of available.filter((candidate) => !held.includes(candidate))) {
      if (await take(probe, ACTIVE_LOCK)) held = [...held, probe];
      else if (isNewcomer && held.length === 0) break;
    }
  }
  if (held.length >= needed) return true;
  await Promise.all(held.map((probe) => release(probe, ACTIVE_LOCK)));
  return false;
}

/** Marks `primary` as our choice, and no other server. */
export async function publishPrimary(probes: readonly Probe[], primary: Probe | undefined): Promise<void> {
  await Promise.all(
    probes.map(async (probe) => {
      const holder = await holderOf(probe, PRIMARY_LOCK);
      if (probe === primary && holder === 'nobody') await take(probe, PRIMARY_LOCK);
      if (probe !== primary && holder === 'us') await release(probe, PRIMARY_LOCK);
    }),
  );
}

/** The server that the active Tailrace has marked as the primary. */
export async function publishedPrimary(probes: readonly Probe[]): Promise<Probe | undefined> {
  const holders = await Promise.all(probes.map((probe) => holderOf(probe, PRIMARY_LOCK)));
  return probes[holders.indexOf('other')];
}

async function holderOf(probe: Probe, lock: string): Promise<Holder> {
  const answer = await ask(probe, `IS_USED_LOCK('${lock}') = CONNECTION_ID()`);
  if (answer === undefined) return 'unknown';
  if (answer === null) return 'nobody';
  return answer === '1' ? 'us' : 'other';
}

async function take(probe: Probe, lock: string): Promise<boolean> {
  return (await ask(probe, `GET_LOCK('${lock}', 0)`)) === '1';
}

async function release(probe: Probe, lock: string): Promise<void> {
  await ask(probe, `RELEASE_LOCK('${lock}')`);
}

/** Undefined if the server does not answer. */
async function ask(probe: Probe, expression: string): Promise<string | null | undefined> {
  const rows = await probe.query(`SELECT ${expression} AS answer`).catch(() => undefined);
  return rows?.[0].answer;
}
