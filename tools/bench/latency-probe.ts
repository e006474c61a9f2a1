import { sleep } from '../../src/base/waiting.js';
import { connect, type Connection } from '../../src/mysql/connect.js';
import type { ScratchServer } from '../../src/mysql/scratch-server.js';
import { until } from '../harness/until.js';
import { percentile } from './measure.js';

/** Commits marked rows to `bench.probe` at a steady rate, and times each from its INSERT to its mark being seen. */
export class LatencyProbe {
  private readonly sentAt = new Map<number, number>();
  private latencies: number[] = [];
  private count = 0;

  private constructor(private readonly connection: Connection) {}

  static async create(server: ScratchServer): Promise<LatencyProbe> {
    const connection = await connect(server.rootLogin);
    await connection.query('CREATE TABLE bench.probe (mark VARCHAR(20))');
    return new LatencyProbe(connection);
  }

  /** Returns false, to suit `follow`. */
  saw(bytes: Buffer): boolean {
    const now = performance.now();
    for (const [, number] of bytes.toString('latin1').matchAll(/mark-(\d+)-/g)) {
      const sentAt = this.sentAt.get(Number(number));
      if (this.sentAt.delete(Number(number)) && sentAt !== undefined) this.latencies.push(now - sentAt);
    }
    return false;
  }

  async measure(commits: number): Promise<{ p50: number; p99: number }> {
    this.latencies = [];
    for (let index = 0, start = performance.now(); index < commits; index++) {
      await sleep(Math.max(0, start + index * 10 - performance.now()));
      this.sentAt.set(++this.count, performance.now());
      await this.connection.query(`INSERT INTO bench.probe VALUES ('mark-${this.count}-')`);
    }
    await until('every row to arrive', () => this.sentAt.size === 0);
    return { p50: percentile(this.latencies, 0.5), p99: percentile(this.latencies, 0.99) };
  }

  close(): Promise<void> {
    return this.connection.end();
  }
}
