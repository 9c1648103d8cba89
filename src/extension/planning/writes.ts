import type { Query } from '../../analysis/read/footprint.ts'
import { everything, NO_EFFECTS, type Outcome, type WriteContext } from '../../analysis/write/effects.ts'
import { planWrite, type WritePlan } from '../../analysis/write/write-plan.ts'
import type { Operation, QueryCache } from '../../cache/query-cache.ts'
import type { Context } from '../../cache/state/context.ts'
import type { Setup } from '../../cache/state/setup.ts'
import type { WriteUnit } from '../../cache/write/write-path.ts'
import type { OwnWrites } from '../../capture/polling/own-writes.ts'
import { withinBudget } from './budgeted-runner.ts'
import { checkingTenant } from './tenant-check.ts'

/** Plans one client's writes, and hands them to the cache. */
export class Writes {
  readonly #cache: QueryCache
  readonly #setup: Setup
  readonly #ownWrites: OwnWrites | undefined

  constructor(cache: QueryCache, setup: Setup, ownWrites: OwnWrites | undefined) {
    this.#cache = cache
    this.#setup = setup
    this.#ownWrites = ownWrites
  }

  /** Runs a model's write, by itself or as part of a transaction's unit. */
  write(call: Operation, query: Query, unit?: WriteUnit): Promise<unknown> {
    if (!this.#setup.isEnabled) return this.writeDeclared(call, NO_EFFECTS, unit)
    const { host } = this.#cache
    let plan: WritePlan
    try {
      plan = planWrite(this.#contextOf(call), query)
    } catch (error) {
      host.report(error, 'invalidate')
      return this.writeDeclared(call, everything(true), unit)
    }
    // A validation error quotes the arguments, and in a transaction it cannot be fetched again for the app's own.
    // So keys are added to the selection there only where a row's tenant must be learned.
    const keepsArgs = call.runner.isSingleUse && !query.model.config.tenantField
    const run = (planned: WritePlan): Promise<unknown> =>
      this.#write(call, keepsArgs ? { ...planned, args: query.args, strip: () => {} } : planned, unit)
    const written =
      this.#ownWrites && !unit ? this.#ownWrites.run(query, call.context.tenant, plan, run) : run(plan)
    return checkingTenant(this.#setup.isolate, host, call.context, query, written)
  }

  /** Runs something whose effects are known beforehand, and no better afterwards. */
  writeDeclared(call: Operation, outcome: Outcome, unit?: WriteUnit): Promise<unknown> {
    const args = call.runner.args as WritePlan['args']
    const plan = { args, strip: () => {}, wide: outcome, exact: () => outcome }
    return this.#write(call, plan, unit)
  }

  writeContext({ tenant }: Context): WriteContext {
    return { schema: this.#setup.schema, rules: this.#setup.writeRules, tenant }
  }

  #write(call: Operation, plan: WritePlan, unit: WriteUnit | undefined): Promise<unknown> {
    const runner = withinBudget(call.runner, this.#setup.schema, this.#cache.host)
    return this.#cache.write({ ...call, runner }, plan, unit)
  }

  /**
   * In a MySQL transaction, Prisma finds rows in a snapshot that can be older than the write's hold, and changes
   * them by id. Another write may have moved them in between, and the authority would not know that the two raced.
   */
  #contextOf({ context, runner }: Operation): WriteContext {
    const written = this.writeContext(context)
    const mayBeOld = runner.isSingleUse && written.schema.config.provider === 'mysql'
    return mayBeOld ? { ...written, rules: { ...written.rules, guardsRaces: false } } : written
  }
}
