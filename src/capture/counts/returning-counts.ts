/**
 * Counts a write by the rows that it returns, where D1's own count cannot be corrected.
 * That leaves out the rows of capture's triggers, and those of cascades too.
 */
import { outerLexemesOf } from '../../analysis/sql/sql-lexer.ts'

export interface Queryable {
  queryRaw(query: { readonly sql: string }): Promise<{ readonly rows: readonly unknown[] }>
  executeRaw(query: { readonly sql: string }): Promise<number>
  startTransaction?(...options: unknown[]): Promise<Queryable>
}

/** SQLite says this before it runs anything: of an incomplete statement, or of a virtual table, which has no triggers. */
const CLAUSE_REFUSED = /near "RETURNING"|RETURNING is not available/

export function countingReturnedRows<T extends Queryable>(driver: T): T {
  const executeRaw: Queryable['executeRaw'] = async (query) => {
    const sql = withReturning(query.sql)
    if (sql === undefined) return driver.executeRaw(query)
    try {
      return (await driver.queryRaw({ ...query, sql })).rows.length
    } catch (error) {
      if (CLAUSE_REFUSED.test(String(error))) return driver.executeRaw(query)
      throw error
    }
  }
  return new Proxy(driver, {
    get(target, name) {
      const member = Reflect.get(target, name)
      if (typeof member !== 'function') return member
      if (name === 'executeRaw') return executeRaw
      // Batches and nested writes run on a transaction, although D1 opens none.
      if (name !== 'startTransaction') return member.bind(target)
      return async (...options: unknown[]) => countingReturnedRows(await member.apply(target, options))
    },
  })
}

/** `undefined` unless the text is one statement that writes rows. */
function withReturning(sql: string): string | undefined {
  const lexemes = outerLexemesOf(sql)
  while (lexemes.at(-1)?.text === ';') lexemes.pop()
  while (lexemes[0]?.text === ';') lexemes.shift()
  // A parameter may be named like a keyword, as `:limit` is.
  const words = lexemes.map(({ text }, index) => (/^[:@$]$/.test(lexemes[index - 1]?.text ?? '') ? '' : text))
  // Common tables end at the first bracket that neither `AS` nor a comma follows.
  const verb =
    words[0] === 'with'
      ? words.find((word, index) => words[index - 1] === ')' && word !== 'as' && word !== ',')
      : words[0]
  const isInsert = verb === 'insert' || verb === 'replace'
  if (!(isInsert || verb === 'update' || verb === 'delete') || words.includes(';')) return undefined
  if (words.includes('returning')) return sql
  // The clause comes before the ORDER BY and LIMIT of an update or a delete. Those of an insert are its SELECT's.
  const tail = isInsert ? -1 : words.findIndex((word) => word === 'order' || word === 'limit')
  const end = lexemes.at(tail < 0 ? -1 : tail - 1)?.end
  return `${sql.slice(0, end)} RETURNING 1 ${sql.slice(end)}`
}
