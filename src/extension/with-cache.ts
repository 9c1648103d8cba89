import { openCache } from './open-cache.ts'
import type { CacheOptions } from './options.ts'
import { overlay } from './overlay.ts'
import type { Client } from './prisma/client.ts'
import type { Arrivals } from './prisma/hook-chain.ts'
import { install } from './prisma/install.ts'
import { hasShortcut, Shortcut } from './prisma/shortcut.ts'
import type { CachedClient } from './types.ts'

/**
 * The cache, on a client that keeps its own type: it is still a `PrismaClient`, with `$on`, and its transactions
 * are still `Prisma.TransactionClient`. The client that is passed in stays as it was, without the cache.
 * On Workers call it for each request; in Node, once.
 *
 * @example
 * const prisma = withCache(new PrismaClient({ adapter }), {
 *   config: cacheConfig,
 *   coordinator: { namespace: env.EPOCH_COORDINATOR },
 *   executionCtx: ctx,
 * })
 * await prisma.$cache({ ttl: 60 }).post.findMany()
 */
export function withCache<Base extends { $extends: unknown }>(
  client: Base,
  options: CacheOptions,
): CachedClient<Base> {
  const base = client as unknown as Client
  const { interceptor, isWorker, admit } = openCache(options)
  const methods = admit(base)
  const extend = (arrivals?: Arrivals): Client =>
    withEvents(install(base, interceptor, methods, arrivals), base)
  // The shortcut saves extending a client in each request, but hides the caller's line from Prisma's errors. Outside
  // Workers a client is built only once, so it is not worth that.
  const cached =
    isWorker && hasShortcut(base) ? new Shortcut({ base, interceptor, methods, extend }).client : extend()
  return cached as unknown as CachedClient<Base>
}

/** Prisma takes `$on` off an extended client, though it shares its events with the one that it came from. */
function withEvents(extended: Client, base: Client): Client {
  function $on(this: unknown, event: string, listener: unknown): unknown {
    base.$on?.(event, listener)
    return this
  }
  return base.$on ? overlay(extended, (key, value) => (key === '$on' ? $on : value)) : extended
}
