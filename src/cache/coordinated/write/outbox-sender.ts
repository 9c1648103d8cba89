import { HISTORY_MS } from '../../../../shards/protocol/timing.ts'
import { uncertain } from '../../../../shards/report/evictions.ts'
import { Delivery, type DeliveryOptions } from '../../../../shards/routing/delivery.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import { backoffMs } from '../../../../shards/transport/retry.ts'
import { CacheError } from '../../../../shards/util/errors.ts'
import { sleep } from '../../../../shards/util/runtime.ts'
import { Allowance } from '../../state/allowance.ts'
import type { Host } from '../../state/host.ts'
import { withAdvice } from '../calls/advice.ts'
import type { Outbox, OutboxItem } from './outbox.ts'

// A request on the Free plan may make 1,000 calls. A write takes two for each tenant, and the app needs some.
const REQUEST_FAN_OUT = 200
const ITEMS_PER_FLUSH = 16
/** With their pauses, these fit in the 30 seconds that `waitUntil` gives. Later requests carry on from there. */
const BACKGROUND_ATTEMPTS = 6

/** How many tenants one write may reach with no relay, and how many calls a client may spend on others' retries. */
function fanOutOf({ settings, perRequest }: Host): number {
  return settings.maxFanOut ?? (perRequest ? REQUEST_FAN_OUT : Infinity)
}

export function newDelivery(
  host: Host,
  topology: Topology,
  write: Pick<DeliveryOptions, 'id' | 'label' | 'lifeMs' | 'earlier'>,
): Delivery {
  const { bulkConcurrency: concurrency, timeoutMs } = host.settings
  const relay = topology.relay(timeoutMs)
  return new Delivery(topology, { ...write, concurrency, relay, maxTenants: fanOutOf(host) })
}

interface Dependencies {
  readonly host: Host
  readonly topology: Topology
  readonly outbox: Outbox
}

/** Retries the isolate's undelivered invalidations, with the calls that one client can spare. */
export class OutboxSender {
  readonly #host: Host
  readonly #topology: Topology
  readonly #outbox: Outbox
  readonly #allowance: Allowance
  /** Why a write of this client's went to the outbox, until the outbox is found empty. */
  #fault: { readonly error: unknown } | undefined

  constructor({ host, topology, outbox }: Dependencies) {
    this.#host = host
    this.#topology = topology
    this.#outbox = outbox
    this.#allowance = new Allowance(host.perRequest ? fanOutOf(host) : Infinity)
  }

  /** Delivers some of what is due, or with `eager` of what has ended. Never rejects. */
  async flush(eager: boolean): Promise<void> {
    const deliveries: Promise<boolean>[] = []
    for (const [id, item] of this.#outbox.due(this.#host.runtime.now(), eager)) {
      if (deliveries.length === ITEMS_PER_FLUSH || !this.#hasRoom(eager)) break
      deliveries.push(this.#deliver(id, item))
    }
    const delivered = await Promise.all(deliveries)
    if (delivered.length > 0 && delivered.every(Boolean)) await this.flush(eager)
  }

  /** For `$cleanup()`. A process may be about to exit and take the outbox with it, so there it rejects on a loss. */
  async finish(): Promise<void> {
    await this.flush(true)
    if (this.#outbox.isEmpty) this.#fault = undefined
    if (!this.#fault || this.#host.isWorker || this.#outbox.due(this.#host.runtime.now(), true).length === 0)
      return
    const { error } = this.#fault
    const message =
      'some writes have not reached the coordinator. Unless this process lives to retry them, entries stay stale until they expire.'
    throw new CacheError('INVALIDATION_UNDELIVERED', withAdvice(message, error), { cause: error })
  }

  /**
   * Keeps trying after the response, unless another client already is. A Worker has only a short while. A process
   * goes on until no entry from before can be left, though after that short while it is free to exit.
   */
  async retryInBackground(error: unknown): Promise<void> {
    const { runtime, settings, isWorker } = this.#host
    const outbox = this.#outbox
    const startedAt = runtime.now()
    this.#fault = { error }
    if (startedAt < outbox.retriedUntil) return
    for (let attempt = 0; !outbox.isEmpty; attempt++) {
      const isLate = attempt >= BACKGROUND_ATTEMPTS
      if (isWorker ? isLate || !this.#hasRoom(false) : runtime.now() - startedAt > HISTORY_MS) break
      const pauseMs = backoffMs(runtime, attempt, 200, 5000)
      outbox.retriedUntil = runtime.now() + pauseMs + settings.timeoutMs
      await sleep(runtime, pauseMs, isLate)
      await this.flush(true)
    }
    if (outbox.isEmpty) this.#fault = undefined
    outbox.retriedUntil = 0
  }

  #hasRoom(eager: boolean): boolean {
    const { calls, period } = this.#host
    return !(eager ? calls.isCritical : calls.isLow) && this.#allowance.hasRoom(period)
  }

  /** True if the item is gone. */
  async #deliver(id: string, item: OutboxItem): Promise<boolean> {
    const { runtime } = this.#host
    const reserved = item.updates.reduce((sum, update) => sum + (update.broadcast ? REQUEST_FAN_OUT : 1), 0)
    this.#allowance.spend(reserved)
    item.dueAt = runtime.now() + backoffMs(runtime, item.attempts++, 250, 5000)
    const delivery = newDelivery(this.#host, this.#topology, { id, label: uncertain(item.label) })
    const remaining = (await delivery.publish(item.updates)).map((each) => each.update)
    this.#allowance.spend(delivery.cost.calls + remaining.length - reserved)
    return this.#outbox.settle(id, item, remaining)
  }
}
