import { asArgs } from '../../analysis/arguments/values.ts'
import type { Query } from '../../analysis/read/footprint.ts'
import { chooseRoute, type Route } from '../../analysis/tenants/route.ts'
import { everything, NO_EFFECTS, type Outcome } from '../../analysis/write/effects.ts'
import { type Guarantees, guaranteesOf } from '../../analysis/write/guarantees.ts'
import { planWrite, type WritePlan } from '../../analysis/write/write-plan.ts'
import type { PlanContext, Setting } from '../../analysis/write/write-rules.ts'
import type { QueryCache } from '../../cache/query-cache.ts'
import type { Context } from '../../cache/state/context.ts'
import type { Setup } from '../../cache/state/setup.ts'
import { outlasting, trackTransaction } from '../../cache/write/shared-connection.ts'
import type { Failure, Statement, WriteUnit } from '../../cache/write/write-unit.ts'
import type { OwnWrites } from '../../capture/polling/own-writes.ts'
import { withinBudget } from './budgeted-runner.ts'
import type { Catalogues } from './catalogues.ts'
import { failureOf, isRefusal } from './final-errors.ts'
import { beforeBatch, OwnerLookup } from './owner-lookup.ts'
import { type Ask, codeOf, NOT_FOUND, type Operation, runWidened } from './runner.ts'
import { checkingTenant } from './tenant-check.ts'

/** A write to a model, on its way. */
interface ModelWrite {
  readonly call: Operation
  readonly query: Query
  readonly context: PlanContext
  readonly plan: WritePlan
  /** Is shown the result, with the keys that were added to it. */
  readonly see?: ((result: unknown) => void) | undefined
}

/** Plans one client's writes, and hands the cache their statements. */
export class Writes {
  readonly #cache: QueryCache
  readonly #setup: Setup
  readonly #ownWrites: OwnWrites | undefined
  readonly #catalogues: Catalogues
  readonly #lookups = new WeakMap<WriteUnit, OwnerLookup>()
  #driver: string | undefined
  #guarantees: Guarantees

  constructor(cache: QueryCache, setup: Setup, ownWrites: OwnWrites | undefined, catalogues: Catalogues) {
    this.#cache = cache
    this.#setup = setup
    this.#ownWrites = ownWrites
    this.#catalogues = catalogues
    this.#guarantees = guaranteesOf(setup.schema.config.provider)
  }

