import { CacheError } from '../../../shards/util/errors.ts'
import { canonicalText } from '../../analysis/read/identity.ts'
import { viewedBy } from '../client-view.ts'
import type { Assembly } from '../planning/assemble.ts'
import type { PlanningSetup } from '../planning/read-planner.ts'
import { type Client, type Members, transactionIdOf } from '../prisma/client.ts'
import { baseOfShortcut } from '../prisma/shortcut.ts'
import { traitsOf } from '../prisma/traits.ts'
import { type CacheArgs, mergeOptions } from '../query-options.ts'
import { functionTask } from './function-task.ts'
import { type Call, Memoizer } from './memoizer.ts'
import { Exchange, type Handler } from './responses.ts'
import { forwarded } from './stored-response.ts'

type Options = CacheArgs['cache']

/** `$memoize` and `$cacheResponse`. Their public types are in `types.ts`. */
export function memoMethods(assembly: Assembly, setup: PlanningSetup): Members {
  const { cache } = assembly
  const memoizer = new Memoizer(assembly, setup)
  const callOf = async (client: Client, model: string, operation: string, given: Options): Promise<Call> => {
    const base = baseOfShortcut(client)
    const layers = base ? [] : viewedBy(client).layers
    return {
      model,
      operation,
      options: mergeOptions(given === undefined ? layers : [...layers, { cache: given }]),
      traits: traitsOf(base ?? client),
      isInTransaction: !base && transactionIdOf(client) !== undefined,
      context: await cache.context(),
    }
  }
  return {
    async $memoize(this: Client, key: unknown, fn: unknown, options: Options): Promise<unknown> {
      const text = typeof key === 'string' || Array.isArray(key) ? canonicalText(key, true, true) : undefined
      if (text === undefined)
        throw invalid(
          'the key of `$memoize` must be a string or an array of plain values, under 64 KB in all.',
        )
      if (typeof fn !== 'function') throw invalid('`$memoize` takes a key, and then a function.')
      // A key may hold the app's data, so reports know the function by its name.
      const call = await callOf(this, '$memoize', fn.name || 'function', options)
      return memoizer.memoize(call, functionTask(cache, call, text, fn as () => unknown))
    },
    async $cacheResponse(
      this: Client,
      request: Request,
      handler: Handler,
      options: Options,
    ): Promise<Response> {
      if (typeof request?.url !== 'string' || typeof handler !== 'function')
        throw invalid('`$cacheResponse` takes a Request, and then a function that returns its Response.')
      if (!setup.isEnabled) return handler()
      if (request.method !== 'GET' && request.method !== 'HEAD') return forwarded(await handler(), 'method')
      const call = await callOf(this, '$response', request.method, options)
      return new Exchange(memoizer, cache.host, request, handler).respond(call)
    },
  }
}

const invalid = (message: string): CacheError => new CacheError('INVALID_ARGUMENT', message)
