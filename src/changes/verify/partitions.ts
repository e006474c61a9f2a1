// Spreads lines over temporary files by their key, so that each file's keys fit in memory.
import { appendFileSync, createReadStream, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { ByteWriter } from '../../base/byte-writer.js';
import { splitLines } from '../../base/lines.js';

const FAN_OUT = 64;
const BUFFERED = 64 << 10;
const FITS_IN_MEMORY = 8 << 20;
const MAX_DEPTH = 3;

/** A line is its key, a tab, and the rest. Lines with one key keep their order. */
export class Partitions {
  private readonly folder: string;
  private readonly buffers = Array.from({ length: FAN_OUT }, () => new ByteWriter(0));

  constructor(
    parent = tmpdir(),
    private readonly depth = 0,
  ) {
    this.folder = mkdtempSync(join(parent, 'tailrace-verify-'));
  }

  add(key: string, rest: string): void {
    const index = (crc32(key) >>> (6 * this.depth)) % FAN_OUT;
    this.buffers[index].appendText(`${key}\t${rest}\n`);
    if (this.buffers[index].length >= BUFFERED) this.spill(index);
  }

  /** The lines, in groups that share no key. Read each group before asking for the next. */
  async *groups(): AsyncGenerator<AsyncIterable<string[]>> {
    for (let index = 0; index < FAN_OUT; index++) {
      const path = this.spill(index);
      const lines = splitLines(createReadStream(path));
      if (statSync(path).size <= FITS_IN_MEMORY || this.depth === MAX_DEPTH) yield lines;
      else {
        const finer = new Partitions(this.folder, this.depth + 1);
        for await (const batch of lines)
          for (const line of batch) finer.add(line.slice(0, line.indexOf('\t')), line.slice(line.indexOf('\t') + 1));
        yield* finer.groups();
        finer.remove();
      }
    }
  }

  remove(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }

  private spill(index: number): string {
    const path = join(this.folder, String(index));
    appendFileSync(path, this.buffers[index].contents());
    this.buffers[index].length = 0;
    this.buffers[index].shrinkTo(2 * BUFFERED);
    return path;
  }
}
