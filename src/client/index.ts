export type { TenantId } from '../../shards/address.ts'
export { CacheError, type ErrorCode } from '../../shards/errors.ts'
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
} from '../../shards/front-wire.ts'
export type { Layout } from '../../shards/layout.ts'
export { PrivateShardRouter, type RouteQuery, type RouterOptions } from '../../shards/private-shard-router.ts'
export { createFrontClient, type FrontClient, type FrontClientOptions } from './front-client.ts'
