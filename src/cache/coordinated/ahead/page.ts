import type { Lead } from '../../../../shards/protocol/wire.ts'
import { digest } from '../../../../shards/util/hash.ts'
import type { Caller, Read } from '../../authority.ts'
import type { Mirrors } from '../calls/mirror.ts'
import type { ShardRef } from '../calls/router.ts'
import { nameOf, type Step, type Trails } from './trails.ts'

/** A read counts as a follower of this many before it. */
const WINDOW = 16
const MAX_EXPECTED = 64

/** One of the request's reads. */
interface Made {
  readonly lead: Lead
  readonly name: string
  /** Names the trail of shards, which all reads of the same topics share. */
  readonly kind: string
  /** Its own shards, and those that have been counted as following it. */
  readonly shards: Set<string>
}

/** What is likely to follow a read. */
export interface Forecast {
  /** Present if the isolate has not seen what follows, and should ask the shards. */
  readonly unknown?: Lead
  /** Shards that will be needed for reads whose keys cannot be foreseen. */
  readonly shards: readonly string[]
}

const kindOf = ({ caller, topics }: Read): string => `${topics.join()}:${caller.tenant ?? ''}`

/** The reads that one request has made, and those that it is expected to make. */
export class Page {
  /** By key. */
  readonly expected = new Map<string, Step>()
  readonly #trails: Trails
  readonly #mirrors: Mirrors
  readonly #made: Made[] = []
  #reader: { readonly caller: Caller; readonly digest: string } | undefined

  constructor(trails: Trails, mirrors: Mirrors) {
    this.#trails = trails
    this.#mirrors = mirrors
  }

  /** Followers belong to one tenant and user, so that nobody is sent another's entries. */
  leadOf({ caller, key }: Read): Lead {
    const { tenant, user } = caller
    if (!this.#reader || this.#reader.caller.tenant !== tenant || this.#reader.caller.user !== user)
      this.#reader = { caller, digest: digest(JSON.stringify([tenant, user]), 3) }
    return [this.#reader.digest, key]
  }

  /** Learns from a read. True if it had been expected. */
  note(read: Read, targets: readonly ShardRef[]): boolean {
    const { key, identity, isMemoryOnly } = read
    const wasExpected = this.expected.delete(key)
    const lead = this.leadOf(read)
    const name = nameOf(lead)
    if (this.#made.some((earlier) => earlier.name === name)) return true
    const step = { key, identity, home: (targets[0] as ShardRef).key, isMemoryOnly }
    const run = this.#mirrors.get(step.home)?.revision[1] ?? ''
    for (const earlier of this.#made) {
      if (earlier.lead[0] !== lead[0]) continue
      const likely = this.#trails.add(earlier.name, step)
      if (likely && likely.toldTo !== run && !isMemoryOnly) {
        likely.toldTo = run
        this.#trails.tell(step.home, earlier.lead)
      }
      for (const { key: shard } of targets) {
        if (!earlier.shards.has(shard)) this.#trails.add(earlier.kind, { key: shard, home: shard })
        earlier.shards.add(shard)
      }
    }
    const kind = kindOf(read)
    this.#trails.get(name)?.visit()
    this.#trails.get(kind)?.visit()
    const shards = new Set(targets.map((target) => target.key))
    if (this.#made.push({ lead, name, kind, shards }) > WINDOW) this.#made.shift()
    return wasExpected
  }

  /** Adds the read's likely followers to those that are expected. */
  foresee(read: Read): Forecast {
    const lead = this.leadOf(read)
    const trail = this.#trails.get(nameOf(lead))
    const likely = trail?.likely ?? []
    for (const step of likely) this.#expect(step)
    if (trail && likely.length === trail.followers.size) return { shards: [] }
    const ofKind = this.#trails.get(kindOf(read))
    // Many pages begin with this read, so any shard that one of them has needed may be needed now.
    if (trail) return { shards: [...(ofKind?.followers.keys() ?? [])] }
    return { unknown: lead, shards: ofKind?.likely.map(({ key }) => key) ?? [] }
  }

  /** A shard has named a follower. `run` is that shard's. */
  heardOf(lead: Lead, step: Step, run: string): void {
    this.#expect(step)
    const name = nameOf(lead)
    if (step.key === lead[1] || this.#trails.get(name)?.followers.has(step.key)) return
    const likely = this.#trails.add(name, step)
    if (likely) likely.toldTo = run
  }

  #expect(step: Step): void {
    if (this.expected.size < MAX_EXPECTED && !this.#made.some(({ lead }) => lead[1] === step.key))
      this.expected.set(step.key, step)
  }
}
