import { messageOf } from '../../src/base/errors.js';
import { sleep } from '../../src/base/waiting.js';

/** Calls `probe` until it returns something truthy. A throw counts as "not yet", and is reported at the deadline. */
export async function until<T>(what: string, probe: () => T | Promise<T>, timeoutMs = 60_000): Promise<NonNullable<T>> {
  let lastFailure = '';
  for (let delay = 10, deadline = Date.now() + timeoutMs; Date.now() < deadline; delay = Math.min(delay * 1.5, 200)) {
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      lastFailure = `: ${messageOf(error)}`;
    }
    await sleep(delay);
  }
  throw new Error(`Gave up waiting for ${what}${lastFailure}`);
}
