import type { Socket } from 'node:net';
import { crc32 } from 'node:zlib';
import type { BackendSink } from '../backend.js';
import type { Traits } from '../classify/traits.js';
import type { ReplySummary } from '../reply-tracker.js';
import type { Request } from '../request.js';
import type { ReplySink } from '../stage.js';
import type { Link } from './link.js';

export interface JobOwner {
  /** What to do in place of giving the client this error, if anything. */
  remedyFor(job: Job, reply: ReplySummary): (() => void) | undefined;
  /** Called before the client's sink is told. */
  onAnswered(job: Job, reply: ReplySummary): void;
  onFailed(job: Job, error: Error, wasSent: boolean): void;
  /** A second reply does not start with what the client already has of the first. */
  onDiverged(job: Job): void;
}

/** A read's reply is kept back until it ends or grows past this, so that most can be retried unseen. */
const HELD_BYTES = 64 << 10;

/** One request of the client, over all attempts to get it answered. The client gets each byte of the reply once. */
export class Job implements BackendSink {
  /** Where the present attempt runs. */
  link: Link | undefined = undefined;
  /** Of the present attempt's reply, if `keepsChecksum` or the reply is long. */
  checksum = 0;
  keepsChecksum = false;
  needsPrimary = false;
  knowsPosition = false;
  isInterrupted = false;
  failures = 0;
  hasLostPrimary = false;
  /** Why the last attempt on a primary failed. */
  primaryFailure: string | undefined = undefined;
  /** Set at the first trouble. */
  deadline = 0;
  startedAt = 0;
  private received = 0;
  private delivered = 0;
  private deliveredChecksum = 0;
  private held: Buffer[] | undefined = undefined;
  private remedy: (() => void) | undefined = undefined;
  private hasDiverged = false;

  constructor(
    readonly request: Request,
    public traits: Traits,
    readonly sink: ReplySink,
    private readonly owner: JobOwner,
  ) {}

  get hasDelivered(): boolean {
    return this.delivered > 0;
  }

  sendTo(link: Link): void {
    this.link = link;
    this.received = this.checksum = 0;
    this.held = this.remedy = undefined;
    link.send(this.request, this);
  }

  write(chunk: Buffer, reply: ReplySummary): void {
    if (reply.errorCode !== 0 && reply.isComplete) this.remedy = this.owner.remedyFor(this, reply);
    if (this.remedy !== undefined || this.hasDiverged) return;
    const fresh = this.received < this.delivered ? this.skipDelivered(chunk, reply) : chunk;
    if (fresh === undefined) return;
    this.received += fresh.length;
    if (this.keepsChecksum || !reply.isComplete) this.checksum = crc32(fresh, this.checksum);
    if (!reply.isComplete && this.traits.kind === 'read' && this.received <= HELD_BYTES) {
      (this.held ??= []).push(fresh);
      return;
    }
    const output = this.held === undefined ? fresh : Buffer.concat([...this.held, fresh]);
    this.held = undefined;
    this.delivered = this.received;
    this.deliveredChecksum = this.checksum;
    this.sink.write(output, reply);
  }

  end(reply: ReplySummary): void {
    if (this.hasDiverged) return;
    if (this.remedy !== undefined) return this.remedy();
    this.owner.onAnswered(this, reply);
    this.sink.end(reply);
  }

  upload(target: Socket): void {
    this.sink.upload(target);
  }

  fail(error: Error, wasSent: boolean): void {
    this.owner.onFailed(this, error, wasSent);
  }

  /** Checks the part that the client has from an earlier attempt, and gives what comes after it. */
  private skipDelivered(chunk: Buffer, reply: ReplySummary): Buffer | undefined {
    const count = Math.min(chunk.length, this.delivered - this.received);
    this.checksum = crc32(chunk.subarray(0, count), this.checksum);
    this.received += count;
    if (this.received < this.delivered ? !reply.isComplete : this.checksum === this.deliveredChecksum)
      return count < chunk.length ? chunk.subarray(count) : undefined;
    this.hasDiverged = true;
    this.owner.onDiverged(this);
    return undefined;
  }
}
