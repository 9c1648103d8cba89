export type { ShardingConfig } from '../shards/protocol/layout.ts'
export { CacheError, type ErrorCode } from '../shards/util/errors.ts'
export type { CacheAdapter } from './adapters/adapter.ts'
export type { CacheConfig } from './analysis/schema/config.ts'
export type { FieldTracking } from './analysis/write/write-rules.ts'
export type { PrivateContext } from './cache/state/context.ts'
export type { InvalidationResult } from './cache/state/setup.ts'
export { createCacheExtension } from './extension/create-cache-extension.ts'
export type { CacheOptions, InvalidationPolicy } from './extension/options.ts'
export type { Explanation } from './extension/planning/explain.ts'
export type { QueryOptions } from './extension/planning/read-planner.ts'
export { warmClient } from './extension/prisma/warm-client.ts'
export type { CacheArgs, CacheStrategy } from './extension/query-options.ts'
export type {
  CacheClient,
  CachedClient,
  CachedRead,
  CacheExtension,
  RawQueryOptions,
} from './extension/types.ts'
export { withCache } from './extension/with-cache.ts'
export type { BypassReason, Eviction, MissReason, ReadEvent } from './telemetry/events.ts'
export type { AnalyticsOptions, BudgetOptions, CacheStats } from './telemetry/telemetry.ts'
