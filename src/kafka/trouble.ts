import { messageOf } from '../base/errors.js';
import type { Logger } from '../base/log.js';
import type { TroubleListener } from './client/client.js';

const REPEAT_MS = 30_000;

/** Failures that a service rides out. All are counted and shown in its status; the log is spared the repeats. */
export class Trouble implements TroubleListener {
  count = 0;
  warning?: string;
  private readonly logged = new Set<string>();
  private forgetAt = 0;

  constructor(
    private readonly log: Logger,
    private readonly recovery: string,
  ) {}

  failed(error: unknown): void {
    this.count++;
    this.warning = messageOf(error);
    if (Date.now() > this.forgetAt) {
      this.logged.clear();
      this.forgetAt = Date.now() + REPEAT_MS;
    }
    if (!this.logged.has(this.warning)) this.log.warn(`${this.warning.replace(/\.$/, '')}. Trying again.`);
    this.logged.add(this.warning);
  }

  recovered(): void {
    if (this.warning !== undefined) this.log.info(this.recovery);
    this.warning = undefined;
    this.forgetAt = 0;
  }
}
