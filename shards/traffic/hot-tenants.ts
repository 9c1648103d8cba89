import { MAX_SHARDS } from '../protocol/address.ts'
import type { Traffic } from '../protocol/wire.ts'

/** Half of Cloudflare's soft limit for one object, since a write or a miss takes two calls. */
export const DEFAULT_TARGET_RATE = 500
export const DEFAULT_WINDOW_MS = 60_000
/** A shorter span would turn a tenant's first request into a storm. */
export const MIN_WINDOW_MS = 1000

export interface TenantRate {
  readonly tenantId: string
  /** Reads and writes, each counted once however many shards it reached. */
  readonly requestsPerSecond: number
}

export const perSecond = (count: number, spanMs: number): number =>
  (count * 1000) / Math.max(spanMs, MIN_WINDOW_MS)

/** A space's rate from its shards' reports. Shards added lately have shorter spans; the longest covers all. */
export function operationRate(reports: readonly Pick<Traffic, 'operations' | 'spanMs'>[]): number {
  const operations = reports.reduce((sum, report) => sum + report.operations, 0)
  return perSecond(operations, Math.max(0, ...reports.map((report) => report.spanMs)))
}

/**
 * Busiest first: tenants that fill half a shard, and those that make a request a second or more at twice
 * the median rate of the other active tenants.
 */
export function hotTenants(rates: readonly TenantRate[], targetRate: number): TenantRate[] {
  const active = rates
    .filter((rate) => rate.requestsPerSecond > 0)
    .sort((left, right) => right.requestsPerSecond - left.requestsPerSecond)
  // Each tenant is compared with the median of the others. Only one in the upper half can pass, and leaving out any
  // of those gives this same median, so it is worked out once.
  const median = active[Math.floor((active.length + 1) / 2)]?.requestsPerSecond ?? 0
  const threshold = Math.min(targetRate / 2, Math.max(1, 2 * median))
  return active.filter((rate) => rate.requestsPerSecond >= threshold)
}

export function ratesByTenant(rates: readonly TenantRate[]): Record<string, number> {
  return Object.fromEntries(rates.map((rate) => [rate.tenantId, rate.requestsPerSecond]))
}

export function recommendedShards(requestsPerSecond: number, targetRate: number): number {
  return Math.min(MAX_SHARDS, Math.max(1, Math.ceil(requestsPerSecond / targetRate)))
}
