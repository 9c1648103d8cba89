import { assertTenantId } from '../../shards/protocol/address.ts'
import type { Call } from '../../shards/protocol/wire.ts'
import { identityOf, namespaceCall } from '../../shards/transport/namespace-call.ts'
import { check } from '../../shards/util/checks.ts'
import { CacheError } from '../../shards/util/errors.ts'
import { type Runtime, systemRuntime } from '../../shards/util/runtime.ts'
import { schemaOf } from '../analysis/schema/schema.ts'
import { type CallLimit, FREE_CALL_LIMITS } from '../cache/state/call-budget.ts'
import { isolateFor } from '../cache/state/isolate.ts'
import { resolveCapture } from '../capture/option.ts'
import { createFrontCall } from '../client/front-call.ts'
import { type CacheOptions, optionsCheck } from './options.ts'
import type { PlanningSetup } from './planning/read-planner.ts'
import { resolveRules, TIERS } from './resolve-rules.ts'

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
  const { adapter, coordinator, namespace = '', accountTier = 'pro', consistency = 'strong' } = options
  const schema = schemaOf(options.config)
  const tier = TIERS[accountTier]
  const { backend, transport, place } = backendOf(options)
  const { policy, writeRules } = resolveRules(schema, options, place)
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
    policy,
    writeRules,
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

/**
 * `backend` identifies the store, so that an isolate can keep its state between requests. `place` goes into keys.
 * One adapter can hold entries that were stamped by different authorities, such as the objects of two jurisdictions,
 * and neither can judge the other's stamps.
 */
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

function callLimitOf({ coordinator, subrequestLimit }: CacheOptions): CallLimit {
  const free = FREE_CALL_LIMITS[coordinator && 'url' in coordinator ? 'front' : 'binding']
  return subrequestLimit ? { ...free, calls: subrequestLimit } : free
}

const invalid = (message: string): CacheError => new CacheError('INVALID_OPTION', message)
