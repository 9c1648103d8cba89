import { DEFAULT_SPACE, PUBLIC_SPACE } from '../../shards/protocol/address.ts'
import type { ShardingConfig } from '../../shards/protocol/layout.ts'
import type { Random } from '../differential/random.ts'
import { TENANTS, type Tenancy } from './schema.ts'

/** The most by which an isolate's clock, and an object's, is off. An object's changes when it restarts. */
export const ISOLATE_SKEW_MS = 20_000
export const OBJECT_SKEW_MS = 1000
export const TIMEOUT_MS = 2000
export const SLOWEST_CALL_MS = 8000
export const SLOWEST_QUERY_MS = 6000
export const KV_LAG_MS = 60_000
/** The least that the option allows, which a dozen writes come near. */
export const JOB_CALL_LIMIT = 50
/** So that a handful of tenants takes two or three levels of relays. */
export const RELAY_BRANCHING = 2

export const FAULTS = [
  'slow calls',
  'lost calls',
  'repeated calls',
  'outages',
  'dying workers',
  'broken connections',
  'restarts',
  'storage loss',
  'rollbacks',
  'KV errors',
  'corruption',
  'deployments',
  'resharding',
  'quiet spells',
] as const

export type Fault = (typeof FAULTS)[number]

/** These open the windows in which a promise is bounded, so fewer seeds have them. */
const HARSH: readonly Fault[] = ['outages', 'storage loss', 'rollbacks']

export type Scenario = ReturnType<typeof drawScenario>

/** Each seed turns on its own few faults: with all at once the cache would only ever bypass. */
export function drawScenario(random: Random) {
  const hasCoordinator = random.chance(0.9)
  const tenancy = random.pick<Tenancy>(['none', 'none', 'unshared', 'shared', 'shared', 'private'])
  const tenants = TENANTS.slice(0, tenancy === 'none' ? 1 : random.int(2, 3))
  const isSharded = random.chance(0.5)
  const faults = FAULTS.filter((fault) => random.chance(HARSH.includes(fault) ? 0.2 : 0.4))
  return {
    hasCoordinator,
    hasKV: !hasCoordinator || random.chance(0.4),
    tenancy,
    tenants,
    spaces: tenancy === 'none' ? [DEFAULT_SPACE] : [DEFAULT_SPACE, PUBLIC_SPACE, ...tenants],
    sharding: isSharded ? drawSharding(random) : undefined,
    faults,
    /** One visitor runs jobs that outgrow their calls. Their shared hold is not traced through lost storage. */
    hasJobs:
      hasCoordinator &&
      !faults.includes('storage loss') &&
      !faults.includes('rollbacks') &&
      random.chance(0.15),
    onCoordinatorDown: random.pick(['write-through', 'reject-writes'] as const),
    accountTier: random.chance(0.85) ? ('pro' as const) : ('free' as const),
    maxStalenessMs: random.pick([200, 1000, 1000, 10_000]),
    ttlSeconds: random.pick([60, 300, 86_400, 86_400]),
    /** The usual pause between one visitor's requests. */
    paceMs: random.pick([20, 200, 200, 2000, 2000, 8000]),
    isolates: random.int(2, 4),
    visitors: random.int(3, 7),
    /** How many of the queries in the catalogue are in use. Few make for many hits and close races. */
    queries: random.int(2, 6),
    writeShare: random.pick([0.1, 0.2, 0.3]),
    /** Without them, as with the first release's coordinator, a writer calls every tenant itself. */
    hasRelays: random.chance(0.9),
    /** Active tenants that nobody visits. They make a write to every tenant go through a tree of relays. */
    bystanders: hasCoordinator && tenancy !== 'none' ? random.pick([0, 2, 2, 5]) : 0,
    /** The default space begins with all its models but one spread over its shards. */
    isSpread: hasCoordinator && isSharded && random.chance(0.4),
  }
}

export function drawSharding(random: Random): ShardingConfig {
  return {
    defaultShards: random.int(1, 4),
    publicShards: random.int(1, 2),
    tenantShards: { [random.pick(TENANTS)]: random.int(1, 3) },
  }
}
