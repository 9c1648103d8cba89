import type { Parcel } from '../../../shards/delivery.ts'
import type { ShardingConfig } from '../../../shards/layout.ts'
import { isGlobalTopic } from '../../../shards/matching.ts'
import { withTimeout } from '../../../shards/retry.ts'
import { KnownLayouts, Topology } from '../../../shards/topology.ts'
import type { Call } from '../../../shards/wire.ts'
import type { Schema } from '../../analysis/schema.ts'
import type { Authority, Caller, Candidate, Decision, Invalidation, Read } from '../authority.ts'
import type { Entry } from '../entry.ts'
import type { Host } from '../host.ts'
import type { Isolate } from '../isolate.ts'
import { MAX_SHARED_BYTES } from './fills.ts'
import { HeldWrite } from './held-write.ts'
import { Link } from './link.ts'
import { Lookups } from './lookups.ts'
import { fanOutOf, Outbox } from './outbox.ts'
import { recall } from './recall.ts'
import { Router, type Stop } from './router.ts'
import { Session } from './session.ts'
import { WatermarkClaims } from './watermark-claims.ts'
import type { Wiring } from './wiring.ts'

/** Long enough for a round trip to another continent, and far short of a timeout. */
const PROBE_WAIT_MS = 400
/** An object that idles for about twice this long hibernates, and loses its entries. */
const AWAKE_MS = 5000

export interface CoordinatedOptions {
  readonly host: Host
  readonly isolate: Isolate
  readonly schema: Schema
  readonly transport: Call
  readonly sharding: ShardingConfig | undefined
}

/** The authority that asks the coordinators. It decides nothing that their replies have not told it. */
export class CoordinatedAuthority implements Authority {
  readonly #wiring: Wiring
  readonly #claims: WatermarkClaims
  readonly #lookups: Lookups
  /** This client's publishes that are on their way. */
  readonly #publishing = new Map<Promise<unknown>, { parcels: readonly Parcel[]; sentAt: number }>()
  #period = 0

  constructor({ host, isolate, schema, transport, sharding }: CoordinatedOptions) {
    const link = new Link(host, isolate, transport)
    const topology = new Topology({
      call: link.call,
      runtime: host.runtime,
      namespace: host.settings.namespace,
      known: isolate.part(KnownLayouts),
      sharding,
      seeds: schema.config.affinity,
      defer: (work) => host.defer(work, 'layout'),
    })
    const router = new Router(schema, topology)
    const session = new Session(host, isolate)
    const outbox = isolate.part(Outbox)
    const allowance = { calls: host.perRequest ? fanOutOf(host) : Infinity }
    this.#wiring = { host, isolate, schema, link, topology, router, session, outbox, allowance }
    this.#claims = new WatermarkClaims(this.#wiring)
    this.#lookups = new Lookups(this.#wiring, this.#claims)
  }

  recall(read: Read, entry: Entry): boolean {
    return (
      read.consistency === 'session' && recall(this.#wiring, read, entry, this.#claims.notBefore(read.caller))
    )
  }

  hasEntries(read: Read): boolean {
    const { host, router, link } = this.#wiring
    const stops = router.stops(read)
    // With several shards, an entry that comes from one of them takes a second round of calls.
    const asked = stops?.length === 1 ? link.mirrors.get((stops[0] as Stop).key)?.asked : undefined
    return (
      asked !== undefined &&
      asked.keptMs >= read.maxAgeMs &&
      host.runtime.now() - asked.timeMs < AWAKE_MS &&
      host.settings.maxValueBytes <= MAX_SHARED_BYTES / 2
    )
  }

  decide(candidates: readonly Candidate[]): Promise<Decision>[] {
    const retry = this.#retryUndelivered()
    const decisions = this.#lookups.decide(candidates, () => this.#ownPublishes(candidates))
    const recovery = this.#recovery(retry)
    return recovery ? decisions.map((decision) => recovery.then(() => decision)) : decisions
  }

  sawDatabase(caller: Caller): Promise<void> | undefined {
    const { session, isolate } = this.#wiring
    session.saw(isolate.tick())
    return this.#claims.cover(caller)
  }

  begin(label: string, caller: Caller): Invalidation {
    void this.#retryUndelivered()
    return new HeldWrite(this.#wiring, label, caller, (parcels, sent) => {
      this.#publishing.set(sent, { parcels, sentAt: this.#wiring.host.runtime.now() })
      void sent.then(() => this.#publishing.delete(sent))
    })
  }

  bookmark(): string {
    const { session, link } = this.#wiring
    return session.bookmark(link.mirrors, this.#claims.latestInheritance)
  }

  flush(): Promise<void> {
    return this.#flush(true)
  }

  #flush(eager: boolean): Promise<void> {
    const { host, outbox, allowance } = this.#wiring
    if (host.period > this.#period) allowance.calls = Math.max(allowance.calls, fanOutOf(host))
    this.#period = host.period
    return outbox.flush(this.#wiring, eager)
  }

  /** A read that overtook this client's own publish would meet the hold, and be neither served nor stored. */
  #ownPublishes(candidates: readonly Candidate[]): Promise<unknown> | undefined {
    const { runtime, settings } = this.#wiring.host
    // One that is this late may have died with an earlier request.
    for (const [sent, { sentAt }] of this.#publishing)
      if (runtime.now() - sentAt > settings.timeoutMs) this.#publishing.delete(sent)
    if (this.#publishing.size === 0) return undefined
    const topics = new Set(candidates.flatMap(({ read }) => read.topics))
    const concerns = ({ changes }: Parcel): boolean =>
      changes.some(({ topic }) => topics.has(topic) || isGlobalTopic(topic))
    const relevant = [...this.#publishing].filter(
      ([, { parcels }]) => parcels.length === 0 || parcels.some(concerns),
    )
    return relevant.length > 0 ? Promise.all(relevant.map(([sent]) => sent)) : undefined
  }

  #retryUndelivered(): Promise<void> | undefined {
    const { host, outbox } = this.#wiring
    if (outbox.isEmpty) return undefined
    const retry = this.#flush(false)
    host.defer(retry)
    return retry
  }

  /** With no `waitUntil`, every short request would cut off the retry and the probe, so reads wait for them. */
  #recovery(retry: Promise<void> | undefined): Promise<unknown> | undefined {
    const { host, link } = this.#wiring
    if (host.canDefer || !(retry || link.probe)) return undefined
    if (!link.isAnyDown) return retry
    const work = Promise.allSettled([retry, link.probe])
    return withTimeout(host.runtime, work, PROBE_WAIT_MS, 'the probe').catch(() => {})
  }
}
