/** What an isolate has learned of the order of reads. It only chooses what to ask about, never what to serve. */
import { type Lead, MAX_FOLLOWERS, type TrailReport } from '../../../../shards/protocol/wire.ts'
import { Lru, Partition } from '../../../../shards/util/lru.ts'

const MAX_MEMORY_BYTES = 3 * 1024 * 1024
/** Counts are halved at this many visits, so that a page which has changed is soon learned again. */
const MAX_VISITS = 8
const MAX_UNTOLD = 64
const MAX_UNTOLD_SHARDS = 256

/** A read, as much as it takes to ask about it ahead of time. */
export interface Step {
  readonly key: string
  /** The key of its home shard. */
  readonly home: string
  /** Absent until this isolate has made the read or been given its entry. */
  readonly identity?: string | undefined
  /** No other isolate could use it, so no shard is told of it. */
  readonly isMemoryOnly?: boolean | undefined
}

interface Follower {
  step: Step
  count: number
  /** The run of its home that has heard of it. */
  toldTo?: string | undefined
}

/** What came after one read, in the requests that made it. */
export class Trail {
  readonly followers = new Map<string, Follower>()
  #visits = 1

  /** The steps that followed in at least half of the visits. */
  get likely(): Step[] {
    return [...this.followers.values()].filter((each) => this.isLikely(each)).map(({ step }) => step)
  }

  get bytes(): number {
    let bytes = 400
    for (const { step } of this.followers.values())
      bytes += 200 + step.home.length + (step.identity?.length ?? 0)
    return bytes
  }

  isLikely({ count }: Follower): boolean {
    return 2 * count >= this.#visits
  }

  visit(): void {
    if (++this.#visits < MAX_VISITS) return
    this.#visits /= 2
    for (const [key, follower] of this.followers) {
      follower.count /= 2
      if (follower.count < 0.5) this.followers.delete(key)
    }
  }

  add(step: Step): Follower {
    const follower = this.followers.get(step.key) ?? this.#admit(step)
    follower.step = step
    follower.count = Math.min(follower.count + 1, MAX_VISITS)
    return follower
  }

  #admit(step: Step): Follower {
    if (this.followers.size >= MAX_FOLLOWERS) {
      const rarest = [...this.followers.values()].reduce((least, each) =>
        each.count < least.count ? each : least,
      )
      this.followers.delete(rarest.step.key)
    }
    const follower = { step, count: 0 }
    this.followers.set(step.key, follower)
    return follower
  }
}

/** One limit for all namespaces, since they share the isolate's memory. */
const allTrails = /* @__PURE__ */ new Lru<string, Trail>(MAX_MEMORY_BYTES)

export const nameOf = ([reader, key]: Lead): string => `${reader} ${key}`

/** Plain data, one for each isolate. */
export class Trails {
  readonly #byName = new Partition(allTrails)
  /** For each shard, the reads whose followers there it has not heard of. */
  readonly #untold = new Lru<string, Map<string, Lead>>(MAX_UNTOLD_SHARDS)

  get(name: string): Trail | undefined {
    return this.#byName.get(name)
  }

  /** Counts one request in which the step followed. Returns its record, if it is now a likely one. */
  add(name: string, step: Step): Follower | undefined {
    const trail = this.get(name) ?? new Trail()
    const known = trail.followers.get(step.key)?.step
    const isSame = known?.home === step.home && known.identity === step.identity
    const follower = trail.add(isSame ? known : step)
    if (!isSame) this.#byName.set(name, trail, trail.bytes + name.length)
    return trail.isLikely(follower) ? follower : undefined
  }

  /** Has the lead's followers ride on the isolate's next lookup at that shard. */
  tell(shard: string, lead: Lead): void {
    const leads = this.#untold.get(shard) ?? new Map<string, Lead>()
    if (leads.size === 0) this.#untold.set(shard, leads)
    if (leads.size < MAX_UNTOLD) leads.set(nameOf(lead), lead)
  }

  takeUntold(shard: string): TrailReport[] {
    const leads = this.#untold.get(shard) ?? []
    this.#untold.delete(shard)
    return [...leads].map(([name, lead]) => {
      const steps =
        this.get(name)?.likely.filter(({ home, isMemoryOnly }) => home === shard && !isMemoryOnly) ?? []
      return { lead, keys: steps.map(({ key }) => key) }
    })
  }
}
