import { DEFAULT_SPACE, isTenantSpace } from '../protocol/address.ts'
import type { Layout } from '../protocol/layout.ts'
import { type Change, isGlobalTopic } from '../protocol/matching.ts'
import type { TenantGroup } from '../protocol/relay-wire.ts'
import { HOLD_MS } from '../protocol/timing.ts'
import type { Audience } from '../protocol/wire.ts'
import { rowsWrittenBy } from '../transport/costs.ts'
import { forEachLimited } from '../transport/retry.ts'
import { CacheError } from '../util/errors.ts'
import type { RelayCall } from './relay-call.ts'
import { allShards, writeShards } from './ring.ts'
import type { Topology } from './topology.ts'

/** The changes meant for one space. */
export interface SpaceUpdate {
  readonly space: string
  readonly changes: readonly Change[]
  /** On the default space's update: every enrolled tenant gets these changes too. */
  readonly broadcast?: boolean
  /** On the default space's update: as with a broadcast, a tenant that enrols meanwhile waits for the hold to end. */
  readonly delaysEnrolment?: boolean
  /** The broadcast has been to the tenants up to this one, in the order of their ids. */
  readonly after?: string | undefined
}

/** Whether the update has yet to be copied to the tenant. */
export const isOwedTo = ({ broadcast, after = '' }: SpaceUpdate, tenant: string): boolean =>
  Boolean(broadcast) && tenant > after

export interface Undelivered {
  readonly update: SpaceUpdate
  readonly error: unknown
}

export interface DeliveryOptions {
  /** Unique to this write. */
  readonly id: string
  /** Such as `Post.update`. */
  readonly label: string
  /** How many spaces are called at a time. */
  readonly concurrency: number
  /** Reaches more than a couple of tenants in one call. Without it, each is called from here. */
  readonly relay?: RelayCall
  /** With no relay, a broadcast to more tenants is held at none of them, and published to this many at a time. */
  readonly maxTenants?: number
  /** Asks for holds that last longer than usual. */
  readonly lifeMs?: number | undefined
  /** A relay continues a Worker's delivery. This is how many holds the Worker has placed, and in which spaces. */
  readonly earlier?: { readonly holds: number; readonly spaces: readonly string[] }
}

type Step = 'hold' | 'renew' | 'publish'
type Send = (update: SpaceUpdate, layout: Layout, shards: number[]) => Promise<Audience | undefined>[]

/** Where holds were sent in one space. After a change of layout they may have been handed to any shard. */
interface Placed {
  readonly version: number
  readonly shards: Set<number>
}

/** For a hold that another caller placed. No layout has this version, so any shard may have it. */
const placedElsewhere = (): Placed => ({ version: -1, shards: new Set() })

/** Up to this many tenants are called directly, which saves the hop through the relay. */
const MAX_DIRECT_TENANTS = 2
/** When a broadcast misses more tenants than this, it is owed again as a whole. */
const MAX_OWED_COPIES = 64

/** Takes one write's hold, and later its changes, to every shard that must hear of them. Never rejects. */
export class Delivery {
  /** What hold and publish calls have cost so far: the calls made from here, and all that relays spent. */
  readonly cost = { calls: 0, requests: 0, rowsWritten: 0 }
  readonly #topology: Topology
  readonly #options: DeliveryOptions
  readonly #placed = new Map<string, Placed>()
  readonly #tenants = new Set<string>()
  #relay: RelayCall | undefined
  #label: string
  #relaying = 0
  #sequence: number
  #lifeMs: number | undefined

  constructor(topology: Topology, options: DeliveryOptions) {
    this.#topology = topology
    this.#options = options
    this.#relay = options.relay
    this.#label = options.label
    this.#lifeMs = options.lifeMs
    this.#sequence = options.earlier?.holds ?? 0
    for (const space of options.earlier?.spaces ?? []) this.#placed.set(space, placedElsewhere())
  }

  /** How long the hold lasts from its last placing. The first release's coordinator grants no more than usual. */
  get lifeMs(): number {
    return this.#lifeMs ?? HOLD_MS
  }

  /** About how many calls it takes from here to hold the updates, or to publish them. */
  callsFor(updates: readonly SpaceUpdate[]): number {
    const direct = usesRelay(updates) ? updates.filter(({ space }) => !isTenantSpace(space)) : updates
    const relayCalls = direct !== updates || updates.some((update) => update.broadcast) ? 1 : 0
    return direct.reduce((sum, update) => {
      const layout = this.#topology.current(update.space)
      return sum + (layout ? targets(update, layout).length : 1 + update.changes.length)
    }, relayCalls)
  }

