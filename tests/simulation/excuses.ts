import { DEFAULT_SPACE, isTenantSpace, PUBLIC_SPACE } from '../../shards/protocol/address.ts'
import { type Bound, type Commit, freshAsOf, type Read, type Write } from './history.ts'
import { ISOLATE_SKEW_MS, KV_LAG_MS, OBJECT_SKEW_MS, SLOWEST_QUERY_MS } from './scenario.ts'
import { SHARED_MODELS } from './schema.ts'
import type { ShardObject } from './shard-object.ts'
import type { World } from './world.ts'

// The figures that the docs give, and not the source's constants: if those move, the run must notice.
const HOLD_MS = 150_000 - 2 * OBJECT_SKEW_MS
const BOOKMARK_MS = 10 * 60_000 - 2 * ISOLATE_SKEW_MS

/** While it is open, reads in one space may miss one write. */
export interface Gap {
  readonly bound: Bound
  readonly space: string
  closedAt: number
}

/** What has become of one write's messages. */
export interface Trail {
  readonly write: Write
  readonly gaps: Gap[]
  /** The earliest that its hold can run out on each object. */
  readonly heldUntil: Map<ShardObject, number>
  /** Where calls made for it failed. */
  readonly failedIn: Set<string>
  /** Whether its isolate, if that still lives, has yet to tell this space. */
  isOwed(space: string): boolean
  isBroadcast?: boolean
  /** When a statement last went ahead without its hold. */
  wentThroughAt?: number
  committedAt?: number

  /** The first attempt to publish it is over. */
  isPublished?: boolean
  /** Its request died, or lost its connection to the database, before that. */
  isAbandoned?: boolean
}

interface Message {
  readonly layout?: unknown
  readonly label?: string
  readonly broadcast?: boolean
  readonly lifeMs?: number
  readonly hold?: Message
  readonly holds?: Message[]
  readonly task?: Message
  readonly groups?: readonly { readonly tenants: readonly string[] }[]
}

/**
 * Decides which reads may miss which writes. A gap opens only on a fault that the run injected, and never on
 * something that the cache failed to do.
 */
export class Excuses {
  readonly #world: World
  readonly #trails = new Map<string, Trail>()
  readonly #running = new Set<Trail>()
  readonly #watched = new Map<Gap, () => boolean>()
  /** For each isolate, the objects to which its latest call failed. */
  readonly #unreachable = new Map<string, Set<ShardObject>>()
  readonly #failedAt = new Map<string, number>()

  constructor(world: World) {
    this.#world = world
  }

  excuse({ write, at }: Commit, read: Read): Bound | undefined {
    const { ttlSeconds, maxStalenessMs } = this.#world.scenario
    // Nothing outlasts an entry's life, which starts when its query returns and is read off two clocks.
    if (read.beganAt > at + ttlSeconds * 1000 + SLOWEST_QUERY_MS + 2 * ISOLATE_SKEW_MS) return undefined
    const trail = this.#trails.get(write.name) as Trail
    const since = freshAsOf(read, maxStalenessMs)
    const isOwn = write.isolate === read.isolate
    const isBookmarked = read.session.bookmarked.has(write) && read.beganAt < at + BOOKMARK_MS
    const spaces = this.#spacesOf(read)
    const gap = trail.gaps.find(({ bound, space, closedAt }) => {
      if (bound === 'KV lag') return !isOwn && !isBookmarked && since <= closedAt + KV_LAG_MS
      return spaces.includes(space) && since <= closedAt && !(isOwn && bound === 'write-through')
    })
    return gap?.bound ?? this.#world.storage.excuse(trail, spaces, since)
  }

  begin(write: Write, isOwed: Trail['isOwed']): Trail {
    const trail = { write, gaps: [], heldUntil: new Map(), failedIn: new Set<string>(), isOwed }
    this.#trails.set(write.name, trail)
    this.#running.add(trail)
    return trail
  }

