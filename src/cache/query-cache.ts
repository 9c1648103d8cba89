import { LEDGER_SPACE } from '../../shards/address.ts'
import type { ShardingConfig } from '../../shards/layout.ts'
import type { LedgerReply } from '../../shards/ledger-wire.ts'
import type { ObjectCall } from '../../shards/namespace-call.ts'
import { recordTenantTraffic } from '../../shards/private-shard-router.ts'
import { withTimeout } from '../../shards/retry.ts'
import type { Call } from '../../shards/wire.ts'
import type { CacheAdapter, EpochStore } from '../adapters/adapter.ts'
import { everything, type Outcome, type WriteContext } from '../analysis/effects.ts'
import type { Query } from '../analysis/footprint.ts'
import { planWrite, type WritePlan } from '../analysis/write-plan.ts'
import type { WriteRules } from '../analysis/write-rules.ts'
import type { BypassReason, InvalidationEvent, ReadEvent } from '../telemetry/events.ts'
import {
  type AnalyticsOptions,
  type BudgetOptions,
  Telemetry,
  TelemetryState,
} from '../telemetry/telemetry.ts'
import { AdapterGuard } from './adapter-guard.ts'
import type { Authority } from './authority.ts'
import { ClientHost, callHook, type HostOptions } from './client-host.ts'
import type { MakeDecimal } from './codec.ts'
import { askContext, type Context, type ContextHook } from './context.ts'
import { CoordinatedAuthority } from './coordinated/coordinated-authority.ts'
import type { Isolate } from './isolate.ts'
import { ReadPath, type Source } from './read-path.ts'
import {
  type Planned,
  planCachedRead,
  type QueryOptions,
  type RawQuery,
  type ReadPolicy,
} from './read-planner.ts'
import type { Runner } from './runner.ts'
import { StandaloneAuthority } from './standalone/standalone-authority.ts'
import { type WriteJob, WriteUnit, type Written } from './write-path.ts'

/** What `onInvalidate` is told about one write. */
export interface InvalidationResult {
  /** How many rows' entries were retired. Entries die when next read, so they are not themselves counted. */
  readonly deleted: number
  /** Under `allow-incomplete`: the write passed its cap, and entries for the rows beyond it may be stale. */
  readonly incomplete: boolean
  /** In US dollars. */
  readonly costEstimate: number
  readonly details?: { readonly fallbackReason: string }
}

/** The options, checked and with their defaults filled in. */
export interface Setup extends Omit<HostOptions, 'charge'> {
  readonly isolate: Isolate
  readonly policy: ReadPolicy
  readonly writeRules: WriteRules
  readonly adapter: CacheAdapter | undefined
  readonly transport: Call | undefined
  readonly sharding: ShardingConfig | undefined
  readonly analytics: AnalyticsOptions | undefined
  readonly budget: BudgetOptions | undefined
  readonly getPrivateContext: ContextHook | undefined
  readonly onRead: ((event: ReadEvent) => unknown) | undefined
  readonly onInvalidate: ((model: string, result: InvalidationResult) => unknown) | undefined
}

/** One call of the app's. */
export interface Operation {
  /** `$raw` for raw SQL. */
  readonly model: string
  readonly operation: string
  readonly context: Context
  readonly runner: Runner
}

/** Elsewhere a rollback may do nothing: on D1 over HTTP, or on a MyISAM table. */
const ROLLING_BACK = new Set(['postgresql', 'cockroachdb', 'sqlserver'])

const mergeKindOf = ({ model, operation }: Operation): string | undefined =>
  operation.startsWith('findUnique') ? model : undefined

/** One client's cache. It knows nothing of how Prisma calls it. */
export class QueryCache {
  readonly telemetry: Telemetry
  readonly #setup: Setup
  readonly #host: ClientHost
  readonly #authority: Authority
  readonly #reads: ReadPath

  constructor(setup: Setup) {
    const { isolate, adapter, transport, sharding } = setup
    const { schema } = setup.policy
    const host = new ClientHost({ ...setup, charge: (kind, count) => this.telemetry.charge(kind, count) })
    this.#setup = setup
    this.#host = host
    this.telemetry = this.#createTelemetry()
    this.#authority = transport
      ? new CoordinatedAuthority({ host, isolate, schema, transport, sharding })
      : new StandaloneAuthority({ host, isolate, schema, epochs: adapter?.epochs as EpochStore })
    const guard = adapter && new AdapterGuard(adapter, host, isolate)
    this.#reads = new ReadPath({ host, isolate, authority: this.#authority, adapter: guard })
  }