  /** Places or widens the hold. Each call must cover everything that earlier ones did. */
  async hold(updates: readonly SpaceUpdate[], lifeMs = this.#lifeMs): Promise<Undelivered[]> {
    this.#lifeMs = lifeMs
    const undelivered = await this.#hold('hold', updates)
    const isRefused = ({ error }: Undelivered): boolean => Object(error).code === 'INVALID_ARGUMENT'
    if (!this.#lifeMs || !undelivered.some(isRefused)) return undelivered
    // The first release's front refuses a field that it does not know.
    this.#lifeMs = undefined
    return this.#hold('hold', updates)
  }

  /** Makes the hold last, with the same updates as before. */
  renew(updates: readonly SpaceUpdate[]): Promise<Undelivered[]> {
    return this.#hold('renew', updates)
  }

  /** Publishes the changes and ends the hold, wherever it was placed. */
  publish(updates: readonly SpaceUpdate[], label = this.#options.label): Promise<Undelivered[]> {
    const { id } = this.#options
    this.#label = label
    const holds = this.#sequence
    return this.#deliver(
      'publish',
      holds,
      updates,
      ({ space, changes, broadcast = false }, layout, shards) => {
        const placed = this.#placed.get(space)
        const holding = !placed ? [] : placed.version === layout.version ? placed.shards : allShards(layout)
        return [...new Set([...shards, ...holding])].map((shard) => {
          const own = changes.filter((change) => writeShards(layout, change.topic).includes(shard))
          const body = { id, label, changes: own, held: holds > 0, broadcast }
          return this.#topology.send(space, layout, shard, 'publish', body)
        })
      },
    )
  }

