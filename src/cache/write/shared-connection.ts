/**
 * On one connection, a statement runs inside whichever transaction is open, also another request's. Say a write
 * does so and is published, a reader stores its row, and then the transaction rolls back and undoes it. To keep
 * that reader out, the write gets a second hold, which lasts until the transactions that it met have ended.
 */
import type { Host } from '../state/host.ts'
import type { Statement, WriteUnit } from './write-unit.ts'

/** Requests may each extend the client anew, so this belongs to the process. Only Node has such adapters. */
const open = new Set<Promise<unknown>>()

/** Counts the work as an open transaction until it settles, which the result then shows. */
export function trackTransaction(work: PromiseLike<unknown>): Promise<unknown> {
  const ended: Promise<unknown> = Promise.allSettled([work]).then(() => open.delete(ended))
  open.add(ended)
  return ended
}

/** For a write that is in no transaction of its own. `newUnit` makes the second hold. */
export function outlasting(statement: Statement, newUnit: () => WriteUnit, host: Host): Statement {
  const send = async (): Promise<unknown> => {
    const sent = Promise.resolve(statement.send())
    // A nested write opens a transaction, so this statement counts as one too.
    await trackTransaction(sent)
    if (open.size === 0) return sent
    const transactions = Promise.all(open)
    const unit = newUnit()
    const outcome = statement.possible('final')
    const held = unit.run({
      ...statement,
      held: outcome,
      send: async () => {},
      done: () => ({ outcome, rows: 0 }),
    })
    unit.fail('final')
    // Not awaited: the transaction may be waiting for this very write.
    host.linger(
      Promise.allSettled([held, transactions])
        .then(() => unit.end())
        .catch((error) => host.report(error, 'invalidate')),
    )
    await held.catch((error) => host.report(error, 'invalidate'))
    return sent
  }
  return { ...statement, send }
}
