export type { TenantId } from '../../shards/protocol/address.ts'
export type {
  FrontAdmin,
  FrontRpc,
  Invalidation,
  LayoutChange,
  ModelLoad,
  ModelOutcomes,
  SpaceSelector,
  SpaceStats,
  TenantLoad,
} from '../../shards/protocol/front-wire.ts'
export type { Layout } from '../../shards/protocol/layout.ts'
export type {
  CacheReport,
  LatestEviction,
  QueryReport,
  ReasonCount,
} from '../../shards/report/cache-report.ts'
export type { EvictingWrite } from '../../shards/report/evictions.ts'
export {
  PrivateShardRouter,
  type RouteQuery,
  type RouterOptions,
} from '../../shards/routing/private-shard-router.ts'
export { CacheError, type ErrorCode } from '../../shards/util/errors.ts'
export { createFrontClient, type FrontClient, type FrontClientOptions } from './front-client.ts'
