import { LEDGER_SPACE } from '../../shards/protocol/address.ts'
import type { LedgerReply } from '../../shards/protocol/ledger-wire.ts'
import { readLabel } from '../../shards/report/evictions.ts'
import { recordTenantTraffic } from '../../shards/routing/private-shard-router.ts'
import type { ObjectCall } from '../../shards/transport/namespace-call.ts'
import { withTimeout } from '../../shards/transport/retry.ts'
import type { Outcome } from '../analysis/write/effects.ts'
import { readLine, writeLine } from '../telemetry/debug-lines.ts'
import { type InvalidationEvent, type ReadEvent, splitReason } from '../telemetry/events.ts'
import type { DescribedShape } from '../telemetry/query-counts.ts'
import { describeRead, inSpan } from '../telemetry/spans.ts'
import { Telemetry, TelemetryState } from '../telemetry/telemetry.ts'
import type { Source } from './read/read-job.ts'
import { CALL_SAVED } from './state/call-budget.ts'
import { callHook } from './state/client-host.ts'
import type { Context } from './state/context.ts'
import type { Host } from './state/host.ts'
import type { Setup } from './state/setup.ts'

/** What an event is about. */
export interface Subject {
  /** `$raw` for raw SQL, and `*` for an invalidation that names no model. */
  readonly model: string
  readonly operation: string
  readonly context: Context
  /** For the report, which otherwise lists a read by its model and operation. */
  readonly shapeOf?: () => DescribedShape
}

/** A statement that ran, with what it did. */
export interface Written {
  readonly model: string
  readonly operation: string
  readonly rows: number
  readonly outcome: Outcome
}

/** Tells telemetry and the app's hooks what a client does. */
export class Reporter {
  readonly telemetry: Telemetry
  readonly #setup: Setup
  readonly #host: Host

  constructor(setup: Setup, host: Host) {
    this.#setup = setup
    this.#host = host
    this.telemetry = createTelemetry(setup, host)
  }

  /** Runs a read, which must say once how it was answered. */
  read(
    subject: Subject,
    run: (answeredFrom: (source: Source) => void) => Promise<unknown>,
  ): Promise<unknown> {
    const startedAt = this.#start(subject.context)
    return inSpan(this.#setup.executionCtx, 'read', subject, (span) =>
      run((source) => {
        const event = eventOf(subject, source, this.#host.runtime.now() - startedAt)
        const { onRead, debug } = this.#setup
        this.#call('analytics', () => this.telemetry.read(event, subject.shapeOf))
        if (span) describeRead(span, event)
        if (debug) console.log(readLine(event))
        if (onRead) this.#call('onRead', () => onRead(event))
      }),
    )
  }

  async write(subject: Subject, run: () => Promise<unknown>): Promise<unknown> {
    const { model, operation, context } = subject
    const startedAt = this.#start(context)
    let hasFailed = true
    try {
      const result = await inSpan(this.#setup.executionCtx, 'write', subject, run)
      hasFailed = false
      return result
    } finally {
      const event = { model, operation, durationMs: this.#host.runtime.now() - startedAt }
      if (this.#setup.debug) console.log(writeLine(event, hasFailed))
      if (model !== '*' && operation !== '$invalidateCache') this.telemetry.write(event)
    }
  }

  invalidation(written: Written, cost: Pick<InvalidationEvent, 'operations' | 'durationMs'>): void {
    const { onInvalidate, writeRules } = this.#setup
    const { model, operation, rows } = written
    const { changes, overrun } = written.outcome
    const topics = new Set(changes.map((change) => change.topic))
    const invalidated = [...topics].filter((topic) => !topic.startsWith('#'))
    const capExceeded = overrun?.model === model
    const nestedOverrun = capExceeded ? undefined : overrun
    const event = { model, operation, invalidated, rows, capExceeded, nestedOverrun, ...cost }
    const costEstimate = this.telemetry.invalidation(event)
    if (!onInvalidate || !this.#setup.isEnabled) return
    const incomplete = overrun !== undefined && writeRules.fallback === 'allow-incomplete'
    const followed = incomplete ? Math.min(rows, writeRules.maxRows(model)) : rows
    const deleted = changes.length > 0 ? Math.max(followed, 1) : 0
    const fallbackReason =
      overrun &&
      `${overrun.rows} rows of ${overrun.model} exceed the cap of ${writeRules.maxRows(overrun.model)}; used ${writeRules.fallback}`
    const result = {
      deleted,
      incomplete,
      costEstimate,
      ...(fallbackReason && { details: { fallbackReason } }),
    }
    this.#call('onInvalidate', () => onInvalidate(model, result))
  }

  #start({ tenant }: Context): number {
    const now = this.#host.runtime.now()
    if (tenant !== undefined) recordTenantTraffic(tenant, now)
    return now
  }

  #call(name: string, hook: () => unknown): void {
    callHook(hook, (error) => this.#host.report(error, name))
  }
}

function eventOf({ model, operation }: Subject, source: Source, durationMs: number): ReadEvent {
  const { outcome, tier, reason, evictedBy } = source
  if (!reason) return { model, operation, outcome, tier, durationMs }
  const eviction = evictedBy && { evictedBy: { ...evictedBy, ...readLabel(evictedBy.write) } }
  const why = splitReason<NonNullable<ReadEvent['reason']>>(reason)
  return { model, operation, outcome, tier, ...why, ...eviction, durationMs }
}

function createTelemetry(setup: Setup, host: Host): Telemetry {
  const { runtime, transport, executionCtx } = setup
  const { namespace, timeoutMs } = setup.settings
  const toLedger = (report: unknown): Promise<LedgerReply> => {
    // The report is kept for a later request.
    if (host.calls.isLow) return Promise.reject(CALL_SAVED)
    host.calls.spend()
    const sent = (transport as ObjectCall)({ namespace, space: LEDGER_SPACE, shard: 0 }, 'report', report)
    return withTimeout(runtime, sent as Promise<LedgerReply>, timeoutMs, 'the ledger')
  }
  return new Telemetry({
    analytics: setup.analytics,
    budget: setup.budget,
    configBudgetUsd: setup.schema.config.monthlyBudgetUsd,
    namespace,
    state: setup.isolate.part(TelemetryState),
    runtime,
    isWorker: setup.isWorker,
    perRequest: setup.isWorker && executionCtx !== undefined,
    invocation: executionCtx,
    defer: (work) => host.defer(work, 'analytics'),
    waitUntil: (work) => host.linger(work),
    report: (error, operation) => host.report(error, operation),
    ledger: transport && toLedger,
  })
}
