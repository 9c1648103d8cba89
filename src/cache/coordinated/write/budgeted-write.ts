import { NO_OPERATIONS } from '../../../telemetry/events.ts'
import type { Caller, Effects, Invalidation } from '../../authority.ts'
import type { CallBudget } from '../../state/call-budget.ts'
import type { HeldWrite } from './held-write.ts'
import type { JobHold } from './job-hold.ts'

/** A write in a Worker: held by itself while the invocation has calls to spare, and by the job's hold after that. */
export class BudgetedWrite implements Invalidation {
  readonly id: string
  readonly #own: HeldWrite
  readonly #budget: CallBudget
  readonly #caller: Caller
  readonly #findJob: () => JobHold
  #job: JobHold | undefined
  #hasOwnHold = false
  /** Set aside for the publish of its own hold. */
  #reserved = 0

  constructor(own: HeldWrite, budget: CallBudget, caller: Caller, findJob: () => JobHold) {
    this.id = own.id
    this.#own = own
    this.#budget = budget
    this.#caller = caller
    this.#findJob = findJob
  }

  async hold(effects: Effects): Promise<void> {
    if (this.#mustJoin()) return this.#cover(effects)
    this.#hasOwnHold = true
    // A thousand writes that begin in one tick would all find room, since none has made its calls yet.
    const calls = this.#own.callsFor(effects)
    this.#reserve(2 * calls)
    // A write that runs for long goes over to the job's hold, rather than spend the last calls on renewals.
    this.#own.renewInstead = () => (this.#mustJoin() ? this.#cover(effects) : undefined)
    await this.#own.hold(effects).finally(() => this.#reserve(calls))
  }

  publish(effects: Effects, unsure = false): ReturnType<Invalidation['publish']> {
    const job = this.#job
    const published = this.#hasOwnHold || !job ? this.#own.publish(effects, unsure) : undefined
    void published?.done.then(() => this.#reserve(0))
    if (published && !job) return published
    // The result can reveal a tenant that the hold lacks. If it cannot be widened, the outbox must have the changes.
    const covered = this.#cover(effects)
      .catch(() => (published ?? this.#own.publish(effects, unsure)).safe)
      .then(() => job?.leave(unsure))
    return { safe: covered, done: covered.then(() => published?.done ?? NO_OPERATIONS) }
  }

  #mustJoin(): boolean {
    return this.#job !== undefined || this.#budget.isLow
  }

  #cover(effects: Effects): Promise<void> {
    if (!this.#job) {
      this.#job = this.#findJob()
      this.#job.join()
    }
    const { tenant } = this.#caller
    return this.#job.cover(
      tenant === undefined ? effects : { ...effects, tenants: [...effects.tenants, tenant] },
    )
  }

  #reserve(calls: number): void {
    this.#budget.reserve(calls - this.#reserved)
    this.#reserved = calls
  }
}
