import { CacheError } from '../../../shards/util/errors.ts'
import type { Runtime } from '../../../shards/util/runtime.ts'
import type { Billable } from '../../adapters/adapter.ts'
import { Allowance, REQUEST_MS } from './allowance.ts'
import { CALL_SAVED, CallBudget } from './call-budget.ts'
import type { Host, Settings } from './host.ts'

export interface WaitUntil {
  waitUntil(promise: Promise<unknown>): void
}

export interface HostOptions {
  readonly settings: Settings
  readonly runtime: Runtime
  readonly executionCtx: WaitUntil | undefined
  /** Work left unfinished when a response is sent may be cancelled. */
  readonly isWorker: boolean
  readonly onError: ((error: unknown, operation: string) => unknown) | undefined
  readonly charge: (kind: Billable, count: number) => void
  /** Whether the present code was called from a memoized function. */
  readonly isInFunction: () => boolean
}

interface Deferred {
  readonly done: Promise<unknown>
  readonly operation: string
  readonly awaitsFunction: boolean
}

/** Half of what the Free plan allows a request, which leaves the app the rest. */
const QUOTAS = { kv: 500, cacheApi: 24 }
type Quota = keyof typeof QUOTAS
/** An invocation that builds several clients has one set of allowances for them all. */
const allowances = new WeakMap<object, Record<Quota, Allowance>>()
const budgets = new WeakMap<object, Partial<Record<Quota, CallBudget>>>()
const ALARMING = new Set(['invalidate', 'budget', 'breaker', 'verify', 'capture'])
/** A mistake in the app's code recurs with every query, so it is not repeated. */
let lastMisuse = ''

/** Background work can start more, but not without end. */
const MAX_SETTLING_ROUNDS = 20

/** One client's background work, error reports and allowances. */
export class ClientHost implements Host {
  readonly settings: Settings
  readonly runtime: Runtime
  readonly isWorker: boolean
  readonly calls: CallBudget
  readonly perRequest: boolean
  readonly canDefer: boolean
  readonly charge: Host['charge']
  readonly #options: HostOptions
  /** What stands for the invocation. */
  readonly #holder: object
  readonly #startedAt: number
  readonly #pending = new Set<Deferred>()

  constructor(options: HostOptions) {
    const { settings, executionCtx, isWorker } = options
    this.#options = options
    this.settings = settings
    this.runtime = options.runtime
    this.#startedAt = options.runtime.now()
    this.charge = options.charge
    this.isWorker = isWorker
    // Other things with `waitUntil`, such as a Durable Object's state, outlive an invocation.
    this.#holder = executionCtx && 'passThroughOnException' in executionCtx ? executionCtx : this
    this.calls = this.#findBudget()
    this.perRequest = isWorker || settings.bookmark !== undefined
    this.canDefer = !isWorker || executionCtx !== undefined
  }

  get period(): number {
    return Math.floor(Math.max(this.runtime.now() - this.#startedAt, 0) / REQUEST_MS)
  }

  get isYoung(): boolean {
    const ageMs = this.runtime.now() - this.#startedAt
    return ageMs >= 0 && ageMs < this.settings.maxStalenessMs
  }

  get servesOneRequest(): boolean {
    return this.perRequest ? this.period === 0 : this.settings.consistency === 'request' && this.isYoung
  }

  defer(work: Promise<unknown>, operation = 'background', awaitsFunction = false): void {
    const done: Promise<unknown> = work
      .catch((error: unknown) => this.report(error, operation))
      .then(() => this.#pending.delete(deferred))
    const deferred = { done, operation, awaitsFunction }
    this.#pending.add(deferred)
    this.linger(done)
  }

  linger(work: Promise<unknown>): void {
    try {
      this.#options.executionCtx?.waitUntil(work)
    } catch (error) {
      this.report(error, 'waitUntil')
    }
  }

  protect<Result>(work: Promise<Result>): Promise<Result> {
    this.linger(work.catch(ignore))
    return work
  }

  report(error: unknown, operation: string): void {
    if (error === CALL_SAVED) return
    const { onError } = this.#options
    if (onError) callHook(() => onError(error, operation), ignore)
    // With no hook, faults that only slow reads pass in silence. Those that an operator must act on do not.
    else if (ALARMING.has(operation)) console.warn(String(error))
    else if (isMisuse(error) && error.message !== lastMisuse) {
      lastMisuse = error.message
      console.warn(String(error))
    }
  }

  allow(quota: Quota): boolean {
    if (!this.isWorker) return true
    if (!this.hasRoom(quota)) return false
    this.#allowance(quota).spend(1)
    if (this.settings.callLimit?.sharedWith === quota) this.calls.spend()
    return true
  }

  hasRoom(quota: Quota): boolean {
    if (this.settings.callLimit?.sharedWith === quota && this.calls.isLow) return false
    return !this.isWorker || this.#allowance(quota).hasRoom(this.period)
  }

  /** Waits for deferred work. */
  async settle(): Promise<void> {
    for (let round = 0; round < MAX_SETTLING_ROUNDS; round++) {
      const pending = this.#awaitable()
      if (pending.length === 0) return
      await Promise.all(pending.map(({ done }) => done))
    }
  }

  /** Waits for the work that these operations have deferred so far, if there is any. */
  finish(...operations: string[]): Promise<unknown> | undefined {
    const pending = this.#awaitable().filter(({ operation }) => operations.includes(operation))
    return pending.length > 0 ? Promise.all(pending.map(({ done }) => done)) : undefined
  }

  #awaitable(): Deferred[] {
    return [...this.#pending].filter(({ awaitsFunction }) => !awaitsFunction || !this.#options.isInFunction())
  }

  #allowance(quota: Quota): Allowance {
    const known = allowances.get(this.#holder) ?? {
      kv: new Allowance(QUOTAS.kv),
      cacheApi: new Allowance(QUOTAS.cacheApi),
    }
    allowances.set(this.#holder, known)
    return known[quota]
  }

  #findBudget(): CallBudget {
    const { callLimit } = this.settings
    if (!callLimit || this.#holder === this)
      return new CallBudget(callLimit?.calls ?? Infinity, this.runtime, false)
    const known = budgets.get(this.#holder) ?? {}
    const budget = known[callLimit.sharedWith] ?? new CallBudget(callLimit.calls, this.runtime, true)
    budgets.set(this.#holder, { ...known, [callLimit.sharedWith]: budget })
    return budget
  }
}

const isMisuse = (error: unknown): error is CacheError =>
  error instanceof CacheError && error.code === 'INVALID_ARGUMENT'

function ignore(): void {}

/** Calls an app's hook, which may throw or reject without breaking a query. */
export function callHook(call: () => unknown, onFailure: (error: unknown) => void): void {
  try {
    const result = call()
    if (result instanceof Promise) result.catch(onFailure)
  } catch (error) {
    onFailure(error)
  }
}
