import { Latency } from '../../../shards/util/latency.ts'

const MEMORY = 16
const MIN_QUERIES = 4
/** A lookup counts as slower than a query only beyond these margins, so that noise does not decide. */
const SLOWER_BY = 1.25
const SLOWER_BY_MS = 2
/** Below this share of hits, the wait before each miss costs more than the hits save. */
const RARE_HITS = 0.25
/** A new shape starts as if this many lookups had found an entry, so ten that find none outweigh them. */
const ASSUMED_HITS = 3
/** For this many lookups after a herd, the shape's misses wait for their leases. */
const HERD_MEMORY = 256

/** What a hit saves one shape of query, and how often the shards have an entry that the isolate lacks. */
export class Timing {
  readonly #ofAllShapes: Latency
  readonly #queries = new Latency()
  #hitRate = 1
  #lookups = ASSUMED_HITS
  #lookupsSinceHerd = Infinity
  #visits = 0
  #followingMs = 0

  constructor(ofAllShapes: Latency) {
    this.#ofAllShapes = ofAllShapes
  }

  /** `undefined` until the isolate has timed the database. It runs no query just to find out. */
  get queryMs(): number | undefined {
    // A shape that always hits has only old timings. If all the latest queries were slower, so is the database.
    if (this.#queries.count > 0) return Math.max(this.#queries.typicalMs, this.#ofAllShapes.floorMs)
    return this.#ofAllShapes.count >= MIN_QUERIES ? this.#ofAllShapes.typicalMs : undefined
  }

  get mostlyMisses(): boolean {
    return this.#hitRate < RARE_HITS && this.#lookupsSinceHerd >= HERD_MEMORY
  }

  queried(durationMs: number): void {
    this.#queries.add(durationMs)
    this.#ofAllShapes.add(durationMs)
  }

  /** A read for which the isolate had no entry has been looked up. */
  lookedUp(isHit: boolean): void {
    this.#lookupsSinceHerd++
    this.#hitRate += (Number(isHit) - this.#hitRate) / Math.min(++this.#lookups, MEMORY)
  }

  sawHerd(): void {
    this.#lookupsSinceHerd = 0
  }

  /** A request whose reads share their checks has made a read of this shape. */
  visit(): void {
    if (++this.#visits < MEMORY) return
    this.#visits /= 2
    this.#followingMs /= 2
  }

  /** The same check would have served a later read, which takes the database this long. */
  followedBy(queryMs: number): void {
    this.#followingMs += queryMs
  }

  /** Whether the lookup is clearly slower than the query, and than all that it is likely to save. */
  isWaitingSlower(lookupMs: number, hasEntry: boolean, sharesCheck: boolean): boolean {
    const { queryMs = Infinity } = this
    if (lookupMs <= queryMs * SLOWER_BY + SLOWER_BY_MS) return false
    const savedMs = queryMs + (sharesCheck ? this.#followingMs / Math.max(this.#visits - 1, 1) : 0)
    return lookupMs > (hasEntry ? 1 : this.#hitRate) * savedMs
  }
}
