import { widen } from '../../../shards/protocol/matching.ts'
import { Batch } from '../../../shards/util/batch.ts'
import { covers } from '../../analysis/tenants/audience.ts'
import { widenSeeks } from '../../analysis/tenants/marks.ts'
import { mergeEffects, NO_EFFECTS, type Outcome } from '../../analysis/write/effects.ts'
import { type InvalidationEvent, NO_OPERATIONS } from '../../telemetry/events.ts'
import type { Authority, Caller, Effects, Invalidation } from '../authority.ts'
import type { Subject, Written } from '../reporter.ts'
import type { Host } from '../state/host.ts'

/** What an error shows: that nothing was done, that the database has stopped, or neither. */
export type Failure = 'no-effect' | 'final' | 'unsure'

/** One write, ready to send. */
export interface Statement {
  readonly subject: Subject
  /** Held before it is sent. */
  readonly held: Effects
  /** Whether its result may hold rows of a model that is cached. */
  readonly showsCachedRows?: boolean | undefined
  /** Present where the app gets the result before the commit, and says whether a rollback is sure to undo it. */
  readonly openTransaction?: { readonly canUndo: boolean } | undefined
  /** Called once its transaction is over, before any reader is let in. If that is unsure, it may yet commit. */
  readonly onEnd?: ((isUnsure: boolean) => void) | undefined
  send(): PromiseLike<unknown>
  failureOf(error: unknown): Failure
  /** What it did. Must not throw. */
  done(result: unknown): Pick<Written, 'outcome' | 'rows'>
  /** What it may have done, or may yet do, given no result. */
  possible(failure: Failure, error?: unknown): Outcome
}

export interface WriteUnitOptions {
  readonly host: Host
  readonly authority: Authority
  readonly onInvalidated: (
    written: Written,
    cost: Pick<InvalidationEvent, 'operations' | 'durationMs'>,
  ) => void
}

/** Statements reported one by one. A longer transaction's further statements still invalidate. */
const MAX_REPORTED = 1000
/** After this many holds a transaction holds whole models, so that further statements need no call. */
const MAX_PRECISE_HOLDS = 16

/**
 * Writes that commit together, under one hold: a single statement, or a transaction.
 *
 * How they ended is decided here alone, and by the worst that any step showed. No failure is taken to have undone
 * anything, since a rollback may find its statements committed: by MyISAM or D1, by raw SQL, or after a timeout.
 */
