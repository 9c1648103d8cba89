import type { Bypass } from '../../telemetry/events.ts'
import type { Authority, Checkpoint, Decision, Read } from '../authority.ts'
import type { Advice } from '../learning/advice.ts'
import { type Entry, fits } from '../state/entry.ts'
import type { Host } from '../state/host.ts'
import type { EntryStore, Found, Group } from './entry-store.ts'
import { type Fetched, type ReadJob, type Source, unwrap } from './read-job.ts'
import type { Repeats } from './repeats.ts'
import type { Verifier } from './verifier.ts'

type FillDecision = Extract<Decision, { kind: 'fill' }>

/** A query that did not wait for its lookup. */
interface EarlyQuery {
  readonly fetching: Promise<Fetched>
  readonly checkpoint: Checkpoint | undefined
  repeat(first: Fetched): Promise<Fetched>
}

interface Dependencies {
  readonly host: Host
  readonly authority: Authority
  readonly entries: EntryStore
  readonly repeats: Repeats
  readonly verifier: Verifier | undefined
}

const bypassed = (reason: Bypass): Source => ({ outcome: 'bypass', tier: 'database', reason })

/** Serves a cacheable read from the isolate, the adapter, the coordinator or the database. */
export class ReadPath {
  readonly #host: Host
  readonly #authority: Authority
  readonly #entries: EntryStore
  readonly #repeats: Repeats
  readonly #verifier: Verifier | undefined

  constructor({ host, authority, entries, repeats, verifier }: Dependencies) {
    this.#host = host
    this.#authority = authority
    this.#entries = entries
    this.#repeats = repeats
    this.#verifier = verifier
  }

  async read(job: ReadJob, advice: Advice | undefined): Promise<unknown> {
    const local = this.#entries.findLocally(job)
    if (local) {
      advice?.hitLocally(job.read)
      if (advice) this.#authority.refreshAhead?.(job.read)
      return this.#serveHit(job, { kind: 'hit', entry: local })
    }
    const early = advice && this.#earlySource(job, advice)
    if (early) return this.#race(job, advice, early)
    const { group, decision } = await this.#find(job, advice)
    if (decision.kind === 'bypass') return this.bypass(job, decision.reason)
    if (decision.kind === 'hit') return this.#serveHit(job, decision)
    if (group.leader === job) {
      // Other callers wait for this fill, so it must finish even if the app stops waiting for the read.
      const filled = this.#host.protect(this.#fill(job, group, decision, advice, { isShown: true }))
      group.payload = filled.then(([{ payload }]) => payload)
      const [fetched, source] = await filled
      job.answeredFrom(source)
      return unwrap(fetched)
    }
    const payload = await group.payload
    // They would each run the function. In a new group that waits for its lookup, only one does.
    if (!payload && group.wasOvertaken && job.read.runsOnce) return this.read(job, undefined)
    if (!payload) return this.bypass(job, 'unsupported')
    return this.#serve(job, payload, { outcome: 'shared', tier: 'database' })
  }

