/**
 * D1 counts the rows that triggers write among a statement's changes, and Prisma returns that as `count`.
 * With capture, an update of one row would count two, and a lock that tests `count === 1` would fail.
 */
import { lexemesOf } from '../../analysis/sql/sql-lexer.ts'
import { LOG } from '../tables.ts'
import { countingReturnedRows, type Queryable } from './returning-counts.ts'

interface Result {
  readonly results: readonly { readonly written?: number }[]
  readonly meta: { readonly changes: number }
}

interface Statement {
  bind(...values: unknown[]): Statement
  raw(options: unknown): Promise<unknown>
  run(): Promise<Result>
}

interface Binding {
  prepare(sql: string): Statement
  batch(statements: Statement[]): Promise<Result[]>
}

/** A connected driver adapter. That for a D1 binding keeps it in `client`. */
export interface Driver extends Queryable {
  client?: Partial<Binding>
}

/** Ids have no gaps, so this grows by one for each entry that is appended and each that is trimmed. */
const WRITTEN = `SELECT coalesce((SELECT max(id) FROM ${LOG}) + (SELECT min(id) FROM ${LOG}), 1) AS written`

/** A statement on the log itself would upset the readings. */
const namesLog = (sql: string): boolean =>
  sql.includes(LOG) && lexemesOf(sql, 'sqlite').some((lexeme) => lexeme.includes(LOG))

/** A batch would drop it, where the driver expects an error. */
const isEmpty = (sql: string): boolean =>
  !/^\s*\w/.test(sql) && lexemesOf(sql, 'sqlite').every((lexeme) => lexeme === ';')

const discounted = new WeakSet<object>()

/** Makes the driver count what it would without capture. It may be given the same one again. */
export function discountLog(driver: Driver): Driver {
  if (driver.client && discounted.has(driver.client)) return driver
  if (typeof driver.client?.batch === 'function') {
    driver.client = discounting(driver.client as Binding)
    discounted.add(driver.client)
    return driver
  }
  // D1's HTTP API, or an adapter that hides its binding.
  return countingReturnedRows(driver)
}

/** A batch is one round trip and one transaction, so no other write comes between the two readings. */
function discounting(binding: Binding): Pick<Binding, 'prepare'> {
  const run = async (statement: Statement): Promise<Result> => {
    let results: Result[]
    try {
      results = await binding.batch([binding.prepare(WRITTEN), statement, binding.prepare(WRITTEN)])
    } catch (error) {
      // Capture is not installed. The batch failed before the statement, which has therefore not run.
      if (String(error).includes(`no such table: ${LOG}`)) return statement.run()
      throw error
    }
    const [before, result, after] = results as [Result, Result, Result]
    const logged = Number(after.results[0]?.written) - Number(before.results[0]?.written)
    return { ...result, meta: { ...result.meta, changes: result.meta.changes - logged } }
  }
  const wrap = (statement: Statement): Statement => ({
    bind: (...values) => wrap(statement.bind(...values)),
    raw: (options) => statement.raw(options),
    run: () => run(statement),
  })
  // How the text begins says nothing, since D1 takes a whole script for one statement.
  return {
    prepare: (sql) => (namesLog(sql) || isEmpty(sql) ? binding.prepare(sql) : wrap(binding.prepare(sql))),
  }
}
