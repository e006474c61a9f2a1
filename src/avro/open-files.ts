import { closeSync, openSync } from 'node:fs';

const MAX_OPEN = 128;

/** Descriptors for writing, of which only the most recently opened stay open: tables may outnumber the limit. */
export class OpenFiles {
  private readonly descriptors = new Map<string, number>();

  get(path: string, flags: 'r+' | 'wx'): number {
    let fd = this.descriptors.get(path);
    if (fd !== undefined) return fd;
    if (this.descriptors.size >= MAX_OPEN) this.close(this.descriptors.keys().next().value as string);
    this.descriptors.set(path, (fd = openSync(path, flags)));
    return fd;
  }

  close(path: string): void {
    const fd = this.descriptors.get(path);
    this.descriptors.delete(path);
    if (fd !== undefined) closeSync(fd);
  }

  closeAll(): void {
    for (const path of this.descriptors.keys()) this.close(path);
  }
}
