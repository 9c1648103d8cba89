/** Operations that Cloudflare bills for. */
export type Billable =
  'kvRead' | 'kvWrite' | 'kvDelete' | 'kvList' | 'objectRequest' | 'objectRowRead' | 'objectRowWritten'

/** What the current request lends to an adapter. Adapters also work without one. */
export interface AdapterContext {
  /** Runs work after the response. A failure goes to `onError`. */
  defer(work: Promise<unknown>): void
  /** Counts billable operations towards the budget. */
  charge(kind: Billable, count: number): void
  /** Takes one call from the request's allowance. When it says no, act as a miss or skip the write. */
  allow(quota: 'kv' | 'cacheApi'): boolean
}

export interface StoredValue {
  readonly bytes: Uint8Array
  /** The name of the adapter that had it. */
  readonly tier: string
  /** How long it was stored for, or has left, where the store can tell. */
  readonly ttlSeconds?: number
}

export interface KeyPage {
  readonly keys: string[]
  /** Absent on the last page. A page before it may be empty. */
  readonly cursor?: string
}

/** Where epochs live when there is no coordinator: small text values, last write wins. */
export interface EpochStore {
  /** As on {@link CacheAdapter}. */
  readonly selfGuarded?: boolean
  /** One value per key, in order, `null` where absent. Throws when it cannot tell. */
  read(keys: readonly string[], context?: AdapterContext): Promise<(string | null)[]>
  /** Keeps the value for at least `ttlSeconds`, or for good without it. Throws when refused. */
  write(key: string, value: string, ttlSeconds?: number, context?: AdapterContext): Promise<void>
}

/**
 * A store for encoded entries. It may lose, delay or damage them: every entry is checked before it is served.
 * It may also keep one past `ttlSeconds`. Failures are thrown; the caller owns timeouts and the breaker.
 */
export interface CacheAdapter {
  /** Shown as the `tier` of a hit. */
  readonly name: string
  /** Equal for two adapters over one store, so that an isolate's state outlives an adapter made per request. */
  readonly identity: object | string
  /** Absent where the store could drop an epoch unnoticed, which makes a coordinator necessary. */
  readonly epochs?: EpochStore
  /** The adapter has a breaker and timeouts of its own, or was told to run without. */
  readonly selfGuarded?: boolean
  get(key: string, context?: AdapterContext): Promise<StoredValue | undefined>
  set(key: string, bytes: Uint8Array, ttlSeconds: number, context?: AdapterContext): Promise<void>
  deleteMany(keys: readonly string[], context?: AdapterContext): Promise<void>
  list?(
    prefix: string,
    page?: { limit?: number; cursor?: string },
    context?: AdapterContext,
  ): Promise<KeyPage>
}
