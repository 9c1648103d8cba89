import type { Store } from '../../coordinator/store.ts'

/** A shard's storage in a Map, which can be copied and put back. */
export class MemoryStore implements Store {
  readonly rows: Map<string, string>

  constructor(rows: ReadonlyMap<string, string> = new Map()) {
    this.rows = new Map(rows)
  }

  get(key: string): string | undefined {
    return this.rows.get(key)
  }

  list(prefix: string): [string, string][] {
    return [...this.rows].filter(([key]) => key.startsWith(prefix)).sort(([a], [b]) => (a < b ? -1 : 1))
  }

  put(key: string, value: string): void {
    this.rows.set(key, value)
  }

  delete(key: string): void {
    this.rows.delete(key)
  }

  clear(): void {
    this.rows.clear()
  }
}
