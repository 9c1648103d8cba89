export { PrivateShardRouter } from '../shards/private-shard-router.ts'
export { EpochCoordinator } from './epoch-coordinator.ts'
