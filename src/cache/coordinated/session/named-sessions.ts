import { DEFAULT_SPACE } from '../../../../shards/protocol/address.ts'
import { WATERMARK_LEAD_MS } from '../../../../shards/protocol/timing.ts'
import type { Accepted } from '../../../../shards/protocol/wire.ts'
import { ringShard } from '../../../../shards/routing/ring.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import { digest } from '../../../../shards/util/hash.ts'
import { Lru } from '../../../../shards/util/lru.ts'
import type { Schema } from '../../../analysis/schema/schema.ts'
import type { Caller } from '../../authority.ts'
import type { Host } from '../../state/host.ts'
import type { Isolate } from '../../state/isolate.ts'
import { type ShardRef, shardRef } from '../calls/router.ts'
import { type ShardClient, shardKey } from '../calls/shard-client.ts'
import type { Session } from './session.ts'

/** One named session, as this client knows it. */
interface NamedSession {
  /** The session's earlier requests saw nothing newer than this moment. */
  inheritedAt: number
  /** Until then, the coordinator's watermark covers whatever this client sees. */
  coveredUntil: number
}

/** A call that must move a watermark. It can ride on any other call to the same shard. */
export interface WatermarkUpdate {
  readonly target: ShardRef
  readonly session: string
  answered(reply: Accepted): void
}

interface Dependencies {
  readonly host: Host
  readonly isolate: Isolate
  readonly schema: Schema
  readonly topology: Topology
  readonly shards: ShardClient
  readonly session: Session
}

/**
 * Sessions that are named by the context and carry no bookmark. A request must hear from a shard before it
 * trusts its mirror, unless the coordinator's watermark says that the session has been idle for longer than
 * any fresh mirror is old. With a single shard the first call settles both, so no watermark is kept. Any recent
 * call shows that the space still had one shard, and a change of layout sets every watermark ahead.
 * With tenants a watermark spares no call. It is moved all the same, since Workers of version 0.1 rely on it.
 */
export class NamedSessions {
  readonly #host: Host
  readonly #isolate: Isolate
  readonly #schema: Schema
  readonly #topology: Topology
  readonly #shards: ShardClient
  readonly #session: Session
  readonly #sessions = new Lru<string, NamedSession>(1000)
  #latestInheritance = 0

  constructor({ host, isolate, schema, topology, shards, session }: Dependencies) {
    this.#host = host
    this.#isolate = isolate
    this.#schema = schema
    this.#topology = topology
    this.#shards = shards
    this.#session = session
  }

  /** The latest moment that any session of this client has inherited. */
  get latestInheritance(): number {
    return this.#latestInheritance
  }

  /** The moment after which a mirror must have been asked for, to serve this caller with no call. */
  notBefore(caller: Caller): number {
    if (caller.session === undefined || this.#session.hasBookmark) return 0
    // A client that outlives requests cannot tell where one ends, and the session may have been elsewhere since.
    if (!this.#host.perRequest || this.#host.period > 0) return Infinity
    const named = this.#sessionOf(caller)
    return this.due(caller) ? Infinity : named.inheritedAt
  }

  /** The call to make before the caller may be shown anything new, if any. */
  due(caller: Caller): WatermarkUpdate | undefined {
    const { runtime, settings } = this.#host
    if (caller.session === undefined || settings.consistency !== 'session' || this.#session.hasBookmark)
      return undefined
    const space = caller.tenant ?? DEFAULT_SPACE
    const layout = this.#topology.current(space)
    const named = this.#sessionOf(caller)
    const askedAt = runtime.now()
    if (!layout || askedAt < named.coveredUntil) return undefined
    const isSingle = layout.shards === 1 && !this.#schema.hasShared
    const heard = isSingle ? this.#shards.mirrors.get(shardKey(space, 0))?.requested : undefined
    if (heard?.layout === layout.version && askedAt < heard.timeMs + WATERMARK_LEAD_MS) return undefined
    const session = digest(caller.session, 2)
    return {
      target: shardRef(space, layout, ringShard(session, layout.shards)),
      session,
      answered: ({ sessionIdleMs = 0 }) => {
        // Requests that carry bookmarks leave no watermark, so an app that uses them cannot rely on one.
        const isKept = !isSingle && settings.bookmark === undefined
        // Each space has its own watermark. A session that is idle in one tenant's may have just written under
        // another tenant or none, as from a settings page, and a mirror from before that would hide its write.
        const hasTenants =
          caller.tenant !== undefined || this.#schema.hasTenantField || this.#schema.hasShared
        if (isKept && !hasTenants && sessionIdleMs >= settings.maxStalenessMs) named.inheritedAt = 0
        named.coveredUntil = askedAt + WATERMARK_LEAD_MS
      },
    }
  }

  /** Makes the call that is due, if any. Never rejects. */
  cover(caller: Caller): Promise<void> | undefined {
    if (
      caller.session === undefined ||
      this.#host.settings.consistency !== 'session' ||
      this.#session.hasBookmark
    )
      return undefined
    const space = caller.tenant ?? DEFAULT_SPACE
    if (this.#topology.current(space) ? !this.due(caller) : this.#shards.isDown(space, 0)) return undefined
    return this.#topology
      .route(space, async () => {
        const watermark = this.due(caller)
        if (!watermark || this.#shards.isDown(space, watermark.target.shard)) return true
        const { layout, shard } = watermark.target
        const reply = await this.#topology.send(space, layout, shard, 'fill', {
          fills: [],
          session: watermark.session,
        })
        if (reply) watermark.answered(reply)
        return reply !== undefined
      })
      .catch((error: unknown) => this.#host.report(error, 'session'))
  }

  #sessionOf({ tenant, session }: Caller): NamedSession {
    const name = JSON.stringify([tenant, session])
    let named = this.#sessions.get(name)
    if (!named) {
      this.#latestInheritance = this.#isolate.moment()
      named = { inheritedAt: this.#latestInheritance, coveredUntil: -Infinity }
      this.#sessions.set(name, named)
    }
    return named
  }
}