export class WriteUnit {
  readonly #options: WriteUnitOptions
  readonly #holds = new Batch<(placed: Promise<void>) => void>(Infinity, (waiters) => {
    const placed = this.#place()
    for (const resolve of waiters) resolve(placed)
  })
  readonly #written: Written[] = []
  /** Statements that have been sent and have not returned. */
  readonly #running = new Set<Statement>()
  readonly #onEnd: ((isUnsure: boolean) => void)[] = []
  #invalidation: Invalidation | undefined
  #caller: Caller = {}
  /** All that has been held, and all that the statements did or may have done. */
  #wide: Effects = NO_EFFECTS
  #effects: Effects = NO_EFFECTS
  #held: { readonly effects: Effects; readonly placed: Promise<void> } | undefined
  #holdCount = 0
  #showsCachedRows = false
  #failure: Failure | undefined
  /** A hold was refused after its statement had run. */
  #lateRefusal: unknown
  #ended: Promise<void> | undefined

  constructor(options: WriteUnitOptions) {
    this.#options = options
  }

  /** Adds to the hold. It rejects only to refuse the write, under `reject-writes`. */
  hold({ model, operation, context }: Subject, effects: Effects): Promise<void> {
    if (!this.#invalidation) this.#caller = context
    this.#invalidation ??= this.#options.authority.begin(`${model}.${operation}`, context)
    this.#wide = mergeEffects(this.#wide, this.#own(effects, context))
    return new Promise<void>((resolve) => this.#holds.add(resolve))
  }

  /** Holds what the statement may do, sends it, and notes what it did. */
  async run(statement: Statement): Promise<unknown> {
    const { subject, openTransaction, onEnd } = statement
    if (onEnd) this.#onEnd.push(onEnd)
    await this.hold(subject, statement.held)
    this.#showsCachedRows ||= Boolean(statement.showsCachedRows)
    if (!openTransaction) return this.#send(statement)
    return this.#send(statement).finally(async () => {
      // The callback gets the result or the error before the commit, and may go on to read outside the transaction.
      await this.#sawDatabase(subject.context)
      if (covers(this.#wide, this.#effects)) return
      // The row is another tenant's, or may be. Before the commit, it can still be held there.
      await this.hold(subject, { ...this.#effects, changes: [] }).catch((error: unknown) => {
        // Where the write cannot be undone, it is too late to refuse it. The publish reports the coordinator.
        if (!openTransaction.canUndo) return
        this.#lateRefusal = error
        throw error
      })
    })
  }

  /** A write that was refused after it ran must be rolled back, even if the app has caught its error. */
  assertMayCommit(): void {
    if (this.#lateRefusal) throw this.#lateRefusal
  }

  /** Notes what a statement's error showed, or the transaction's own. The worst is kept. */
  fail(failure: Failure): void {
    if (this.#failure !== 'unsure') this.#failure = failure
  }

  /** Publishes, after which the write may be acknowledged. Later calls only wait for the first. */
  end(): Promise<void> {
    this.#ended ??= this.#publish()
    return this.#ended
  }

  async #send(statement: Statement): Promise<unknown> {
    this.#running.add(statement)
    try {
      const result = await statement.send()
      this.#note(statement, statement.done(result))
      return result
    } catch (error) {
      const failure = statement.failureOf(error)
      if (failure === 'no-effect') throw error
      this.fail(failure)
      this.#note(statement, { outcome: statement.possible(failure, error), rows: 0 })
      throw error
    } finally {
      this.#running.delete(statement)
    }
  }

  #note({ subject }: Statement, { outcome, rows }: Pick<Written, 'outcome' | 'rows'>): void {
    const { model, operation, context } = subject
    this.#effects = mergeEffects(this.#effects, this.#own(outcome, context))
    if (this.#written.length < MAX_REPORTED) this.#written.push({ model, operation, rows, outcome })
  }

  async #publish(): Promise<void> {
    const { host, onInvalidated } = this.#options
    if (!this.#invalidation) return
    const startedAt = host.runtime.now()
    let effects = this.#effects
    // The members of a failed batch may never return. A write that outlives its interactive transaction is worse:
    // Prisma goes on sending its statements, and they commit by themselves.
    for (const { openTransaction, possible, subject } of this.#running) {
      if (openTransaction) this.fail('unsure')
      effects = mergeEffects(effects, this.#own(possible(this.#failure ?? 'final'), subject.context))
    }
    const isUnsure = this.#failure === 'unsure'
    for (const onEnd of this.#onEnd) onEnd(isUnsure)
    const isHeld = covers(this.#wide, effects)
    // Nothing is published of a write that may yet commit, so its hold must be wherever it may have effect.
    if (isUnsure && !isHeld)
      await this.#invalidation
        .hold(mergeEffects(this.#wide, effects))
        .catch((error: unknown) => host.report(error, 'invalidate'))
    const covered = this.#sawDatabase(this.#caller)
    const isUncertain = this.#failure !== undefined || this.#written.some(({ outcome }) => outcome.overrun)
    const { safe, done } = this.#invalidation.publish({ ...effects, isUncertain }, isUnsure)
    const reported = done.then((operations) => {
      const durationMs = host.runtime.now() - startedAt
      // The statements shared one delivery, whose cost goes to the first.
      for (const [index, written] of this.#written.entries())
        onInvalidated(written, { operations: index === 0 ? operations : NO_OPERATIONS, durationMs })
    })
    host.defer(reported, 'invalidate')
    await Promise.all([covered, host.canDefer ? safe : reported])
    // A tenant that had no hold has only now been told. The session must not trust an older mirror of its shard.
    if (!isHeld) await this.#sawDatabase(this.#caller)
  }

  /** Keeps the session from older entries. A write to excluded models alone shows nothing that entries hold. */
  #sawDatabase(caller: Caller): Promise<void> | undefined {
    const isSeen = this.#showsCachedRows || this.#wide.changes.length > 0
    return isSeen ? this.#options.authority.sawDatabase(caller) : undefined
  }

  #place(): Promise<void> {
    if (this.#ended) return Promise.resolve()
    const { changes, marks = [] } = this.#wide
    if (this.#holdCount >= MAX_PRECISE_HOLDS)
      this.#wide = { ...this.#wide, changes: widen(changes), marks: widenSeeks(marks) }
    if (this.#held && textOf(this.#held.effects) === textOf(this.#wide)) return this.#held.placed
    this.#holdCount++
    const placed = (this.#invalidation as Invalidation).hold(this.#wide)
    this.#held = { effects: this.#wide, placed }
    // A refusal is not kept: the next statement asks again.
    placed.catch(() => {
      if (this.#held?.placed === placed) this.#held = undefined
    })
    return placed
  }

  /** The hold is routed by the first caller's tenant, so a later statement under another must name its own. */
  #own(effects: Effects, { tenant }: Caller): Effects {
    if (tenant === undefined || tenant === this.#caller.tenant) return effects
    return { ...effects, tenants: [...effects.tenants, tenant] }
  }
}

const textOf = ({ changes, marks = [], tenants, everyTenant }: Effects): string =>
  JSON.stringify([changes, marks, tenants, everyTenant])
