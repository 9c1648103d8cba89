/**
 * Learns, for each shape of query, whether to look it up at all and whether to wait for the lookup. All that it
 * can choose is to ask the database, so nothing here can make an answer wrong.
 */
import { Lru, Partition } from '../../../shards/util/lru.ts'
import type { Decision } from '../authority.ts'
import type { Fetched, QueryShape, ReadJob, Source } from '../read/read-job.ts'
import type { Entry } from '../state/entry.ts'
import type { Host } from '../state/host.ts'
import type { Isolate } from '../state/isolate.ts'
import { Payoff, type SkipReason, WASTE } from './payoff.ts'
import { type Familiarity, Latency, Timing } from './timing.ts'

export const MAX_SHAPES = 2000
const MAX_EARLY_QUERIES = 1000
const MAX_SKIPPED_READS = 8000
/** Lookups that one entry must have passed for its key to count as popular. */
const POPULAR_HITS = 8

interface ShapeHistory {
  readonly payoff: Payoff
  readonly timing: Timing
}

/** These limits are for all namespaces together, since they share the isolate's memory. */
const allShapes = /* @__PURE__ */ new Lru<string, ShapeHistory>(MAX_SHAPES)
/** When each query that did not wait for its lookup began, by key. */
const allEarlyQueries = /* @__PURE__ */ new Lru<string, number>(MAX_EARLY_QUERIES)
/** By fingerprint. One that comes again shows that its shape does repeat. */
const allSkippedReads = /* @__PURE__ */ new Lru<string, true>(MAX_SKIPPED_READS)
const hitsByEntry = new WeakMap<Entry, number>()

class Learned {
  readonly lookups = new Latency()
  readonly shapes = new Partition(allShapes)
  readonly earlyQueries = new Partition(allEarlyQueries)
  readonly skippedReads = new Partition(allSkippedReads)
}

/** The advice for one read, which also learns from how that read goes. */
export class ReadAdvice {
  readonly #host: Host
  readonly #earlyQueries: Learned['earlyQueries']
  readonly #skippedReads: Learned['skippedReads']
  readonly #shape: QueryShape
  readonly #payoff: Payoff
  readonly #timing: Timing
  #familiarity: Familiarity = 'unknown'

  constructor(host: Host, isolate: Isolate, shape: QueryShape) {
    const { shapes, lookups, earlyQueries, skippedReads } = isolate.part(Learned)
    this.#host = host
    this.#earlyQueries = earlyQueries
    this.#skippedReads = skippedReads
    this.#shape = shape
    let history = shapes.get(String(shape.id))
    if (!history) {
      history = { payoff: new Payoff(), timing: new Timing(lookups) }
      shapes.set(String(shape.id), history, 1)
    }
    this.#payoff = history.payoff
    this.#timing = history.timing
  }

  /** Why most reads of this shape are not looked up, if they are not. */
  get skipReason(): SkipReason | undefined {
    return this.#payoff.skipReason
  }

  /** Why this read goes straight to the database, if it does. */
  skip(): SkipReason | undefined {
    const reason = this.#payoff.skipReason
    if (!reason) return undefined
    const fingerprint = this.#shape.fingerprint()
    if (reason === 'never-repeats') {
      if (this.#skippedReads.get(String(fingerprint))) return undefined
      this.#skippedReads.set(String(fingerprint), true, 1)
    }
    return this.#payoff.takesSample(fingerprint) ? undefined : reason
  }

  /** Whether the query should start without waiting for the lookup. */
  startsEarly({ read, remembered }: ReadJob, isEvicted: (entry: Entry) => boolean): boolean {
    const { canDefer, perRequest, runtime, settings } = this.#host
    if (remembered) this.#familiarity = familiarityOf(remembered, isEvicted)
    // A database answer makes the session's mirrors too old for it. A client that outlives requests is one session
    // for good, so by never waiting for a lookup it would never again hit from a mirror.
    if (!canDefer || (this.#familiarity !== 'unknown' && read.consistency === 'session' && !perRequest))
      return false
    if (!this.#timing.isWaitingSlower(this.#familiarity)) return false
    // The rest of a herd waits for the lease of the first. One that began long ago may have died with its request.
    return runtime.now() - (this.#earlyQueries.get(read.key) ?? -Infinity) > settings.timeoutMs
  }

  async runEarly({ read }: ReadJob, fetching: Promise<Fetched>): Promise<Fetched> {
    this.#earlyQueries.set(read.key, this.#host.runtime.now(), 1)
    const fetched = await fetching
    this.#earlyQueries.delete(read.key)
    this.queried(fetched.durationMs)
    return fetched
  }

  lookedUp(decision: Decision, durationMs: number): void {
    if (decision.kind === 'bypass') return
    const isHit = decision.kind === 'hit'
    if (isHit && decision.shared) this.#timing.sawHerd()
    else this.#timing.lookedUp(this.#familiarity, isHit, durationMs)
    if (!isHit) return
    this.#payoff.hit()
    hitsByEntry.set(decision.entry, (hitsByEntry.get(decision.entry) ?? 0) + 1)
  }

  hitLocally(): void {
    this.#payoff.hit()
  }

  queried(durationMs: number): void {
    this.#timing.queried(durationMs)
  }

  /** The lookup found nothing, and this is what came of the query. */
  missed({ outcome, reason }: Source): void {
    const payoff = this.#payoff
    if (reason === 'too-large') payoff.wasted('always-too-large', WASTE.tooLarge)
    else if (reason === 'invalidated') payoff.wasted('always-evicted', WASTE.evicted)
    else if (outcome === 'miss') payoff.wasted('never-repeats', WASTE.cold)
  }
}

function familiarityOf(entry: Entry, isEvicted: (entry: Entry) => boolean): Familiarity {
  if ((hitsByEntry.get(entry) ?? 0) >= POPULAR_HITS) return 'popular'
  return isEvicted(entry) ? 'evicted' : 'known'
}
