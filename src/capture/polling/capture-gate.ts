/**
 * Capture. Invariant: a read uses the cache only after a poll that began less than `maxLagMs` before the read has
 * published its changes, and only through calls or mirrors that are newer than that. That poll must have seen every
 * table of the read.
 *
 * Nothing polls in the background. A read that finds the last poll half that old has the next one made while it goes
 * on, so under steady traffic no read waits.
 */
import { withTimeout } from '../../../shards/transport/retry.ts'
import { sleep } from '../../../shards/util/runtime.ts'
import type { Authority } from '../../cache/authority.ts'
import type { Gate, GatedRead } from '../../cache/read/gate.ts'
import type { Host } from '../../cache/state/host.ts'
import type { Isolate } from '../../cache/state/isolate.ts'
import { type Freshness, KnownSources } from './freshness.ts'
import type { Poller, PollOutcome, Source } from './poller.ts'

/** The first answer can be of a poll that was already under way, and too old for this read. */
const MAX_ATTEMPTS = 3
const REPORT_AGAIN_MS = 60_000
/** A Worker has little time after its response, so a longer lag is cut short by an early poll. */
const MAX_OUTWAIT_MS = 1000

interface Dependencies {
  readonly host: Host
  readonly isolate: Isolate
  readonly authority: Pick<Authority, 'includeUpTo'>
  readonly poller: Poller
  readonly maxLagMs: number
}

interface Asking {
  readonly startedAt: number
  /** Whether asking again could help. */
  readonly done: Promise<boolean>
}

/** Keeps one client's reads away from the cache until the database's log has been read lately enough. */
export class CaptureGate implements Gate {
  readonly #host: Host
  readonly #isolate: Isolate
  readonly #authority: Dependencies['authority']
  readonly #poller: Poller
  readonly #maxLagMs: number
  readonly #asking = new Map<string, Asking>()

  constructor({ host, isolate, authority, poller, maxLagMs }: Dependencies) {
    this.#host = host
    this.#isolate = isolate
    this.#authority = authority
    this.#poller = poller
    this.#maxLagMs = maxLagMs
  }

  /** Whether a read that begins now may use the cache at once. */
  isOpen({ caller, topics }: GatedRead): boolean {
    const [source, known] = this.#sourceFor(caller.tenant)
    const now = this.#host.runtime.now()
    if (!this.#isFresh(known, now - this.#maxLagMs)) return false
    if (now - known.latest >= this.#maxLagMs / 2) this.#askAhead(source, known)
    return known.sees(topics)
  }

  /** Waits for a poll, or makes one. False if the read must bypass. Reads of one tick are answered together. */
  async opens({ caller, topics }: GatedRead, lagMs: number = this.#maxLagMs): Promise<boolean> {
    const [source, known] = this.#sourceFor(caller.tenant)
    const readAt = this.#host.runtime.now()
    if (this.#isFresh(known, readAt - lagMs)) return known.sees(topics)
    if (this.#host.calls.isLow) return false
    // After a failure, reads bypass at once, except those of the client that is trying again. If the failure was a
    // slow one, that client tries in the background and its reads bypass too.
    if (known.fault?.isSlow && this.#host.canDefer) this.#askAhead(source, known)
    if (known.fault && this.#isQuiet(known) && (known.fault.isSlow || !this.#asking.has(source.name)))
      return false
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const isHopeful = await this.#ask(source, known, lagMs)
      if (this.#isFresh(known, readAt - lagMs)) return known.sees(topics)
      if (!isHopeful) break
    }
    return false
  }

  /** Resolves once all that is committed by now has been published. False if that cannot be made sure of. */
  async outwaitsLag(tenant: string | undefined): Promise<boolean> {
    const lagMs = Math.min(this.#maxLagMs, MAX_OUTWAIT_MS)
    await sleep(this.#host.runtime, lagMs + 1)
    return this.opens({ caller: { tenant }, topics: [] }, lagMs)
  }

  /** Waits for this client's polls. One that outlasted `$disconnect()` would open the connection again. */
  settle(): Promise<unknown> | undefined {
    if (this.#asking.size === 0) return undefined
    const polls = Promise.all([...this.#asking.values()].map(({ done }) => done))
    return withTimeout(this.#host.runtime, polls, this.#quietMs, 'a poll').catch(() => {})
  }

  #sourceFor(tenant: string | undefined): [Source, Freshness] {
    const source = this.#poller.sourceFor(tenant)
    return [source, this.#isolate.part(KnownSources).of(source.name)]
  }

  #isQuiet({ quietUntil }: Freshness): boolean {
    const leftMs = quietUntil - this.#host.runtime.now()
    return leftMs > 0 && leftMs <= this.#quietMs
  }

  #askAhead(source: Source, known: Freshness): void {
    if (this.#host.canDefer && !this.#host.calls.isLow && !this.#isQuiet(known))
      this.#host.defer(this.#ask(source, known, this.#maxLagMs))
  }

  /** The longest that one round of asking is waited for. */
  get #quietMs(): number {
    return Math.max(this.#maxLagMs, 3 * this.#host.settings.timeoutMs)
  }

  #isFresh(known: Freshness, since: number): boolean {
    const poll = known.firstBetween(since, this.#host.runtime.now())
    if (poll) this.#authority.includeUpTo?.(poll.moment)
    return poll !== undefined
  }

  #ask(source: Source, known: Freshness, lagMs: number): Promise<boolean> {
    const { runtime } = this.#host
    const startedAt = runtime.now()
    const running = this.#asking.get(source.name)
    // A call from a request that has since ended may never settle, so only a recent one is joined.
    if (running && startedAt - running.startedAt < this.#quietMs) return running.done
    known.quietUntil = startedAt + this.#quietMs
    const done = this.#poller.catchUp(source, known, lagMs / 2).then((outcome) => {
      this.#asking.delete(source.name)
      this.#note(known, outcome)
      return outcome.status === 'fresh'
    })
    this.#asking.set(source.name, { startedAt, done })
    // Others wait on its lease, also if the app stops waiting for the read.
    return this.#host.protect(done)
  }

  #note(known: Freshness, outcome: PollOutcome): void {
    const now = this.#host.runtime.now()
    known.quietUntil = outcome.status === 'fresh' ? 0 : now + this.#maxLagMs / 2
    if (outcome.status === 'busy') return
    if (outcome.status === 'fresh') {
      known.heard({ beganAt: outcome.beganAt, moment: this.#isolate.moment() }, outcome.unseen, now)
      known.cursorId = outcome.cursorId
    } else {
      known.fault = outcome
    }
    const { error } = outcome
    if (error && known.reported?.message === error.message && now - known.reported.at < REPORT_AGAIN_MS)
      return
    known.reported = error && { message: error.message, at: now }
    if (error) this.#host.report(error, 'capture')
  }
}