  #named(name: string | undefined): Trail | undefined {
    return this.#trails.get(name?.split('.')[0] ?? '')
  }

  /** The app was told that the write's invalidation has been attempted. */
  published(name: string): void {
    const trail = this.#named(name)
    if (trail && !trail.isAbandoned) trail.isPublished = true
  }

  /** The app was told that a statement goes ahead without its hold. */
  wroteThrough(trail: Trail): void {
    if (this.#world.scenario.onCoordinatorDown !== 'write-through') return
    trail.wentThroughAt = this.#world.clock.now
    for (const space of trail.failedIn) this.#open(trail, 'write-through', space, true)
  }

  lostHold(trail: Trail, space: string): void {
    this.#open(trail, 'lost hold', space)
  }

  /** The app was told that the one hold for the rest of its job could not be placed. */
  jobWentThrough(trail: Trail): void {
    for (const space of this.#world.scenario.spaces) trail.failedIn.add(space)
    this.wroteThrough(trail)
  }

  committing({ write, at }: Commit): void {
    const trail = this.#trails.get(write.name) as Trail
    trail.committedAt = at
    this.#running.delete(trail)
    if (!this.#world.scenario.hasCoordinator) this.#open(trail, 'KV lag', DEFAULT_SPACE, true)
    // The retry that stands in for a hold waits only as long as the hold would have.
    if (trail.isAbandoned && at - (trail.wentThroughAt ?? at) >= HOLD_MS) {
      for (const space of trail.failedIn) this.lostHold(trail, space)
    }
    for (const [{ address }, heldUntil] of trail.heldUntil) {
      const wasNotRenewed = trail.isAbandoned || trail.failedIn.has(address.space) || this.#wasCutOff(trail)
      if (wasNotRenewed && at >= heldUntil) this.lostHold(trail, address.space)
    }
  }

  delivered(object: ShardObject, method: string, request: Message, reply: unknown): void {
    const isRefused = (reply as { refused?: boolean } | undefined)?.refused
    const messages = isRefused ? [] : (request.holds ?? [request.hold ?? request])
    const trails = messages.flatMap((message) => {
      const trail = this.#named(message.label)
      const longerMs = (request.lifeMs ?? message.lifeMs ?? 150_000) - 150_000
      if (trail && method !== 'publish')
        trail.heldUntil.set(object, this.#world.clock.now + HOLD_MS + longerMs)
      if (trail && message.broadcast) trail.isBroadcast = true
      return trail ?? []
    })
    this.#world.storage.delivered(object, method, request, reply, trails)
  }

  callFailed(isolate: string, object: ShardObject, request: Message): void {
    const { space } = object.address
    this.#unreachable.set(isolate, (this.#unreachable.get(isolate) ?? new Set()).add(object))
    this.#failedAt.set(`${isolate} ${space}`, this.#world.clock.now)
    // A call about a layout is made for whichever of the isolate's writes need it, and a relay's for anyone's.
    const isRelay = this.#world.network.objects.has(isolate)
    const ofIsolate = [...this.#running].filter(({ write }) => isRelay || write.isolate === isolate)
    const own = this.#named((request.hold ?? request.task ?? request).label)
    const spaces = request.groups?.flatMap((group) => group.tenants) ?? [space]
    for (const trail of typeof request.layout === 'number' || request.task ? [own] : ofIsolate) {
      for (const each of spaces) trail?.failedIn.add(each)
    }
  }

  callAnswered(isolate: string, object: ShardObject): void {
    const { space } = object.address
    if (this.#unreachable.get(isolate)?.delete(object))
      this.#failedAt.set(`${isolate} ${space}`, this.#world.clock.now)
  }

  /** Whether the isolate could not reach some shard of the space, at any time since `at`. */
  wasUnreachable(isolate: string, space: string, at: number): boolean {
    const objects = [...(this.#unreachable.get(isolate) ?? [])]
    const failedAt = this.#failedAt.get(`${isolate} ${space}`) ?? -Infinity
    return failedAt >= at || objects.some(({ address }) => address.space === space)
  }

  /** Closes the gaps of writes that have now been delivered. */
  poll(): void {
    for (const [gap, isOver] of this.#watched) {
      if (!isOver()) continue
      gap.closedAt = this.#world.clock.now
      this.#watched.delete(gap)
    }
  }

  /** A broadcast learns of its tenants from the default root, so a fault there is a fault for them too. */
  #open(trail: Trail, bound: Bound, space: string, outlivesRequest = false): void {
    const { scenario } = this.#world
    const mayBeBroadcast = space === DEFAULT_SPACE && (trail.isBroadcast ?? trail.failedIn.has(space))
    for (const each of [space, ...(mayBeBroadcast ? scenario.spaces.filter(isTenantSpace) : [])]) {
      const gap = { bound, space: each, closedAt: Infinity }
      trail.gaps.push(gap)
      const hasEnded = () => trail.isPublished || (outlivesRequest && trail.isAbandoned)
      this.#watched.set(gap, () => Boolean(trail.committedAt && hasEnded()) && !trail.isOwed(each))
    }
    this.#world.log(() => `${trail.write.name} may be missed in ${space}: ${bound}`)
  }

  #wasCutOff(trail: Trail): boolean {
    return Boolean(trail.isBroadcast) && trail.failedIn.size > 0
  }

  /** A tenant's space answers alone for a read of one model that names the tenant. Others may need the default space. */
  #spacesOf({ query: { models, scope, args }, caller }: Read): string[] {
    const { tenancy } = this.#world.scenario
    const owned = models.filter((model) => tenancy === 'none' || !SHARED_MODELS.includes(model))
    const tenant = scope === 'public' ? undefined : caller.tenant
    const isConfined = tenant !== undefined && owned.length === 1 && args.where?.tenantId === tenant
    return [
      ...(owned.length < models.length ? [PUBLIC_SPACE] : []),
      ...(owned.length > 0 && tenant !== undefined ? [tenant] : []),
      ...(owned.length > 0 && !isConfined ? [DEFAULT_SPACE] : []),
    ]
  }
}
