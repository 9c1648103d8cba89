import { HISTORY_MS } from '../shards/protocol/timing.ts'
import { Lru } from '../shards/util/lru.ts'
import { Footprints } from './footprints.ts'
import { Reloadable, type ReloadableMemory } from './reloadable.ts'
import type { Store } from './store.ts'
import { StoredValues, type Value } from './stored-values.ts'

const MAX_VALUE_MEMORY_BYTES = 32 * 1024 * 1024
const MAX_LOG_MEMORY_BYTES = 16 * 1024 * 1024
const MAX_FOLLOWER_MEMORY_BYTES = 4 * 1024 * 1024
const MAX_PUBLISHED_IDS = 16_384

/** A shard saves each fill at once while it has credit, and otherwise all of them together on its next alarm. */
const MAX_CREDIT = 100
const CREDIT_EVERY_MS = 30_000
/** The most that one save takes. A shard that is given more than this is in no danger of sleeping. */
const MAX_UNSAVED = 2048
const MAX_SAVE_BYTES = 1024 * 1024

/** Objects of one class can share an isolate and its memory, so they share its budgets too. */
export class ValueMemory extends Lru<string, Value> {
  /** When the last of the values that were pushed out would have expired. */
  lacksUntil = 0
  /** What shards have read of their logs and of their stored values. */
  readonly logs: ReloadableMemory
  /** The writes that were published lately. */
  readonly published = new Lru<string, true>(MAX_PUBLISHED_IDS)
  readonly footprints = new Footprints()
  readonly followers = new Lru<string, readonly string[]>(MAX_FOLLOWER_MEMORY_BYTES)

  constructor(maxBytes = MAX_VALUE_MEMORY_BYTES, maxLogBytes = MAX_LOG_MEMORY_BYTES) {
    super(maxBytes, ({ expiresAt }) => {
      this.lacksUntil = Math.max(this.lacksUntil, expiresAt)
    })
    this.logs = new Lru(maxLogBytes)
  }
}

/** One shard's values: opaque entries that hide KV's lag, or stand in for an adapter. */
export class RecentValues {
  readonly #memory: ValueMemory
  readonly #prefix: string
  readonly #sinceMs: number
  readonly #stored: Reloadable<StoredValues>
  readonly #unsaved = new Set<string>()
  /** Credit has been spent up to this time. */
  #spentUntil = 0

  /** Valid values from before `sinceMs` may have been lost with an earlier instance. */
  constructor(memory: ValueMemory, shardId: string, sinceMs: number, store: Store) {
    this.#memory = memory
    this.#prefix = `${shardId} `
    this.#sinceMs = sinceMs
    this.#stored = new Reloadable(memory.logs, `${shardId} values`, () => new StoredValues(store))
  }

  /** Every value given in this span is still here, unless it has expired. */
  keptMs(nowMs: number): number {
    return nowMs < this.#memory.lacksUntil ? 0 : Math.min(nowMs - this.#sinceMs, HISTORY_MS)
  }

  get(key: string, nowMs: number): Value | undefined {
    const known = this.#memory.get(this.#prefix + key)
    const value = known ?? this.#stored.get().get(key, nowMs)
    if (value && !known) this.#remember(key, value)
    return value && nowMs < value.expiresAt ? value : undefined
  }

  set(key: string, value: Value): void {
    this.#remember(key, value)
    if (this.#unsaved.size < MAX_UNSAVED) this.#unsaved.add(key)
  }

  /** False if there is something to save and no credit left. The caller must then arrange for {@link save}. */
  saveOnCredit(nowMs: number): boolean {
    if (this.#unsaved.size === 0) return true
    const spentUntil = Math.max(this.#spentUntil, nowMs - MAX_CREDIT * CREDIT_EVERY_MS) + CREDIT_EVERY_MS
    if (spentUntil > nowMs) return false
    this.#spentUntil = spentUntil
    this.save(nowMs)
    return true
  }

  /** Stores the new values, and deletes those that have expired. */
  save(nowMs: number): void {
    const values: [string, Value][] = []
    let bytes = 0
    for (const key of this.#unsaved) {
      const value = this.#memory.get(this.#prefix + key)
      if (!value) continue
      bytes += value.bytes.length + value.footprint.length
      if (bytes <= MAX_SAVE_BYTES) values.push([key, value])
    }
    this.#unsaved.clear()
    this.#stored.use((stored) => stored.save(values, nowMs))
  }

  clear(): void {
    for (const [key] of this.#memory) if (key.startsWith(this.#prefix)) this.#memory.delete(key)
    this.#unsaved.clear()
    this.#stored.use((stored) => stored.clear())
  }

  #remember(key: string, value: Value): void {
    const weight = 600 + key.length + value.footprint.length + value.bytes.length
    this.#memory.set(this.#prefix + key, value, weight)
  }
}
