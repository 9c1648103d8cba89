import type { CacheError } from '../../../shards/util/errors.ts'
import { Lru } from '../../../shards/util/lru.ts'

/** A poll that this isolate has heard of. */
interface KnownPoll {
  /** By this isolate's clock, no later than the poll read the log. */
  readonly beganAt: number
  /** When the isolate heard that it was published. Only a call sent after that is sure to find its changes. */
  readonly moment: number
}

const MAX_KNOWN_POLLS = 4
const MAX_SOURCES = 10_000

/** What an isolate knows about the polls of one source. */
export class Freshness {
  /** Until then no request need ask early, or again after a failure: one is asking, or just has. */
  quietUntil = 0
  /** Why the last attempt failed, and whether finding out again is likely to be slow. */
  fault: { readonly error: CacheError; readonly isSlow: boolean } | undefined
  reported: { readonly message: string; readonly at: number } | undefined
  /** This isolate's own last poll outlasted its lease. */
  isSlowPoller = false
  /** Of the latest cursor heard of. */
  cursorId = ''
  #polls: KnownPoll[] = []
  /** The topics that none of those polls could see. */
  #unseen: readonly string[] = []

  get latest(): number {
    return this.#polls.at(-1)?.beganAt ?? -Infinity
  }

  /** The first poll to have begun in this span. The earlier it was heard of, the more mirrors include it. */
  firstBetween(after: number, until: number): KnownPoll | undefined {
    return this.#polls.find(({ beganAt }) => beganAt > after && beganAt <= until)
  }

  sees(topics: readonly string[]): boolean {
    return !this.#unseen.some((topic) => topics.includes(topic))
  }

  heard(poll: KnownPoll, unseen: readonly string[], nowMs: number): void {
    this.fault = undefined
    // Polls from the future are what a clock leaves when it is set back.
    this.#polls = this.#polls.filter(({ beganAt }) => beganAt <= nowMs).slice(1 - MAX_KNOWN_POLLS)
    if (poll.beganAt <= this.latest) return
    // The poll that sees a table again evicts its entries, so no earlier poll may vouch for a read of it.
    if (String(unseen) !== String(this.#unseen)) this.#polls = []
    this.#unseen = unseen
    this.#polls.push({ ...poll, beganAt: Math.min(poll.beganAt, nowMs) })
  }
}

/** By source. Plain data, one for each isolate. */
export class KnownSources extends Lru<string, Freshness> {
  constructor() {
    super(MAX_SOURCES)
  }

  of(source: string): Freshness {
    const known = this.get(source)
    if (known) return known
    const freshness = new Freshness()
    this.set(source, freshness)
    return freshness
  }
}
