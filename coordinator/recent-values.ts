import { Lru } from '../shards/lru.ts'
import type { Position } from '../shards/wire.ts'

const MAX_VALUE_MEMORY_BYTES = 32 * 1024 * 1024

export interface RecentValue {
  readonly id: string
  /** Where it was last found valid. */
  at: Position
  readonly footprint: string
  readonly bytes: Uint8Array
  readonly expiresAt: number
}

/** Objects of one class can share an isolate and its memory, so they share one budget too. */
export class ValueMemory extends Lru<string, RecentValue> {
  constructor() {
    super(MAX_VALUE_MEMORY_BYTES)
  }
}

/** One shard's part of the memory: opaque entries that hide KV's lag, or stand in for an adapter. */
export class RecentValues {
  readonly #memory: ValueMemory
  readonly #prefix: string

  constructor(memory: ValueMemory, shardId: string) {
    this.#memory = memory
    this.#prefix = `${shardId} `
  }

  get(key: string, nowMs: number): RecentValue | undefined {
    const value = this.#memory.get(this.#prefix + key)
    return value && nowMs < value.expiresAt ? value : undefined
  }

  set(key: string, value: RecentValue): void {
    const weight = 600 + key.length + value.footprint.length + value.bytes.length
    this.#memory.set(this.#prefix + key, value, weight)
  }

  clear(): void {
    for (const [key] of this.#memory) if (key.startsWith(this.#prefix)) this.#memory.delete(key)
  }
}
