import {
  type BudgetMode,
  type CheckRow,
  type EvictionRow,
  type LedgerReport,
  MAX_REPORT_ROWS,
} from '../../shards/protocol/ledger-wire.ts'
import { randomId } from '../../shards/util/runtime.ts'
import type { Budget } from './budget.ts'
import { type Cadence, SAMPLE } from './cadence.ts'
import type { CheckEvent, ReadEvent } from './events.ts'
import { clip, type DescribedShape, QueryCounts } from './query-counts.ts'
import { countCheck, countRead, type Tallies } from './tally.ts'
import { type Host, LOST_TIMER_MS, later } from './telemetry-host.ts'
import type { Prices } from './telemetry-options.ts'

const INTERVAL_MS = 5000
/** For costs too small to be worth a report of their own. */
const SLOW_INTERVAL_MS = 5 * 60_000
/** Costs are worth a report once they are this many times what the report costs. */
const WORTHWHILE_RATIO = 100
/** This share of the budget is reported without waiting. */
const URGENT_SHARE = 0.01
/** What one report costs. */
const REPORT_OPERATIONS = ['objectRequest', 'objectRowRead', 'objectRowWritten'] as const

/** What the isolate has to tell the ledger, apart from costs. */
export class Unreported {
  readonly tallies: Tallies = new Map()
  readonly evictions = new Map<string, EvictionRow>()
  readonly queries = new QueryCounts()
  /** When the first read since the last report was counted. */
  countingSince: number | undefined
  reporter: string | undefined
  sequence = 0
  /** Sent and not answered. It is repeated as it is, so that the ledger can tell a repeat. */
  unanswered: LedgerReport | undefined
  mode: BudgetMode = 'normal'
  sentAt = -Infinity
  forcedAt = -Infinity
  /** When a timer is set to send the next report. */
  dueAt = Infinity
}

/** Sends the isolate's counts to the ledger in the background, and learns the month's total from it. */
export class LedgerReporter {
  readonly #host: Host
  readonly #budget: Budget
  readonly #prices: Prices
  readonly #unreported: Unreported
  readonly #cadence: Cadence
  #sending: Promise<void> | undefined

  constructor(host: Host, budget: Budget, prices: Prices, unreported: Unreported, cadence: Cadence) {
    this.#cadence = cadence
    this.#host = host
    this.#budget = budget
    this.#prices = prices
    this.#unreported = unreported
  }

