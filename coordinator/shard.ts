import { HOLD_MS, LONGEST_HOLD_MS } from '../shards/protocol/timing.ts'
import type {
  Accepted,
  Audience,
  Envelope,
  Fill,
  Refused,
  ReplyOf,
  RequestOf,
  ShardRpc,
} from '../shards/protocol/wire.ts'
import type { Runtime } from '../shards/util/runtime.ts'
import { Directory } from './directory.ts'
import { Followers } from './followers.ts'
import type { Footprints } from './footprints.ts'
import { Journal, type JournalOptions } from './journal.ts'
import { Leases } from './leases.ts'
import { Membership } from './membership.ts'
import { RecentValues } from './recent-values.ts'
import { MeteredStore, type Store } from './store.ts'
import { Upkeep } from './upkeep.ts'
import { Verdicts } from './verdicts.ts'
import { Watermarks } from './watermarks.ts'

export interface ShardOptions extends JournalOptions {
  /** Arranges for {@link Shard.alarm} to run, in place of any earlier arrangement. */
  readonly setAlarm: (timeMs: number) => void
}

/**
 * One shard's logic, free of the platform. Requests are trusted to be well formed: the front checks those
 * from outside. Apart from a read's wait, every method runs without yielding, so each is one transaction.
 */
export class Shard implements ShardRpc {
  readonly #store: Store
  readonly #runtime: Runtime
  readonly #journal: Journal
  readonly #membership: Membership
  readonly #directory: Directory
  readonly #leases: Leases
  readonly #values: RecentValues
  readonly #followers: Followers
  readonly #footprints: Footprints
  readonly #upkeep: Upkeep
  #watermarks: Watermarks

  constructor({ id, store: rows, runtime, memory, setAlarm, limits }: ShardOptions) {
    const store = new MeteredStore(rows, /^(log|values|directory):/)
    this.#store = store
    this.#runtime = runtime
    this.#journal = new Journal({ id, store, runtime, memory, limits })
    this.#membership = new Membership(store, runtime)
    this.#directory = new Directory(store, runtime)
    this.#leases = new Leases(runtime)
    this.#followers = new Followers(memory.followers, id)
    this.#footprints = memory.footprints
    this.#upkeep = new Upkeep(store, runtime, setAlarm)
    this.#watermarks = new Watermarks(runtime.now())
    if (this.#upkeep.hasMissedSweep(this.#journal.writtenAt)) this.#journal.reset()
    this.#values = new RecentValues(
      memory,
      id,
      this.#journal.hasEarlierRuns ? runtime.now() : -Infinity,
      store,
    )
  }

