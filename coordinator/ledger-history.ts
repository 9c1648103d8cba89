import {
  type CheckRow,
  type EvictionRow,
  type LedgerOverview,
  type LedgerReport,
  MAX_REPORT_ROWS,
  OTHER_MODELS,
  type ReadRow,
} from '../shards/protocol/ledger-wire.ts'
import { type LatestEvictionRow, latestOf, type QueryRow, rankQueries } from '../shards/report/query-rows.ts'
import type { Store } from './store.ts'

/** The counts of one minute or hour. */
export interface Step {
  readonly startsAt: number
  readonly reads: readonly ReadRow[]
  readonly evictions: readonly EvictionRow[]
  readonly checks?: readonly CheckRow[]
  readonly queries?: readonly QueryRow[]
  readonly latest?: readonly LatestEvictionRow[]
}

/** The figures that are shown for a whole window, and not step by step. */
type Total = 'evictions' | 'checks' | 'queries' | 'latest'

const MAX_EVICTIONS = 50

/**
 * Counts over time, in a ring of rows that overwrites itself. The step still being counted is the caller's
 * to keep, so a row is written only when a step ends.
 */
export class History {
  readonly #store: Store
  readonly #prefix: string
  readonly #stepMs: number
  readonly #length: number

  constructor(store: Store, prefix: string, stepMs: number, length: number) {
    this.#store = store
    this.#prefix = prefix
    this.#stepMs = stepMs
    this.#length = length
  }

  get spanMs(): number {
    return this.#stepMs * this.#length
  }

  /** Returns the step that is open afterwards. */
  add(open: Step | undefined, report: LedgerReport, now: number): Step | undefined {
    if (report.reads.length === 0 && report.evictions.length === 0) return open
    const startsAt = now - (now % this.#stepMs)
    let step = open
    if (step && step.startsAt < startsAt) {
      this.#store.put(`${this.#prefix}${(step.startsAt / this.#stepMs) % this.#length}`, JSON.stringify(step))
      step = undefined
    }
    return {
      startsAt: step?.startsAt ?? startsAt,
      reads: addByModel([...(step?.reads ?? []), ...report.reads]),
      ...totalsOf(step ? [step, report] : [report]),
    }
  }

  read(
    open: Step | undefined,
    windowMs: number,
    now: number,
  ): Pick<LedgerOverview, 'stepMs' | 'steps' | Total> {
    const stepMs = this.#stepMs
    const closed = this.#store.list(this.#prefix).map(([, text]) => JSON.parse(text) as Step)
    const kept = new Map((open ? [...closed, open] : closed).map((step) => [step.startsAt, step]))
    const length = Math.min(Math.ceil(windowMs / stepMs), this.#length)
    const steps = Array.from({ length }, (_, index): Step => {
      const startsAt = now - (now % stepMs) - (length - 1 - index) * stepMs
      return kept.get(startsAt) ?? { startsAt, reads: [], evictions: [] }
    })
    return {
      stepMs,
      steps: steps.map(({ startsAt, reads }) => ({ startsAt, reads })),
      ...totalsOf(steps),
    }
  }
}

function totalsOf(parts: readonly Pick<LedgerReport, Total>[]): Pick<Step, Total> {
  const checks = addByModel(parts.flatMap((part) => part.checks ?? []))
  const queries = rankQueries(parts.flatMap((part) => part.queries ?? []))
  const latest = latestOf(parts.flatMap((part) => part.latest ?? []))
  return {
    evictions: topEvictions(parts.flatMap((part) => part.evictions)),
    ...(checks.length > 0 && { checks }),
    ...(queries.length > 0 && { queries }),
    ...(latest.length > 0 && { latest }),
  }
}

function addByModel<Row extends readonly [model: string, ...counts: number[]]>(rows: readonly Row[]): Row[] {
  const totals = new Map<string, number[]>()
  for (const [name, ...counts] of rows) {
    const model = totals.has(name) || totals.size < MAX_REPORT_ROWS - 1 ? name : OTHER_MODELS
    const total = totals.get(model)
    totals.set(
      model,
      counts.map((count, index) => count + (total?.[index] ?? 0)),
    )
  }
  return [...totals].map(([model, counts]) => [model, ...counts] as unknown as Row)
}

function topEvictions(rows: readonly EvictionRow[]): EvictionRow[] {
  const totals = new Map<string, EvictionRow>()
  for (const [write, topic, misses] of rows) {
    const key = JSON.stringify([write, topic])
    totals.set(key, [write, topic, (totals.get(key)?.[2] ?? 0) + misses])
  }
  return [...totals.values()].sort((left, right) => right[2] - left[2]).slice(0, MAX_EVICTIONS)
}
