import { withTimeout } from '../../shards/transport/retry.ts'
import type { EpochStore } from '../adapters/adapter.ts'
import type { Bypass, BypassReason } from '../telemetry/events.ts'
import type { Telemetry } from '../telemetry/telemetry.ts'
import type { Authority, Caller } from './authority.ts'
import { CoordinatedAuthority } from './coordinated/coordinated-authority.ts'
import { type Advice, FunctionAdvice } from './learning/advice.ts'
import { Pace } from './learning/pace.ts'
import { ReadAdvice } from './learning/read-advice.ts'
import { NO_AUTHORITY } from './no-authority.ts'
import { AdapterGuard } from './read/adapter-guard.ts'
import { EntryStore } from './read/entry-store.ts'
import type { Gate } from './read/gate.ts'
import type { PlannedRead, QueryShape } from './read/read-job.ts'
import { ReadPath } from './read/read-path.ts'
import { Repeats } from './read/repeats.ts'
import { Verifier } from './read/verifier.ts'
import { Recorders } from './recorders.ts'
import { Reporter, type Subject } from './reporter.ts'
import { StandaloneAuthority } from './standalone/standalone-authority.ts'
import { ClientHost } from './state/client-host.ts'
import { askContext, type Context } from './state/context.ts'
import type { Consistency, Host } from './state/host.ts'
import type { Setup } from './state/setup.ts'
import { WriteUnit, type WriteUnitOptions } from './write/write-unit.ts'

const MAX_WARNINGS = 256
class Warned extends Set<string> {}

/** One client's cache. It takes ready-made plans, and knows nothing of the queries behind them. */
export class QueryCache {
  readonly telemetry: Telemetry
  readonly host: ClientHost
  readonly recorders: Recorders
  /** Raw SQL has begun a transaction. Until it ends, reads may see other rows than anyone else's do. */
  isInRawTransaction = false
  readonly #setup: Setup
  readonly #authority: Authority
  readonly #reporter: Reporter
  readonly #reads: ReadPath
  readonly #repeats = new Repeats()
  readonly #pace: Pace
  readonly #gate: Gate | undefined

  constructor(setup: Setup, gateFor?: (host: Host, authority: Authority) => Gate | undefined) {
    const { isolate, adapter } = setup
    const host = new ClientHost({
      ...setup,
      charge: (kind, count) => this.telemetry.charge(kind, count),
      isInFunction: () => this.recorders.isInFunction,
    })
    this.#setup = setup
    this.host = host
    this.recorders = new Recorders(setup.executionCtx, isolate)
    this.#pace = new Pace(host)
    this.#reporter = new Reporter(setup, host)
    this.telemetry = this.#reporter.telemetry
    const authority = authorityFor(setup, host)
    this.#authority = authority
    const guard = adapter && new AdapterGuard(adapter, host, isolate)
    const capture = gateFor?.(host, authority)
    this.#gate = capture
    const entries = new EntryStore({ host, isolate, authority, adapter: guard, capture })
    const verifier =
      setup.verify > 0 || setup.shadow
        ? new Verifier({
            host,
            authority,
            capture,
            share: setup.verify,
            onChecked: (event) => this.telemetry.check(event),
          })
        : undefined
    this.#reads = new ReadPath({ host, authority, entries, repeats: this.#repeats, verifier })
  }

  /** Asks the app who the next operation is for, and waits no longer than for a backend. */
  context(): Context | Promise<Context> {
    const { getPrivateContext, runtime, settings } = this.#setup
    this.#authority.sendPostponed?.()
    return askContext(
      getPrivateContext,
      (error) => this.host.report(error, 'getPrivateContext'),
      (answer) => withTimeout(runtime, answer, settings.timeoutMs, '`getPrivateContext`'),
    )
  }

  /** A client has been made on this cache. There can be many: by one extension, or by `$extends` on another. */
  noteNewClient(): void {
    this.#authority.noteNewClient?.()
  }

  catchUp(consistency: Consistency, caller: Caller): void {
    this.#authority.catchUp?.(consistency, caller)
  }

  /** The result says whether the connection may since have been given to another caller. */
  watchHandovers(): () => boolean {
    return this.#repeats.watchHandovers()
  }

