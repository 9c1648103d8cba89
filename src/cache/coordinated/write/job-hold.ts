/**
 * The hold of a job: an invocation that makes more writes than it has calls for.
 *
 * Invariant: it is in place, and covers whole models, before any write that counts on it runs, and it is not ended
 * while one is running. Its writes make no calls. It asks to last longer than an invocation can, so a job that is
 * killed, or whose app uses up the last calls, leaves reads going to the database and none stale.
 */
import { EVERYTHING, widen } from '../../../../shards/protocol/matching.ts'
import { LONGEST_HOLD_MS, UNSURE_HOLD_MS } from '../../../../shards/protocol/timing.ts'
import { sleep } from '../../../../shards/util/runtime.ts'
import type { Schema } from '../../../analysis/schema/schema.ts'
import { type Effects, everything, mergeEffects } from '../../../analysis/write/effects.ts'
import type { Invalidation } from '../../authority.ts'
import type { CallBudget } from '../../state/call-budget.ts'
import type { Host } from '../../state/host.ts'
import type { Isolate } from '../../state/isolate.ts'

/** Each widening takes calls. After so many the hold is for every tenant, and after more for every model. */
const WIDENINGS_TO_EVERY_TENANT = 4
const WIDENINGS_TO_EVERYTHING = 12
/** The hold ends once no write has run for this long. Each time a write follows after all, the wait quadruples. */
const FIRST_IDLE_MS = 1000
/** A job that calls `$cleanup()` after every write must not pay for a hold each time. */
const MAX_EAGER_ENDINGS = 2
const PLACE_AGAIN_MS = LONGEST_HOLD_MS / 4

interface Placement {
  readonly write: Invalidation
  readonly placed: Promise<void>
  at: number
}

/** By invocation, since they hold its promises. */
const jobs = new WeakMap<CallBudget, WeakMap<Isolate, Map<Schema, JobHold>>>()

/** The invocation's job holds in one namespace, which all of its clients share. */
export function jobHoldsOf({ calls }: Host, isolate: Isolate): Map<Schema, JobHold> {
  const ofInvocation = jobs.get(calls) ?? new WeakMap()
  const ofNamespace = ofInvocation.get(isolate) ?? new Map<Schema, JobHold>()
  jobs.set(calls, ofInvocation.set(isolate, ofNamespace))
  return ofNamespace
}

export class JobHold {
  readonly #host: Host
  readonly #begin: () => Invalidation
  #effects: Effects = { changes: [], tenants: [], everyTenant: false }
  #placement: Placement | undefined
  #widenings = 0
  #endings = 0
  #running = 0
  #idleSince = 0
  /** A write that lost its connection may still commit until then. */
  #unsureUntil = 0
  /** When the timer that watches for idleness is next due. One that is overdue died with its request. */
  #watchedUntil = -Infinity

  /** `begin` makes a write whose hold asks for the longest life. */
  constructor(host: Host, begin: () => Invalidation) {
    this.#host = host
    this.#begin = begin
  }

  /** A write counts on the hold from now until it calls {@link leave}. */
  join(): void {
    this.#running++
  }

  /** Resolves once the hold covers the effects. It rejects only under `reject-writes`. */
  cover(effects: Effects): Promise<void> {
    const { calls, runtime } = this.#host
    calls.extend()
    const earlier = this.#placement
    const merged = this.#merge(effects)
    const isWider = JSON.stringify(merged) !== JSON.stringify(this.#effects)
    if (isWider) this.#effects = this.#widened(merged)
    if (earlier && !isWider && runtime.now() - earlier.at < PLACE_AGAIN_MS) return earlier.placed
    const write = earlier?.write ?? this.#begin()
    const placed = write.hold(this.#effects)
    const placement = { write, placed, at: runtime.now() }
    this.#placement = placement
    // The write is refused, and the next one tries again.
    placed.catch(() => {
      placement.at = -Infinity
    })
    return placed
  }

  leave(isUnsure: boolean): void {
    const now = this.#host.runtime.now()
    this.#idleSince = now
    if (isUnsure) this.#unsureUntil = now + UNSURE_HOLD_MS
    if (--this.#running === 0 && now > this.#watchedUntil + FIRST_IDLE_MS)
      this.#host.linger(this.#endWhenIdle())
  }

  /** For `$cleanup()`. Never rejects. */
  async endIfIdle(): Promise<void> {
    const isIdle = this.#running === 0 && this.#host.runtime.now() >= this.#unsureUntil
    if (isIdle && this.#endings < MAX_EAGER_ENDINGS && !this.#host.calls.isCritical) await this.#end()
  }

  async #endWhenIdle(): Promise<void> {
    const { calls, runtime } = this.#host
    while (this.#running === 0 && this.#placement) {
      // With too few calls left to place it again, the hold must stand for as long as the job can run.
      const idleMs = calls.isCritical ? Infinity : FIRST_IDLE_MS * 4 ** this.#endings
      const endsAt = Math.max(this.#idleSince + Math.min(idleMs, LONGEST_HOLD_MS), this.#unsureUntil)
      this.#watchedUntil = endsAt
      await (endsAt > runtime.now() ? sleep(runtime, endsAt - runtime.now()) : this.#end())
    }
    this.#watchedUntil = -Infinity
  }

  /** A write that comes while this is under way begins a hold of its own, which this publish does not end. */
  async #end(): Promise<void> {
    const placement = this.#placement
    if (!placement) return
    this.#placement = undefined
    this.#endings++
    await placement.write.publish(this.#effects).done
  }

  #merge(effects: Effects): Effects {
    if (this.#effects.changes[0]?.topic === EVERYTHING && this.#effects.everyTenant) return this.#effects
    return mergeEffects(this.#effects, { ...effects, changes: widen(effects.changes) })
  }

  #widened(effects: Effects): Effects {
    if (++this.#widenings > WIDENINGS_TO_EVERYTHING || this.#host.calls.isCritical) return everything(true)
    return this.#widenings > WIDENINGS_TO_EVERY_TENANT
      ? { ...effects, tenants: [], everyTenant: true }
      : effects
  }
}
