import { AdapterBreakers } from '../../shards/transport/breaker.ts'
import { withTimeout } from '../../shards/transport/retry.ts'
import { boolean, checkFactoryOptions, numberFrom, withMethods } from '../../shards/util/checks.ts'
import { CacheError } from '../../shards/util/errors.ts'
import { Lru } from '../../shards/util/lru.ts'
import { systemRuntime } from '../../shards/util/runtime.ts'
import type { AdapterContext, CacheAdapter } from './adapter.ts'

export interface TwoTierAdapterOptions {
  /** The near store, asked first: memory or the Cache API. */
  readonly l1: CacheAdapter
  /** The shared store. Listings and epochs come from it alone. */
  readonly l2: CacheAdapter
  /** The share of an entry's life for which `l1` keeps it. Default 0.1. */
  readonly l1TTLRatio?: number
  /** Copies what only `l2` had into `l1`, after the response. Default true. */
  readonly promoteOnGet?: boolean
  /** How long `l1` may take before `l2` is asked. Default 200. */
  readonly l1TimeoutMs?: number
}

/** For promoting from a store that cannot tell an entry's life. */
const ASSUMED_TTL_SECONDS = 300

const ADAPTER = withMethods('an adapter, such as createKVAdapter({ kv })', 'get', 'set', 'deleteMany')
const RULES = {
  l1: ADAPTER,
  l2: ADAPTER,
  l1TTLRatio: numberFrom(0.001, 1, 'a fraction'),
  promoteOnGet: boolean,
  l1TimeoutMs: numberFrom(1, 60_000, 'a number of milliseconds'),
}

/**
 * A near store in front of a shared one. A fault in the first is reported and never hides the second.
 *
 * @example createTwoTierAdapter({ l1: createCFCacheAdapter({ baseUrl }), l2: createKVAdapter({ kv }) })
 */
export function createTwoTierAdapter(options: TwoTierAdapterOptions): CacheAdapter {
  checkFactoryOptions('createTwoTierAdapter', options, RULES, 'l1', 'l2')
  const { l1, l2, l1TTLRatio = 0.1, promoteOnGet = true, l1TimeoutMs = 200 } = options

  /** Never rejects. While the breaker is open it does not wait either: probes run in the background. */
  async function tryL1<Result>(
    operation: keyof AdapterBreakers,
    call: () => Promise<Result>,
    context: AdapterContext | undefined,
  ): Promise<Result | undefined> {
    const breaker = breakersOf(l1.identity)[operation]
    const attempt = async (): Promise<Result | undefined> => {
      try {
        const result = await (l1.selfGuarded
          ? call()
          : withTimeout(systemRuntime, call(), l1TimeoutMs, l1.name))
        breaker.succeed()
        return result
      } catch (cause) {
        breaker.fail(Date.now())
        const message = `the first tier (${l1.name}) failed, so the second is used alone.`
        context?.defer(Promise.reject(new CacheError('ADAPTER_FAILED', message, { cause })))
        return undefined
      }
    }
    if (!breaker.isOpen) return attempt()
    if (breaker.claimProbe(Date.now())) inBackground(attempt(), context)
    return undefined
  }

  const setL1 = (
    key: string,
    bytes: Uint8Array,
    ttlSeconds: number,
    context?: AdapterContext,
  ): Promise<void> => tryL1('set', async () => l1.set(key, bytes, ttlSeconds * l1TTLRatio, context), context)

  return {
    name: 'two-tier',
    identity: l2.identity,
    epochs: l2.epochs,
    selfGuarded: l2.selfGuarded,
    list: l2.list?.bind(l2),

    async get(key, context) {
      const near = await tryL1('get', async () => l1.get(key, context), context)
      if (near) return near
      const far = await l2.get(key, context)
      if (far && promoteOnGet) {
        inBackground(setL1(key, far.bytes, far.ttlSeconds ?? ASSUMED_TTL_SECONDS, context), context)
      }
      return far
    },

    set: (key, bytes, ttlSeconds, context) =>
      onBoth(setL1(key, bytes, ttlSeconds, context), l2.set(key, bytes, ttlSeconds, context)),

    // The app calls this itself, with any number of keys. So it has no timeout, and a failure in either tier is
    // thrown.
    deleteMany: (keys, context) => onBoth(l1.deleteMany(keys, context), l2.deleteMany(keys, context)),
  }
}

/** Lets both finish before it throws. */
async function onBoth(near: Promise<void>, far: Promise<void>): Promise<void> {
  for (const result of await Promise.allSettled([near, far])) {
    if (result.status === 'rejected') throw result.reason
  }
}

/** `context?.defer(start())` would never start the work without a context. As an argument here, it always starts. */
function inBackground(work: Promise<unknown>, context: AdapterContext | undefined): void {
  context?.defer(work)
}

// Adapters are made for each request, so their breakers are kept here.
const breakersByObject = new WeakMap<object, AdapterBreakers>()
const breakersByName = new Lru<string, AdapterBreakers>(64)

function breakersOf(identity: object | string): AdapterBreakers {
  const isName = typeof identity === 'string'
  const known = isName ? breakersByName.get(identity) : breakersByObject.get(identity)
  const breakers = known ?? new AdapterBreakers()
  if (isName) breakersByName.set(identity, breakers)
  else breakersByObject.set(identity, breakers)
  return breakers
}
