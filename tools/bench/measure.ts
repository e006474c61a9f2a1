// Timing and reporting that every benchmark suite shares.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import Table from 'cli-table3';

/** How often each contender runs. */
export const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);

export function percentile(values: number[], fraction: number): number {
  return values.toSorted((left, right) => left - right)[Math.ceil(values.length * fraction) - 1];
}

export const median = (values: number[]): number => percentile(values, 0.5);

export async function secondsFor(task: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await task();
  return (performance.now() - start) / 1000;
}

/** Runs the contenders in turns, so that a slow spell of the machine meets all, and gives each one's median. */
export async function medians<Name extends string>(
  contenders: Record<Name, () => Promise<number>>,
  rounds = ROUNDS,
): Promise<Record<Name, number>> {
  const entries = Object.entries<() => Promise<number>>(contenders);
  const samples = entries.map((): number[] => []);
  for (let round = 0; round < rounds; round++)
    for (const [index, [, measure]] of entries.entries()) samples[index].push(await measure());
  return Object.fromEntries(entries.map(([name], index) => [name, median(samples[index])])) as Record<Name, number>;
}

/** Runs a program with its output thrown away, and fails if it does. */
export async function runQuietly(program: string, args: string[]): Promise<void> {
  const [status] = (await once(spawn(program, args, { stdio: ['ignore', 'ignore', 'inherit'] }), 'exit')) as [number];
  if (status !== 0) throw new Error(`${program} exited with ${status}`);
}

export function printTable(title: string, head: string[], rows: (string | number)[][]): void {
  const table = new Table({ head, style: { head: [], border: [], compact: true } });
  const format = (cell: string | number): string =>
    typeof cell === 'string' ? cell : cell.toFixed(Number.isInteger(cell) || cell >= 100 ? 0 : 2);
  table.push(...rows.map((row) => row.map(format)));
  console.log(`\n${title}\n${table.toString()}`);
}
