import { withTimeout } from '../../shards/transport/retry.ts'
import type { EpochStore } from '../adapters/adapter.ts'
import type { Query } from '../analysis/read/footprint.ts'
import { everything, NO_EFFECTS, type Outcome, type WriteContext } from '../analysis/write/effects.ts'
import { planWrite, type WritePlan } from '../analysis/write/write-plan.ts'
import type { Database } from '../capture/log-reader.ts'
import type { BypassReason } from '../telemetry/events.ts'
import type { Telemetry } from '../telemetry/telemetry.ts'
import type { Authority } from './authority.ts'
import { type Capture, createCapture } from './capture/create-capture.ts'
import { TenantCheck } from './checking/tenant-check.ts'
import { Verifier } from './checking/verifier.ts'
import { CoordinatedAuthority } from './coordinated/coordinated-authority.ts'
import { ReadAdvice } from './learning/read-advice.ts'
import { NO_AUTHORITY } from './no-authority.ts'
import { AdapterGuard } from './read/adapter-guard.ts'
import { DatabaseReader } from './read/database-reader.ts'
import { EntryStore } from './read/entry-store.ts'
import { ReadPath } from './read/read-path.ts'
import { type Planned, planCachedRead, type QueryOptions, type RawQuery } from './read/read-planner.ts'
import { Reporter, type Subject } from './reporter.ts'
import type { Ask, Runner } from './runner.ts'
import { StandaloneAuthority } from './standalone/standalone-authority.ts'
import { CALL_SAVED } from './state/call-budget.ts'
import { ClientHost } from './state/client-host.ts'
import type { MakeDecimal } from './state/codec.ts'
import { askContext, type Context } from './state/context.ts'
import type { Setup } from './state/setup.ts'
import { outlasting, trackTransaction } from './write/shared-connection.ts'
import { type WritePathOptions, WriteUnit } from './write/write-path.ts'

/** One call of the app's. */
export interface Operation extends Subject {
  readonly runner: Runner
}

/** Elsewhere a rollback may do nothing: on D1 over HTTP, or on a MyISAM table. */
const ROLLING_BACK = new Set(['postgresql', 'cockroachdb', 'sqlserver'])

const MAX_WARNINGS = 256
class Warned extends Set<string> {}

const mergeKindOf = ({ model, operation }: Operation): string | undefined =>
  operation.startsWith('findUnique') ? model : undefined

/** One client's cache. It knows nothing of how Prisma calls it. */
export class QueryCache {
  readonly telemetry: Telemetry
  /** The client sends every request's statements over one connection. */
  sharesConnection = false
  /** The client's adapter is one that runs real transactions on SQLite. */
  hasSqliteTransactions = false
  readonly #setup: Setup
  readonly #host: ClientHost
  readonly #authority: Authority
  readonly #reporter: Reporter
  readonly #reads: ReadPath
  readonly #capture: Capture | undefined

  /** `logged` gives the database whose log capture reads. */
  constructor(setup: Setup, logged?: () => Database) {
    const { isolate, adapter } = setup
    const host = new ClientHost({ ...setup, charge: (kind, count) => this.telemetry.charge(kind, count) })
    this.#setup = setup
    this.#host = host
    this.#reporter = new Reporter(setup, host)
    this.telemetry = this.#reporter.telemetry
    const authority = authorityFor(setup, host)
    this.#authority = authority
    const guard = adapter && new AdapterGuard(adapter, host, isolate)
    this.#capture = logged && createCapture(setup, host, authority, logged)
    const capture = this.#capture?.gate
    const entries = new EntryStore({ host, isolate, authority, adapter: guard, capture })
    const database = new DatabaseReader(host, capture && logged)
    const verifier =
      setup.verify > 0 || setup.shadow
        ? new Verifier({
            host,
            authority,
            database,
            capture,
            share: setup.verify,
            ignored: ({ name }) => setup.writeRules.fieldTracking.get(name)?.neverInvalidateOn ?? [],
            onChecked: (event) => this.telemetry.check(event),
          })
        : undefined
    this.#reads = new ReadPath({ host, authority, entries, database, verifier })
  }

