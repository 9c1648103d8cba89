import { widen } from '../../../shards/protocol/matching.ts'
import { Batch } from '../../../shards/util/batch.ts'
import { asArgs } from '../../analysis/arguments/values.ts'
import { covers } from '../../analysis/tenants/audience.ts'
import { everything, mergeEffects, NO_EFFECTS, type Outcome } from '../../analysis/write/effects.ts'
import type { WritePlan } from '../../analysis/write/write-plan.ts'
import { type InvalidationEvent, NO_OPERATIONS } from '../../telemetry/events.ts'
import type { Authority, Caller, Effects, Invalidation } from '../authority.ts'
import { isUnsureError } from '../final-errors.ts'
import { codeOf, isValidationError, NOT_FOUND, type Runner, runWidened } from '../runner.ts'
import type { Host } from '../state/host.ts'
import { BatchOwners } from './batch-owners.ts'
import {
  type Coverage,
  fullCoverage,
  lookedUpCoverage,
  noting,
  ownersInTransaction,
  presumedCoverage,
  searchCoverage,
} from './owner-search.ts'

export interface WriteJob {
  readonly model: string
  readonly operation: string
  readonly caller: Caller
  readonly plan: WritePlan
  readonly runner: Runner
}

/** A statement that ran, with what it did. */
export interface Written {
  readonly model: string
  readonly operation: string
  readonly rows: number
  readonly outcome: Outcome
}

export type Ending = 'committed' | 'rolled-back' | 'failed' | 'unsure'

export interface WritePathOptions {
  readonly host: Host
  readonly authority: Authority
  readonly canRollBack: boolean
  /** An interactive transaction is known to commit nothing until its end. */
  readonly commitsAtEnd: boolean
  readonly onInvalidated: (
    written: Written,
    cost: Pick<InvalidationEvent, 'operations' | 'durationMs'>,
  ) => void
}

/** Statements reported one by one. A longer transaction's further statements still invalidate. */
const MAX_REPORTED = 1000
/** After this many holds a transaction holds whole models, so that further statements need no call. */
const MAX_PRECISE_HOLDS = 16

const ABORTED = /current transaction is aborted/

