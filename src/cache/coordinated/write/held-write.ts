/**
 * Holds. Invariant: from before a write's first statement until its changes are in the log, every shard that it
 * concerns has a hold that covers whatever it may change.
 *
 * A read that meets a hold goes to the database and stores nothing. Without that, a write could commit, one query
 * show the new row, and another still be served the old one until the publish arrived. And if the writer dies,
 * the hold outlasts its statement and then turns into changes, so nothing stale is left.
 */

import { type Change, widen } from '../../../../shards/protocol/matching.ts'
import {
  HOLD_MS,
  HOLD_RENEWAL_MS,
  LAPSED_HOLD_MS,
  UNSURE_HOLD_MS,
} from '../../../../shards/protocol/timing.ts'
import { uncertain } from '../../../../shards/report/evictions.ts'
import type { Delivery, SpaceUpdate, Undelivered } from '../../../../shards/routing/delivery.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import { CacheError } from '../../../../shards/util/errors.ts'
import { randomId } from '../../../../shards/util/runtime.ts'
import { MOVES } from '../../../analysis/tenants/marks.ts'
import { NO_EFFECTS } from '../../../analysis/write/effects.ts'
import type { Caller, Effects, Invalidation } from '../../authority.ts'
import type { Host } from '../../state/host.ts'
import { withAdvice } from '../calls/advice.ts'
import type { Router } from '../calls/router.ts'
import type { ShardClient } from '../calls/shard-client.ts'
import type { Snapshots } from '../calls/snapshots.ts'
import { MoveRace } from './move-race.ts'
import type { Outbox } from './outbox.ts'
import { newDelivery, type OutboxSender } from './outbox-sender.ts'
import type { OwnPublishes } from './own-publishes.ts'

/** A quarter of an hour, in steps of {@link HOLD_RENEWAL_MS}. A statement that takes longer is presumed lost. */
const MAX_STEPS = 90

interface Dependencies {
  readonly host: Host
  readonly topology: Topology
  readonly router: Router
  readonly shards: ShardClient
  readonly outbox: Outbox
  readonly sender: OutboxSender
  readonly snapshots: Snapshots
  readonly publishes: OwnPublishes
}

/** One write's hold on the coordinators, from placing it to turning it into changes. */
export class HeldWrite implements Invalidation {
  readonly id: string
  /** Asked before each renewal. It may have another hold take over, and return the placing of that one. */
  renewInstead: (() => Promise<void> | undefined) | undefined
  readonly #parts: Dependencies
  readonly #label: string
  readonly #caller: Caller
  readonly #delivery: Delivery
  readonly #race: MoveRace
  #effects = NO_EFFECTS
  #updates: readonly SpaceUpdate[] = []
  /** Some shard may not have had the hold for the whole of the write. */
  #lacksHold: Undelivered | undefined
  #isOver = false
  #steps = 0
  #stepsToRenewal = 0
  #cancelRenewal: (() => void) | undefined

  constructor(parts: Dependencies, label: string, caller: Caller, lifeMs?: number) {
    this.#parts = parts
    this.#label = label
    this.#caller = caller
    this.id = randomId(parts.host.runtime)
    this.#delivery = newDelivery(parts.host, parts.topology, { id: this.id, label, lifeMs })
    this.#race = new MoveRace(parts, this.id)
  }

  /** About how many calls it takes to hold the effects, or to publish them. */
  callsFor(effects: Effects): number {
    return this.#delivery.callsFor(this.#parts.router.updates(effects, this.#caller.tenant))
  }

  async hold(effects: Effects): Promise<void> {
    this.#effects = effects
    this.#steps = 0
    const own = await this.#place('hold')
    const [others] = await this.#race.extendHolds(this.#updates)
    const failure = own ?? others
    if (!failure) return
    if (this.#parts.host.settings.onCoordinatorDown === 'reject-writes') {
      if (isTooWide(failure)) throw failure.error
      const message = `${this.#label} was not run, because the coordinator could not be reached.`
      throw new CacheError('COORDINATOR_UNAVAILABLE', withAdvice(message, failure.error), {
        cause: failure.error,
      })
    }
    this.#proceedWithoutHold(failure)
  }

