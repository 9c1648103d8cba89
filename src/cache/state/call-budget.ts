import { CacheError } from '../../../shards/util/errors.ts'
import type { Runtime } from '../../../shards/util/runtime.ts'
import { REQUEST_MS } from './allowance.ts'

/** How many calls an invocation may make to the coordinator, and which adapter calls come out of the same limit. */
export interface CallLimit {
  readonly calls: number
  readonly sharedWith: 'kv' | 'cacheApi'
}

/** On the Free plan: 1,000 calls to Cloudflare's own services, and 50 fetches. */
export const FREE_CALL_LIMITS = {
  binding: { calls: 1000, sharedWith: 'kv' },
  front: { calls: 50, sharedWith: 'cacheApi' },
} as const satisfies Record<string, CallLimit>

/** What a call that was not made for lack of budget fails with. It is no fault, so it is never reported. */
export const CALL_SAVED = /* @__PURE__ */ new CacheError(
  'COORDINATOR_UNAVAILABLE',
  'the last calls are kept for writes.',
)

/** The longest that a cron trigger, a queue consumer or an alarm may run. */
const INVOCATION_MS = 15 * 60_000
const LOW_SHARE = 0.7
const SPENT_SHARE = 0.75
/**
 * Nothing tells how many statements a job has yet to run. So where they come out of the same limit, an invocation
 * that has run a few is taken for a job, and the cache leaves it nine tenths.
 */
const JOB_STATEMENT_SHARE = 0.015
const JOB_CALL_SHARE = 0.07
/** Enough to widen one hold to everything and end it again. */
const LAST_CALLS = 8

/**
 * Counts one invocation's calls against the platform's limit. Past that limit a write would commit and evict
 * nothing, so the cache stops well short of it, in three steps, and leaves the rest to one wide hold and to the app.
 */
export class CallBudget {
  /** The database's statements count against the same limit. */
  isSharedWithStatements = false
  readonly #limit: number
  readonly #runtime: Runtime
  readonly #periodMs: number
  #since: number
  #spent = 0
  #reserved = 0
  #statements = 0

  /** Nothing tells a client with no ExecutionContext where an invocation ends, so its count starts afresh sooner. */
  constructor(limit: number, runtime: Runtime, knowsInvocation: boolean) {
    this.#limit = limit
    this.#runtime = runtime
    this.#periodMs = knowsInvocation ? INVOCATION_MS : REQUEST_MS
    this.#since = runtime.now()
  }

  /** No new read may call, and writes share one hold. */
  get isLow(): boolean {
    const isJob = this.#statements >= this.#limit * JOB_STATEMENT_SHARE
    return this.#hasUsed(this.#limit * (isJob ? JOB_CALL_SHARE : LOW_SHARE))
  }

  /** Nor may the reads that are under way. */
  get isSpent(): boolean {
    return this.#hasUsed(this.#limit * SPENT_SHARE)
  }

  /** Only what keeps the shared hold in place may. */
  get isCritical(): boolean {
    return this.#hasUsed(Math.min(this.#limit * 0.95, this.#limit - LAST_CALLS))
  }

  spend(): void {
    this.#startAfreshIfDue()
    this.#spent++
  }

  /** Counts one of the app's statements, unless they may be those of many invocations. */
  noteStatement(): void {
    if (this.#periodMs === INVOCATION_MS) this.#statements++
  }

  /** Sets aside calls that a write is yet to make. A negative count gives them back. */
  reserve(calls: number): void {
    this.#reserved = Math.max(this.#reserved + calls, 0)
  }

  /** The invocation is evidently still running, so the count must not start afresh yet. */
  extend(): void {
    this.#since = this.#runtime.now()
  }

  #hasUsed(calls: number): boolean {
    if (this.#spent + this.#reserved < calls) return false
    this.#startAfreshIfDue()
    return this.#spent + this.#reserved >= calls
  }

  #startAfreshIfDue(): void {
    const now = this.#runtime.now()
    if (now - this.#since < this.#periodMs) return
    this.#since = now
    this.#spent = 0
    this.#reserved = 0
    this.#statements = 0
  }
}
