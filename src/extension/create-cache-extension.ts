import { openCache } from './open-cache.ts'
import type { CacheOptions } from './options.ts'
import type { Client } from './prisma/client.ts'
import { install } from './prisma/install.ts'
import type { CacheExtension } from './types.ts'

/**
 * Caches a Prisma client's reads, and has its writes evict what they change.
 * On Workers build one for each request; in Node, once.
 *
 * @example
 * const prisma = new PrismaClient({ adapter }).$extends(
 *   createCacheExtension({
 *     config: cacheConfig,
 *     coordinator: { namespace: env.EPOCH_COORDINATOR },
 *     executionCtx: ctx,
 *   }),
 * )
 */
export function createCacheExtension(options: CacheOptions): CacheExtension {
  const { interceptor, admit } = openCache(options)
  const extension = (base: Client): Client => install(base, interceptor, admit(base))
  return extension as unknown as CacheExtension
}
