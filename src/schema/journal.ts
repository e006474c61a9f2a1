/** A map whose changes can be undone until they are committed, and are then handed out once for storing. */
export class Journal<T> {
  private readonly entries = new Map<string, T>();
  /** The committed values of the keys that changed since. */
  private readonly undo = new Map<string, T | undefined>();
  private readonly unsaved = new Set<string>();

  /** Takes the saved entries whose keys start with `prefix`. */
  constructor(
    private readonly prefix: string,
    saved: readonly (readonly [key: string, json: string])[],
  ) {
    for (const [key, json] of saved)
      if (key.startsWith(prefix)) this.entries.set(key.slice(prefix.length), JSON.parse(json) as T);
  }

  get(key: string): T | undefined {
    return this.entries.get(key);
  }

  values(): Iterable<T> {
    return this.entries.values();
  }

  set(key: string, value: T | undefined): void {
    const old = this.entries.get(key);
    if (old === value) return;
    if (!this.undo.has(key)) this.undo.set(key, old);
    this.put(key, value);
  }

  commit(): void {
    if (this.undo.size === 0) return;
    for (const key of this.undo.keys()) this.unsaved.add(key);
    this.undo.clear();
  }

  rollback(): void {
    if (this.undo.size === 0) return;
    for (const [key, value] of this.undo) this.put(key, value);
    this.undo.clear();
  }

  /** Adds the committed changes since the last call to `changes`. A key that was deleted has no JSON. */
  takeChanges(changes: Map<string, string | undefined>): void {
    for (const key of this.unsaved) {
      const value = (this.undo.has(key) ? this.undo : this.entries).get(key);
      changes.set(this.prefix + key, value === undefined ? undefined : JSON.stringify(value));
    }
    this.unsaved.clear();
  }

  private put(key: string, value: T | undefined): void {
    if (value === undefined) this.entries.delete(key);
    else this.entries.set(key, value);
  }
}
