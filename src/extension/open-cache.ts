import { CacheError } from '../../shards/util/errors.ts'
import type { Database } from '../capture/log/log-reader.ts'
import { clientMethods } from './client-methods.ts'
import { CacheInterceptor } from './interceptor.ts'
import type { CacheOptions } from './options.ts'
import { assemble } from './planning/assemble.ts'
import { checkClient } from './prisma/check-client.ts'
import type { Client, Members } from './prisma/client.ts'
import { openDatabase } from './prisma/database-access.ts'
import { driverOf } from './prisma/driver-adapter.ts'
import { hasCache } from './prisma/install.ts'
import { resolveSetup } from './resolve-setup.ts'
import { Transactions } from './transactions.ts'

export interface OpenCache {
  readonly interceptor: CacheInterceptor
  readonly isWorker: boolean
  /** Checks a client that the cache is to be put on, and gives the `$` methods for it. */
  admit(base: Client): Members
}

/** The cache behind `createCacheExtension` and `withCache`. On Workers it is built for each request. */
export function openCache(options: CacheOptions): OpenCache {
  const setup = resolveSetup(options)
  let database: Database | undefined
  const assembly = assemble(setup, () => database as Database)
  const transactions = new Transactions(assembly)
  const interceptor = new CacheInterceptor(assembly, setup.schema, transactions)
  const admit = (base: Client): Members => {
    checkClient(base)
    if (hasCache(base)) {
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
    assembly.cache.noteNewClient()
    assembly.writes.useDriver(driverOf(base))
    return clientMethods({ ...assembly, setup, transactions, version: options.version ?? '' })
  }
  return { interceptor, isWorker: setup.isWorker, admit }
}
