import { MAX_SHARDS } from '../../shards/protocol/address.ts'
import type { ShardingConfig } from '../../shards/protocol/layout.ts'
import type { CoordinatorNamespace } from '../../shards/transport/namespace-call.ts'
import {
  anObject,
  anything,
  atLeast,
  boolean,
  type Check,
  callable,
  integer,
  listOf,
  numberFrom,
  oneOf,
  recordOf,
  shape,
  text,
  withMethods,
} from '../../shards/util/checks.ts'
import type { CacheAdapter } from '../adapters/adapter.ts'
import { MAX_TOKENS } from '../analysis/arguments/rows.ts'
import { isPlain } from '../analysis/arguments/values.ts'
import type { CacheConfig } from '../analysis/schema/config.ts'
import type { Fallback, FieldTracking } from '../analysis/write/write-rules.ts'
import type { WaitUntil } from '../cache/state/client-host.ts'
import type { ContextHook } from '../cache/state/context.ts'
import type { Consistency } from '../cache/state/host.ts'
import type { InvalidationResult } from '../cache/state/setup.ts'
import { type CaptureOptions, captureCheck } from '../capture/option.ts'
import type { ReadEvent } from '../telemetry/events.ts'
import type { AnalyticsOptions, BudgetOptions } from '../telemetry/telemetry.ts'

/** The coordinators, reached through their binding. */
export interface BoundCoordinator {
  /** `env.EPOCH_COORDINATOR` */
  readonly namespace: CoordinatorNamespace
  readonly sharding?: ShardingConfig
  /** Where objects are created, such as `weur`. It counts only the first time. */
  readonly locationHint?: string
  /** Such as `eu`. The objects of each jurisdiction are separate, so every Worker must give the same one. */
  readonly jurisdiction?: string
}

/** The coordinators, reached through the Worker front. */
export interface RemoteCoordinator {
  readonly url: string
  /** The front's client token. */
  readonly token: string
  readonly sharding?: ShardingConfig
}

export interface InvalidationPolicy {
  readonly strategy?: 'epoch'
  /** Permits `fallback: 'allow-incomplete'`. */
  readonly allowIncomplete?: boolean
  /** What a write does once it passes its cap on rows. Default `epoch-model`. */
  readonly fallback?: Fallback
}

/** A view whose rows change as time passes, such as one that filters on `now()`. */
interface TimedView {
  readonly models: readonly string[]
  /** The most seconds for which any read of the view is kept. */
  readonly ttl?: number
}

/** Durations are in seconds unless their name says otherwise; `operationTimeout` is in milliseconds. */
export interface CacheOptions {
  /** The generated module. */
  readonly config: CacheConfig
  /** `false` sends every query to the database and makes no other call. Writes then evict nothing. */
  readonly enabled?: boolean | undefined
  /** Logs one line for each read and write, with no arguments or rows. */
  readonly debug?: boolean | undefined
  /** `false` looks up every cacheable read before running it, whether or not that has paid so far. */
  readonly learn?: boolean | undefined
  /** The share of hits, from 0 to 1, that are checked against the database after the response. */
  readonly verify?: number | undefined
  /** Answers every read from the database, and counts what the cache would have served. */
  readonly shadow?: boolean | undefined
  /** Sees writes made by anything at all, through the triggers that `prisma-boost capture` installs. */
  readonly capture?: boolean | CaptureOptions | undefined
  /** Where values live. Optional when there is a coordinator. */
  readonly adapter?: CacheAdapter | undefined
  readonly coordinator?: BoundCoordinator | RemoteCoordinator | undefined
  /** A new one starts with no entries. */
  readonly version?: string | undefined
  /** Separates apps or databases that share bindings. */
  readonly namespace?: string | undefined
  /** Lets fills and invalidations finish after the response. */
  readonly executionCtx?: WaitUntil | undefined
  /** `pro` (default) tracks rows and fields, `free` only models. It also sets the three limits below. */
  readonly accountTier?: 'free' | 'pro' | undefined
  readonly maxValueBytes?: number | undefined
  readonly maxBulkRows?: number | undefined
  readonly bulkConcurrency?: number | undefined
  /** Only for a coordinator of release 0.1: active tenants that one write may reach. Default 200 in a request. */
  readonly maxFanOut?: number | undefined
  /**
   * How many calls one invocation of a Worker may make. Near it, reads go to the database and one wide hold covers
   * all further writes. The default is the Free plan's: 1,000, or 50 through `coordinator.url`.
   */
  readonly subrequestLimit?: number | undefined
  /** Default 300. */
  readonly defaultTTL?: number | undefined
  /** How long to wait for the coordinator or the adapter, in milliseconds. Default 2000. */
  readonly operationTimeout?: number | undefined
  /** Cache only reads of these models; with `cacheKeyField`, only reads that filter on that field. */
  readonly models?:
    | readonly (string | { readonly model: string; readonly cacheKeyField?: string })[]
    | undefined
  /** Asked on each operation. */
  readonly getPrivateContext?: ContextHook | undefined
  /**
   * Takes an operation under a tenant to touch only that tenant's rows, unless it names another. That spares calls
   * and statements, and leaves stale entries wherever the app breaks the rule.
   */
  readonly trustTenantContext?: boolean | undefined
  /** `'strong'`, the default, asks the coordinator for each read; `'request'` once for each client. */
  readonly consistency?: Consistency | undefined
  /** How late others' writes may show in session mode, and how long a client is one request's. Default 1000. */
  readonly maxStalenessMs?: number | undefined
  /** A value from `$cacheBookmark()`, or nothing if the session has none yet. */
  readonly bookmark?: string | null | undefined
  readonly onCoordinatorDown?: 'write-through' | 'reject-writes' | undefined
  readonly fieldTracking?: Readonly<Record<string, FieldTracking>> | undefined
  readonly invalidationPolicy?: InvalidationPolicy | undefined
  /** For each view to be cached, the models that it reads. The schema may have it as a `view` or as a `model`. */
  readonly views?: Readonly<Record<string, readonly string[] | TimedView>> | undefined
  /** What triggers touch when a model or join table is written: `{ Post: ['AuditLog', 'Post.slug'] }`. */
  readonly sideEffects?: Readonly<Record<string, readonly string[]>> | undefined
  /** Database functions that write nothing, so that raw SQL which calls them evicts nothing. */
  readonly pureFunctions?: readonly string[] | undefined
  readonly analytics?: AnalyticsOptions | undefined
  readonly budget?: BudgetOptions | undefined
  readonly onRead?: ((event: ReadEvent) => unknown) | undefined
  readonly onInvalidate?: ((model: string, result: InvalidationResult) => unknown) | undefined
  readonly onError?: ((error: unknown, operation: string) => unknown) | undefined
}

