/**
 * Asks about a request's next reads along with its present one, so that a page takes one round trip.
 *
 * Nothing here serves an entry. What a shard sends is filed under its own identity, like any entry, and a read takes
 * it only once a mirror or a lookup has judged it for that read. A wrong guess wastes bytes and nothing else.
 */
import { DEFAULT_SPACE, PUBLIC_SPACE } from '../../../../shards/protocol/address.ts'
import type { ShardingConfig } from '../../../../shards/protocol/layout.ts'
import {
  type Accepted,
  type Hinted,
  type Hints,
  type Lead,
  type Lookup,
  MAX_FOLLOWERS,
  type Position,
  type Verdict,
} from '../../../../shards/protocol/wire.ts'
import { allShards, configuredShards } from '../../../../shards/routing/ring.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import { Lru } from '../../../../shards/util/lru.ts'
import type { Schema } from '../../../analysis/schema/schema.ts'
import type { Candidate, Read } from '../../authority.ts'
import type { Entry } from '../../state/entry.ts'
import type { Host } from '../../state/host.ts'
import type { Isolate } from '../../state/isolate.ts'
import { type ShardRef, shardRef } from '../calls/router.ts'
import { headOf, parseShardKey, type ShardClient, shardKey } from '../calls/shard-client.ts'
import type { MirrorValidator } from '../session/mirror-validator.ts'
import type { Outlook } from './outlook.ts'
import { Page } from './page.ts'
import { type Step, Trails } from './trails.ts'

/** The most shards that are called on a guess, for one read. */
const MAX_GUESSED_SHARDS = 8
const MAX_FOOTPRINT_LENGTH = 8 * 1024

/** The spaces whose shards this isolate has asked for a first page. */
class Explored extends Lru<string, true> {
  constructor() {
    super(100_000)
  }
}

/** What one call asks ahead. With nothing in it, the call still updates the shard's mirror. */
export interface Errand {
  readonly target: ShardRef
  readonly ahead: { readonly lookup: Lookup; readonly entry: Entry | undefined }[]
  readonly follow: Lead[]
}

/** A read that is about to be looked up. */
export interface Outgoing extends Candidate {
  readonly targets: readonly ShardRef[]
  readonly wasExpected: boolean
}

interface Dependencies {
  readonly host: Host
  readonly isolate: Isolate
  readonly schema: Schema
  readonly sharding: ShardingConfig | undefined
  readonly topology: Topology
  readonly shards: ShardClient
  readonly validator: MirrorValidator
  readonly outlook: Outlook
}

export class LookAhead {
  readonly #parts: Dependencies
  readonly #trails: Trails
  readonly #page: Page

  constructor(parts: Dependencies) {
    this.#parts = parts
    this.#trails = parts.isolate.part(Trails)
    this.#page = new Page(this.#trails, parts.shards.mirrors)
  }

  /** Learns from a read. True if it had been expected. */
  note(read: Read, targets: readonly ShardRef[]): boolean {
    return this.#page.note(read, targets)
  }

  /** Whether to ask ahead now. A strong hit leaves its followers their own lookups, so it would gain nothing. */
  isWorthwhile({ read, entry }: Candidate): boolean {
    const { validator, outlook } = this.#parts
    return validator.notBefore(read) < Infinity || !entry || !outlook.isPlausible(entry)
  }