  publish(effects: Effects, unsure = false): ReturnType<Invalidation['publish']> {
    this.#isOver = true
    this.#cancelRenewal?.()
    // Suppose the hold timed out, the write ran, a reader stored a half-written state, and only then the hold
    // arrived. The shard would trust exact changes, which need not meet that entry. Wide ones always do.
    const changes = this.#lacksHold ? widen(effects.changes) : effects.changes
    // A move is published even if it came to nothing: the finders whose holds it copied end the copies on seeing it.
    const marks = (this.#effects.marks ?? effects.marks)?.filter(
      ({ topic, after }) => topic === MOVES && after,
    )
    const published = { ...effects, changes, marks }
    const updates = this.#updatesFor(published)
    const send = (): Promise<void> => (unsure ? this.#prolong() : this.#send(published))
    // The caller may return before the publish arrives only where a hold keeps readers from the old entries. None
    // does at a tenant that only the result revealed, or once the renewals have stopped.
    const isHeld = ({ space, broadcast }: SpaceUpdate): boolean =>
      this.#updates.some((held) => held.space === space && (held.broadcast || !broadcast))
    const isCovered = !this.#lacksHold && this.#steps < MAX_STEPS && updates.every(isHeld)
    const sent = isCovered ? this.#parts.publishes.add(updates, send) : send()
    const done = sent.then(() => {
      const { requests, rowsWritten } = this.#delivery.cost
      return { objectRequest: requests, objectRowWritten: rowsWritten, kvWrite: 0 }
    })
    // While the coordinator is known to be down, waiting for it would only slow the write.
    const isHopeless = this.#lacksHold && this.#parts.shards.isAnyDown
    return { safe: isCovered || isHopeless ? Promise.resolve() : sent, done }
  }

  async #place(step: 'hold' | 'renew'): Promise<Undelivered | undefined> {
    if (!this.#cancelRenewal) this.#scheduleStep()
    this.#updates = this.#updatesFor(this.#effects)
    if (this.#lacksHold) this.#cover(this.#updates)
    this.#stepsToRenewal = 0
    const [failure] = await this.#delivery[step](this.#updates)
    if (!this.#isOver && this.#race.notice(this.#effects, failure)) {
      if (!failure) return this.#place('hold')
      this.#updates = this.#updatesFor(this.#effects)
    }
    if (!failure) this.#stepsToRenewal = this.#delivery.lifeMs / HOLD_MS
    return failure
  }

  #updatesFor(effects: Effects): SpaceUpdate[] {
    if (!this.#race.isNoticed) return this.#parts.router.updates(effects, this.#caller.tenant)
    const changes = widen([...this.#effects.changes, ...effects.changes])
    return this.#parts.router.updates({ ...effects, changes, everyTenant: true }, this.#caller.tenant)
  }

  #scheduleStep(): void {
    this.#cancelRenewal = this.#parts.host.runtime.setTimer(() => {
      this.#cancelRenewal = undefined
      if (++this.#steps < MAX_STEPS) this.#scheduleStep()
      // Push back the outbox's item for this write. If it fell due while the write still ran, another request would
      // publish it, which ends the hold, and a reader could then store rows that the write is about to change.
      if (this.#lacksHold) this.#cover(this.#updates)
      if (--this.#stepsToRenewal <= 0) void this.#renew()
    }, HOLD_RENEWAL_MS)
  }

  async #renew(): Promise<void> {
    const replaced = this.renewInstead?.()?.then(
      () => true,
      () => false,
    )
    if (replaced && ((await replaced) || this.#isOver)) return
    const failure = await this.#place('renew')
    if (failure && !this.#isOver) this.#proceedWithoutHold(failure)
  }

  /** The write may yet commit, so nothing is published. Its hold is made to last, and then left to run out. */
  async #prolong(): Promise<void> {
    this.#updates = this.#updatesFor(this.#effects)
    const [failure = this.#lacksHold] = await this.#delivery.hold(this.#updates, UNSURE_HOLD_MS)
    if (this.#race.notice(this.#effects, failure)) return this.#prolong()
    if (!failure) return
    this.#cover(this.#updates, UNSURE_HOLD_MS)
    if (!this.#lacksHold) this.#report(failure)
    this.#parts.host.linger(this.#parts.sender.retryInBackground(failure.error))
  }

  /** The write goes on with no hold. This isolate, at least, keeps away from what it touches. */
  #proceedWithoutHold(failure: Undelivered): void {
    this.#lacksHold = failure
    this.#cover(this.#updates)
    this.#report(failure)
  }

  #cover(updates: readonly SpaceUpdate[], forMs = LAPSED_HOLD_MS): void {
    this.#parts.outbox.put(this.#parts.host, this.id, this.#label, updates, forMs)
  }

  async #send(effects: Effects): Promise<void> {
    const updates = this.#updatesFor(effects)
    if (this.#lacksHold) this.#cover([...this.#updates, ...updates])
    const isExact = !effects.isUncertain && !updates.some(({ changes }) => changes.some(isWide))
    const undelivered = await this.#delivery.publish(updates, isExact ? this.#label : uncertain(this.#label))
    if (this.#race.notice(this.#effects, undelivered[0])) return this.#send(effects)
    // A hold that could not be taken back runs out by itself.
    const owed = undelivered.filter(({ update }) => update.changes.length > 0)
    if (!owed[0]) return this.#parts.outbox.remove(this.id)
    const remaining = owed.map(({ update }) => update)
    this.#parts.outbox.put(this.#parts.host, this.id, this.#label, remaining)
    if (!this.#lacksHold) this.#report(owed[0])
    this.#parts.host.linger(this.#parts.sender.retryInBackground(owed[0].error))
  }

  #report(failure: Undelivered): void {
    const { error } = failure
    const message = isTooWide(failure)
      ? `not all tenants could be told of ${this.#label} at once. Later requests will go on. Upgrade the coordinator.`
      : `the coordinator could not be told of ${this.#label}. Its invalidation will be retried.`
    this.#parts.host.report(
      new CacheError('INVALIDATION_UNDELIVERED', withAdvice(message, error), { cause: error }),
      'invalidate',
    )
  }
}

const isWide = ({ before, after, fields }: Change): boolean => Boolean(before && after && !fields)

const isTooWide = ({ update }: Undelivered): boolean => 'after' in update
