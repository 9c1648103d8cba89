import { DEFAULT_SPACE, isTenantSpace, PUBLIC_SPACE } from '../../../shards/address.ts'
import { Delivery, isOwedTo, type Parcel } from '../../../shards/delivery.ts'
import { EVERYTHING, isGlobalTopic, wideChange, widen } from '../../../shards/matching.ts'
import { backoffMs } from '../../../shards/retry.ts'
import { randomId, sleep } from '../../../shards/runtime.ts'
import type { Host } from '../host.ts'
import type { Wiring } from './wiring.ts'

// A request on the Free plan may make 1,000 calls. A write takes two for each tenant, and the app needs some.
const REQUEST_FAN_OUT = 200

const MAX_ITEMS = 256
const MAX_PARCELS = 256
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

/** How many tenants one write may reach, and how many calls a client may spend on others' retries. */
export function fanOutOf({ settings, perRequest }: Host): number {
  return settings.maxFanOut ?? (perRequest ? REQUEST_FAN_OUT : Infinity)
}

export function newDelivery({ host, topology }: Wiring, id: string, label: string): Delivery {
  const maxTenants = fanOutOf(host)
  return new Delivery(topology, { id, label, concurrency: host.settings.bulkConcurrency, maxTenants })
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
      (parcel.space === space || (isOwedTo(parcel, space) && isTenantSpace(space))) &&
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
  async flush(wiring: Wiring, eager = false): Promise<void> {
    const now = wiring.host.runtime.now()
    const deliveries: Promise<boolean>[] = []
    for (const [id, item] of this.#items) {
      if (deliveries.length === ITEMS_PER_FLUSH || wiring.allowance.calls <= 0) break
      if (item.dueAt <= now || (eager && !item.isRunning)) deliveries.push(this.#deliver(wiring, id, item))
    }
    const delivered = await Promise.all(deliveries)
    if (delivered.length > 0 && delivered.every(Boolean)) await this.flush(wiring, eager)
  }

  /** Keeps trying for a while after the response, unless another request already is. */
  async persist(wiring: Wiring): Promise<void> {
    const { runtime, settings } = wiring.host
    if (runtime.now() < this.#retriedUntil) return
    for (let attempt = 0; attempt < BACKGROUND_ATTEMPTS; attempt++) {
      if (this.isEmpty || wiring.allowance.calls <= 0) break
      const pauseMs = backoffMs(runtime, attempt, 200, 5000)
      this.#retriedUntil = runtime.now() + pauseMs + settings.timeoutMs
      await sleep(runtime, pauseMs)
      await this.flush(wiring, true)
    }
    this.#retriedUntil = 0
  }

  /** True if the item is gone. */
  async #deliver(wiring: Wiring, id: string, item: Item): Promise<boolean> {
    const { allowance, host } = wiring
    const reserved = item.parcels.reduce((sum, parcel) => sum + (parcel.broadcast ? REQUEST_FAN_OUT : 1), 0)
    allowance.calls -= reserved
    item.dueAt = host.runtime.now() + backoffMs(host.runtime, item.attempts++, 250, 5000)
    const delivery = newDelivery(wiring, id, item.label)
    const parcels = (await delivery.publish(item.parcels)).map((each) => each.parcel)
    allowance.calls += reserved - delivery.calls - parcels.length
    if (this.#items.get(id) !== item) return !this.#items.has(id)
    if (parcels.length === 0) return this.#items.delete(id)
    // A broadcast that only got further is no failure, and the next request can go on with it at once.
    const hasAdvanced = parcels.every((parcel) => parcel.broadcast && !item.parcels.includes(parcel))
    const pause = hasAdvanced ? { dueAt: 0, attempts: 0 } : undefined
    if (parcels.length <= MAX_PARCELS) this.#items.set(id, { ...item, parcels, ...pause })
    return false
  }
}
