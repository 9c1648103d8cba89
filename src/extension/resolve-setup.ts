import { assertTenantId } from '../../shards/protocol/address.ts'
import type { Call } from '../../shards/protocol/wire.ts'
import { identityOf, namespaceCall } from '../../shards/transport/namespace-call.ts'
import { check } from '../../shards/util/checks.ts'
import { CacheError } from '../../shards/util/errors.ts'
import { type Runtime, systemRuntime } from '../../shards/util/runtime.ts'
import type { ReadRules } from '../analysis/read/read-plan.ts'
import { type Schema, schemaOf } from '../analysis/schema/schema.ts'
import type { WriteRules } from '../analysis/write/write-rules.ts'
import { type CallLimit, FREE_CALL_LIMITS } from '../cache/state/call-budget.ts'
import { isolateFor } from '../cache/state/isolate.ts'
import { resolveCapture } from '../capture/option.ts'
import { createFrontCall } from '../client/front-call.ts'
import { declaredSideEffects, declaredViews, listedModels, trackedFields, viewTtls } from './model-options.ts'
import { type CacheOptions, optionsCheck } from './options.ts'
import type { PlanningSetup } from './planning/read-planner.ts'

const TIERS = {
  pro: { maxValueBytes: 128 * 1024, maxBulkRows: 600, bulkConcurrency: 6 },
  free: { maxValueBytes: 10 * 1024, maxBulkRows: 150, bulkConcurrency: 3 },
}

/** Where the cache runs. */
export interface Platform {
  readonly runtime: Runtime
  readonly isWorker: boolean
}

const SYSTEM: Platform = {
  runtime: systemRuntime,
  isWorker: typeof navigator === 'object' && navigator.userAgent === 'Cloudflare-Workers',
}

/** A cache that is off uses none of these, and a test that turns it off may lack their bindings. */
const NO_BACKENDS = { adapter: undefined, coordinator: undefined, analytics: undefined, budget: undefined }

/** Checks the options and fills in their defaults. It runs for every request, so it walks no schema. */
export function resolveSetup(given: CacheOptions, { runtime, isWorker }: Platform = SYSTEM): PlanningSetup {
  const options = given?.enabled === false ? { ...given, ...NO_BACKENDS } : given
  check(optionsCheck, options, '', 'INVALID_OPTION')
  const {
    adapter,
    coordinator,
    version = '',
    namespace = '',
    accountTier = 'pro',
    consistency = 'strong',
  } = options
  const schema = schemaOf(options.config)
  const tenancy = tenancyOf(schema, options)
  const tier = TIERS[accountTier]
  const views = declaredViews(schema, options)
  const { backend, transport, place } = backendOf(options)
  for (const tenant in coordinator?.sharding?.tenantShards) assertTenantId(tenant)
  return {
    runtime,
    isWorker,
    schema,
    isolate: isolateFor(backend, `${place} ${namespace}`, runtime),
    adapter,
    transport,
    sharding: coordinator?.sharding,
    settings: {
      namespace,
      tier: accountTier,
      consistency,
      maxStalenessMs: options.maxStalenessMs ?? 1000,
      bookmark: 'bookmark' in options ? (options.bookmark ?? null) : undefined,
      onCoordinatorDown: options.onCoordinatorDown ?? 'write-through',
      timeoutMs: options.operationTimeout ?? 2000,
      bulkConcurrency: options.bulkConcurrency ?? tier.bulkConcurrency,
      maxFanOut: options.maxFanOut,
      callLimit: isWorker ? callLimitOf(options) : undefined,
      maxValueBytes: options.maxValueBytes ?? tier.maxValueBytes,
    },
    policy: {
      schema,
      rules: { isPrecise: accountTier === 'pro', hasLateWriters: Boolean(options.capture), tenancy, views },
      // An entry that was filled under trust has not heard of all that could end it, so it must not pass for proven.
      prefix:
        (tenancy === 'proof' ? 'proof' : '') +
        JSON.stringify([place, namespace, version, schema.config.schemaHash, options.views]),
      defaultTtl: options.defaultTTL ?? 300,
      viewTtls: viewTtls(schema, options),
      consistency,
      models: listedModels(schema, options),
      hasCoordinator: coordinator !== undefined,
    },
    writeRules: writeRulesOf(schema, options, tier.maxBulkRows),
    isEnabled: options.enabled ?? true,
    debug: options.debug ?? false,
    learn: options.learn ?? true,
    verify: options.verify ?? 0,
    shadow: options.shadow ?? false,
    capture: resolveCapture(
      options.capture,
      schema.config.provider,
      !coordinator && options.enabled !== false,
    ),
    executionCtx: options.executionCtx,
    analytics: options.analytics,
    budget: options.budget,
    getPrivateContext: options.getPrivateContext,
    onRead: options.onRead,
    onInvalidate: options.onInvalidate,
    onError: options.onError,
  }
}