  /** Asks the app who the next operation is for. */
  context(): Context | Promise<Context> {
    return askContext(this.#setup.getPrivateContext, (error) => this.#host.report(error, 'getPrivateContext'))
  }

  read(
    call: Operation,
    query: Query | RawQuery,
    options: QueryOptions | false,
    makeDecimal: MakeDecimal,
  ): Promise<unknown> {
    const planned = this.plan(query, options, call.context)
    if (typeof planned === 'string') return this.bypass(call, planned)
    return this.#reads.read({
      ...planned,
      runner: call.runner,
      mergeKind: mergeKindOf(call),
      makeDecimal,
      answeredFrom: this.#observe(call),
    })
  }

  /** `asText` leaves text in the footprint readable, for showing it. */
  plan(
    query: Query | RawQuery,
    options: QueryOptions | false,
    context: Context,
    asText = false,
  ): Planned | BypassReason {
    const { policy, isolate } = this.#setup
    if (this.telemetry.mode === 'spent') return 'budget'
    try {
      return planCachedRead(policy, isolate, query, options, context, asText ? JSON.stringify : undefined)
    } catch (error) {
      this.#host.report(error, 'read')
      return 'unsupported'
    }
  }

  bypass(call: Operation, reason: BypassReason): Promise<unknown> {
    const job = {
      runner: call.runner,
      mergeKind: mergeKindOf(call),
      read: { caller: call.context },
      answeredFrom: this.#observe(call),
    }
    return this.#reads.bypass(job, reason)
  }

  /** Runs a model's write, by itself or as part of a transaction's unit. */
  write(call: Operation, query: Query, unit?: WriteUnit): Promise<unknown> {
    let plan: WritePlan
    try {
      plan = planWrite(this.writeContext(call.context), query)
    } catch (error) {
      this.#host.report(error, 'invalidate')
      return this.writeDeclared(call, everything(true), unit)
    }
    return this.#write({ ...call, caller: call.context, plan }, unit)
  }

  /** Runs something whose effects are known beforehand, and no better afterwards. */
  writeDeclared(call: Operation, outcome: Outcome, unit?: WriteUnit): Promise<unknown> {
    const args = call.runner.args as WritePlan['args']
    const plan = { args, strip: () => {}, wide: outcome, exact: () => outcome }
    return this.#write({ ...call, caller: call.context, plan }, unit)
  }

  writeContext({ tenant }: Context): WriteContext {
    return { schema: this.#setup.policy.schema, rules: this.#setup.writeRules, tenant }
  }

  /** Begins the unit of a transaction. The caller must end it. */
  unit(): WriteUnit {
    return new WriteUnit({
      host: this.#host,
      authority: this.#authority,
      canRollBack: ROLLING_BACK.has(this.#setup.policy.schema.config.provider),
      onInvalidated: (written, cost) => this.#invalidated(written, cost),
    })
  }

  /** Keeps the request alive for a write, which commits whether or not the visitor is still there. */
  protect<Result>(write: Promise<Result>): Promise<Result> {
    this.#host.linger(write.catch(() => {}))
    return write
  }

  bookmark(): string {
    return this.#authority.bookmark()
  }

  async cleanup(): Promise<void> {
    await this.#host.settle()
    await this.#authority.flush?.()
    await this.telemetry.flush()
  }

  async #write(job: WriteJob, unit: WriteUnit | undefined): Promise<unknown> {
    const { model, operation } = job
    const startedAt = this.#start(job.caller)
    try {
      return await (unit ? unit.run(job) : this.protect(this.unit().runAlone(job)))
    } finally {
      if (model !== '*' && operation !== '$invalidateCache') {
        this.telemetry.write({ model, operation, durationMs: this.#host.runtime.now() - startedAt })
      }
    }
  }

  #observe({ model, operation, context }: Operation): (source: Source) => void {
    const startedAt = this.#start(context)
    return (source) => {
      const event = { model, operation, ...source, durationMs: this.#host.runtime.now() - startedAt }
      this.telemetry.read(event)
      const { onRead } = this.#setup
      if (onRead)
        callHook(
          () => onRead(event),
          (error) => this.#host.report(error, 'onRead'),
        )
    }
  }

  #start({ tenant }: Context): number {
    const now = this.#host.runtime.now()
    if (tenant !== undefined) recordTenantTraffic(tenant, now)
    return now
  }

  #invalidated(
    { model, operation, rows, outcome }: Written,
    cost: Pick<InvalidationEvent, 'operations' | 'durationMs'>,
  ): void {
    const { onInvalidate, writeRules } = this.#setup
    const { changes, fallbackReason } = outcome
    const invalidated = [...new Set(changes.map((change) => change.topic))].filter(
      (topic) => !topic.startsWith('#'),
    )
    const capExceeded = fallbackReason !== undefined
    const costEstimate = this.telemetry.invalidation({
      model,
      operation,
      invalidated,
      rows,
      capExceeded,
      ...cost,
    })
    if (!onInvalidate) return
    const incomplete = capExceeded && writeRules.fallback === 'allow-incomplete'
    const followed = incomplete ? Math.min(rows, writeRules.maxRows(model)) : rows
    const deleted = changes.length > 0 ? Math.max(followed, 1) : 0
    const result = { deleted, incomplete, costEstimate, ...(capExceeded && { details: { fallbackReason } }) }
    callHook(
      () => onInvalidate(model, result),
      (error) => this.#host.report(error, 'onInvalidate'),
    )
  }

  #createTelemetry(): Telemetry {
    const { analytics, budget, isolate, policy, runtime, settings, transport, executionCtx } = this.#setup
    const { namespace, timeoutMs } = settings
    const host = this.#host
    const toLedger = (report: unknown): Promise<LedgerReply> => {
      const sent = (transport as ObjectCall)({ namespace, space: LEDGER_SPACE, shard: 0 }, 'report', report)
      return withTimeout(runtime, sent as Promise<LedgerReply>, timeoutMs, 'the ledger')
    }
    return new Telemetry({
      analytics,
      budget,
      configBudgetUsd: policy.schema.config.monthlyBudgetUsd,
      namespace,
      state: isolate.part(TelemetryState),
      runtime,
      perRequest: this.#setup.isWorker && executionCtx !== undefined,
      invocation: executionCtx,
      defer: (work) => host.defer(work, 'analytics'),
      waitUntil: (work) => host.linger(work),
      report: (error, operation) => host.report(error, operation),
      ledger: transport && toLedger,
    })
  }
}