const name = text(256, 1)
const names = listOf(name)
const shards = integer(1, MAX_SHARDS)
const consistency = oneOf('strong', 'request', 'session')
const tags = listOf(name, 64)
const sharding = shape({ defaultShards: shards, publicShards: shards, tenantShards: recordOf(shards) })

const listedModel = shape({ model: name, cacheKeyField: name }, 'model')
const timedView = shape({ models: names, ttl: atLeast(0) }, 'models')
const remoteCoordinator = shape({ url: anything, token: anything, sharding }, 'url', 'token')
const boundCoordinator = shape(
  {
    namespace: withMethods('a Durable Object binding, such as env.EPOCH_COORDINATOR', 'idFromName', 'get'),
    sharding,
    locationHint: name,
    jurisdiction: name,
  },
  'namespace',
)

const OPTIONS: Record<keyof CacheOptions, Check> = {
  config: anObject,
  enabled: boolean,
  debug: boolean,
  learn: boolean,
  verify: numberFrom(0, 1, 'a share'),
  shadow: boolean,
  capture: captureCheck,
  adapter: withMethods("an adapter from 'prisma-boost/adapters'", 'get', 'set', 'deleteMany'),
  coordinator: (value, ...rest) =>
    ('url' in Object(value) ? remoteCoordinator : boundCoordinator)(value, ...rest),
  version: text(1024),
  namespace: text(256),
  executionCtx: withMethods('an object with `waitUntil`', 'waitUntil'),
  accountTier: oneOf('free', 'pro'),
  maxValueBytes: integer(1, 8 * 1024 * 1024),
  maxBulkRows: integer(1, MAX_TOKENS),
  bulkConcurrency: integer(1, 64),
  maxFanOut: integer(1, 10_000),
  subrequestLimit: integer(50, 1_000_000_000),
  defaultTTL: atLeast(0),
  operationTimeout: integer(1, 30_000),
  models: listOf((value, ...rest) => (typeof value === 'string' ? name : listedModel)(value, ...rest)),
  getPrivateContext: callable,
  trustTenantContext: boolean,
  consistency,
  maxStalenessMs: atLeast(0),
  // It comes from a cookie, so a bad one must give a strong read and not an error.
  bookmark: anything,
  onCoordinatorDown: oneOf('write-through', 'reject-writes'),
  fieldTracking: recordOf(shape({ enabled: boolean, neverInvalidateOn: names, alwaysInvalidateOn: names })),
  invalidationPolicy: shape({
    strategy: oneOf('epoch'),
    allowIncomplete: boolean,
    fallback: oneOf('epoch-model', 'epoch-prefix', 'allow-incomplete'),
  }),
  views: recordOf((value, ...rest) => (isPlain(value) ? timedView : names)(value, ...rest)),
  sideEffects: recordOf(names),
  pureFunctions: names,
  analytics: anObject,
  budget: anObject,
  onRead: callable,
  onInvalidate: callable,
  onError: callable,
}

const QUERY_OPTIONS = { ttl: atLeast(0), tags, consistency, scope: oneOf('user', 'tenant', 'public') }

export const optionsCheck: Check = shape(OPTIONS, 'config')
export const queryOptionsCheck: Check = shape(QUERY_OPTIONS)
export const rawOptionsCheck: Check = shape({ ...QUERY_OPTIONS, models: names })
export const strategyCheck: Check = shape({ ttl: atLeast(0), swr: atLeast(0), tags })
export const tagsCheck: Check = shape({ tags: listOf(name, 256) }, 'tags')