/** `place` tells apart authorities that one binding or adapter can serve, whose stamps mean nothing to each other. */
function backendOf({ enabled, adapter, coordinator }: CacheOptions): {
  backend: object | string
  place: string
  transport?: Call
} {
  if (enabled === false) return { backend: 'none', place: 'none' }
  if (coordinator && 'url' in coordinator) {
    const { url, token } = coordinator
    return { backend: String(url), place: 'objects', transport: createFrontCall({ url, token }) }
  }
  if (coordinator) {
    const { namespace, jurisdiction } = coordinator
    if (jurisdiction && !namespace.jurisdiction)
      throw invalid('`coordinator.jurisdiction` is not supported by this binding.')
    return {
      backend: identityOf(namespace),
      place: `objects${jurisdiction ?? ''}`,
      transport: namespaceCall(namespace, coordinator),
    }
  }
  if (adapter?.epochs && !adapter.identity)
    throw invalid('`adapter.identity` is required: a name or an object that stands for its store.')
  if (adapter?.epochs) return { backend: adapter.identity, place: 'adapter' }
  throw invalid(
    adapter
      ? `the ${adapter.name} adapter cannot keep epochs. Add \`coordinator\`, or put KV beneath it as a second tier.`
      : 'give `coordinator: { namespace: env.EPOCH_COORDINATOR }`, or an `adapter`, or both.',
  )
}

/** With no tenant field, the context is all there is to go by. */
function tenancyOf(schema: Schema, { coordinator, trustTenantContext }: CacheOptions): ReadRules['tenancy'] {
  if (trustTenantContext || !schema.hasTenantField) return 'trust'
  return coordinator ? 'proof' : 'global'
}

function callLimitOf({ coordinator, subrequestLimit }: CacheOptions): CallLimit {
  const free = FREE_CALL_LIMITS[coordinator && 'url' in coordinator ? 'front' : 'binding']
  return subrequestLimit ? { ...free, calls: subrequestLimit } : free
}

function writeRulesOf(schema: Schema, options: CacheOptions, tierRows: number): WriteRules {
  const { fallback = 'epoch-model', allowIncomplete } = options.invalidationPolicy ?? {}
  if (fallback === 'allow-incomplete' && !allowIncomplete) {
    throw invalid(
      "`fallback: 'allow-incomplete'` can leave stale entries. To accept that, add `allowIncomplete: true`.",
    )
  }
  const { caps } = schema.config
  const learnedRows = (model: string): number | undefined =>
    Object.hasOwn(caps, model) ? caps[model]?.maxRows : undefined
  return {
    isPrecise: options.accountTier !== 'free',
    hasCoordinator: options.coordinator !== undefined,
    hasLateWriters: Boolean(options.capture),
    provesTenants: tenancyOf(schema, options) === 'proof',
    hasContext: options.getPrivateContext !== undefined,
    maxRows: (model) => options.maxBulkRows ?? learnedRows(model) ?? tierRows,
    fallback,
    fieldTracking: trackedFields(schema, options),
    sideEffects: declaredSideEffects(schema, options),
    pureFunctions: options.pureFunctions?.map((name) => name.toLowerCase()) ?? [],
  }
}

const invalid = (message: string): CacheError => new CacheError('INVALID_OPTION', message)
