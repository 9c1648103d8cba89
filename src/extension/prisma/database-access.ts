/** How capture gets beneath a Prisma client's extensions, to its database. */
import type { Database, RunQuery } from '../../capture/log/log-reader.ts'
import { correctCounts } from './count-correction.ts'
import { databaseOf, hasSqliteTransactions, opensLibSqlFile, sharesConnection } from './driver-adapter.ts'
import type { Engine } from './engine.ts'
import { neverWatched } from './parent-clients.ts'
import { watchTransactions } from './transaction-watch.ts'

interface PlainClient {
  readonly _engine: Engine
  $queryRawUnsafe: RunQuery
}

/** No other extension sees these queries, so none can filter them or send them to a replica. */
export function openDatabase(client: object): Database {
  const plain = (client as { _originalClient: PlainClient })._originalClient
  const engine = plain._engine
  correctCounts(engine)
  const own: PlainClient = neverWatched(Object.create(plain))
  const run: RunQuery = (sql, ...values) => own.$queryRawUnsafe(sql, ...values)
  const isShared = sharesConnection(client)
  const watching = { isShared, run: hasSqliteTransactions(client) ? run : undefined }
  return {
    id: databaseOf(client),
    schema: (engine.config.adapter as { options?: { schema?: string } } | undefined)?.options?.schema,
    isD1: (engine.config.adapter as { adapterName?: string } | undefined)?.adapterName?.includes(
      'adapter-d1',
    ),
    run,
    watchTransactions: isShared || opensLibSqlFile(client) ? watchTransactions(engine, watching) : undefined,
  }
}
