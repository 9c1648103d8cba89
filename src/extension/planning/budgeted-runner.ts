import type { Schema } from '../../analysis/schema/schema.ts'
import type { Ask, Runner } from '../../cache/runner.ts'
import { CALL_SAVED } from '../../cache/state/call-budget.ts'
import type { Host } from '../../cache/state/host.ts'

/** On D1 a statement is a subrequest, so the cache's own must not use up those that are left to the app. */
export function withinBudget(runner: Runner, schema: Schema, host: Host): Runner {
  const { ask } = runner
  if (!ask || schema.config.provider !== 'sqlite') return runner
  const counted: Ask = (...query) => {
    const { calls } = host
    if (calls.isLow) return Promise.reject(CALL_SAVED)
    calls.spend()
    return ask(...query)
  }
  return { ...runner, ask: counted }
}