  #hold(step: Step, updates: readonly SpaceUpdate[]): Promise<Undelivered[]> {
    const { id, label } = this.#options
    const sequence = ++this.#sequence
    const life = this.#lifeMs ? { lifeMs: this.#lifeMs } : undefined
    return this.#deliver(
      step,
      sequence - 1,
      updates,
      ({ space, changes, broadcast, delaysEnrolment = false }, layout, shards) => {
        const placed = this.#placed.get(space) ?? { version: layout.version, shards: new Set() }
        this.#placed.set(space, placed)
        // Every shard gets all of the space's changes, so that any one can hand the hold on to a new layout.
        const hold = { id, sequence, label, changes, broadcast: broadcast || delaysEnrolment }
        const shape = [...new Set(changes.map((change) => change.topic))]
          .filter((topic) => !isGlobalTopic(topic))
          .join(' ')
        return shards.map(async (shard, index) => {
          const renewal = placed.shards.has(shard) || placed.version !== layout.version
          placed.shards.add(shard)
          const body = sequence > 1 ? { hold, renewal } : index === 0 ? { hold, shape } : { hold }
          const reply = await this.#topology.send(space, layout, shard, 'hold', { ...body, ...life })
          if (reply && !reply.lifeMs) this.#lifeMs = undefined
          return reply
        })
      },
    )
  }

  /** Sends each update, and the broadcast to the tenants that it turns up. A publish also ends the other holds. */
  async #deliver(
    step: Step,
    holds: number,
    given: readonly SpaceUpdate[],
    send: Send,
  ): Promise<Undelivered[]> {
    const undelivered: Undelivered[] = []
    const sendAll = (updates: readonly SpaceUpdate[]): Promise<void> =>
      forEachLimited(updates, this.#options.concurrency, (update) =>
        this.#route(step, update, send).catch((error: unknown) => void undelivered.push({ update, error })),
      )
    const updates = [...given, ...(step === 'publish' ? this.#endings(given) : [])]
    const broadcast = given.find((update) => update.broadcast)
    if (!broadcast && !usesRelay(updates)) {
      await sendAll(updates)
      return undelivered
    }

    const others = sendAll(updates.filter(({ space }) => !isTenantSpace(space)))
    // The default root lists the tenants as it takes the hold. One that joins later waits for that hold to end.
    if (broadcast) await others
    const copies = broadcast ? this.#copies(broadcast, given) : new Map<string, SpaceUpdate>()
    const own = updates.filter(({ space }) => isTenantSpace(space) && !copies.has(space))
    const all = [...own, ...copies.values()]
    const missed = usesRelay(all) ? await this.#sendByRelay(step, holds, all) : undefined
    const owe = (failure: Undelivered): void => {
      // A broadcast that failed is repeated whole, which covers any part of it.
      if (!undelivered.some(({ update }) => update === broadcast)) undelivered.push(failure)
    }
    if (!missed) {
      const { now, rest } = broadcast ? this.#share(step, broadcast, copies) : { now: [] }
      if (rest) owe(rest)
      await sendAll([...own, ...now])
    } else if (broadcast && missed[0] && missed.length > MAX_OWED_COPIES) {
      owe({ update: broadcast, error: missed[0].error })
      undelivered.push(...missed.filter(({ update }) => !copies.has(update.space)))
    } else undelivered.push(...missed)
    await others
    return undelivered
  }

  #route(step: Step, update: SpaceUpdate, send: Send): Promise<void> {
    return this.#topology.route(update.space, async (layout) => {
      const replies = await settleAll(send(update, layout, targets(update, layout)))
      this.cost.calls += replies.length
      this.cost.requests += replies.length
      this.cost.rowsWritten += replies.length * rowsWrittenBy(step === 'publish' ? step : 'hold')
      for (const tenant of replies.flatMap((reply) => reply?.tenants ?? [])) this.#tenants.add(tenant)
      return replies.every((reply) => reply !== undefined)
    })
  }

  /** Resolves to the updates that it missed, or to nothing if there is no relay. */
  async #sendByRelay(step: Step, holds: number, updates: SpaceUpdate[]): Promise<Undelivered[] | undefined> {
    if (!this.#relay) return undefined
    // Renewals must not pile up behind a slow fan-out. The relay makes its holds last until the next.
    if (step === 'renew' && this.#relaying > 0) return []
    const { id } = this.#options
    const label = this.#label
    const kind = step === 'publish' ? step : 'hold'
    const groups = groupsOf(updates, (space) => this.#placed.has(space))
    let missed: Undelivered[]
    this.#relaying++
    this.cost.calls++
    try {
      const report = await this.#relay({ kind, id, label, holds, lifeMs: this.#lifeMs }, groups)
      if (!report) {
        this.#relay = undefined
        return undefined
      }
      this.cost.requests += 1 + report.cost.requests
      this.cost.rowsWritten += report.cost.rowsWritten
      const spaces = new Set(report.missed)
      const error = new CacheError('COORDINATOR_UNAVAILABLE', `a tenant's object failed: ${report.fault}`)
      missed = updates.filter(({ space }) => spaces.has(space)).map((update) => ({ update, error }))
    } catch (error) {
      missed = updates.map((update) => ({ update, error }))
    } finally {
      this.#relaying--
    }
    if (kind === 'hold') for (const { space } of updates) this.#placed.set(space, placedElsewhere())
    return missed
  }

  /** For the spaces that have the hold and get no changes. */
  #endings(updates: readonly SpaceUpdate[]): SpaceUpdate[] {
    const sent = new Set(updates.map((update) => update.space))
    const changes: Change[] = []
    return [...this.#placed.keys()].filter((space) => !sent.has(space)).map((space) => ({ space, changes }))
  }

  /** The broadcast, for each listed tenant that has no update of its own. */
  #copies(broadcast: SpaceUpdate, updates: readonly SpaceUpdate[]): Map<string, SpaceUpdate> {
    const named = new Set(updates.map((update) => update.space))
    const owed = [...this.#tenants].filter((tenant) => !named.has(tenant) && isOwedTo(broadcast, tenant))
    return new Map(owed.map((space) => [space, { space, changes: broadcast.changes }]))
  }

  /** With no relay: the copies to send now, and what is left for later requests. */
  #share(
    step: Step,
    broadcast: SpaceUpdate,
    copies: ReadonlyMap<string, SpaceUpdate>,
  ): { now: SpaceUpdate[]; rest?: Undelivered } {
    const { label, maxTenants = Infinity } = this.#options
    if (copies.size <= maxTenants) return { now: [...copies.values()] }
    const fault = `${label} concerns ${copies.size} active tenants, and one request reaches at most ${maxTenants}.`
    const error = new CacheError(
      'INVALID_ARGUMENT',
      `${fault} Deploy a coordinator of this release, which reaches them all, or raise \`maxFanOut\`.`,
    )
    const count = step === 'publish' ? maxTenants : 0
    const owed = [...copies.keys()].sort()
    const now = owed
      .filter((tenant, index) => index < count || this.#placed.has(tenant))
      .map((tenant) => copies.get(tenant) as SpaceUpdate)
    return { now, rest: { update: { ...broadcast, after: owed[count - 1] }, error } }
  }
}

const usesRelay = (updates: readonly SpaceUpdate[]): boolean =>
  updates.filter(({ space }) => isTenantSpace(space)).length > MAX_DIRECT_TENANTS

/** Tenants that get the same changes share one copy of them on the wire. */
function groupsOf(updates: readonly SpaceUpdate[], isHeld: (tenant: string) => boolean): TenantGroup[] {
  return [true, false].flatMap((held) => {
    const groups = new Map<readonly Change[], string[]>()
    for (const { space, changes } of updates.filter((update) => isHeld(update.space) === held)) {
      if (!groups.get(changes)?.push(space)) groups.set(changes, [space])
    }
    return [...groups].map(([changes, tenants]) => ({ tenants, changes, isHeld: held }))
  })
}

function targets({ space, changes, broadcast, delaysEnrolment }: SpaceUpdate, layout: Layout): number[] {
  const shards = new Set(changes.flatMap((change) => writeShards(layout, change.topic)))
  if ((broadcast || delaysEnrolment) && space === DEFAULT_SPACE && layout.tenanted) shards.add(0)
  return [...shards]
}

/** Like `Promise.all`, but a failure waits for the rest, so that a later step cannot overtake them. */
async function settleAll<Result>(work: Promise<Result>[]): Promise<Result[]> {
  if (work.length > 1) await Promise.allSettled(work)
  return Promise.all(work)
}
