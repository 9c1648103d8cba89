/**
 * Knows when a transaction may be open on the connection that a SQLite client reads through.
 *
 * Those that Prisma opens are counted as they pass through its engine, with or without the cache. Others leave only
 * a doubt: one that is older than the watch, one that raw SQL opens, and one that a refused commit leaves open.
 * While there is such a doubt, SQLite itself is asked.
 */
import { lexemesOf } from '../../analysis/sql/sql-lexer.ts'
import type { RunQuery, TransactionWatch } from '../../capture/log/log-reader.ts'
import type { Engine } from './engine.ts'

export interface WatchOptions {
  /** Prisma's own transactions run on the connection too. */
  readonly isShared: boolean
  /** Absent if the adapter is not known to allow the probe. */
  readonly run: RunQuery | undefined
}

interface EngineQuery {
  readonly modelName?: string
  readonly query: { readonly arguments?: { readonly query?: unknown } }
}

/** SQLite refuses this inside a transaction. Outside one it does nothing, since `temp` is never synced. */
const PROBE = 'PRAGMA temp.synchronous = OFF'
const CONTROL = /\b(begin|savepoint|release|commit|end|rollback)\b/i

const watches = new WeakMap<Engine, TransactionWatch>()

export function watchTransactions(engine: Engine, { isShared, run }: WatchOptions): TransactionWatch {
  const known = watches.get(engine)
  if (known) return known
  /** By id, since Prisma follows a failed commit with a rollback. A savepoint has its transaction's. */
  const depths = new Map<string, number>()
  let running = 0
  let begun = 0
  let isInDoubt = true
  const doubt = (): void => {
    isInDoubt = true
  }
  const during = (work: Promise<unknown>): Promise<unknown> => {
    running++
    begun++
    work.catch(doubt)
    return work.finally(() => running--)
  }
  const nest = (transaction: unknown, step: number): void => {
    const { id } = transaction as { id: string }
    const depth = (depths.get(id) ?? 0) + step
    if (depth > 0) depths.set(id, depth)
    else depths.delete(id)
  }

  const request = engine.request.bind(engine)
  engine.request = (given, options: { isWrite?: boolean }) => {
    const result = request(given, options)
    const { modelName, query } = given as EngineQuery
    // A nested write has a transaction that `engine.transaction` never sees.
    if (modelName) return isShared && options.isWrite ? during(result) : result
    return controlsTransaction(String(query.arguments?.query)) ? during(result.finally(doubt)) : result
  }
  if (isShared) {
    const transact = engine.transaction.bind(engine)
    engine.transaction = (action, headers, subject) => {
      const result = transact(action, headers, subject)
      if (action !== 'start') return during(result.finally(() => nest(subject, -1)))
      return during(result.then((started) => nest(started, 1)).then(() => result))
    }
  }

  const probe = async (ask: RunQuery): Promise<boolean> => {
    const before = begun
    const [{ status }] = await Promise.allSettled([ask(PROBE)])
    // A transaction that began after the probe had run may have raised the doubt anew.
    if (status === 'fulfilled' && begun === before) isInDoubt = false
    return status === 'rejected'
  }
  const watch: TransactionWatch = () => {
    const before = begun
    const wasOpen = running + depths.size > 0 || (isInDoubt && run !== undefined && probe(run))
    return async () => (await wasOpen) || begun > before
  }
  watches.set(engine, watch)
  return watch
}

const controlsTransaction = (sql: string): boolean =>
  CONTROL.test(sql) && CONTROL.test(lexemesOf(sql, 'sqlite').find((lexeme) => lexeme !== ';') ?? '')
