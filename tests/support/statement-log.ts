type Statement = { sql: string }

export interface StatementHooks {
  /** Runs before each statement. Throw to fail it, or wait to hold it back. */
  before?(sql: string): void | Promise<void>
  /** Runs once the database has answered and before Prisma sees the answer. */
  after?(sql: string): void | Promise<void>
  /** Runs, in place of those two, before the query of PostgreSQL's catalogue that each isolate makes. */
  catalogue?(): unknown
}

/** Wraps a Prisma driver adapter so that the hooks see each statement, those of transactions included. */
export function watchStatements<T extends object>(adapter: T, hooks: StatementHooks): T {
  return new Proxy(adapter, {
    get(target, name) {
      const member = Reflect.get(target, name)
      if (typeof member !== 'function') return member
      if (name === 'connect' || name === 'startTransaction') {
        return async (...args: unknown[]) => watchStatements(await member.apply(target, args), hooks)
      }
      if (name !== 'queryRaw' && name !== 'executeRaw') return member.bind(target)
      return async (statement: Statement) => {
        if (statement.sql.startsWith('/* prisma-boost catalogue */')) {
          await hooks.catalogue?.()
          return member.call(target, statement)
        }
        await hooks.before?.(statement.sql)
        const result = await member.call(target, statement)
        await hooks.after?.(statement.sql)
        return result
      }
    },
  })
}
