import { assertTenantId, DEFAULT_SPACE, MAX_SHARDS, objectName, PUBLIC_SPACE } from './address.ts'
import { CacheError } from './errors.ts'
import {
  DEFAULT_TARGET_RATE,
  DEFAULT_WINDOW_MS,
  hotTenants,
  MIN_WINDOW_MS,
  perSecond,
  ratesByTenant,
  recommendedShards,
} from './hot-tenants.ts'
import type { Placement, ShardingConfig } from './layout.ts'
import { Lru } from './lru.ts'
import { MAX_WINDOW_MS, observedSpanMs, RateHistory } from './rate-history.ts'
import { configuredShards, readShards, writeShards } from './routing.ts'

interface TenantTraffic {
  readonly beganMs: number
  readonly history: RateHistory
}

const MAX_TENANTS = 256
const traffic = /* @__PURE__ */ new Lru<string, TenantTraffic>(MAX_TENANTS)

/** Counts one operation of this isolate. The tenants heard from least lately are forgotten. */
export function recordTenantTraffic(tenantId: string, nowMs: number): void {
  let tenant = traffic.get(tenantId)
  if (!tenant) {
    tenant = { beganMs: nowMs, history: new RateHistory() }
    traffic.set(tenantId, tenant)
  }
  tenant.history.add(nowMs, 1)
}

export interface RouterOptions {
  /** The app's `namespace` option. */
  readonly namespace?: string
  /** Reads and writes a second that one shard should take. Default 500. */
  readonly targetRequestsPerSecond?: number
}

export interface RouteQuery {
  /** Absent: data with no tenant. */
  readonly tenantId?: string
  /** The models are shared between tenants. */
  readonly shared?: boolean
  readonly models: readonly string[]
  /** The space's live placement, from the front's `stats`. Absent: the plain ring at the configured count. */
  readonly placement?: Placement
}

/**
 * Names the objects that answer for a query, and judges tenants by the traffic of this isolate alone.
 * The front's admin calls of the same names see every isolate.
 *
 * @example
 * const router = new PrivateShardRouter({ tenantShards: { 'tenant-a': 4 } })
 * router.routeWrite({ tenantId: 'tenant-b', models: ['Post'] }) // ['epoch-tenant-b']
 */
export class PrivateShardRouter {
  readonly #sharding: ShardingConfig
  readonly #namespace: string
  readonly #targetRate: number

  constructor(sharding: ShardingConfig = {}, options: RouterOptions = {}) {
    const { defaultShards = 1, publicShards = 1, tenantShards = {}, ...unknown } = sharding
    for (const name of Object.keys(unknown)) {
      refuse(`sharding.${name} is not an option. Use defaultShards, publicShards or tenantShards`)
    }
    assertCount('defaultShards', defaultShards)
    assertCount('publicShards', publicShards)
    for (const [tenantId, count] of Object.entries(tenantShards)) {
      assertTenantId(tenantId)
      assertCount(`tenantShards[${JSON.stringify(tenantId)}]`, count)
    }
    this.#sharding = sharding
    this.#namespace = options.namespace ?? ''
    this.#targetRate = options.targetRequestsPerSecond ?? DEFAULT_TARGET_RATE
    if (!(this.#targetRate > 0)) refuse('targetRequestsPerSecond must be a number above 0')
  }

  /** The objects that validate a read. Its `key` picks among the shards of a spread model. */
  routeRead(query: RouteQuery & { readonly key?: string }): string[] {
    return this.#route(query, (placement) => readShards(placement, query.models, query.key ?? ''))
  }

  /** The objects of one space that a write to the models must reach. */
  routeWrite(query: RouteQuery): string[] {
    return this.#route(query, (placement) => query.models.flatMap((model) => writeShards(placement, model)))
  }

  /** Requests a second by tenant, for tenants that fill half a shard or stand out from the rest. */
  detectHotTenants(windowMs: number = DEFAULT_WINDOW_MS): Record<string, number> {
    assertWindow(windowMs)
    const rates = [...traffic].map(([tenantId, tenant]) => ({
      tenantId,
      requestsPerSecond: rateOf(tenant, windowMs),
    }))
    return ratesByTenant(hotTenants(rates, this.#targetRate))
  }

  recommendShardCount(tenantId: string, windowMs: number = DEFAULT_WINDOW_MS): number {
    assertTenantId(tenantId)
    assertWindow(windowMs)
    const tenant = traffic.get(tenantId)
    return recommendedShards(tenant ? rateOf(tenant, windowMs) : 0, this.#targetRate)
  }

  #route({ tenantId, shared, placement }: RouteQuery, pick: (placement: Placement) => number[]): string[] {
    if (tenantId !== undefined) assertTenantId(tenantId)
    const space = shared ? PUBLIC_SPACE : (tenantId ?? DEFAULT_SPACE)
    const ring = { shards: configuredShards(this.#sharding, space) ?? 1, overrides: [], spread: [] }
    const shards = new Set(pick(placement ?? ring))
    return [...shards].map((shard) => objectName({ namespace: this.#namespace, space, shard }))
  }
}

function rateOf({ beganMs, history }: TenantTraffic, windowMs: number): number {
  const nowMs = Date.now()
  const spanMs = observedSpanMs(nowMs, windowMs, beganMs)
  return perSecond(history.since(nowMs - spanMs), spanMs)
}

function assertCount(name: string, count: number): void {
  if (Number.isInteger(count) && count >= 1 && count <= MAX_SHARDS) return
  refuse(`sharding.${name} must be a whole number from 1 to ${MAX_SHARDS}, not ${String(count)}`)
}

function assertWindow(windowMs: number): void {
  if (windowMs >= MIN_WINDOW_MS && windowMs <= MAX_WINDOW_MS) return
  throw new CacheError('INVALID_ARGUMENT', `windowMs must be from ${MIN_WINDOW_MS} to ${MAX_WINDOW_MS}.`)
}

function refuse(fault: string): never {
  throw new CacheError('INVALID_OPTION', `${fault}.`)
}