  /** Counts a read for the report and the dashboard. */
  count(event: ReadEvent, shapeOf?: () => DescribedShape): void {
    if (this.#cadence === 'never') return
    const { tallies, evictions, queries } = this.#unreported
    const now = this.#host.runtime.now()
    this.#unreported.countingSince ??= now
    queries.count(event, shapeOf?.(), now)
    countRead(tallies, event)
    if (!event.evictedBy) return
    const [write, topic] = [clip(event.evictedBy.write), clip(event.evictedBy.model)]
    const key = `${write}\n${topic}`
    const misses = evictions.get(key)?.[2] ?? 0
    if (misses > 0 || evictions.size < MAX_REPORT_ROWS) evictions.set(key, [write, topic, misses + 1])
  }

  countCheck(event: CheckEvent): void {
    if (this.#cadence !== 'never') countCheck(this.#unreported.tallies, event)
  }

  /** Sets a timer for the next report, unless one is set that comes soon enough. */
  schedule(): void {
    const unreported = this.#unreported
    const nextAt = this.#nextReportAt()
    if (nextAt === Infinity) return
    const now = this.#host.runtime.now()
    const dueAt = Math.max(nextAt, now)
    if (dueAt > now + INTERVAL_MS) return
    if (unreported.dueAt <= dueAt && now <= unreported.dueAt + LOST_TIMER_MS) return
    unreported.dueAt = dueAt
    later(this.#host, dueAt - now, async () => {
      if (unreported.dueAt !== dueAt) return
      unreported.dueAt = Infinity
      if (this.#nextReportAt() <= dueAt) await this.#send()
    })
  }

  async flush(): Promise<void> {
    await this.#sending
    await (this.#host.perRequest || this.#host.isWorker ? this.#sendIfDue() : this.#sendAll())
  }

  /** A process may be about to exit. An unanswered report is repeated as it is, so later counts need another. */
  async #sendAll(): Promise<void> {
    const { unanswered } = this.#unreported
    if (unanswered) {
      await this.#send()
      if (this.#unreported.unanswered === unanswered) return
    }
    if (this.#nextReportAt() !== Infinity) await this.#send()
  }

  /**
   * A Worker may clean up after every request, and a report each time would cost more than most requests do.
   * With no `waitUntil` to hold its timer, it may send one early in each interval.
   */
  async #sendIfDue(): Promise<void> {
    const unreported = this.#unreported
    const now = this.#host.runtime.now()
    const dueAt = this.#nextReportAt()
    if (dueAt > now) {
      if (dueAt === Infinity || this.#host.perRequest || now < unreported.forcedAt + INTERVAL_MS) return
      unreported.forcedAt = now
    }
    await this.#send()
  }

  #nextReportAt(): number {
    const { unanswered, sentAt, tallies, mode } = this.#unreported
    const { monthlyUsd, spend } = this.#budget
    const everyMs = typeof this.#cadence === 'object' ? this.#cadence.everyMs : undefined
    if (this.#cadence === 'sampled' && this.#hasSample()) return -Infinity
    // Samples set no timer, even after a failure, so a request's life is not drawn out for them.
    if (everyMs === undefined && monthlyUsd === null) return Infinity
    if (unanswered) return sentAt + INTERVAL_MS
    if (monthlyUsd !== null) {
      if (spend.unreportedUsd >= monthlyUsd * URGENT_SHARE || this.#budget.mode !== mode) return -Infinity
      if (!spend.isShared) return sentAt + INTERVAL_MS
    }
    if (everyMs !== undefined && tallies.size > 0) return sentAt + everyMs
    if (spend.unreportedUsd === 0) return Infinity
    const reportUsd = (this.#prices.objectRequest + this.#prices.objectRowWritten) / 1e6
    return sentAt + (spend.unreportedUsd >= reportUsd * WORTHWHILE_RATIO ? INTERVAL_MS : SLOW_INTERVAL_MS)
  }

  #hasSample(): boolean {
    const { queries, countingSince = Infinity } = this.#unreported
    return queries.reads >= SAMPLE.reads && this.#host.runtime.now() - countingSince >= SAMPLE.ms
  }

  #send(): Promise<void> {
    this.#sending = this.#deliver().catch((error: unknown) => this.#host.report(error, 'ledger'))
    return this.#sending
  }

  async #deliver(): Promise<void> {
    const unreported = this.#unreported
    const report = unreported.unanswered ?? this.#nextReport()
    unreported.unanswered = report
    unreported.sentAt = this.#host.runtime.now()
    unreported.dueAt = Infinity
    unreported.countingSince = undefined
    const reply = await this.#host.ledger?.(report)
    if (!reply || unreported.unanswered !== report) return
    unreported.unanswered = undefined
    const { spend } = this.#budget
    if (reply.month === spend.month) {
      spend.totalUsd = Math.max(spend.totalUsd, reply.spentUsd + spend.unreportedUsd)
      spend.isShared = true
      this.#budget.announce(reply.notices, report.budgetUsd)
      if (spend.unreportedUsd === 0) unreported.mode = this.#budget.mode
    }
    // While a report is unanswered, only that same report may be sent. So newer counts may have become due
    // meanwhile. Schedule them now, or they would wait for the next request.
    if (this.#nextReportAt() === -Infinity) this.schedule()
  }

  #nextReport(): LedgerReport {
    const unreported = this.#unreported
    for (const kind of REPORT_OPERATIONS) this.#budget.charge(kind, this.#prices[kind] / 1e6)
    const { spend, monthlyUsd, mode } = this.#budget
    unreported.reporter ??= randomId(this.#host.runtime)
    const checks = [...unreported.tallies]
      .filter(([, { verified }]) => verified > 0)
      .map(
        ([model, tally]): CheckRow => [
          clip(model),
          tally.verified,
          tally.stale,
          tally.shadowHits,
          tally.shadowSavedMs,
        ],
      )
    const report: LedgerReport = {
      reporter: unreported.reporter,
      sequence: ++unreported.sequence,
      month: spend.month,
      budgetUsd: monthlyUsd,
      costs: [...spend.unreported],
      reads: [...unreported.tallies].map(([model, { hits, shared, misses, bypasses }]) => [
        clip(model),
        hits + shared,
        misses,
        bypasses,
      ]),
      evictions: [...unreported.evictions.values()],
      ...(checks.length > 0 && { checks }),
      ...(unreported.queries.reads > 0 && unreported.queries.take()),
    }
    unreported.mode = mode
    unreported.tallies.clear()
    unreported.evictions.clear()
    spend.unreported.clear()
    spend.unreportedUsd = 0
    return report
  }
}
