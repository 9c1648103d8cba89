import { DEFAULT_SPACE } from '../../../shards/address.ts'
import { digest } from '../../../shards/hash.ts'
import { Lru } from '../../../shards/lru.ts'
import { ringShard } from '../../../shards/routing.ts'
import { WATERMARK_LEAD_MS } from '../../../shards/timing.ts'
import type { Accepted } from '../../../shards/wire.ts'
import type { Caller } from '../authority.ts'
import { shardKey } from './link.ts'
import { type Stop, stopAt } from './router.ts'
import type { Wiring } from './wiring.ts'

/** One named session, as this client knows it. */
interface Claim {
  /** The session's earlier requests saw nothing newer than this tick. */
  inheritedAt: number
  /** Until then, the coordinator's watermark covers whatever this client sees. */
  coveredUntil: number
}

/** A call that must move a watermark. It can ride on any other call to the same shard. */
export interface Touch {
  readonly stop: Stop
  readonly session: string
  answered(reply: Accepted): void
}

/**
 * Sessions that are named by the context and carry no bookmark. A request must hear from a shard before it
 * trusts its mirror, unless the coordinator's watermark says that the session has been idle for longer than
 * any fresh mirror is old. With a single shard the first call settles both, so no watermark is kept. Any recent
 * call shows that the space still had one shard, and a change of layout sets every watermark ahead.
 */
export class WatermarkClaims {
  readonly #wiring: Wiring
  readonly #claims = new Lru<string, Claim>(1000)
  #latestInheritance = 0

  constructor(wiring: Wiring) {
    this.#wiring = wiring
  }

  /** The latest moment that any session of this client has inherited. */
  get latestInheritance(): number {
    return this.#latestInheritance
  }

  /** The tick after which a mirror must have been asked for, to serve this caller with no call. */
  notBefore(caller: Caller): number {
    const { host, session } = this.#wiring
    if (caller.session === undefined || session.hasBookmark) return 0
    // A client that outlives requests cannot tell where one ends, and the session may have been elsewhere since.
    if (!host.perRequest || host.period > 0) return Infinity
    const claim = this.#claimOf(caller)
    return this.due(caller) ? Infinity : claim.inheritedAt
  }

  /** The call to make before the caller may be shown anything new, if any. */
  due(caller: Caller): Touch | undefined {
    const { host, link, topology, schema, session: own } = this.#wiring
    const { runtime, settings } = host
    if (caller.session === undefined || settings.consistency !== 'session' || own.hasBookmark)
      return undefined
    const space = caller.tenant ?? DEFAULT_SPACE
    const layout = topology.current(space)
    const claim = this.#claimOf(caller)
    const askedAt = runtime.now()
    if (!layout || askedAt < claim.coveredUntil) return undefined
    const isSingle = layout.shards === 1 && !schema.hasShared
    const heard = isSingle ? link.mirrors.get(shardKey(space, 0))?.asked : undefined
    if (heard?.layout === layout.version && askedAt < heard.timeMs + WATERMARK_LEAD_MS) return undefined
    const session = digest(caller.session, 2)
    return {
      stop: stopAt(space, layout, ringShard(session, layout.shards)),
      session,
      answered: ({ sessionIdleMs = 0 }) => {
        // Requests that carry bookmarks leave no watermark, so an app that uses them cannot rely on one.
        const isKept = !isSingle && settings.bookmark === undefined
        if (isKept && sessionIdleMs >= settings.maxStalenessMs) claim.inheritedAt = 0
        claim.coveredUntil = askedAt + WATERMARK_LEAD_MS
      },
    }
  }

  /** Makes the call that is due, if any. Never rejects. */
  cover(caller: Caller): Promise<void> | undefined {
    const { host, topology, link, session } = this.#wiring
    if (caller.session === undefined || host.settings.consistency !== 'session' || session.hasBookmark)
      return undefined
    const space = caller.tenant ?? DEFAULT_SPACE
    if (topology.current(space) ? !this.due(caller) : link.isDown(space, 0)) return undefined
    return topology
      .route(space, async () => {
        const touch = this.due(caller)
        if (!touch || link.isDown(space, touch.stop.shard)) return true
        const { layout, shard } = touch.stop
        const reply = await topology.send(space, layout, shard, 'fill', { fills: [], session: touch.session })
        if (reply) touch.answered(reply)
        return reply !== undefined
      })
      .catch((error: unknown) => host.report(error, 'session'))
  }

  #claimOf({ tenant, session }: Caller): Claim {
    const name = JSON.stringify([tenant, session])
    let claim = this.#claims.get(name)
    if (!claim) {
      this.#latestInheritance = this.#wiring.isolate.tick()
      claim = { inheritedAt: this.#latestInheritance, coveredUntil: -Infinity }
      this.#claims.set(name, claim)
    }
    return claim
  }
}
