import {
  type Change,
  EVERYTHING,
  type Footprint,
  firstMeeting,
  wideChange,
  widen,
} from '../../../shards/protocol/matching.ts'
import { Lru } from '../../../shards/util/lru.ts'
import { ROOT_KEY } from './keys.ts'
import { MAX_KEYS_PER_WRITE, wideKeys } from './write-keys.ts'

export const MAX_OUTBOX_KEYS = 256
export const MAX_HOLDS = 256
/** A write that has not been heard of for this long is taken to have died with its request. */
export const LAPSE_MS = 60_000
/** Past this many, the changes that wait on one key are widened. */
const MAX_MERGED_CHANGES = 64

/** A key whose token has yet to be replaced. A later write to the key puts a new one in its place. */
export interface PendingKey {
  readonly key: string
  readonly changes: readonly Change[]
  /** On a scheme key: the scheme's name, and whether no other was ever claimed. */
  readonly claim?: { readonly scheme: string; readonly isFirst: boolean }
  attempts: number
  /** It has been through an attempt that failed, or its writer is gone. */
  isLate: boolean
  /** Nobody else tries it before this. */
  dueAtMs: number
}

interface Hold {
  readonly changes: readonly Change[]
  readonly atMs: number
}

/**
 * The isolate's writes that the store does not reflect yet. Each is here without a gap, from before it runs
 * until the last of its keys is taken: first as a hold, then as pending keys.
 */
export class PendingWrites {
  /** Grows with every write, so that an earlier verdict can be seen to still stand. */
  revision = 0
  /** A process has a timer running that retries them. */
  isRetried = false
  readonly #holds = new Lru<number, Hold>(MAX_HOLDS, ({ changes }) => this.#adopt(changes))
  readonly #pendingKeys = new Map<string, PendingKey>()

  get isEmpty(): boolean {
    return this.#holds.size + this.#pendingKeys.size === 0
  }

  /** The keys whose last attempt failed. */
  get late(): PendingKey[] {
    return [...this.#pendingKeys.values()].filter((pendingKey) => pendingKey.isLate)
  }

  hold(id: number, changes: readonly Change[], nowMs: number): void {
    this.revision++
    this.#holds.set(id, { changes, atMs: nowMs })
  }

  release(id: number): void {
    this.#holds.delete(id)
  }

  /** Returns the items that now stand for these keys. */
  add(items: readonly Pick<PendingKey, 'key' | 'claim'>[], changes: readonly Change[]): PendingKey[] {
    if (this.#pendingKeys.size + items.length > MAX_OUTBOX_KEYS) {
      this.#pendingKeys.clear()
      return this.add([{ key: ROOT_KEY }], [wideChange(EVERYTHING)])
    }
    return items.map((item) => {
      const earlier = this.#pendingKeys.get(item.key)
      const pendingKey = { ...item, changes: merge(earlier, changes), attempts: 0, isLate: false, dueAtMs: 0 }
      this.#pendingKeys.set(item.key, pendingKey)
      return pendingKey
    })
  }

  /**
   * For a job that is short of calls: queues the root key, which evicts everything, in place of the keys of these
   * changes. It is due by `dueAtMs`. Returns true if that brought it forward, so that the caller must set a timer.
   */
  postpone(changes: readonly Change[], dueAtMs: number): boolean {
    const earlierMs = this.#pendingKeys.get(ROOT_KEY)?.dueAtMs ?? Infinity
    for (const root of this.add([{ key: ROOT_KEY }], widen(changes)))
      root.dueAtMs = Math.min(earlierMs, dueAtMs)
    return dueAtMs < earlierMs
  }

  has(pendingKey: PendingKey): boolean {
    return this.#pendingKeys.get(pendingKey.key) === pendingKey
  }

  delivered(pendingKey: PendingKey): void {
    if (this.has(pendingKey)) this.#pendingKeys.delete(pendingKey.key)
  }

  /** The keys that any request may now try to write. Holds that have lapsed become such keys first. */
  due(nowMs: number): PendingKey[] {
    // A time far in the future means that the clock was set back, so it counts as past.
    for (const [id, { changes, atMs }] of this.#holds) {
      if (Math.abs(nowMs - atMs) < LAPSE_MS) continue
      this.#holds.delete(id)
      this.#adopt(changes)
    }
    return [...this.#pendingKeys.values()]
      .filter(({ dueAtMs }) => dueAtMs <= nowMs || dueAtMs > nowMs + 2 * LAPSE_MS)
      .slice(0, MAX_KEYS_PER_WRITE)
  }

  /** Why this isolate may neither serve nor store an answer with the footprint, if it may not. */
  obstacle(footprint: () => Footprint): 'write-in-progress' | 'undelivered-invalidation' | undefined {
    for (const { changes, isLate } of this.#pendingKeys.values()) {
      if (firstMeeting(changes, footprint())) return isLate ? 'undelivered-invalidation' : 'write-in-progress'
    }
    for (const [, { changes }] of this.#holds) {
      if (firstMeeting(changes, footprint())) return 'write-in-progress'
    }
    return undefined
  }

  #adopt(changes: readonly Change[]): void {
    const items = wideKeys(changes).map((key) => ({ key }))
    for (const pendingKey of this.add(items, changes)) pendingKey.isLate = true
  }
}

function merge(earlier: PendingKey | undefined, changes: readonly Change[]): readonly Change[] {
  if (!earlier) return changes
  const all = [...earlier.changes, ...changes]
  if (all.length <= MAX_MERGED_CHANGES) return all
  const wide = widen(all)
  return wide.length <= MAX_MERGED_CHANGES ? wide : [wideChange(EVERYTHING)]
}