  async read(request: RequestOf<'read'>): Promise<ReplyOf<'read'>> {
    const { lookups, waitMs, hints } = request
    if (waitMs) {
      const keys = lookups.map((lookup) => lookup.key)
      await this.#leases.wait(keys, waitMs)
      // The platform may replace this object during the wait, and writes then go to the new instance. This one would
      // call their entries valid. Touching storage throws in an instance that has been replaced.
      this.#store.get('')
    }
    const refusal = this.#admit(request)
    const parts = {
      journal: this.#journal,
      values: this.#values,
      leases: this.#leases,
      followers: this.#followers,
      footprints: this.#footprints,
    }
    const verdicts = new Verdicts(parts, request, this.#runtime.now())
    if (refusal) return { ...refusal, ...(hints && { hinted: verdicts.hinted() }) }
    if (!request.again) {
      this.#upkeep.countRequests(lookups.length)
      for (const { home } of lookups) if (home !== undefined) this.#upkeep.noteOperation('read', home)
    }
    if (hints?.fills) this.#fill(hints.fills)
    for (const key of hints?.renew ?? []) this.#leases.renew(key)
    for (const { lead, keys } of hints?.trails ?? []) this.#followers.set(lead, keys)
    for (const { have } of [...lookups, ...(hints?.ahead ?? [])])
      if (have) this.#journal.witnessStamp(have.at)
    const asked = verdicts.asked()
    return {
      verdicts: asked,
      ...(hints && { hinted: verdicts.hinted(asked) }),
      ...this.#accept(request),
    }
  }

  async fill(request: RequestOf<'fill'>): Promise<ReplyOf<'fill'>> {
    const refusal = this.#admit(request)
    if (refusal) return refusal
    this.#fill(request.fills)
    return this.#accept(request)
  }

  async hold(request: RequestOf<'hold'>): Promise<ReplyOf<'hold'>> {
    const refusal = this.#admit(request)
    if (refusal) return refusal
    const life = request.lifeMs && { lifeMs: Math.min(Math.max(request.lifeMs, HOLD_MS), LONGEST_HOLD_MS) }
    this.#journal.hold({ ...request.hold, ...life }, request.renewal)
    this.#upkeep.countRequests(1)
    if (request.shape) this.#upkeep.noteOperation('write', request.shape)
    return { ...life, ...this.#audience(request.hold.broadcast), ...this.#accept(request) }
  }

  async publish(request: RequestOf<'publish'>): Promise<ReplyOf<'publish'>> {
    const refusal = this.#admit(request)
    if (refusal) return refusal
    this.#journal.publish(request)
    this.#upkeep.countRequests(1)
    return { ...this.#audience(request.broadcast), ...this.#accept(request) }
  }

  async layout(request: RequestOf<'layout'>): Promise<ReplyOf<'layout'>> {
    this.#journal.expireHolds()
    this.#membership.consider(request, this.#directory.hasTenants)
    const { layout, next } = this.#membership.state
    // With no other shard before or after, there is nobody to fence.
    if (next?.shards === 1 && layout.shards === 1) this.#activate({ layout: next, holds: [] })
    return this.#membership.state
  }

  async fence({ version }: RequestOf<'fence'>): Promise<ReplyOf<'fence'>> {
    this.#wake()
    this.#membership.fence(version)
    return { holds: this.#journal.holds }
  }

  async activate(request: RequestOf<'activate'>): Promise<ReplyOf<'activate'>> {
    this.#wake()
    this.#activate(request)
    return { version: this.#membership.version }
  }

  async enrol({ tenant }: RequestOf<'enrol'>): Promise<ReplyOf<'enrol'>> {
    this.#wake()
    // Until a sharded layout is marked as tenanted, writes do not come here to learn of tenants.
    this.#membership.consider({}, true)
    const { state } = this.#membership
    const enrolment = state.next ? undefined : this.#directory.enrol(tenant, this.#journal.holds)
    return { state, ...(enrolment && { enrolment }) }
  }

  async tenants(): Promise<ReplyOf<'tenants'>> {
    return { tenants: this.#directory.list() }
  }

  async traffic({ windowMs }: RequestOf<'traffic'>): Promise<ReplyOf<'traffic'>> {
    return this.#upkeep.traffic.report(this.#runtime.now(), windowMs)
  }

  async purge(): Promise<void> {
    this.#wake()
    this.#journal.reset()
    this.#values.clear()
    this.#followers.clear()
    this.#leases.releaseAll()
    this.#watermarks = new Watermarks(this.#runtime.now())
    this.#upkeep.forgetTraffic()
    this.#upkeep.save()
  }

  /** Sweeps. True when nothing is left worth keeping: the caller must then delete the storage and this instance. */
  alarm(): boolean {
    this.#journal.expireHolds()
    if (this.#upkeep.isSweepDue) this.#directory.expire()
    this.#watermarks.expire(this.#runtime.now())
    // The activity that left these may have been lost in a restart, before it was saved.
    if (this.#upkeep.isIdle && (this.#journal.holds.length > 0 || this.#directory.hasTenants))
      this.#upkeep.noteActivity()
    if (this.#upkeep.isIdle) {
      this.#values.clear()
      if (!this.#membership.mustBeKept) return true
      this.#journal.reset()
    }
    this.#journal.forgetOld()
    this.#values.save(this.#runtime.now())
    this.#upkeep.save()
    return false
  }

  /** Not for calls that only ask about the shard: a dashboard must not keep it alive, or cost it rows. */
  #wake(): void {
    this.#upkeep.noteActivity()
    this.#journal.expireHolds()
  }

  #admit({ layout, mirror }: Envelope): Refused | undefined {
    this.#wake()
    if (mirror) this.#journal.witness(mirror.head)
    return this.#membership.accepts(layout) ? undefined : { refused: true, state: this.#membership.state }
  }

  #accept(request: Envelope): Accepted {
    const { layout, enrolledMs } = this.#membership
    const { session } = request
    const upkeep = this.#upkeep.takeCost()
    return {
      sync: this.#journal.sync(request.mirror),
      keptMs: this.#values.keptMs(this.#runtime.now()),
      ...(layout.version !== request.layout && { layout }),
      ...(enrolledMs && { enrolledMs }),
      ...(upkeep && { upkeep }),
      ...(session && { sessionIdleMs: this.#watermarks.advance(session, this.#runtime.now()) }),
      ...(layout.shards > 1 && this.#upkeep.claimReview() && { review: true }),
    }
  }

  #audience(broadcast: boolean): Audience {
    return broadcast && this.#directory.hasTenants ? { tenants: this.#directory.list() } : {}
  }

  #fill(fills: readonly Fill[]): void {
    const now = this.#runtime.now()
    for (const { key, value } of fills) {
      // A fill that outlived its lease can arrive after the next lease holder's. The one with the later stamp is kept.
      // The other could not be served stale, since its stamp is judged too, but it could turn a hit into a miss.
      if (value && (this.#values.get(key, now)?.at[0] ?? 0) <= value.at[0]) {
        const { ttlMs, ...kept } = value
        this.#values.set(key, { ...kept, expiresAt: now + ttlMs })
      }
      this.#leases.release(key)
    }
    if (!this.#values.saveOnCredit(now)) this.#upkeep.scheduleSave()
  }

  #activate({ layout, holds }: RequestOf<'activate'>): void {
    if (!this.#membership.activate(layout)) return
    this.#upkeep.noteActivity()
    for (const hold of holds) this.#journal.hold(hold)
    // This shard may now answer for topics whose changes went elsewhere, and for sessions it has not seen.
    this.#journal.evictAll('layout change')
    this.#watermarks = new Watermarks(this.#runtime.now())
    this.#leases.releaseAll()
  }
}