  /** Asks the app who the next operation is for, and waits no longer than for a backend. */
  context(): Context | Promise<Context> {
    const { getPrivateContext, runtime, settings } = this.#setup
    this.#authority.sendPostponed?.()
    return askContext(
      getPrivateContext,
      (error) => this.#host.report(error, 'getPrivateContext'),
      (answer) => withTimeout(runtime, answer, settings.timeoutMs, '`getPrivateContext`'),
    )
  }

  read(
    call: Operation,
    query: Query | RawQuery,
    options: QueryOptions | false,
    makeDecimal: MakeDecimal,
  ): Promise<unknown> {
    const advice = options === false ? undefined : this.#adviceFor(query)
    const planned = advice?.skip(call.context) ?? this.plan(query, options, call.context)
    if (typeof planned === 'string') return this.bypass(call, planned)
    const answer = this.#reporter.read(call, (answeredFrom) => {
      const runner = this.#withinBudget(call.runner)
      const job = { ...planned, query, runner, mergeKind: mergeKindOf(call), makeDecimal, answeredFrom }
      return this.#setup.shadow ? this.#reads.shadow(job, advice) : this.#reads.read(job, advice)
    })
    return 'model' in query ? this.#checkingTenant(call, query, answer) : answer
  }

  /** How a read would be planned, with what has been learned of its shape. */
  explain(query: Query, options: QueryOptions | false, context: Context): Planned | BypassReason {
    const planned = this.plan(query, options, context, true)
    return typeof planned === 'string' ? planned : (this.#adviceFor(query)?.skipReason ?? planned)
  }

  /** `asText` leaves text in the footprint readable, for showing it. */
  plan(
    query: Query | RawQuery,
    options: QueryOptions | false,
    context: Context,
    asText = false,
  ): Planned | BypassReason {
    const { policy, isolate } = this.#setup
    if (!this.#setup.isEnabled) return 'disabled'
    if (this.telemetry.mode === 'spent') return 'budget'
    try {
      return planCachedRead(policy, isolate, query, options, context, asText ? JSON.stringify : undefined)
    } catch (error) {
      this.#host.report(error, 'read')
      return 'unsupported'
    }
  }

  bypass(call: Operation, reason: BypassReason): Promise<unknown> {
    return this.#reporter.read(call, (answeredFrom) => {
      const job = {
        runner: call.runner,
        mergeKind: mergeKindOf(call),
        read: { caller: call.context },
        answeredFrom,
      }
      return this.#reads.bypass(job, reason)
    })
  }

  /** Runs a model's write, by itself or as part of a transaction's unit. */
  write(call: Operation, query: Query, unit?: WriteUnit): Promise<unknown> {
    if (!this.#setup.isEnabled) return this.writeDeclared(call, NO_EFFECTS, unit)
    let plan: WritePlan
    try {
      plan = planWrite(this.#contextOf(call), query)
    } catch (error) {
      this.#host.report(error, 'invalidate')
      return this.writeDeclared(call, everything(true), unit)
    }
    // A validation error quotes the arguments, and in a transaction it cannot be fetched again for the app's own.
    // So keys are added to the selection there only where a row's tenant must be learned.
    const keepsArgs = call.runner.isSingleUse && !query.model.config.tenantField
    const run = (planned: WritePlan): Promise<unknown> =>
      this.#write(call, keepsArgs ? { ...planned, args: query.args, strip: () => {} } : planned, unit)
    const written =
      this.#capture && !unit ? this.#capture.ownWrites.run(query, call.context.tenant, plan, run) : run(plan)
    return this.#checkingTenant(call, query, written)
  }

  /** Runs something whose effects are known beforehand, and no better afterwards. */
  writeDeclared(call: Operation, outcome: Outcome, unit?: WriteUnit): Promise<unknown> {
    const args = call.runner.args as WritePlan['args']
    const plan = { args, strip: () => {}, wide: outcome, exact: () => outcome }
    return this.#write(call, plan, unit)
  }

  writeContext({ tenant }: Context): WriteContext {
    return { schema: this.#setup.policy.schema, rules: this.#setup.writeRules, tenant }
  }

  /** Begins the unit of a transaction. The caller must end it. */
  unit(
    onInvalidated: WritePathOptions['onInvalidated'] = (written, cost) =>
      this.#reporter.invalidation(written, cost),
  ): WriteUnit {
    const canRollBack = ROLLING_BACK.has(this.#setup.policy.schema.config.provider)
    return new WriteUnit({
      host: this.#host,
      authority: this.#authority,
      canRollBack,
      commitsAtEnd: canRollBack || this.hasSqliteTransactions,
      onInvalidated,
    })
  }

  /** Keeps the request alive for a transaction, which commits whether or not the visitor is still there. */
  protect<Result>(transaction: Promise<Result>): Promise<Result> {
    if (this.sharesConnection) trackTransaction(transaction)
    return this.#host.protect(transaction)
  }

  /** Tells the operator of something once in each isolate. `key` says what counts as the same thing. */
  warnOnce(key: string, warning: () => Error): void {
    if (!this.#setup.isEnabled) return
    const warned = this.#setup.isolate.part(Warned)
    if (warned.has(key) || warned.size >= MAX_WARNINGS) return
    warned.add(key)
    this.#host.report(warning(), 'invalidate')
  }

  /** Waits for the cache's own queries. One that outlasted `$disconnect()` would open the connection again. */
  finishQueries(): Promise<unknown> | undefined {
    const polls = (): Promise<unknown> | undefined => this.#capture?.gate.settle()
    return this.#host.finish('verify', 'shadow', 'early-query', 'owner-lookup')?.then(polls) ?? polls()
  }

  bookmark(): string {
    return this.#authority.bookmark()
  }

  async cleanup(): Promise<void> {
    this.#authority.sendPostponed?.()
    await this.#host.settle()
    try {
      await this.#authority.flush?.()
    } finally {
      await this.telemetry.flush()
    }
  }

  #write(call: Operation, plan: WritePlan, unit: WriteUnit | undefined): Promise<unknown> {
    const job = { ...call, runner: this.#withinBudget(call.runner), caller: call.context, plan }
    if (!unit && this.sharesConnection) job.runner = outlasting(job, () => this.unit(() => {}), this.#host)
    return this.#reporter.write(call, () =>
      unit ? unit.run(job) : this.#host.protect(this.unit().runAlone(job)),
    )
  }

  /** On D1 a statement is a subrequest, so the cache's own must not use up those that are left to the app. */
  #withinBudget(runner: Runner): Runner {
    const { ask } = runner
    if (!ask || this.#setup.policy.schema.config.provider !== 'sqlite') return runner
    const counted: Ask = (...query) => {
      const { calls } = this.#host
      if (calls.isLow) return Promise.reject(CALL_SAVED)
      calls.spend()
      return ask(...query)
    }
    return { ...runner, ask: counted }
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

  #checkingTenant(
    { context: { tenant } }: Operation,
    query: Query,
    answer: Promise<unknown>,
  ): Promise<unknown> {
    const check = tenant !== undefined && query.model.tenantField && this.#setup.isolate.part(TenantCheck)
    if (!check || check.isSettled) return answer
    return answer.then((result) => {
      const mismatch = check.see(query, result, tenant)
      if (mismatch) this.#host.report(mismatch, 'getPrivateContext')
      return result
    })
  }

  #adviceFor(query: Query | RawQuery): ReadAdvice | undefined {
    const { learn, isEnabled, isolate } = this.#setup
    return learn && isEnabled ? new ReadAdvice(this.#host, isolate, query) : undefined
  }
}

function authorityFor(setup: Setup, host: ClientHost): Authority {
  const { isolate, adapter, transport, sharding } = setup
  const { schema } = setup.policy
  if (!setup.isEnabled) return NO_AUTHORITY
  return transport
    ? new CoordinatedAuthority({ host, isolate, schema, transport, sharding })
    : new StandaloneAuthority({ host, isolate, schema, epochs: adapter?.epochs as EpochStore })
}
