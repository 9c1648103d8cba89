import type { Decision } from '../authority.ts'
import type { Host } from '../state/host.ts'
import type { Timing } from './timing.ts'

const MAX_CREDIT = 8
const MAX_SHARERS = 8

/**
 * Keeps a request at most one round trip slower than it would be with no cache. It begins with one trip of credit.
 * A hit with no call earns another, and a miss that waited for its lookup spends one.
 */
export class Pace {
  /** It has waited for another caller's fill. If it then ran ahead, so would all who waited with it. */
  isInHerd = false
  /**
   * A function has had to run, and no lookup has been made since. If one of its reads is known to be evicted, that
   * is likely to be the cause, and nobody has filled it yet.
   */
  expectsMiss = false
  readonly #host: Host
  #credit = 1
  /** The shapes read since the last likely miss, any of whose checks could have served the present read. */
  #sharers: Timing[] = []

  constructor(host: Host) {
    this.#host = host
  }

  get hasCredit(): boolean {
    return this.#credit > 0
  }

  /** A read that shares its check with the request's others has begun. */
  began(timing: Timing, hasEntry: boolean): void {
    if (!hasEntry) this.#sharers = []
    const { queryMs = 0 } = timing
    for (const earlier of this.#sharers) earlier.followedBy(queryMs)
    timing.visit()
    if (this.#sharers.push(timing) > MAX_SHARERS) this.#sharers.shift()
  }

  hitLocally(): void {
    this.#credit = Math.min(this.#credit + 1, MAX_CREDIT)
  }

  lookedUp(decision: Decision, hasWaited: boolean): void {
    const isHit = decision.kind === 'hit'
    this.expectsMiss = false
    if (hasWaited && !isHit) this.#credit = Math.max(this.#credit - 1, 0)
    // A client that is kept cannot tell where a request begins, and takes each hit for the start of one.
    if (!this.#host.servesOneRequest) {
      this.isInHerd = false
      if (isHit) this.#credit = Math.max(this.#credit, 1)
    }
    this.isInHerd ||= isHit && decision.shared === true
  }
}
