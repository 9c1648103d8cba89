/**
 * Learns, for each shape of query, whether to look it up at all and whether to wait for the lookup. All that it
 * can choose is to ask the database, so nothing here can make an answer wrong.
 */
import { Latency } from '../../../shards/util/latency.ts'
import { Lru, Partition } from '../../../shards/util/lru.ts'
import type { Decision, Prospect, Read } from '../authority.ts'
import type { QueryShape, Source } from '../read/read-job.ts'
import type { Host } from '../state/host.ts'
import type { Isolate } from '../state/isolate.ts'
import { Advice, type EarlyStart } from './advice.ts'
import type { Pace } from './pace.ts'
import { Payoff, type SkipReason, WASTE } from './payoff.ts'
import { Timing } from './timing.ts'

export const MAX_SHAPES = 2000
const MAX_SKIPPED_READS = 8000

interface ShapeHistory {
  readonly payoff: Payoff
  readonly timing: Timing
}

/** These limits are for all namespaces together, since they share the isolate's memory. */
const allShapes = /* @__PURE__ */ new Lru<string, ShapeHistory>(MAX_SHAPES)
/** By fingerprint. One that comes again shows that its shape does repeat. */
const allSkippedReads = /* @__PURE__ */ new Lru<string, true>(MAX_SKIPPED_READS)

class Learned {
  readonly queries = new Latency()
  readonly shapes = new Partition(allShapes)
  readonly skippedReads = new Partition(allSkippedReads)
}

/** The advice for one query, which also learns from how that query goes. */
export class ReadAdvice extends Advice {
  readonly #skippedReads: Learned['skippedReads']
  readonly #shape: QueryShape
  readonly #payoff: Payoff
  readonly #timing: Timing
  /** The isolate has an entry that may be valid. */
  #hasEntry = true

  constructor(host: Host, isolate: Isolate, shape: QueryShape, pace: Pace) {
    super(host, isolate, pace)
    const { shapes, queries, skippedReads } = isolate.part(Learned)
    this.#skippedReads = skippedReads
    this.#shape = shape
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

  override startsEarly(read: Read, prospect: Prospect): EarlyStart | undefined {
    this.#hasEntry = prospect.entry === 'valid' || prospect.entry === 'unchecked'
    if (this.#sharesCheck(read)) this.pace.began(this.#timing, this.#hasEntry)
    return super.startsEarly(read, prospect)
  }

  override lookedUp(decision: Decision): void {
    super.lookedUp(decision)
    if (decision.kind === 'bypass') return
    const isHit = decision.kind === 'hit'
    if (isHit) this.#payoff.hit()
    if (isHit && decision.shared) this.#timing.sawHerd()
    else if (!this.#hasEntry) this.#timing.lookedUp(isHit)
  }

  override hitLocally(read: Read): void {
    super.hitLocally(read)
    this.#payoff.hit()
    if (this.#sharesCheck(read)) this.pace.began(this.#timing, true)
  }

  override queried(durationMs: number): void {
    this.#timing.queried(durationMs)
  }

  override missed({ outcome, reason }: Source): void {
    const payoff = this.#payoff
    if (reason === 'too-large') payoff.wasted('always-too-large', WASTE.tooLarge)
    else if (reason === 'invalidated') payoff.wasted('always-evicted', WASTE.evicted)
    else if (outcome === 'miss') payoff.wasted('never-repeats', WASTE.cold)
  }

  protected override reasonNotToWait(read: Read, prospect: Prospect): EarlyStart | undefined {
    const { entry, lookupMs } = prospect
    if (super.reasonNotToWait(read, prospect) || (entry === 'unknown' && this.#timing.mostlyMisses))
      return 'likely-miss'
    // A database answer makes the session's mirrors too old for it. A client that outlives requests is one session
    // for good, so by never waiting for a lookup it would never again hit from a mirror.
    if (this.#hasEntry && read.consistency === 'session' && !this.host.perRequest) return undefined
    return this.#timing.isWaitingSlower(lookupMs, this.#hasEntry, this.#sharesCheck(read))
      ? 'database-faster'
      : undefined
  }

  #sharesCheck({ consistency }: Read): boolean {
    return consistency !== 'strong' && this.host.servesOneRequest
  }
}
