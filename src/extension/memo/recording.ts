/**
 * Gathers what a function's result rests on. Invariant: the result is stored only if every operation that the client
 * began while the function ran was a read with a known footprint.
 *
 * All of the client's operations count, whoever made them. Following the function's own calls alone would miss a
 * read that a data loader or a render queue makes for it, and counting too much can only cost hits.
 */
import { type Footprint, tagTopic, type Watch, wideWatch } from '../../../shards/protocol/matching.ts'
import { isSmall } from '../../analysis/read/read-plan.ts'
import { QUARTER_HOUR_MS } from '../../analysis/read/spans.ts'
import type { Schema } from '../../analysis/schema/schema.ts'
import { ANY_TENANT } from '../../analysis/tenants/proof.ts'
import type { Inherited, Read } from '../../cache/authority.ts'
import type { Fetched, ReadJob, Source } from '../../cache/read/read-job.ts'
import type { Called, Recorder } from '../../cache/recorders.ts'
import { type Entry, footprintOf, type Span, type Stamp } from '../../cache/state/entry.ts'
import type { Consistency } from '../../cache/state/host.ts'
import { type Bypass, naming, reasonOf } from '../../telemetry/events.ts'

/** Answers that were not stored for these reasons are still as new, and as well known, as a miss. */
const FOLLOWED_BYPASSES = new Set(['too-large', 'unstorable', 'database-faster', 'shadow', 'verify'])

const STRICTNESS: Record<Consistency, number> = { session: 0, request: 1, strong: 2 }

/** Stands in for a footprint that is empty, so that `verify` has something to evict. */
const NO_READS = wideWatch(tagTopic('$memoize'))

/** An entry that hits gives the same watches to one function after another. */
const texts = new WeakMap<Watch, string>()

function textOf(watch: Watch): string {
  if (!texts.has(watch)) texts.set(watch, JSON.stringify(watch))
  return texts.get(watch) as string
}

/** What a function's entry takes from its reads. */
export interface Recorded {
  readonly footprint: Footprint
  readonly footprintJson: string
  readonly inherited: Inherited
  /** When the first of them ends. */
  readonly endsAt: number
  readonly isMemoryOnly: boolean
}

export class Recording implements Recorder {
  readonly called: Called
  readonly #schema: Schema
  readonly #own: Read
  readonly #startedAt: number
  /** By their text, so that each is kept once. */
  readonly #watches = new Map<string, Watch>()
  readonly #widened = new Set<string>()
  /** The identities of the reads that reached the database. */
  readonly #fetched = new Set<string>()
  /** The function's own. Those of code that merely runs beside it may well outlast it. */
  readonly #unanswered = new Set<ReadJob>()
  /** Those of its hits. */
  readonly #stamps = new Set<Stamp>()
  /** Those that none of these stamps stands for. */
  readonly #unstampedTopics = new Set<string>()
  readonly #spans: Promise<void>[] = []
  #spansTenants = false
  #isMemoryOnly = false
  #endsAt: number
  #refusal: Bypass | undefined

  constructor(schema: Schema, own: Read, called: Called, startedAt: number) {
    this.called = called
    this.#schema = schema
    this.#own = own
    this.#startedAt = startedAt
    this.#endsAt = startedAt + own.maxAgeMs
    this.#add(own.footprint())
  }