  /** Names the client's adapter. An extension that is put on clients with different ones counts on neither. */
  useDriver(name = 'unknown'): void {
    this.#driver = (this.#driver ?? name) === name ? name : 'unknown'
    this.#guarantees = guaranteesOf(this.#setup.schema.config.provider, this.#driver)
    // Calls to the front are fetches, which have a limit of their own.
    if (!this.#guarantees.sparesSubrequests && this.#setup.settings.callLimit?.sharedWith === 'kv')
      this.#cache.host.calls.isSharedWithStatements = true
  }

  /** Runs a model's write, by itself or as part of a transaction's unit. */
  write(call: Operation, query: Query, unit?: WriteUnit): Promise<unknown> {
    if (!this.#setup.isEnabled) return this.writeDeclared(call, NO_EFFECTS, unit)
    const context = this.writeContext(call.context, settingOf(call, unit))
    const plan = this.#analysed(() => planWrite(context, query))
    if (!plan) return this.writeDeclared(call, everything(true), unit)
    const run = (see?: ModelWrite['see']): Promise<unknown> =>
      this.#cache.write(call, unit, (own) => this.#route({ call, query, context, plan, see }, own))
    const written = this.#ownWrites && !unit ? this.#ownWrites.run(query, call.context.tenant, run) : run()
    return checkingTenant(this.#setup.isolate, this.#cache.host, call.context, query, written)
  }

  /** Runs something whose effects are known beforehand, and no better afterwards. */
  writeDeclared(
    call: Operation,
    outcome: Outcome,
    unit?: WriteUnit,
    onEnd?: Statement['onEnd'],
  ): Promise<unknown> {
    return this.#cache.write(call, unit, (own) =>
      this.#send(own, settingOf(call, unit), {
        subject: call,
        held: outcome,
        send: () => withinBudget(call.runner, this.#cache.host).run(call.runner.args),
        failureOf,
        done: (result) => ({ outcome, rows: rowsOf(call.operation, result) }),
        possible: () => outcome,
        onEnd,
      }),
    )
  }

  writeContext({ tenant }: Context, setting: Setting = 'alone'): PlanContext {
    const { schema, writeRules: rules } = this.#setup
    return { schema, rules, tenant, guarantees: this.#guarantees, setting }
  }

  /** Keeps the request alive for a transaction, which commits whether or not the visitor is still there. */
  protect<Result>(transaction: Promise<Result>): Promise<Result> {
    if (this.#sharesConnection) void trackTransaction(transaction)
    return this.#cache.host.protect(transaction)
  }

  /** A Worker's requests cannot share a connection. */
  get #sharesConnection(): boolean {
    return !this.#guarantees.isolatesRequests && !this.#setup.isWorker
  }

  async #route(write: ModelWrite, unit: WriteUnit, hasMissed = false): Promise<unknown> {
    const { call, query, context, plan } = write
    const { host } = this.#cache
    const { ask } = withinBudget(call.runner, host)
    const choose = (isBlind: boolean): Route =>
      this.#analysed(() => chooseRoute(context, query, plan, { isBlind, hasMissed })) ?? {
        kind: 'everywhere',
      }
    let route = choose(!ask || host.calls.isLow)
    // A lookup that a policy can blind proves nothing.
    const catalogue = this.#catalogues.of(query.shape)
    if (catalogue && route.kind === 'looked-up') {
      const models = route.rows.map(({ model }) => model.name)
      // A batch has not begun, and so has neither set a role nor taken a connection.
      const mayHide = catalogue.mayHide(models, context.setting === 'interactive')
      if (await beforeBatch(host, context.setting, mayHide).catch(() => true)) route = choose(true)
    }
    const send = (statement: Statement): Promise<unknown> => this.#send(unit, context.setting, statement)
    switch (route.kind) {
      case 'named':
      case 'everywhere':
        return send(this.#statementOf(write))
      case 'confined':
        return send(this.#statementOf({ ...write, plan: route.plan })).catch((error: unknown) =>
          codeOf(error) === NOT_FOUND ? this.#route(write, unit, true) : Promise.reject(error),
        )
      case 'by-result': {
        // Any other error may have come after the row was changed, and then no result shows whose it was.
        const possible = (_: Failure, error?: unknown): Outcome => (isRefusal(error) ? route.held : plan.wide)
        return send({ ...this.#statementOf(write, route.held), possible })
      }
      case 'looked-up': {
        // The hold goes first. A write that changes the answer is then either over, or meets its marks.
        await unit.hold(call, route.held)
        const lookup = this.#lookups.get(unit) ?? new OwnerLookup(host, context.setting)
        this.#lookups.set(unit, lookup)
        const owners = await lookup.find(route.rows, ask as Ask)
        return send(this.#statementOf(write, owners && route.heldAt(owners), route.isSure))
      }
    }
  }

  /** `held` may name fewer tenants than the arguments allow. With `isSure`, a lookup has ruled out all others. */
  #statementOf(
    { call, query, context, plan, see }: ModelWrite,
    held: Outcome = plan.wide,
    isSure = false,
  ): Statement {
    // Prisma's validation errors quote the arguments, added keys and all. Outside a transaction the call is repeated
    // without them for the right message. Inside one it cannot be, so keys are added only to learn a row's tenant.
    const keepsArgs = call.runner.isSingleUse && !query.model.config.tenantField
    // In a transaction, Prisma's native engine gives one statement's error to all that were sent in its tick.
    const isLoneStatement = plan.execution.isSimple && context.setting === 'alone'
    return {
      subject: call,
      held,
      showsCachedRows: plan.showsCachedRows,
      send: () => runWidened(withinBudget(call.runner, this.#cache.host), keepsArgs ? query.args : plan.args),
      failureOf: (error) => (isLoneStatement && codeOf(error) === NOT_FOUND ? 'no-effect' : failureOf(error)),
      done: (result) => {
        const outcome = this.#analysed(() => {
          see?.(result)
          return plan.exact(result)
        })
        if (!keepsArgs) plan.strip(result)
        // A count shows no tenant, so the lookup's answer stands.
        const told = isSure && outcome?.everyTenant && query.operation.endsWith('Many') ? held : outcome
        return { outcome: told ?? everything(true), rows: rowsOf(query.operation, result) }
      },
      possible: (failure) => (isSure && failure !== 'unsure' ? held : plan.wide),
    }
  }

  #send(unit: WriteUnit, setting: Setting, statement: Statement): Promise<unknown> {
    const cache = this.#cache
    if (setting === 'interactive')
      return unit.run({ ...statement, openTransaction: { canUndo: this.#guarantees.hasTransactions } })
    const mayMeetTransaction = setting === 'alone' && this.#sharesConnection
    return unit.run(
      mayMeetTransaction ? outlasting(statement, () => cache.unit(() => {}), cache.host) : statement,
    )
  }

  /** A fault in the analysis must not fail the write, which then evicts more. */
  #analysed<Result>(analyse: () => Result): Result | undefined {
    try {
      return analyse()
    } catch (error) {
      this.#cache.host.report(error, 'invalidate')
      return undefined
    }
  }
}

const settingOf = ({ runner }: Operation, unit: WriteUnit | undefined): Setting =>
  !unit ? 'alone' : runner.isInBatch ? 'batch' : 'interactive'

function rowsOf(operation: string, result: unknown): number {
  if (Array.isArray(result)) return result.length
  if (typeof result === 'number') return result
  if (operation.endsWith('Many')) return Number(asArgs(result).count)
  return result === undefined ? 0 : 1
}
