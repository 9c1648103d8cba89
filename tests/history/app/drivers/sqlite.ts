import { PrismaBetterSqlite3 } from '@prisma/adapter-better-sqlite3'
import type { Driver } from '../driver.ts'
import { runTapped } from '../statements.ts'

export const driver: Driver = ({ url }, tap) => {
  function tapped(queryable) {
    for (const method of ['queryRaw', 'executeRaw']) {
      const run = queryable[method].bind(queryable)
      queryable[method] = (query) =>
        runTapped(tap(), { sql: query.sql, isInTransaction: queryable.client.inTransaction }, () =>
          run(query),
        )
    }
    return queryable
  }

  return new (class extends PrismaBetterSqlite3 {
    override async connect() {
      const connection = await super.connect()
      const begin = connection.startTransaction.bind(connection)
      connection.startTransaction = async (level) => tapped(await begin(level))
      return tapped(connection)
    }
  })({ url })
}
