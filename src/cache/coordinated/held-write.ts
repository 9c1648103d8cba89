import type { Delivery, Parcel, Undelivered } from '../../../shards/delivery.ts'
import { CacheError } from '../../../shards/errors.ts'
import { widen } from '../../../shards/matching.ts'
import { randomId } from '../../../shards/runtime.ts'
import { HOLD_MS, HOLD_RENEWAL_MS } from '../../../shards/timing.ts'
import type { Caller, Effects, Invalidation } from '../authority.ts'
import { newDelivery } from './outbox.ts'
import type { Wiring } from './wiring.ts'

/** A quarter of an hour. A write that takes longer is presumed lost. */
const MAX_RENEWALS = 90

/** One write's hold on the coordinators, from placing it to turning it into changes. */
export class HeldWrite implements Invalidation {
  readonly #wiring: Wiring
  readonly #label: string
  readonly #caller: Caller
  readonly #onPublishing: (parcels: readonly Parcel[], sent: Promise<unknown>) => void
  readonly #id: string
  readonly #delivery: Delivery
  #parcels: readonly Parcel[] = []
  /** Some shard may not have had the hold for the whole of the write. */
  #isExposed = false
  #isOver = false
  #holdCalls = 0
  #renewals = 0
  #cancelRenewal: (() => void) | undefined

  constructor(
    wiring: Wiring,
    label: string,
    caller: Caller,
    onPublishing: (parcels: readonly Parcel[], sent: Promise<unknown>) => void,
  ) {
    const { runtime } = wiring.host
    this.#wiring = wiring
    this.#label = label
    this.#caller = caller
    this.#onPublishing = onPublishing
    this.#id = randomId(runtime)
    this.#delivery = newDelivery(wiring, this.#id, label)
  }

  async hold(effects: Effects): Promise<void> {
    const { host, router } = this.#wiring
    this.#parcels = router.parcels(effects, this.#caller.tenant)
    const failure = await this.#place()
    if (!failure) return
    if (host.settings.onCoordinatorDown === 'reject-writes') {
      if (isTooWide(failure)) throw failure.error
      const message = `${this.#label} was not run, because the coordinator could not be reached.`
      throw new CacheError('COORDINATOR_UNAVAILABLE', message, { cause: failure.error })
    }
    this.#expose(failure)
  }

  publish(effects: Effects, unsure = false): ReturnType<Invalidation['publish']> {
    const { router, link } = this.#wiring
    this.#isOver = true
    this.#cancelRenewal?.()
    // A hold that was given up on may still have arrived, too late for exact changes to count on it.
    const changes = this.#isExposed ? widen(effects.changes) : effects.changes
    const parcels = router.parcels({ ...effects, changes }, this.#caller.tenant)
    // While the write may yet commit, the hold is left to run out by itself.
    const sent = unsure ? Promise.resolve() : this.#send(parcels)
    const done = sent.then(() => {
      const objectRequest = this.#delivery.calls
      return { objectRequest, objectRowWritten: 2 * objectRequest - this.#holdCalls, kvWrite: 0 }
    })
    if (this.#isExposed) return { safe: link.isAnyDown ? Promise.resolve() : sent, done }
    this.#onPublishing(parcels, sent)
    // The result can reveal a tenant that had no hold, and that tenant must hear before the caller does.
    const isHeld = ({ space, broadcast }: Parcel): boolean =>
      this.#parcels.some((held) => held.space === space && (held.broadcast || !broadcast))
    return { safe: parcels.every(isHeld) ? Promise.resolve() : sent, done }
  }

  async #place(): Promise<Undelivered | undefined> {
    if (!this.#cancelRenewal) this.#scheduleRenewal()
    // Left to fall due, the outbox's item would be delivered, and end the hold of a write that still runs.
    if (this.#isExposed) this.#cover(this.#parcels)
    const [failure] = await this.#delivery.hold(this.#parcels)
    this.#holdCalls = this.#delivery.calls
    return failure
  }

  #scheduleRenewal(): void {
    this.#cancelRenewal = this.#wiring.host.runtime.setTimer(() => {
      if (++this.#renewals < MAX_RENEWALS) this.#scheduleRenewal()
      void this.#place().then((failure) => failure && !this.#isOver && this.#expose(failure))
    }, HOLD_RENEWAL_MS)
  }

  /** The write goes on with no hold. This isolate, at least, keeps away from what it touches. */
  #expose(failure: Undelivered): void {
    this.#isExposed = true
    this.#cover(this.#parcels)
    this.#report(failure)
  }

  #cover(parcels: readonly Parcel[]): void {
    this.#wiring.outbox.put(this.#wiring.host, this.#id, this.#label, parcels, HOLD_MS)
  }

  async #send(parcels: readonly Parcel[]): Promise<void> {
    const { host, outbox } = this.#wiring
    if (this.#isExposed) this.#cover([...this.#parcels, ...parcels])
    const undelivered = await this.#delivery.publish(parcels)
    // A hold that could not be taken back runs out by itself.
    const owed = undelivered.filter(({ parcel }) => parcel.changes.length > 0)
    if (!owed[0]) return outbox.remove(this.#id)
    const remaining = owed.map(({ parcel }) => parcel)
    outbox.put(host, this.#id, this.#label, remaining)
    if (!this.#isExposed) this.#report(owed[0])
    host.linger(outbox.persist(this.#wiring))
  }

  #report(failure: Undelivered): void {
    const { error } = failure
    const message = isTooWide(failure)
      ? `not all tenants could be told of ${this.#label} at once. Later requests will go on. Name the tenant in it.`
      : `the coordinator could not be told of ${this.#label}. Its invalidation will be retried.`
    this.#wiring.host.report(
      new CacheError('INVALIDATION_UNDELIVERED', message, { cause: error }),
      'invalidate',
    )
  }
}

const isTooWide = ({ parcel }: Undelivered): boolean => 'after' in parcel