  /** Answers from the database, and looks the read up beside it to count what the cache would have done. */
  async shadow(job: ReadJob, advice: Advice | undefined): Promise<unknown> {
    const { runtime } = this.#host
    const startedAt = runtime.now()
    const local = this.#entries.findLocally(job)
    const early = this.#startEarly(job)
    const { fetching } = early
    const compare = async (entry: Entry): Promise<void> => {
      const lookupMs = runtime.now() - startedAt
      this.#entries.accept(job.read, entry)
      const fetched = await fetching
      await this.#verifier?.compare(job, entry, fetched, fetched.durationMs - lookupMs)
    }
    if (local) advice?.hitLocally(job.read)
    const beside = local
      ? compare(local)
      : this.#find(job, advice).then(async (found) => {
          if (found.decision.kind === 'hit') await compare(found.decision.entry)
          else await this.#fillFromEarlyQuery(job, found, early, advice)
        })
    this.#host.defer(beside, 'shadow', job.read.runsOnce)
    if (!this.#host.canDefer) await Promise.allSettled([beside])
    return this.#answer(job, await fetching, bypassed('shadow'))
  }

  /** Runs the query as it was given. */
  async bypass(
    job: Pick<ReadJob, 'run' | 'answeredFrom'> & { read: Pick<Read, 'caller'> },
    reason: Bypass,
  ): Promise<unknown> {
    try {
      return await job.run()
    } finally {
      await this.#authority.sawDatabase(job.read.caller)
      job.answeredFrom(bypassed(reason))
    }
  }

  /** `undefined` if the query should wait for its lookup. Otherwise, what to report if the query answers first. */
  #earlySource({ read, remembered }: ReadJob, advice: Advice): Source | undefined {
    const entry = remembered && fits(remembered, read, this.#host.runtime.now()) ? remembered : undefined
    const prospect = this.#authority.prospect?.(read, entry)
    const reason = prospect && advice.startsEarly(read, prospect)
    if (reason !== 'likely-miss') return reason && bypassed(reason)
    const evictedBy = prospect?.evictedBy
    if (evictedBy) return { outcome: 'miss', tier: 'database', reason: 'invalidated', evictedBy }
    return { outcome: 'miss', tier: 'database', reason: remembered && !entry ? 'expired' : 'cold' }
  }

  /** Starts the query without waiting for the lookup, and answers with a hit or the query, whichever is first. */
  async #race(job: ReadJob, advice: Advice, ifFirst: Source): Promise<unknown> {
    const early = this.#startEarly(job)
    const fetching = advice.runEarly(job.read, early.fetching)
    const finding = this.#find(job, advice, { hasStarted: true })
    const filling = finding.then((found) =>
      this.#fillFromEarlyQuery(job, found, { ...early, fetching }, advice),
    )
    // `$disconnect()` waits for an early query, which may be repeated. A function never is.
    const { runsOnce } = job.read
    this.#host.defer(Promise.all([fetching, filling]), runsOnce ? 'fill' : 'early-query', runsOnce)
    const first = await Promise.race([fetching, finding])
    // A function is never left running. It would go on querying after the app had moved on, perhaps to another user.
    if (!('decision' in first) || (first.decision.kind === 'hit' && runsOnce)) {
      // A hit that is not used is kept all the same, or the next request would know no better.
      void finding.then(
        ({ decision }) => decision.kind === 'hit' && this.#entries.accept(job.read, decision.entry),
      )
      const own = 'decision' in first ? await fetching : first
      return this.#answer(job, own, own.refusal ? bypassed(own.refusal) : ifFirst)
    }
    const { group, decision } = first
    if (decision.kind === 'hit') return this.#serveHit(job, decision)
    const fetched = await fetching
    const source = decision.kind === 'fill' ? sourceOf(group, decision, fetched) : bypassed(decision.reason)
    return this.#answer(job, fetched, source)
  }

  #startEarly(job: ReadJob): EarlyQuery {
    const checkpoint = this.#authority.checkpoint?.(job.read)
    return { checkpoint, repeat: this.#repeats.of(job), fetching: job.fetch() }
  }

  #find(job: ReadJob, advice: Advice | undefined, { hasStarted = false } = {}): Promise<Found> {
    const finding = this.#entries.find(job, hasStarted)
    if (advice) void finding.then(({ decision }) => advice.lookedUp(decision))
    return finding
  }

  /**
   * Stores the leader's answer, or gives its lease back. `early` is an answer that is already known to fit the fill's
   * stamps, and `isShown` says that the app is yet to be given the answer. Never rejects.
   */
  async #fill(
    job: ReadJob,
    group: Group,
    decision: FillDecision,
    advice: Advice | undefined,
    { early, isShown }: { early?: Fetched | undefined; isShown: boolean },
  ): Promise<[Fetched, Source]> {
    const { read } = job
    const { fill } = decision
    let fetched = early ?? (await job.fetch())
    const lacksStamp = fetched.payload && fetched.footprint && fill.needsRestamp?.(fetched.footprint)
    if (lacksStamp && !read.runsOnce && (await fill.restamp?.())) fetched = await job.fetch()
    const source = sourceOf(group, decision, fetched)
    const { footprint, payload } = fetched
    if (!early) advice?.queried?.(fetched.durationMs)
    advice?.missed?.(source)
    // The session notes the answer before the fill is sent. A mirror counts for a session only if it was requested
    // after what the session saw, so in the other order the fill's reply would be of no use to the next read.
    const sessionUpdate = isShown ? this.#authority.sawDatabase(read.caller) : undefined
    const isStorable = source.outcome === 'miss' && footprint && payload
    const stored = isStorable
      ? this.#entries.store(read, fill, { ...fetched, footprint, payload })
      : fill.abandon()
    this.#host.defer(stored, 'fill')
    if (sessionUpdate || !this.#host.canDefer)
      await Promise.allSettled([sessionUpdate, this.#host.canDefer || stored])
    return [fetched, source]
  }

  /** Stores the answer of a query that began before its lookup. If a write may have come in between, it asks again. */
  async #fillFromEarlyQuery(
    job: ReadJob,
    { group, decision }: Found,
    { fetching, checkpoint, repeat }: EarlyQuery,
    advice: Advice | undefined,
  ): Promise<void> {
    if (decision.kind !== 'fill' || group.leader !== job) return
    const filled = fetching.then((fetched) => {
      const { payload, footprint } = fetched
      const isUsable = !payload || !footprint || checkpoint?.(decision.fill, footprint)
      // The session noted the leader's answer when it was given. To note it again would make every mirror that has
      // been requested since too old, so that is done only for the group's other reads.
      const isShown = group.members.length > 1
      const repeated = { ...job, fetch: () => repeat(fetched) }
      return this.#fill(repeated, group, decision, advice, { early: isUsable ? fetched : undefined, isShown })
    })
    // The group's other reads began a moment after the query. They take its answer only if it may be stored, which
    // shows that no write met it. Otherwise they run their own queries.
    group.payload = filled.then(([{ payload }, { outcome, reason }]) => {
      group.wasOvertaken = reason === 'write-in-progress'
      return outcome === 'miss' ? payload : undefined
    })
    await filled
  }

  async #answer(job: ReadJob, fetched: Fetched, source: Source): Promise<unknown> {
    await this.#authority.sawDatabase(job.read.caller)
    job.answeredFrom(source)
    return unwrap(fetched)
  }

  #serveHit(job: ReadJob, { entry, shared }: Extract<Decision, { kind: 'hit' }>): unknown {
    const tier = this.#entries.accept(job.read, entry)
    this.#verifier?.sample(job, entry)
    return this.#serve(job, entry.payload, { outcome: shared ? 'shared' : 'hit', tier }, entry)
  }

  #serve(job: ReadJob, payload: Uint8Array, source: Source, entry?: Entry): unknown {
    let value: unknown
    try {
      value = job.decode(payload)
    } catch (error) {
      this.#host.report(error, 'decode')
      this.#entries.forget(job.read)
      return this.bypass(job, 'unavailable')
    }
    job.answeredFrom(source, entry)
    return value
  }
}

/** A miss, unless the answer may not be stored. */
function sourceOf(group: Group, { fill, reason, evictedBy }: FillDecision, fetched: Fetched): Source {
  const refusal = fetched.footprint && fill.isHeld(fetched.footprint) ? 'write-in-progress' : fetched.refusal
  if (refusal) return bypassed(refusal)
  const miss = reason === 'cold' ? (group.reason ?? reason) : reason
  return { outcome: 'miss', tier: 'database', reason: miss, ...(evictedBy && { evictedBy }) }
}
