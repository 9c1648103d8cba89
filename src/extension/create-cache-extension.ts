import { CacheError } from '../../shards/util/errors.ts'
import type { Database } from '../capture/log/log-reader.ts'
import { clientMethods } from './client-methods.ts'
import { CacheInterceptor } from './interceptor.ts'
import type { CacheOptions } from './options.ts'
import { assemble } from './planning/assemble.ts'
import { checkClient } from './prisma/check-client.ts'
import type { Client } from './prisma/client.ts'
import { openDatabase } from './prisma/database-access.ts'
import { driverOf } from './prisma/driver-adapter.ts'
import { install } from './prisma/install.ts'
import { resolveSetup } from './resolve-setup.ts'
import { Transactions } from './transactions.ts'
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
  const setup = resolveSetup(options)
  let database: Database | undefined
  const assembly = assemble(setup, () => database as Database)
  const transactions = new Transactions(assembly)
  const interceptor = new CacheInterceptor(assembly, setup.schema, transactions)
  const extension = (base: Client): Client => {
    checkClient(base)
    if ('$cacheStats' in base) {
      throw new CacheError(
        'INVALID_ARGUMENT',
        'this client already has the cache. Extend the plain client each time.',
      )
    }
    const opened = setup.capture && openDatabase(base)
    if (database && database.id !== opened?.id) {
      throw new CacheError('INVALID_ARGUMENT', 'with `capture`, make an extension for each database.')
    }
    database = opened
    assembly.writes.useDriver(driverOf(base))
    const methods = clientMethods({ ...assembly, setup, transactions, version: options.version ?? '' })
    return install(base, interceptor, methods)
  }
  return extension as unknown as CacheExtension
}
