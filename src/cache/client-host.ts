import type { Runtime } from '../../shards/runtime.ts'
import type { Billable } from '../adapters/adapter.ts'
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
}

/** Half of what the Free plan allows a request, which leaves the app the rest. */
const ALLOWANCE = { kv: 500, cacheApi: 24 }

/** An invocation that builds several clients has one allowance for them all. */
const allowances = new WeakMap<object, typeof ALLOWANCE & { readonly period: number }>()

/** Few requests take longer. A client that does is taken to have been kept for further ones. */
const REQUEST_MS = 30_000

const ALARMING = new Set(['invalidate', 'budget', 'breaker'])

/** Background work can start more, but not without end. */
const MAX_SETTLING_ROUNDS = 20

/** One client's background work, error reports and allowances. */
export class ClientHost implements Host {
  readonly settings: Settings
  readonly runtime: Runtime
  readonly perRequest: boolean
  readonly canDefer: boolean
  readonly charge: Host['charge']
  readonly #options: HostOptions
  readonly #startedAt: number
  readonly #pending = new Set<Promise<unknown>>()

  constructor(options: HostOptions) {
    const { settings, executionCtx, isWorker } = options
    this.#options = options
    this.settings = settings
    this.runtime = options.runtime
    this.#startedAt = options.runtime.now()
    this.charge = options.charge
    this.perRequest = isWorker || settings.bookmark !== undefined
    this.canDefer = !isWorker || executionCtx !== undefined
  }

  get period(): number {
    return Math.floor(Math.max(this.runtime.now() - this.#startedAt, 0) / REQUEST_MS)
  }

  defer(work: Promise<unknown>, operation = 'background'): void {
    const tracked: Promise<unknown> = work
      .catch((error: unknown) => this.report(error, operation))
      .then(() => this.#pending.delete(tracked))
    this.#pending.add(tracked)
    this.linger(tracked)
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
    const { onError } = this.#options
    if (onError) callHook(() => onError(error, operation), ignore)
    // With no hook, faults that only slow reads pass in silence. Those that an operator must act on do not.
    else if (ALARMING.has(operation)) console.warn(String(error))
  }

  allow(quota: keyof typeof ALLOWANCE): boolean {
    const { isWorker, executionCtx } = this.#options
    if (!isWorker) return true
    // Other things with `waitUntil`, such as a Durable Object's state, outlive an invocation.
    const holder = executionCtx && 'passThroughOnException' in executionCtx ? executionCtx : this
    const { period } = this
    const known = allowances.get(holder)
    const allowance = known && known.period >= period ? known : { ...ALLOWANCE, period }
    allowances.set(holder, allowance)
    return allowance[quota]-- > 0
  }

  /** Waits for deferred work. */
  async settle(): Promise<void> {
    for (let round = 0; round < MAX_SETTLING_ROUNDS && this.#pending.size > 0; round++)
      await Promise.all(this.#pending)
  }
}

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
