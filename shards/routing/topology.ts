/**
 * Layout changes. Invariant: no write runs under a new layout while any shard still answers under the old one.
 * Otherwise the write would go to a topic's new shard, and the old shard would keep calling its entries valid.
 *
 * A change has three steps: the root records it; every old shard is fenced and hands over its holds; every new
 * shard is activated with them, the root last. Callers adopt only what the root says. Each step may be repeated,
 * and whoever meets an unfinished change finishes it.
 */
import { DEFAULT_SPACE } from '../protocol/address.ts'
import { FIRST_LAYOUT, type Layout, type ShardingConfig } from '../protocol/layout.ts'
import type {
  Accepted,
  Call,
  Hold,
  LayoutRequest,
  LayoutState,
  Method,
  ReplyOf,
  RequestOf,
  Traffic,
} from '../protocol/wire.ts'
import type { ObjectCall } from '../transport/namespace-call.ts'
import { withTimeout } from '../transport/retry.ts'
import { CacheError } from '../util/errors.ts'
import { Lru } from '../util/lru.ts'
import type { Runtime } from '../util/runtime.ts'
import { planPlacement } from './planner.ts'
import { type RelayCall, relayCall } from './relay-call.ts'
import { allShards, configuredShards } from './ring.ts'

/** A sharded layout is confirmed with its root this often, and not used once twice that has passed. */
const CONFIRM_MS = 30_000
const MAX_ATTEMPTS = 6
/** How long a caller waits for the answer to another's question, before it asks for itself. */
const JOIN_MS = 1000

interface SpaceKnowledge {
  readonly layout: Layout
  /** When the root last heard this isolate's configured count. */
  confirmedAt: number
  enrolledUntil: number
}

/** What an isolate knows of layouts. Plain data, and only ever a hint: shards refuse what is out of date. */
export class KnownLayouts extends Lru<string, SpaceKnowledge> {
  constructor() {
    super(2_000_000)
  }
}

export interface TopologyOptions {
  readonly call: Call
  readonly runtime: Runtime
  readonly namespace: string
  readonly known?: KnownLayouts
  readonly sharding?: ShardingConfig | undefined
  readonly seeds?: readonly { from: string; to: string; weight: number }[]
  /** Runs upkeep that nobody waits for. Without it there is none. */
  readonly defer?: (work: Promise<unknown>) => void
}

export type RoutedMethod = 'read' | 'fill' | 'hold' | 'publish'

/** Finds out and changes how spaces are sharded. */
export class Topology {
  readonly #options: TopologyOptions
  readonly #known: KnownLayouts
  readonly #asking = new Map<string, { readonly answer: Promise<Layout>; readonly askedAt: number }>()

  constructor(options: TopologyOptions) {
    this.#options = options
    this.#known = options.known ?? new KnownLayouts()
  }

