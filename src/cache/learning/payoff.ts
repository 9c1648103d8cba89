import type { BypassReason } from '../../telemetry/events.ts'

export type SkipReason = Extract<BypassReason, 'never-repeats' | 'always-evicted' | 'always-too-large'>

/** Wasted lookups add to a shape's score and hits take from it. At this score it stops being looked up. */
const SKIP_AT = 128
const MAX_SCORE = 160
/** More than `MAX_SCORE - SKIP_AT`, so that one hit brings a shape back. */
const HIT_CREDIT = 48
/** A sample takes up to four calls, which makes 0.05 a read. */
const SAMPLE_EVERY = 80

/** What one wasted lookup adds. A cold miss proves least: the key may yet be read again. */
export const WASTE = { cold: 1, evicted: 4, tooLarge: 4 }

/** Whether looking up one shape of query has been paying. */
export class Payoff {
  #score = 0
  #reason: SkipReason = 'never-repeats'
  #skipped = 0
  /** The fingerprint of the last sample. Only a second read of it can show that the shape hits again. */
  #sampled: number | undefined

  get skipReason(): SkipReason | undefined {
    return this.#score >= SKIP_AT ? this.#reason : undefined
  }

  hit(): void {
    this.#score = Math.max(this.#score - HIT_CREDIT, 0)
  }

  wasted(reason: SkipReason, weight: number): void {
    this.#score = Math.min(this.#score + weight, MAX_SCORE)
    // A sample's first read is cold whatever the shape's trouble is, so it does not overrule a stronger reason.
    if (weight > WASTE.cold || this.#score < SKIP_AT) this.#reason = reason
  }

  /** Whether this read of a skipped shape should be looked up all the same. */
  takesSample(fingerprint: number): boolean {
    if (fingerprint === this.#sampled) {
      this.#sampled = undefined
      return true
    }
    if (++this.#skipped < SAMPLE_EVERY) return false
    this.#skipped = 0
    this.#sampled = fingerprint
    return true
  }
}
