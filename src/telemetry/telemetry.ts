import { type BudgetMode, noticesOf } from '../../shards/protocol/ledger-wire.ts'
import type { Billable } from '../adapters/adapter.ts'
import { parseUsd } from './amount.ts'
import { Budget, Spend } from './budget.ts'
import { cadenceOf } from './cadence.ts'
import { DatasetWriter, Unwritten } from './dataset-writer.ts'
import type { CheckEvent, InvalidationEvent, ReadEvent, WriteEvent } from './events.ts'
import { LedgerReporter, Unreported } from './ledger-reporter.ts'
import type { DescribedShape } from './query-counts.ts'
import { type BudgetStats, type CacheStats, summarise } from './stats.ts'
import { countCheck, countRead, type Tallies, tallyOf } from './tally.ts'
import type { Host } from './telemetry-host.ts'
import {
  type AnalyticsOptions,
  type BudgetOptions,
  checkAnalytics,
  checkPrices,
  type Prices,
} from './telemetry-options.ts'

export type { AnalyticsOptions, BudgetOptions, CacheStats }

/** What outlives a request: plain data, one for each isolate. */
export class TelemetryState {
  readonly unwritten = new Unwritten()
  readonly spend = new Spend()
  readonly unreported = new Unreported()
}

export interface TelemetryDeps extends Host {
  readonly analytics?: AnalyticsOptions | undefined
  readonly budget?: BudgetOptions | undefined
  /** From `CF_MAX_MONTHLY_BUDGET_USD`, as it stood at `prisma generate`. */
  readonly configBudgetUsd: number | null
  readonly state: TelemetryState
}

/** One client's counts, analytics and budget. Only the constructor throws. */
export class Telemetry {
  readonly #tallies: Tallies = new Map()
  readonly #prices: Prices
  readonly #datasets: DatasetWriter | undefined
  readonly #budget: Budget | undefined
  readonly #reporter: LedgerReporter | undefined
  #costUsd = 0

  constructor(deps: TelemetryDeps) {
    const { state } = deps
    const analytics = checkAnalytics(deps.analytics, deps.ledger !== undefined)
    this.#prices = checkPrices(deps.budget)
    const option = deps.budget?.monthlyUsd
    const monthlyUsd = option === undefined ? deps.configBudgetUsd : parseUsd(option, 'budget.monthlyUsd')
    const cadence = deps.ledger ? cadenceOf(deps.analytics) : 'never'
    if (analytics?.dataset || analytics?.invalidationDataset) {
      this.#datasets = new DatasetWriter(deps, analytics, state.unwritten)
    }
    if (monthlyUsd !== null || cadence !== 'never') {
      this.#budget = new Budget(deps, monthlyUsd, state.spend)
      if (deps.ledger)
        this.#reporter = new LedgerReporter(deps, this.#budget, this.#prices, state.unreported, cadence)
    }
  }

  get mode(): BudgetMode {
    return this.#budget?.mode ?? 'normal'
  }

  read(event: ReadEvent, shapeOf?: () => DescribedShape): void {
    countRead(this.#tallies, event)
    this.#datasets?.read(event)
    this.#reporter?.count(event, shapeOf)
    this.#reporter?.schedule()
  }

  extraStatement(model: string): void {
    tallyOf(this.#tallies, model).extraStatements++
  }

  check(event: CheckEvent): void {
    countCheck(this.#tallies, event)
    this.#datasets?.check(event)
    this.#reporter?.countCheck(event)
    this.#reporter?.schedule()
  }

  write(event: WriteEvent): void {
    tallyOf(this.#tallies, event.model).writes++
    this.#datasets?.write(event)
  }

  /** Returns the estimated cost in US dollars. Only {@link charge} counts its operations towards the budget. */
  invalidation(event: InvalidationEvent): number {
    const { objectRequest, objectRowWritten, kvWrite } = event.operations
    const costUsd =
      this.#cost('objectRequest', objectRequest) +
      this.#cost('objectRowWritten', objectRowWritten) +
      this.#cost('kvWrite', kvWrite)
    tallyOf(this.#tallies, event.model).invalidations++
    this.#datasets?.invalidation(event, costUsd)
    return costUsd
  }

  charge(kind: Billable, count: number): void {
    const costUsd = this.#cost(kind, count)
    // Written to leave out NaN too, which would stay in the month's total.
    if (!(costUsd > 0)) return
    this.#costUsd += costUsd
    this.#datasets?.charge(costUsd)
    if (!this.#budget) return
    this.#budget.charge(kind, costUsd)
    if (this.#reporter) this.#reporter.schedule()
    else if (this.mode !== 'normal') this.#budget.announce(noticesOf(this.mode))
  }

  stats(): CacheStats {
    return { ...summarise(this.#tallies), estimatedCostUsd: this.#costUsd, budget: this.#budgetStats() }
  }

  async flush(): Promise<void> {
    this.#datasets?.flush()
    await this.#reporter?.flush()
  }

  #cost(kind: Billable, count: number): number {
    return (this.#prices[kind] * count) / 1e6
  }

  #budgetStats(): BudgetStats | null {
    if (this.#budget?.monthlyUsd == null) return null
    const { mode, monthlyUsd, spend } = this.#budget
    const covers = spend.isShared ? 'all-isolates' : 'isolate'
    return { mode, month: spend.month, monthlyUsd, spentUsd: spend.totalUsd, covers }
  }
}
