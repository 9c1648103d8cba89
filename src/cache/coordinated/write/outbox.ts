import { DEFAULT_SPACE, isTenantSpace, PUBLIC_SPACE } from '../../../../shards/protocol/address.ts'
import { EVERYTHING, isGlobalTopic, wideChange, widen } from '../../../../shards/protocol/matching.ts'
import { isOwedTo, type SpaceUpdate } from '../../../../shards/routing/delivery.ts'
import { randomId } from '../../../../shards/util/runtime.ts'
import type { Host } from '../../state/host.ts'
import type { Isolate } from '../../state/isolate.ts'

const MAX_ITEMS = 256
const MAX_UPDATES = 256

export interface OutboxItem {
  readonly label: string
  readonly updates: readonly SpaceUpdate[]
  /** The write has not ended. Should its request die, the item is delivered when it falls due. */
  readonly isRunning: boolean
  dueAt: number
  attempts: number
}

/** Invalidations that shards have not heard of, by the id of their write. Plain data, one for each isolate. */
export class Outbox {
  readonly #items = new Map<string, OutboxItem>()
  /** A request is retrying in the background until then, so others need not. */
  retriedUntil = 0
  /** Absent from a change until it is next asked for. */
  #changedAt: number | undefined = 0

  get isEmpty(): boolean {
    return this.#items.size === 0
  }

  /** Whether reads of these topics must stay away from the cache. */
  covers(space: string, topics: readonly string[]): boolean {
    const concerns = (update: SpaceUpdate): boolean =>
      (update.space === space || (isOwedTo(update, space) && isTenantSpace(space))) &&
      update.changes.some(({ topic }) => isGlobalTopic(topic) || topics.includes(topic))
    for (const { updates } of this.#items.values()) if (updates.some(concerns)) return true
    return false
  }

  /**
   * A moment after all deliveries so far. The relay's replies update no mirror, so one from before may lack a write
   * that {@link covers} no longer keeps reads from.
   */
  deliveredBy(isolate: Isolate): number {
    this.#changedAt ??= isolate.moment()
    return this.#changedAt
  }

  put(host: Host, id: string, label: string, updates: readonly SpaceUpdate[], runningForMs = 0): void {
    this.#changedAt = undefined
    const dueAt = host.runtime.now() + runningForMs
    const isRunning = runningForMs > 0
    const wide = updates.map((update) => ({ ...update, changes: widen(update.changes) }))
    this.#items.set(id, { label, updates: wide, isRunning, dueAt, attempts: 0 })
    if (this.#items.size <= MAX_ITEMS && updates.length <= MAX_UPDATES) return
    // Too much to keep apart: one item that evicts everything stands for all.
    const changes = [wideChange(EVERYTHING)]
    const all = [
      { space: DEFAULT_SPACE, changes, broadcast: true },
      { space: PUBLIC_SPACE, changes },
    ]
    const running = [...this.#items.values()].filter((item) => item.isRunning)
    const wait = {
      isRunning: running.length > 0,
      dueAt: Math.max(dueAt, ...running.map((item) => item.dueAt)),
    }
    this.#items.clear()
    this.#items.set(randomId(host.runtime), { label, updates: all, ...wait, attempts: 0 })
  }

  remove(id: string): void {
    if (this.#items.delete(id)) this.#changedAt = undefined
  }

  /** The items to try now: those that have fallen due, or with `eager` all whose write has ended. */
  due(nowMs: number, eager: boolean): [id: string, item: OutboxItem][] {
    return [...this.#items].filter(([, item]) => item.dueAt <= nowMs || (eager && !item.isRunning))
  }

  /** Notes what an attempt left undelivered. True if the item is gone. */
  settle(id: string, item: OutboxItem, updates: readonly SpaceUpdate[]): boolean {
    // The write put a newer item in its place meanwhile, which this attempt did not carry.
    if (this.#items.get(id) !== item) return !this.#items.has(id)
    this.#changedAt = undefined
    if (updates.length === 0) return this.#items.delete(id)
    // A broadcast that only got further is no failure, and the next request can go on with it at once.
    const hasAdvanced = updates.every((update) => update.broadcast && !item.updates.includes(update))
    const pause = hasAdvanced ? { dueAt: 0, attempts: 0 } : undefined
    if (updates.length <= MAX_UPDATES) this.#items.set(id, { ...item, updates, ...pause })
    return false
  }
}
