/**
 * Learns, for each shape of query, whether to look it up at all and whether to wait for the lookup. All that it
 * can choose is to ask the database, so nothing here can make an answer wrong.
 */
import { Latency } from '../../../shards/util/latency.ts'
import { Lru, Partition } from '../../../shards/util/lru.ts'
import type { Decision, Prospect, Read } from '../authority.ts'
import type { Fetched, QueryShape, Source } from '../read/read-job.ts'
import { REQUEST_MS } from '../state/allowance.ts'
import type { Host } from '../state/host.ts'
import type { Isolate } from '../state/isolate.ts'
import type { Pace } from './pace.ts'
import { Payoff, type SkipReason, WASTE } from './payoff.ts'
import { Timing } from './timing.ts'

export const MAX_SHAPES = 2000
const MAX_EARLY_QUERIES = 1000
const MAX_SKIPPED_READS = 8000

/** Why a query does not wait for its lookup. */
export type EarlyStart = 'likely-miss' | 'database-faster'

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

class Learned {
  readonly queries = new Latency()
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
  readonly #pace: Pace
  /** The isolate has an entry that may be valid. */
  #hasEntry = true
  #isEarly = false

  constructor(host: Host, isolate: Isolate, shape: QueryShape, pace: Pace) {
    const { shapes, queries, earlyQueries, skippedReads } = isolate.part(Learned)
    this.#host = host
    this.#earlyQueries = earlyQueries
    this.#skippedReads = skippedReads
    this.#shape = shape
    this.#pace = pace
    let history = shapes.get(String(shape.id))
    if (!history) {
      history = { payoff: new Payoff(), timing: new Timing(queries) }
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

  /** Why the query should start without waiting for the lookup, if it should. */
  startsEarly(read: Read, prospect: Prospect): EarlyStart | undefined {
    const { canDefer, runtime } = this.#host
    this.#hasEntry = prospect.entry === 'valid' || prospect.entry === 'unchecked'
    if (this.#sharesCheck(read)) this.#pace.began(this.#timing, this.#hasEntry)
    const reason = canDefer && !this.#pace.isInHerd ? this.#reasonNotToWait(read, prospect) : undefined
    // The rest of a herd waits for the lease of the first. One that began long ago may have died with its request.
    const isFirst = reason && runtime.now() - (this.#earlyQueries.get(read.key) ?? -Infinity) > REQUEST_MS
    return isFirst ? reason : undefined
  }

  async runEarly(read: Read, fetching: Promise<Fetched>): Promise<Fetched> {
    this.#isEarly = true
    this.#earlyQueries.set(read.key, this.#host.runtime.now(), 1)
    const fetched = await fetching
    this.#earlyQueries.delete(read.key)
    this.queried(fetched.durationMs)
    return fetched
  }

  lookedUp(decision: Decision): void {
    this.#pace.lookedUp(decision, !this.#isEarly)
    if (decision.kind === 'bypass') return
    const isHit = decision.kind === 'hit'
    if (isHit) this.#payoff.hit()
    if (isHit && decision.shared) this.#timing.sawHerd()
    else if (!this.#hasEntry) this.#timing.lookedUp(isHit)
  }

  hitLocally(read: Read): void {
    this.#payoff.hit()
    this.#pace.hitLocally()
    if (this.#sharesCheck(read)) this.#pace.began(this.#timing, true)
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

  #reasonNotToWait(read: Read, { entry, lookupMs }: Prospect): EarlyStart | undefined {
    if (entry === 'absent' || (entry === 'unknown' && this.#timing.mostlyMisses)) return 'likely-miss'
    if (entry !== 'valid' && !this.#pace.hasCredit) return 'likely-miss'
    // A database answer makes the session's mirrors too old for it. A client that outlives requests is one session
    // for good, so by never waiting for a lookup it would never again hit from a mirror.
    if (this.#hasEntry && read.consistency === 'session' && !this.#host.perRequest) return undefined
    return this.#timing.isWaitingSlower(lookupMs, this.#hasEntry, this.#sharesCheck(read))
      ? 'database-faster'
      : undefined
  }

  #sharesCheck({ consistency }: Read): boolean {
    return consistency !== 'strong' && this.#host.servesOneRequest
  }
}
