/** What the Worker front offers, over capnweb and over a service binding alike. */

import type { CacheReport } from '../report/cache-report.ts'
import type { TenantRate } from '../traffic/hot-tenants.ts'
import type { Address, TenantId } from './address.ts'
import type { Layout } from './layout.ts'

/** One HTTP batch, or one WebSocket message. */
export const MAX_BODY_BYTES = 8 * 1024 * 1024
/** Calls in one HTTP batch, or unreleased on one WebSocket. */
export const MAX_CALLS = 256

/** What can be the name of a model or of a join table. */
export const isModelName = (name: string): boolean => /^[\p{L}\p{N}_]+$/u.test(name)

/** Each method checks a token and returns the calls that it allows. */
export interface FrontRpc {
  /** Takes either token. */
  client(token: string): Promise<FrontData>
  /** `namespace` is the app's option of that name. */
  admin(token: string, namespace?: string): Promise<FrontAdmin>
}

export interface FrontData {
  /** Forwards one call of wire.ts, or a report for the ledger, to the object at the address. */
  call(address: Address, method: string, request: unknown): Promise<unknown>
}

/** A tenant, the shared models, or with neither the data that has no tenant. */
export interface SpaceSelector {
  readonly tenantId?: TenantId | null
  readonly shared?: boolean
}

export interface TenantLoad extends TenantRate {
  readonly hot: boolean
  readonly shards: number
  readonly recommendedShards: number
}

/** Counts that halve every ten minutes. A query counts for each model it touches. */
export interface ModelLoad {
  readonly model: string
  readonly reads: number
  readonly writes: number
}

/** As the apps reported them, over all tenants. */
export interface ModelOutcomes {
  readonly model: string
  readonly hits: number
  readonly misses: number
  readonly bypasses: number
}

export interface SpaceStats {
  readonly requestsPerSecond: number
  readonly recommendedShards: number
  readonly layout: Layout
  /** By shard: the lookups, holds and publishes that reached it in the window. */
  readonly shardRequests: readonly number[]
  /** Busiest first. */
  readonly models: readonly ModelLoad[]
}

/** Give `models`, `tags` or both, or else `everything`. */
export interface Invalidation {
  readonly models?: readonly string[]
  readonly tags?: readonly string[]
  readonly everything?: boolean
  /** Absent: every tenant. Shared models and readers with no tenant are reached either way. */
  readonly tenantId?: TenantId | null
}

export interface LayoutChange {
  /** False if the layout was right already, in which case the space keeps its entries. */
  readonly changed: boolean
  readonly layout: Layout
}

/**
 * A window is from one second to one hour, and one minute if left out. Where a space's first request lies
 * inside the window, its rate is over the time since then.
 */
export interface FrontAdmin {
  /** Requests a second by tenant, for tenants that fill half a shard or stand out from the rest. */
  detectHotTenants(windowMs?: number): Promise<Record<string, number>>
  recommendShardCount(tenantId: TenantId, windowMs?: number): Promise<number>
  /** Every enrolled tenant, busiest first. */
  tenantStats(windowMs?: number): Promise<readonly TenantLoad[]>
  /**
   * How each model's reads were served, busiest first. The window is rounded up to whole minutes of the clock,
   * of which the last is the one under way.
   */
  modelStats(windowMs?: number): Promise<readonly ModelOutcomes[]>
  /** The app's queries, each with its reason and its fix. The window is rounded as for `modelStats`. */
  report(windowMs?: number): Promise<CacheReport>
  /** One space's traffic, by shard and by model. */
  stats(query?: SpaceSelector & { readonly windowMs?: number }): Promise<SpaceStats>
  /**
   * Whether an app has used the namespace, or this tenant in it, within about a day. Any name is a valid
   * address, so this is what tells a mistyped one.
   */
  isInUse(tenantId?: TenantId | null): Promise<boolean>
  /** For writers outside Prisma. Once it resolves, no strong read returns an entry that it covers. */
  invalidate(invalidation: Invalidation): Promise<void>
  /** Ends the tenant's entries and makes its objects forget their values, history, sessions and traffic. */
  purgeTenant(tenantId: TenantId): Promise<void>
  /** Overrides the apps' `sharding` option for the tenant; `null` hands the choice back. */
  setShardCount(tenantId: TenantId, shards: number | null): Promise<LayoutChange>
  /** Plans the space's placement from its traffic now, without waiting for the next review. */
  rebalance(space?: SpaceSelector): Promise<LayoutChange>
}
