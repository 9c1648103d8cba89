import { DEFAULT_SPACE, isTenantSpace, PUBLIC_SPACE } from '../../../shards/address.ts'
import { Delivery, type Parcel } from '../../../shards/delivery.ts'
import { EVERYTHING, isGlobalTopic, wideChange, widen } from '../../../shards/matching.ts'
import { backoffMs } from '../../../shards/retry.ts'
import { randomId, sleep } from '../../../shards/runtime.ts'
import type { Topology } from '../../../shards/topology.ts'
import type { Host } from '../host.ts'

const MAX_ITEMS = 256
const MAX_PARCELS = 128
const ITEMS_PER_FLUSH = 16
/** With their pauses, these fit in the 30 seconds that `waitUntil` gives. Later requests carry on from there. */
const BACKGROUND_ATTEMPTS = 6

interface Item {
  readonly label: string
  readonly parcels: readonly Parcel[]
  /** The write has not ended. Should its request die, the item is delivered when it falls due. */
  readonly isRunning: boolean
  dueAt: number
  attempts: number
}

/** Invalidations that shards have not heard of, by the id of their write. Plain data, one for each isolate. */
export class Outbox {
  readonly #items = new Map<string, Item>()
  #retriedUntil = 0

  get isEmpty(): boolean {
    return this.#items.size === 0
  }

  /** Whether reads of these topics must stay away from the cache. */
  covers(space: string, topics: readonly string[]): boolean {
    const concerns = (parcel: Parcel): boolean =>
      (parcel.space === space || Boolean(parcel.broadcast && isTenantSpace(space))) &&
      parcel.changes.some(({ topic }) => isGlobalTopic(topic) || topics.includes(topic))
    for (const { parcels } of this.#items.values()) if (parcels.some(concerns)) return true
    return false
  }

  put(host: Host, id: string, label: string, parcels: readonly Parcel[], runningForMs = 0): void {
    const dueAt = host.runtime.now() + runningForMs
    const isRunning = runningForMs > 0
    const wide = parcels.map((parcel) => ({ ...parcel, changes: widen(parcel.changes) }))
    this.#items.set(id, { label, parcels: wide, isRunning, dueAt, attempts: 0 })
    if (this.#items.size <= MAX_ITEMS && parcels.length <= MAX_PARCELS) return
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
    this.#items.set(randomId(host.runtime), { label, parcels: all, ...wait, attempts: 0 })
  }

  remove(id: string): void {
    this.#items.delete(id)
  }

  /** Delivers some of what is due, or with `eager` of what has ended. Never rejects. */
  async flush(host: Host, topology: Topology, eager = false): Promise<void> {
    const { runtime, settings } = host
    const now = runtime.now()
    const due = [...this.#items].filter(([, item]) => item.dueAt <= now || (eager && !item.isRunning))
    const deliveries = due.slice(0, ITEMS_PER_FLUSH).map(async ([id, item]) => {
      item.dueAt = now + backoffMs(runtime, item.attempts++, 250, 5000)
      const delivery = new Delivery(topology, {
        id,
        label: item.label,
        concurrency: settings.bulkConcurrency,
      })
      const undelivered = await delivery.publish(item.parcels)
      if (this.#items.get(id) !== item) return true
      if (undelivered.length === 0) this.#items.delete(id)
      else if (undelivered.length <= MAX_PARCELS)
        this.#items.set(id, { ...item, parcels: undelivered.map((each) => each.parcel) })
      return undelivered.length === 0
    })
    const delivered = await Promise.all(deliveries)
    if (due.length > ITEMS_PER_FLUSH && delivered.every(Boolean)) await this.flush(host, topology, eager)
  }

  /** Keeps trying for a while after the response, unless another request already is. */
  async persist(host: Host, topology: Topology): Promise<void> {
    const { runtime, settings } = host
    if (runtime.now() < this.#retriedUntil) return
    for (let attempt = 0; attempt < BACKGROUND_ATTEMPTS && !this.isEmpty; attempt++) {
      const pauseMs = backoffMs(runtime, attempt, 200, 5000)
      this.#retriedUntil = runtime.now() + pauseMs + settings.timeoutMs
      await sleep(runtime, pauseMs)
      await this.flush(host, topology, true)
    }
    this.#retriedUntil = 0
  }
}