  /** The layout to route by, if that takes no round trip. */
  current(space: string): Layout | undefined {
    const known = this.#known.get(space)
    const layout = known?.layout ?? FIRST_LAYOUT
    if (layout.shards === 1 && (configuredShards(this.#options.sharding, space) ?? 1) === 1) return layout
    const ageMs = Math.abs(this.#options.runtime.now() - (known?.confirmedAt ?? -Infinity))
    return ageMs < 2 * CONFIRM_MS ? layout : undefined
  }

  async resolve(space: string): Promise<Layout> {
    return this.current(space) ?? this.refresh(space)
  }

  /** How much longer the tenant's root counts on hearing of writes made with no context. */
  enrolledMs(tenant: string): number {
    return (this.#known.get(tenant)?.enrolledUntil ?? -Infinity) - this.#options.runtime.now()
  }

  /** Asks the root, and finishes any change that is under way. */
  refresh(space: string): Promise<Layout> {
    const { runtime } = this.#options
    const asking = this.#asking.get(space)
    // A client that a Worker keeps may hold the question of a request that has ended, which is never answered. An old
    // one is not waited for at all, or requests that are shorter than the wait would never get to ask.
    if (!asking || Math.abs(runtime.now() - asking.askedAt) >= JOIN_MS) return this.#askForAll(space)
    return withTimeout(runtime, Promise.allSettled([asking.answer]), JOIN_MS, 'the root').then(
      () => asking.answer,
      () => this.#askForAll(space),
    )
  }

  /** Calls one shard. `undefined` means that the layout was out of date and has been put right: route again. */
  async send<Name extends RoutedMethod>(
    space: string,
    layout: Layout,
    shard: number,
    method: Name,
    body: Omit<RequestOf<Name>, 'layout'>,
  ): Promise<Extract<ReplyOf<Name>, Accepted> | undefined> {
    const askedAt = this.#options.runtime.now()
    const request = { ...body, layout: layout.version } as RequestOf<Name>
    const reply: ReplyOf<RoutedMethod> = await this.#call(space, shard, method, request)
    if (reply.refused) {
      const state = shard === 0 ? reply.state : undefined
      if (state && !state.next && state.layout.version !== layout.version) this.#learn(space, state, askedAt)
      else await this.#recover(space, layout, shard)
      return undefined
    }
    if (reply.layout || reply.enrolledMs) {
      this.#learn(space, { layout: reply.layout ?? layout, enrolledMs: reply.enrolledMs }, askedAt)
    }
    if (layout.shards > 1) this.#maintain(space, reply.review)
    return reply as Extract<ReplyOf<Name>, Accepted>
  }

  /** Repeats `attempt` under the current layout until no shard refuses it. */
  async route(space: string, attempt: (layout: Layout) => Promise<boolean>): Promise<void> {
    for (let tries = 0; tries < MAX_ATTEMPTS; tries++) {
      if (await attempt(await this.resolve(space))) return
    }
    throw unsettled()
  }

  /** What each of the space's shards has counted. */
  async traffic(space: string, windowMs: number): Promise<{ layout: Layout; reports: Traffic[] }> {
    const layout = await this.refresh(space)
    const reports = allShards(layout).map((shard) => this.#call(space, shard, 'traffic', { windowMs }))
    return { layout, reports: await Promise.all(reports) }
  }

  /** The way to many tenants at once. `timeoutMs` is how long one object may take. */
  relay(timeoutMs: number): RelayCall {
    return relayCall(this.#options.call as ObjectCall, this.#options.namespace, timeoutMs)
  }

  /** Makes sure that writes with no context reach the tenant. False while one that missed it is running. */
  async enrol(tenant: string): Promise<boolean> {
    let reply = await this.#call(DEFAULT_SPACE, 0, 'enrol', { tenant })
    if (reply.state.next) {
      await this.refresh(DEFAULT_SPACE)
      reply = await this.#call(DEFAULT_SPACE, 0, 'enrol', { tenant })
    }
    if (reply.enrolment) await this.#ask(tenant, { enrolment: reply.enrolment })
    return this.enrolledMs(tenant) > 0
  }

  /**
   * Plans the space afresh from its traffic. With `shards` it also sets the count, which then overrides the
   * apps' `sharding` option; `null` hands the count back to that option.
   */
  async rebalance(space: string, shards?: number | null): Promise<Layout> {
    for (let tries = 0; tries < MAX_ATTEMPTS; tries++) {
      const { layout: current, reports } = await this.traffic(space, 60_000)
      const count = shards === null ? current.configured : (shards ?? current.shards)
      const pinned = shards === undefined ? Boolean(current.pinned) : shards !== null
      const shapes = reports.flatMap((report) => report.shapes)
      const placement = planPlacement({ current, shards: count, shapes, seeds: this.#options.seeds ?? [] })
      if (placement === current && pinned === Boolean(current.pinned)) return current
      const layout = await this.change(space, { ...current, ...placement, pinned })
      if (shards === undefined || (layout.shards === count && Boolean(layout.pinned) === pinned))
        return layout
    }
    throw unsettled()
  }

  /** Proposes a successor to the layout of `layout.version`. Another caller's change may win instead. */
  change(space: string, layout: Layout): Promise<Layout> {
    return this.#ask(space, { propose: { base: layout.version, layout } })
  }

  #askForAll(space: string): Promise<Layout> {
    const answer = this.#ask(space, {}).finally(() => this.#asking.delete(space))
    this.#asking.set(space, { answer, askedAt: this.#options.runtime.now() })
    return answer
  }

  async #ask(space: string, request: LayoutRequest): Promise<Layout> {
    const configured = configuredShards(this.#options.sharding, space)
    for (let tries = 0; tries < MAX_ATTEMPTS; tries++) {
      const askedAt = this.#options.runtime.now()
      const state = await this.#call(space, 0, 'layout', { ...request, ...(configured && { configured }) })
      if (!state.next) {
        this.#learn(space, state, askedAt).confirmedAt = askedAt
        return state.layout
      }
      await this.#finish(space, state.layout, state.next)
    }
    throw unsettled()
  }

  async #finish(space: string, old: Layout, layout: Layout): Promise<void> {
    const fenced = await Promise.all(
      allShards(old).map((shard) => this.#call(space, shard, 'fence', { version: layout.version })),
    )
    const latest = new Map<string, Hold>()
    for (const hold of fenced.flatMap((reply) => reply.holds)) {
      const other = latest.get(hold.id)
      if (!other || other.sequence < hold.sequence) latest.set(hold.id, hold)
    }
    const request = { layout, holds: [...latest.values()] }
    const others = allShards(layout).slice(1)
    await Promise.all(others.map((shard) => this.#call(space, shard, 'activate', request)))
    await this.#call(space, 0, 'activate', request)
  }

  async #recover(space: string, used: Layout, shard: number): Promise<void> {
    const layout = await this.refresh(space)
    if (shard === 0 || layout.version !== used.version) return
    // The shard refused a layout that the root confirms, so one of the two has lost its storage. If the shard has,
    // activating it mends that. If it knows a higher version, the root has, and must move past that version.
    const { version } = await this.#call(space, shard, 'activate', { layout, holds: [] })
    if (version <= layout.version) return
    await this.#ask(space, { propose: { base: layout.version, layout: { ...layout, version } } })
  }

  #maintain(space: string, review: boolean | undefined): void {
    const { defer, runtime } = this.#options
    const known = this.#known.get(space)
    if (review) defer?.(this.rebalance(space))
    else if (known && runtime.now() - known.confirmedAt > CONFIRM_MS) defer?.(this.refresh(space))
  }

  #learn(space: string, { layout, enrolledMs }: LayoutState, askedAt: number): SpaceKnowledge {
    const confirmedAt = this.#known.get(space)?.confirmedAt ?? -Infinity
    const known = { layout, confirmedAt, enrolledUntil: enrolledMs ? askedAt + enrolledMs : -Infinity }
    const weight = 300 + 2 * space.length + 80 * (layout.overrides.length + layout.spread.length)
    this.#known.set(space, known, weight)
    return known
  }

  #call<Name extends Method>(
    space: string,
    shard: number,
    method: Name,
    request: RequestOf<Name>,
  ): Promise<ReplyOf<Name>> {
    return this.#options.call({ namespace: this.#options.namespace, space, shard }, method, request)
  }
}

function unsettled(): CacheError {
  return new CacheError('COORDINATOR_UNAVAILABLE', 'the shard layout kept changing. Try again.')
}
