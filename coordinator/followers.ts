import type { Lead } from '../shards/protocol/wire.ts'
import type { Lru } from '../shards/util/lru.ts'

/**
 * For each read, the keys kept here that requests go on to read. Isolates work that out and tell the shard, which
 * passes it on to those that have not seen the page. It is only in memory: losing it costs round trips.
 */
export class Followers {
  readonly #memory: Lru<string, readonly string[]>
  readonly #prefix: string

  constructor(memory: Lru<string, readonly string[]>, shardId: string) {
    this.#memory = memory
    this.#prefix = `${shardId} `
  }

  of(lead: Lead): readonly string[] {
    return this.#memory.get(this.#nameOf(lead)) ?? []
  }

  set(lead: Lead, keys: readonly string[]): void {
    const name = this.#nameOf(lead)
    const weight = keys.reduce((sum, key) => sum + 40 + key.length, 200 + name.length)
    this.#memory.set(name, keys, weight)
  }

  clear(): void {
    for (const [name] of this.#memory) if (name.startsWith(this.#prefix)) this.#memory.delete(name)
  }

  #nameOf([reader, key]: Lead): string {
    return `${this.#prefix}${reader} ${key}`
  }
}
