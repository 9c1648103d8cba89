import type { Runtime } from '../../../shards/util/runtime.ts'
import type { AdapterContext } from '../../adapters/adapter.ts'
import type { CallBudget, CallLimit } from './call-budget.ts'

export type Consistency = 'strong' | 'request' | 'session'

export interface Settings {
  readonly namespace: string
  readonly tier: 'free' | 'pro'
  readonly consistency: Consistency
  readonly maxStalenessMs: number
  /** `undefined` where the app carries no bookmarks, `null` where it does but has none yet. */
  readonly bookmark: unknown
  readonly onCoordinatorDown: 'write-through' | 'reject-writes'
  readonly timeoutMs: number
  readonly bulkConcurrency: number
  readonly maxFanOut: number | undefined
  /** Absent outside Workers. */
  readonly callLimit: CallLimit | undefined
  readonly maxValueBytes: number
}

/** What one client lends to the cache. It may hold promises, so nothing isolate-wide may refer to it. */
export interface Host extends AdapterContext {
  readonly settings: Settings
  readonly runtime: Runtime
  readonly isWorker: boolean
  /** The invocation's, where it is known, and otherwise this client's. */
  readonly calls: CallBudget
  /** The client serves one request, and is not kept for the life of a process. */
  readonly perRequest: boolean
  /** It was made less than `maxStalenessMs` ago. An older one may have been kept for further requests. */
  readonly isYoung: boolean
  /** All its reads so far are taken to be one request's. */
  readonly servesOneRequest: boolean
  /** Counts up from 0 as the client outlives what one request is likely to take. Its allowances start afresh in each. */
  readonly period: number
  /** Deferred work will really be finished. Where it might be cancelled, wait for what matters. */
  readonly canDefer: boolean
  /**
   * Runs work after the response. A failure goes to `onError` under the operation's name. `awaitsFunction`: it waits
   * for one of the app's functions, so a `$cleanup()` or `$disconnect()` in such a function must not wait for it.
   */
  defer(work: Promise<unknown>, operation?: string, awaitsFunction?: boolean): void
  /** Like `defer`, for work that mostly sleeps: `$cleanup()` does not wait for it. It must not reject. */
  linger(work: Promise<unknown>): void
  /** Keeps the request alive for work whose outcome, failure included, is its caller's. */
  protect<Result>(work: Promise<Result>): Promise<Result>
  report(error: unknown, operation: string): void
  /** What `allow` would say, without counting a call. */
  hasRoom(quota: CallLimit['sharedWith']): boolean
}