  /** By shard. */
  plan(reads: readonly Outgoing[]): Map<string, Errand> {
    const { validator, outlook } = this.#parts
    const errands = new Map<string, Errand>()
    let notBefore = Infinity
    for (const { read, entry, targets, wasExpected } of reads) {
      const { unknown, shards } = this.#page.foresee(read)
      const isLikelyHit = entry !== undefined && outlook.isPlausible(entry)
      // After a miss every shard must be checked anew, so checking them beside it would be wasted.
      if (isLikelyHit) notBefore = Math.min(notBefore, validator.notBefore(read))
      const lead = wasExpected && isLikelyHit ? undefined : unknown
      const others = read.consistency !== 'strong' && (isLikelyHit || !wasExpected) ? shards : []
      for (const shard of new Set([
        ...targets.map(({ key }) => key),
        ...others.slice(0, MAX_GUESSED_SHARDS),
      ])) {
        const follow = lead || others.includes(shard) ? this.#errandTo(errands, shard)?.follow : undefined
        if (lead && follow && follow.length < MAX_FOLLOWERS) follow.push(lead)
      }
    }
    for (const step of this.#page.expected.values()) this.#ask(errands, step, notBefore)
    return errands
  }

  hintsFor(shard: string, errand: Errand | undefined): Hints {
    const trails = this.#trails.takeUntold(shard)
    return {
      ...(errand?.ahead.length && { ahead: errand.ahead.map(({ lookup }) => lookup) }),
      ...(errand?.follow.length && { follow: errand.follow }),
      ...(trails.length > 0 && { trails }),
    }
  }

  heard({ target, ahead, follow }: Errand, reply: Accepted, hinted: Hinted): void {
    for (const [index, { lookup, entry }] of ahead.entries()) {
      const verdict = hinted.ahead[index]
      if (!verdict) continue
      if (entry && verdict.status === 'valid') restamp(entry, target.key, headOf(reply.sync))
      const identity = this.#take(target.key, lookup.key, verdict, reply)?.identity
      this.#parts.outlook.heard(lookup.key, verdict, entry, lookup.home !== undefined)
      if (identity && this.#page.expected.has(lookup.key))
        this.#page.expected.set(lookup.key, { key: lookup.key, home: target.key, identity })
    }
    this.#takeFollowers(target.key, follow, hinted, reply)
  }

  /**
   * An isolate's first page: it knows neither the layouts nor which shards the page uses. So it asks all that might
   * have entries for it, beside its first call, and the next call can check them all. Never rejects.
   */
  explore(read: Read, targets: readonly ShardRef[]): Promise<unknown> | undefined {
    const { host, isolate, schema, sharding, topology, shards } = this.#parts
    if (read.consistency !== 'request') return undefined
    const explored = isolate.part(Explored)
    const own = read.caller.tenant ?? DEFAULT_SPACE
    if (explored.get(own)) return undefined
    explored.set(own, true, 100 + own.length)
    const spaces = new Set([
      own,
      ...(schema.hasShared ? [PUBLIC_SPACE] : []),
      ...(read.proof ? [DEFAULT_SPACE] : []),
    ])
    const lead = this.#page.leadOf(read)
    const calls = [...spaces].flatMap((space) => {
      const layout = topology.current(space)
      const count = layout?.shards ?? configuredShards(sharding, space) ?? 1
      const unheard = allShards({ shards: count > MAX_GUESSED_SHARDS ? 0 : count }).filter((shard) => {
        const key = shardKey(space, shard)
        return (
          !shards.mirrors.get(key) &&
          !targets.some((target) => target.key === key) &&
          !shards.isDown(space, shard)
        )
      })
      if (unheard.length === 0) return []
      return [...unheard.map((shard) => this.#peek(space, shard, lead)), layout ?? topology.refresh(space)]
    })
    const settled = calls.map((call) =>
      Promise.resolve(call).catch((error: unknown) => host.report(error, 'read')),
    )
    return calls.length > 0 ? Promise.all(settled) : undefined
  }

  /** The shard names followers even if it refuses the layout. Its entries then count for nothing until they are judged. */
  async #peek(space: string, shard: number, lead: Lead): Promise<void> {
    const { host, shards } = this.#parts
    const request = { layout: 0, lookups: [], caller: '', again: true, hints: { follow: [lead] } }
    const { hinted } = await shards.call(
      { namespace: host.settings.namespace, space, shard },
      'read',
      request,
    )
    if (hinted) this.#takeFollowers(shardKey(space, shard), [lead], hinted, undefined)
  }

  /** Asks about a step once, and again wherever its entry needs a new check to be served after `notBefore`. */
  #ask(errands: Map<string, Errand>, { key, home, identity }: Step, notBefore: number): void {
    const { isolate, outlook, validator } = this.#parts
    const entry = identity === undefined ? undefined : isolate.entries.get(identity)
    const isNew = !outlook.hasHeardOf(key)
    const add = (shard: string, lookup: Lookup): void => {
      const ahead = this.#errandTo(errands, shard)?.ahead
      if (ahead && ahead.length < MAX_FOLLOWERS) ahead.push({ lookup, entry })
    }
    if (!entry || !outlook.isPlausible(entry)) {
      if (!isNew) return
      add(home, { key, home: '', ...(entry && { reject: entry.id }) })
      // Its query will start early, and can be stored only if the mirrors have the writes from before that.
      for (const [shard] of entry?.stamps ?? []) this.#errandTo(errands, shard)
      return
    }
    if ((!isNew && notBefore === Infinity) || entry.footprintJson.length > MAX_FOOTPRINT_LENGTH) return
    for (const [shard, at] of entry.stamps) {
      const target = this.#targetOf(shard)
      if (!target || (notBefore < Infinity && validator.answer(target, entry, notBefore))) continue
      const have = { at: at as Position, footprint: entry.footprintJson }
      add(shard, { key, have, ...(shard === home && { home: '', reject: entry.id }) })
    }
  }

  #takeFollowers(
    shard: string,
    leads: readonly Lead[],
    { followers }: Hinted,
    reply: Accepted | undefined,
  ): void {
    for (const [index, lead] of leads.entries()) {
      for (const { key, ...verdict } of followers[index] ?? []) {
        const identity = this.#take(shard, key, verdict, reply)?.identity
        if (reply || !identity) this.#parts.outlook.heard(key, verdict, undefined, true)
        this.#page.heardOf(lead, { key, home: shard, identity }, reply?.sync.revision[1] ?? '')
      }
    }
  }

  /** Keeps the entry that came with a verdict. With a `reply`, the shard has just found it valid. */
  #take(shard: string, key: string, { bytes }: Verdict, reply: Accepted | undefined): Entry | undefined {
    const { isolate } = this.#parts
    const brought = bytes && isolate.open(bytes, { key }, 'coordinator')
    if (!brought) return undefined
    const known = isolate.entries.get(brought.identity)
    if (known && known.filledAt > brought.filledAt && this.#parts.outlook.isPlausible(known)) return known
    // The copy that is already here arrived earlier, so more mirrors can validate it.
    const entry = known?.id === brought.id ? known : brought
    if (reply) restamp(entry, shard, headOf(reply.sync))
    if (entry === known) return known
    if (reply) entry.broughtBy = { shard, revision: reply.sync.revision }
    isolate.remember(entry)
    return entry
  }

  #errandTo(errands: Map<string, Errand>, shard: string): Errand | undefined {
    const target = errands.has(shard) ? undefined : this.#targetOf(shard)
    if (target) errands.set(shard, { target, ahead: [], follow: [] })
    return errands.get(shard)
  }

  /** `undefined` for a shard that cannot be called just now. */
  #targetOf(key: string): ShardRef | undefined {
    const { topology, shards } = this.#parts
    const { space, shard } = parseShardKey(key)
    const layout = topology.current(space)
    return layout && shard < layout.shards && !shards.isDown(space, shard)
      ? shardRef(space, layout, shard)
      : undefined
  }
}

function restamp({ stamps }: Entry, shard: string, head: Position): void {
  for (const stamp of stamps) if (stamp[0] === shard) stamp[1] = head
}
