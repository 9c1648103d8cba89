/** A run is plain JSON, so that it can be replayed and shrunk. literals.ts spells the values that JSON lacks. */

import type { CacheConfig } from '../../src/analysis/schema/config.ts'

export type Args = Record<string, unknown>

export interface Call {
  readonly model: string
  readonly operation: string
  readonly args: Args
  /** The fluent calls that follow, such as `.author().posts({ take: 1 })`. */
  readonly fluent?: readonly { readonly relation: string; readonly args: Args }[]
  /** The `cache` argument, which only the cached client is given. */
  readonly cache?: { readonly scope: 'user' | 'tenant' | 'public' }
  /** Names the call in reports. */
  readonly label?: string
}

export interface Raw {
  readonly method: '$executeRaw' | '$executeRawUnsafe' | '$queryRaw' | '$queryRawUnsafe'
  readonly sql: string
}

export interface Transaction {
  /** A `peek` is a read made outside the transaction while it is open. A `meanwhile` is a write that commits then. */
  readonly transaction: readonly (
    | Call
    | Raw
    | Transaction
    | { readonly peek: Call }
    | { readonly meanwhile: Call | Raw }
  )[]
  readonly rollback: boolean
}

export type Write =
  | Call
  | Raw
  | Transaction
  | { readonly batch: readonly (Call | Raw)[] }
  /** Made behind the cache's back, and followed by `$invalidateCache(...invalidate)`. */
  | { readonly unseen: Call; readonly invalidate: readonly unknown[] }

export type TenantId = string | number

/** Who makes a step: in which isolate, and with what private context. */
export interface Actor {
  readonly isolate: number
  readonly tenantId?: TenantId
  readonly userId?: string
}

export interface Reshard {
  readonly space: string
  readonly shards: number
  readonly overrides: readonly (readonly [string, number])[]
  readonly spread: readonly string[]
}

/** A read that begins before a write, and sends some of its statements only after it. */
export interface Straddle {
  readonly read: Call
  /** The places of those statements among all that it sends, from 0. */
  readonly late: readonly number[]
}

/** How an app makes a date of the time: as it is, or as the start of the day. */
export type Clock = 'exact' | 'daily'

export type Step =
  /** With a `clock`, a memoized function takes the read's dates from it, and is called on both sides of midnight. */
  | { readonly read: Call; readonly by: Actor; readonly clock?: Clock }
  | { readonly parallel: readonly Call[]; readonly by: Actor }
  /**
   * After an `unsettled` write, the next step does not wait for its background work. A `lagging` one may fire a
   * trigger that only capture sees, so capture's lag passes after it. The `racing` reads start just before it.
   */
  | {
      readonly write: Write
      readonly by: Actor
      readonly unsettled?: boolean
      readonly lagging?: boolean
      readonly racing?: readonly Call[]
      readonly straddle?: Straddle
    }
  | {
      /** Made by the plain client and never announced. */
      readonly outside: Write
      readonly by: Actor
      /** Reads that come before capture's lag has passed. */
      readonly early?: readonly Call[]
      /** The cached client's delete of the changed row, before those reads. Those whose answer it changes may not lag. */
      readonly removal?: Call
    }
  | { readonly reshard: Reshard }

export interface Setup {
  readonly coordinator: boolean
  readonly adapter?: 'kv' | 'memory'
  /** The `sharding` option of each isolate, as when two deployments are live at once. */
  readonly sharding?: readonly object[]
  /** Builds each request's client with `warmClient`. */
  readonly warm?: boolean
  /** Adds the cache with `withCache` in place of `$extends`. */
  readonly withCache?: boolean
  /** Makes each read inside two nested `$memoize` functions, and again in one with the read before it. */
  readonly memoized?: boolean
  /** Gives the cache a `waitUntil`. */
  readonly executionCtx?: boolean
  /** The mean delay of a call to an object. In such an episode reads stay, and so the cache learns from them. */
  readonly latencyMs?: number
  /** Further options for `createCacheExtension`. */
  readonly options: Args
}

export interface Episode {
  readonly setup: Setup
  readonly steps: readonly Step[]
}

export interface Mode {
  /** Without one, each episode draws its own. */
  readonly tier?: 'free' | 'pro'
  readonly tenants?: boolean
  /** With `tenants`: sets `trustTenantContext`, and keeps the rule that it asks of an app. */
  readonly trust?: boolean
  /** A quarter of the writes go round the cache. */
  readonly outsideWrites?: boolean
  /** The triggers are installed, so the cache is given the `capture` option. */
  readonly capture?: boolean
  /** In every episode, and not only in some, the objects are slow to reach and the cache learns. */
  readonly distant?: boolean
  /** `false` keeps learning out of every episode, so that the share of hits does not depend on timing. */
  readonly learn?: false
  readonly memoized?: boolean
  /** An episode has nothing but reads that straddle a write. */
  readonly straddles?: boolean
  /** Fields also take values at the edges of their types. */
  readonly edges?: boolean
}

/** What the Worker is asked: to make up an episode from a seed, or to replay one. */
export type Job = (Episode | (Mode & { readonly seed: number })) & {
  /** Options that the schema needs in every setup, such as `views` and `sideEffects`. */
  readonly declarations?: Args
  /** The `sideEffects` that the cache is not told of. */
  readonly undeclaredEffects?: Readonly<Record<string, readonly string[]>>
  /** Given to the cache in place of the generated config. */
  readonly config?: CacheConfig
  /** Saves time where only reads are in question. */
  readonly skipTableComparison?: boolean
}

export interface Difference {
  /** A `leak` is an entry served to someone who had not filled it; a `fault` is a call of `onError`. */
  readonly kind: 'read' | 'write' | 'leak' | 'fault'
  readonly expected: string
  readonly actual: string
}

export interface Failure extends Episode {
  readonly difference: Difference
}

/** Counts by name, such as `reads` or `hits`. */
export type Tally = Record<string, number>

export interface Findings {
  readonly counts: Tally
  /** Needless misses, by the read and what evicted it. */
  readonly losses: Tally
  /** How often each operation and argument was used in a call that succeeded. */
  readonly features: Tally
  /** Errors that both clients threw, by code. */
  readonly errors: Tally
  /** What `onRead` was told, such as `miss: invalidated`, and the setups that were drawn. */
  readonly outcomes: Tally
  /** The episode ends with the step that differed. */
  readonly failure?: Failure
}

export function count(tally: Tally, name: string, amount = 1): void {
  tally[name] = (tally[name] ?? 0) + amount
}
