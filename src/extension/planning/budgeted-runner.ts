import { CALL_SAVED } from '../../cache/state/call-budget.ts'
import type { Host } from '../../cache/state/host.ts'
import type { Ask, Runner } from './runner.ts'

/** Counts statements where they are subrequests, as on D1. The cache's own give way to the app's. */
export function withinBudget(runner: Runner, { calls }: Host): Runner {
  if (!calls.isSharedWithStatements) return runner
  const { ask } = runner
  const run: Runner['run'] = (args) => {
    calls.noteStatement()
    return runner.run(args)
  }
  const counted: Ask = (...query) => {
    if (calls.isLow) return Promise.reject(CALL_SAVED)
    calls.spend()
    return (ask as Ask)(...query)
  }
  return { ...runner, run, ask: ask && counted }
}
