import { setTimeout } from 'node:timers/promises';

/** Waits, but returns early and quietly when the signal aborts. */
export async function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  await setTimeout(milliseconds, undefined, { signal }).catch(() => undefined);
}

/** Delays between retries that double up to a ceiling. */
export class Backoff {
  private delay: number;

  constructor(
    private readonly first = 50,
    private readonly ceiling = 5000,
  ) {
    this.delay = first;
  }

  async wait(signal?: AbortSignal): Promise<void> {
    await sleep(this.delay, signal);
    this.delay = Math.min(this.delay * 2, this.ceiling);
  }

  reset(): void {
    this.delay = this.first;
  }
}

/** Lets any number of tasks wait for "something changed". A waiter checks its condition again on waking. */
export class Wakeup {
  private readonly waiters = new Set<() => void>();

  /** Resolves at the next `wake`, or when the signal aborts. */
  wait(signal?: AbortSignal): Promise<void> {
    if (signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const done = (): void => {
        this.waiters.delete(done);
        signal?.removeEventListener('abort', done);
        resolve();
      };
      this.waiters.add(done);
      signal?.addEventListener('abort', done);
    });
  }

  wake(): void {
    for (const waiter of this.waiters) waiter();
  }
}
