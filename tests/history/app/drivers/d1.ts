import { PrismaD1 } from '@prisma/adapter-d1'
import type { Driver } from '../driver.ts'
import { runTapped } from '../statements.ts'

// The adapter logs each transaction and each failure, and the checker causes thousands of both.
console.info = console.error = () => {}

export const driver: Driver = (_, tap, { DB }) =>
  new PrismaD1({
    prepare: (sql: string) => ({
      bind(...values: unknown[]) {
        const bound = DB.prepare(sql).bind(...values)
        const statement = { sql, isInTransaction: false }
        return {
          run: () => runTapped(tap(), statement, () => bound.run()),
          raw: (options) => runTapped(tap(), statement, () => bound.raw(options)),
        }
      },
    }),
  })