/** Writes that commit together, under one hold: a single statement, or a transaction. */
export class WriteUnit {
  readonly #options: WritePathOptions
  readonly #holds = new Batch<(placed: Promise<void>) => void>(Infinity, (waiters) => {
    const placed = this.#place()
    for (const resolve of waiters) resolve(placed)
  })
  readonly #written: Written[] = []
  #batchOwners: BatchOwners | undefined
  #invalidation: Invalidation | undefined
  #caller: Caller = {}
  #wide: Effects = NO_EFFECTS
  #exact: Effects = NO_EFFECTS
  #held: { readonly text: string; readonly placed: Promise<void> } | undefined
  #holdCount = 0
  /** Statements of a transaction that have been handed over and have not returned. */
  #pending = 0
  #showsCachedRows = false
  /** Statements that have been sent and have not returned. */
  readonly #running = new Set<WriteJob>()
  /** A hold was refused after its statement had run. */
  #lateRefusal: unknown
  #ended: Promise<void> | undefined

  constructor(options: WritePathOptions) {
    this.#options = options
  }

  /** Runs a write that is its own transaction. */
  async runAlone(job: WriteJob): Promise<unknown> {
    let ending: Ending = 'committed'
    try {
      return await this.#runAmongOwners(job)
    } catch (error) {
      // What the statement may have done was noted by `#send`.
      if (isUnsureError(error)) ending = 'unsure'
      throw error
    } finally {
      await this.end(ending)
    }
  }

  /** Runs one statement of a transaction. */
  async run(job: WriteJob): Promise<unknown> {
    const isInteractive = job.runner.ask !== undefined && !job.runner.isInBatch
    this.#pending++
    const result = await this.#runInTransaction(job).finally(() => {
      this.#pending--
      // The callback gets the result or the error before the commit, and may go on to read outside the transaction.
      return isInteractive && this.#sawDatabase(job.caller)
    })
    // The result has shown the row to be another tenant's. Before an interactive commit, it can still be held there.
    if (job.plan.owners && !covers(this.#wide, this.#exact)) {
      await this.#hold({ ...this.#exact, changes: [] }).catch((error: unknown) => {
        // Where the write cannot be undone, it is too late to refuse it. The publish reports the coordinator.
        if (!isInteractive || !this.#options.commitsAtEnd) return
        this.#lateRefusal = error
        throw error
      })
    }
    return result
  }

  /** A write that was refused after it ran must be rolled back, even if the app has caught its error. */
  assertMayCommit(): void {
    if (this.#lateRefusal) throw this.#lateRefusal
  }

  /** Publishes. When this resolves, the write may be acknowledged. Later calls only wait for the first. */
  end(ending: Ending): Promise<void> {
    this.#ended ??= this.#publish(ending === 'rolled-back' && !this.#options.canRollBack ? 'failed' : ending)
    return this.#ended
  }

  /** Spares the tenants whose rows the write does not touch, where its arguments leave that open. */
  async #runAmongOwners(job: WriteJob): Promise<unknown> {
    const {
      plan,
      runner: { ask },
      caller,
    } = job
    if (!isSearchable(plan) || !ask) return this.#send(job, fullCoverage(plan))
    // The row is nearly always the caller's, and then this costs no statement.
    const confined = plan.owners?.confined()
    if (confined) {
      const isAbsent = (error: unknown): boolean => codeOf(error) === NOT_FOUND
      try {
        return await this.#send({ ...job, plan: confined }, fullCoverage(confined), isAbsent)
      } catch (error) {
        if (!isAbsent(error)) throw error
      }
    }
    return this.#send(job, await searchCoverage(plan, ask, this.#options.authority, caller.tenant))
  }

  /**
   * Owners are searched for only where a transaction's queries see what its next statement will. MySQL's read an
   * older snapshot, and anywhere a statement of the same transaction that is still running could move a row.
   */
  async #runInTransaction(job: WriteJob): Promise<unknown> {
    const {
      plan,
      runner: { ask, isInBatch },
      caller,
    } = job
    const { authority, canRollBack } = this.#options
    if (plan.owners?.isInResult) return this.#send(job, await this.#coverOneRow(job))
    const seesSameRows = !isInBatch && canRollBack && this.#pending === 1
    if (!isSearchable(plan) || !ask || !seesSameRows) return this.#send(job, fullCoverage(plan))
    const refusals: unknown[] = []
    const coverage = await searchCoverage(plan, noting(refusals, ask), authority, caller.tenant)
    return this.#send(job, coverage).catch((error: unknown) => {
      // A filter that the database refused has ended the transaction, and the write would have met the same error.
      throw refusals.length > 0 && ABORTED.test(String(error)) ? refusals[0] : error
    })
  }

  /**
   * A one-row write's result shows its tenant, which is in time for a hold only if the commit is sure to come later.
   * Otherwise the tenant is looked up first. That lookup may see other rows than the write, as the result corrects it.
   */
  async #coverOneRow({ plan, runner: { ask, isInBatch }, caller: { tenant } }: WriteJob): Promise<Coverage> {
    const { host, commitsAtEnd } = this.#options
    if (commitsAtEnd && !isInBatch) return presumedCoverage(plan, tenant)
    // Prisma sends a transaction's writes of one tick as one request, which a lookup between them would split.
    if (!ask || (!isInBatch && this.#pending > 1)) return fullCoverage(plan)
    return lookedUpCoverage(plan, tenant, (queries) => {
      if (!isInBatch) return ownersInTransaction(queries, ask)
      this.#batchOwners ??= new BatchOwners(host)
      return this.#batchOwners.find(queries, ask)
    })
  }

  /** Holds what the statement may do, runs it, and notes what it did. */
  async #send(
    job: WriteJob,
    { held, judge }: Coverage,
    didNothing?: (error: unknown) => boolean,
  ): Promise<unknown> {
    const { model, operation, caller, plan, runner } = job
    const note = (outcome: Outcome, rows: number): void => {
      this.#exact = mergeEffects(this.#exact, this.#own(outcome, caller))
      if (this.#written.length < MAX_REPORTED) this.#written.push({ model, operation, rows, outcome })
    }
    if (!this.#invalidation) this.#caller = caller
    this.#invalidation ??= this.#options.authority.begin(`${model}.${operation}`, caller)
    const invalidation = this.#invalidation
    await this.#hold(this.#own(held, caller))
    this.#showsCachedRows ||= Boolean(plan.showsCachedRows)
    this.#running.add(job)
    try {
      const result = await runWidened(runner, plan.args).catch(async (error: unknown) => {
        if (isValidationError(error) || didNothing?.(error)) throw error
        // D1 has no rollback, so any part of it may have happened. If it may still happen, no check can cover it.
        note(
          isUnsureError(error)
            ? plan.wide
            : await this.#analysed(async () => (await judge(invalidation)).wide),
          0,
        )
        throw error
      })
      const outcome = await this.#analysed(async () => (await judge(invalidation, result)).exact(result))
      note(outcome, rowsOf(operation, result))
      plan.strip(result)
      return result
    } finally {
      this.#running.delete(job)
    }
  }

  #hold(effects: Effects): Promise<void> {
    this.#wide = mergeEffects(this.#wide, effects)
    return new Promise<void>((resolve) => this.#holds.add(resolve))
  }

  async #publish(ending: Ending): Promise<void> {
    const { host, onInvalidated } = this.#options
    if (!this.#invalidation) return
    const startedAt = host.runtime.now()
    // A statement that was not awaited may have made it into the commit.
    const running = [...this.#running].map(({ plan }) => plan.wide)
    const isKnown = ending === 'committed' && running.length === 0
    const possible = (): Effects => [this.#exact, ...running].reduce(mergeEffects, this.#wide)
    const effects = ending === 'rolled-back' ? NO_EFFECTS : isKnown ? this.#exact : possible()
    // Nothing is published of a write that may yet commit, so its hold must be wherever it may have effect.
    if (ending === 'unsure' && !covers(this.#wide, effects))
      await this.#invalidation.hold(effects).catch((error: unknown) => host.report(error, 'invalidate'))
    const covered = this.#sawDatabase(this.#caller)
    const { safe, done } = this.#invalidation.publish(effects, ending === 'unsure')
    const reported = done.then((operations) => {
      const durationMs = host.runtime.now() - startedAt
      // The statements shared one delivery, whose cost goes to the first.
      for (const [index, written] of (ending === 'rolled-back' ? [] : this.#written).entries()) {
        onInvalidated(written, { operations: index === 0 ? operations : NO_OPERATIONS, durationMs })
      }
    })
    host.defer(reported, 'invalidate')
    await Promise.all([covered, host.canDefer ? safe : reported])
    // A tenant that had no hold has heard only now. A mirror of its shard from before would hide the write.
    if (!covers(this.#wide, effects)) await this.#sawDatabase(this.#caller)
  }

  /** A write to excluded models alone tells its session nothing that an entry could contradict. */
  #sawDatabase(caller: Caller): Promise<void> | undefined {
    const isSeen = this.#showsCachedRows || this.#wide.changes.length > 0
    return isSeen ? this.#options.authority.sawDatabase(caller) : undefined
  }

  #place(): Promise<void> {
    if (this.#ended) return Promise.resolve()
    if (++this.#holdCount > MAX_PRECISE_HOLDS)
      this.#wide = { ...this.#wide, changes: widen(this.#wide.changes) }
    const text = this.#holdCount > 1 ? JSON.stringify(this.#wide) : ''
    if (this.#held?.text === text) return this.#held.placed
    const placed = (this.#invalidation as Invalidation).hold(this.#wide)
    this.#held = { text, placed }
    // A refusal is not kept: the next statement asks again.
    placed.catch(() => {
      if (this.#held?.placed === placed) this.#held = undefined
    })
    return placed
  }

  /** A transaction can change context as it goes, while its hold stays with the first caller. */
  #own(effects: Effects, { tenant }: Caller): Effects {
    if (tenant === undefined || tenant === this.#caller.tenant) return effects
    return { ...effects, tenants: [...effects.tenants, tenant] }
  }

  async #analysed(analyse: () => Promise<Outcome>): Promise<Outcome> {
    try {
      return await analyse()
    } catch (error) {
      this.#options.host.report(error, 'invalidate')
      return everything(true)
    }
  }
}

const isSearchable = ({ owners, parents }: WritePlan): boolean => Boolean(owners ?? parents)

function rowsOf(operation: string, result: unknown): number {
  if (Array.isArray(result)) return result.length
  if (typeof result === 'number') return result
  if (operation.endsWith('Many')) return Number(asArgs(result).count)
  return result === undefined ? 0 : 1
}