  follow(job: ReadJob, isOwn: boolean): ReadJob {
    const { read } = job
    if (isOwn) this.#unanswered.add(job)
    let fetched: Fetched | undefined
    // A hit is judged in the function's mode alone.
    if (STRICTNESS[read.consistency] > STRICTNESS[this.#own.consistency])
      this.spoil(naming('unfollowed-read', `${job.model}: ${read.consistency} mode`))
    // It may be the clock's, and nothing shows for how long the answer would stay the same.
    if (read.keptDates?.().some((date) => !this.#own.identity.includes(date)))
      this.spoil(naming('unfollowed-read', `${job.model}: a date that the function's key lacks`))
    // A nested response is handed over before its body ends, and its own reads are followed one by one.
    if (read.runsOnce) this.#note(read, { footprint: read.footprint() })
    return {
      ...job,
      fetch: async () => {
        fetched = await job.fetch()
        // A read can run twice, and either answer may be the one that it returns.
        if (fetched.footprint) this.#add(fetched.footprint)
        this.#fetched.add(read.identity)
        return fetched
      },
      answeredFrom: (source, entry) => {
        this.#unanswered.delete(job)
        this.#answered(job, source, entry ?? fetched)
        job.answeredFrom(source, entry)
      },
    }
  }

  spoil(reason: Bypass): void {
    this.#refusal ??= reason
  }

  /** Call it once the function has returned, and the client no longer tells this of its operations. */
  async finish(): Promise<Recorded | Bypass> {
    // It has given up on a slow read, so its result is a fallback.
    for (const { model } of this.#unanswered) this.spoil(naming('unfollowed-read', `${model}: not awaited`))
    await Promise.all(this.#spans)
    if (this.#refusal) return this.#refusal
    const footprint = [...this.#watches.values()]
    const topics = footprint.map(({ topic }) => topic).filter((topic) => !this.#unstampedTopics.has(topic))
    const inherited = { stamps: [...this.#stamps], topics: new Set(topics) }
    if (this.#spansTenants) footprint.push(ANY_TENANT)
    if (footprint.length === 0) footprint.push(NO_READS)
    const footprintJson = `[${footprint.map(textOf).join()}]`
    return {
      footprint,
      footprintJson,
      inherited,
      endsAt: this.#endsAt,
      isMemoryOnly: this.#isMemoryOnly,
    }
  }

  #answered({ read, model }: ReadJob, { outcome, reason }: Source, basis: Entry | Fetched | undefined): void {
    const isFollowed = outcome !== 'bypass' || FOLLOWED_BYPASSES.has(reasonOf(reason as Bypass))
    if (basis && 'stamps' in basis) this.#note(read, { ...basis, footprint: footprintOf(basis) })
    else if (isFollowed && basis?.footprint) this.#note(read, basis)
    // It was given a copy of an identical read's answer, which has been noted.
    else if (outcome !== 'shared' || !this.#fetched.has(read.identity))
      this.spoil(naming('unfollowed-read', `${model}: ${outcome === 'bypass' ? reason : 'failed'}`))
  }

  #note(
    read: Read,
    basis: Pick<Fetched, 'footprint' | 'filledAt' | 'isMemoryOnly'> & {
      readonly spans?: Fetched['spans'] | Entry['spans']
      readonly stamps?: Entry['stamps']
    },
  ): void {
    const { footprint = [], filledAt = this.#startedAt, isMemoryOnly, spans, stamps } = basis
    const { tenant, user } = this.#own
    if ((read.tenant ?? tenant) !== tenant || (read.user ?? user) !== user) this.spoil('narrower-scope')
    // The tenant's objects hear only of its own rows, and a read with no tenant can have returned anyone's.
    this.#spansTenants ||=
      read.tenant !== tenant && !read.topics.every((topic) => this.#schema.isShared(topic))
    this.#isMemoryOnly ||= Boolean(read.isMemoryOnly || isMemoryOnly)
    this.#endBy(filledAt + read.maxAgeMs)
    this.#add(footprint, stamps)
    const { bounds } = read
    if (bounds?.length) this.#spans.push(Promise.resolve(spans).then((each) => this.#endWith(bounds, each)))
  }

  /**
   * A date in a filter may be the clock's, or a fixed time from it. It then passes its span's end after this long.
   * One on a quarter hour may be the start of an hour or a day, in any time zone, and leap ahead on the next quarter.
   */
  #endWith(bounds: readonly number[], spans: readonly Span[] = []): void {
    const startedAt = this.#startedAt
    for (const [index, bound] of bounds.entries()) {
      this.#endBy(startedAt + (spans[index]?.[1] ?? bound) - bound)
      if (bound % QUARTER_HOUR_MS === 0)
        this.#endBy(startedAt - (startedAt % QUARTER_HOUR_MS) + QUARTER_HOUR_MS)
    }
  }

  #endBy(time: number): void {
    this.#endsAt = Math.min(this.#endsAt, time)
  }

  #add(footprint: Footprint, stamps?: readonly Stamp[]): void {
    for (const stamp of stamps ?? []) this.#stamps.add(stamp)
    for (const watch of footprint) {
      if (!stamps) this.#unstampedTopics.add(watch.topic)
      if (watch.topic === ANY_TENANT.topic) this.#spansTenants = true
      else if (!this.#widened.has(watch.topic)) this.#watches.set(textOf(watch), watch)
    }
    while (!isSmall([...this.#watches.values()]) && this.#widenLargest());
  }

  /** Replaces the watches of the topic that takes the most room with one for all its rows. False if none is left. */
  #widenLargest(): boolean {
    const sizes = new Map<string, number>()
    for (const [text, { topic }] of this.#watches)
      if (!this.#widened.has(topic)) sizes.set(topic, (sizes.get(topic) ?? 0) + text.length)
    const [largest] = [...sizes].sort((left, right) => right[1] - left[1])[0] ?? []
    if (largest === undefined) return false
    for (const [text, { topic }] of this.#watches) if (topic === largest) this.#watches.delete(text)
    this.#watches.set(largest, wideWatch(largest))
    this.#widened.add(largest)
    return true
  }
}