  /** Why no read is cached just now, if none is. */
  get closedReason(): BypassReason | undefined {
    if (!this.#setup.isEnabled) return 'disabled'
    if (this.isInRawTransaction) return 'transaction'
    return this.telemetry.mode === 'spent' ? 'budget' : undefined
  }

  /** What has been learned of a read's shape, unless learning is off. */
  adviceFor(shape: () => QueryShape): ReadAdvice | undefined {
    const { learn, isEnabled, isolate } = this.#setup
    return learn && isEnabled ? new ReadAdvice(this.host, isolate, shape(), this.#pace) : undefined
  }

  adviceForFunction(): Advice | undefined {
    const { learn, isolate } = this.#setup
    // A client that is kept cannot tell whose misses have spent its credit.
    return learn && this.host.servesOneRequest
      ? new FunctionAdvice(this.host, isolate, this.#pace)
      : undefined
  }

  read(subject: Subject, planned: PlannedRead, advice?: Advice): Promise<unknown> {
    this.#note(subject)
    const { othersMoment } = this.recorders
    if (othersMoment) this.#authority.includeUpTo?.(othersMoment)
    return this.#reporter.read(subject, (answeredFrom) => {
      const job = this.recorders.follow({ ...planned, model: subject.model, answeredFrom })
      return this.#setup.shadow ? this.#reads.shadow(job, advice) : this.#reads.read(job, advice)
    })
  }

  bypass(subject: Subject, reason: Bypass, run: PlannedRead['run']): Promise<unknown> {
    this.#note(subject)
    this.recorders.spoil(() => `unfollowed-read ${subject.model}: ${reason}`)
    return this.#reporter.read(subject, (answeredFrom) =>
      this.#reads.bypass({ run, read: { caller: subject.context }, answeredFrom }, reason),
    )
  }

  /** Runs a write in its transaction's unit, or else in one of its own. */
  write(
    subject: Subject,
    unit: WriteUnit | undefined,
    run: (unit: WriteUnit) => Promise<unknown>,
  ): Promise<unknown> {
    this.#note(subject)
    this.recorders.spoil(() => `wrote ${subject.model}.${subject.operation}`)
    return this.#reporter.write(subject, () => {
      if (unit) return run(unit)
      const own = this.unit()
      return this.host.protect(run(own).finally(() => own.end()))
    })
  }

  /** Begins the unit of a transaction. The caller must end it. */
  unit(
    onInvalidated: WriteUnitOptions['onInvalidated'] = (written, cost) =>
      this.#reporter.invalidation(written, cost),
  ): WriteUnit {
    return new WriteUnit({ host: this.host, authority: this.#authority, onInvalidated })
  }

  /** Tells the operator of something once in each isolate. `key` says what counts as the same thing. */
  warnOnce(key: string, warning: () => Error): void {
    if (!this.#setup.isEnabled) return
    const warned = this.#setup.isolate.part(Warned)
    if (warned.has(key) || warned.size >= MAX_WARNINGS) return
    warned.add(key)
    this.host.report(warning(), 'invalidate')
  }

  /** Waits for the cache's own queries. One that outlasted `$disconnect()` would open the connection again. */
  finishQueries(): Promise<unknown> | undefined {
    const polls = (): Promise<unknown> | undefined => this.#gate?.settle()
    return (
      this.host.finish('verify', 'shadow', 'early-query', 'probe', 'owner-lookup')?.then(polls) ?? polls()
    )
  }

  bookmark(): string {
    return this.#authority.bookmark()
  }

  async cleanup(): Promise<void> {
    this.#authority.sendPostponed?.()
    await this.host.settle()
    try {
      await this.#authority.flush?.()
    } finally {
      await this.telemetry.flush()
    }
  }

  #note({ model, context }: Subject): void {
    this.#repeats.note(context, model === '$raw')
  }
}

function authorityFor(setup: Setup, host: ClientHost): Authority {
  const { isolate, schema, adapter, transport, sharding, learn } = setup
  if (!setup.isEnabled) return NO_AUTHORITY
  return transport
    ? new CoordinatedAuthority({ host, isolate, schema, transport, sharding, learn })
    : new StandaloneAuthority({ host, isolate, schema, epochs: adapter?.epochs as EpochStore })
}
