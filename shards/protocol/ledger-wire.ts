/** What isolates tell the ledger and what it answers. As in wire.ts, a call may be repeated or delayed. */

import type { LatestEvictionRow, QueryRow } from '../report/query-rows.ts'

/** The share of the budget at which `onError` is warned. The mode is then called `epoch-only`. */
export const WARNING_SHARE = 0.9

/** The longest list in a report. */
export const MAX_REPORT_ROWS = 200
/** The longest name in a report. */
export const MAX_REPORT_TEXT = 128
/** Stands for the models beyond {@link MAX_REPORT_ROWS}. No Prisma model can have this name. */
export const OTHER_MODELS = '(other)'

export type BudgetMode = 'normal' | 'epoch-only' | 'spent'

/** A threshold that the month's spend has passed, named for the mode that it starts. */
export type Notice = Exclude<BudgetMode, 'normal'>

export type CostRow = readonly [kind: string, usd: number]
/** `hits` counts shared reads too. */
export type ReadRow = readonly [model: string, hits: number, misses: number, bypasses: number]
/** Misses that one kind of write caused, by the model, join table or `#tag` on which it met the read. */
export type EvictionRow = readonly [write: string, topic: string, misses: number]

/** Entries that `verify` or `shadow` compared with the database, and what `shadow` would have served. */
export type CheckRow = readonly [
  model: string,
  verified: number,
  stale: number,
  shadowHits: number,
  savedMs: number,
]

/** What one isolate has counted since its previous report. */
export interface LedgerReport {
  readonly reporter: string
  /** Grows with each report. An isolate repeats a report, unchanged, until it is answered. */
  readonly sequence: number
  /** When the costs arose, such as `2026-12`. */
  readonly month: string
  readonly budgetUsd: number | null
  readonly costs: readonly CostRow[]
  readonly reads: readonly ReadRow[]
  readonly evictions: readonly EvictionRow[]
  readonly checks?: readonly CheckRow[] | undefined
  readonly queries?: readonly QueryRow[] | undefined
  readonly latest?: readonly LatestEvictionRow[] | undefined
}

export interface LedgerReply {
  /** By the ledger's clock. */
  readonly month: string
  /** Over all isolates, this report included. */
  readonly spentUsd: number
  /** The thresholds that this isolate, and no other, is to announce. */
  readonly notices: readonly Notice[]
}

export interface OverviewRequest {
  /** How far back to look. Up to an hour comes by the minute; more comes by the hour, for up to a week. */
  readonly windowMs: number
}

export interface LedgerOverview {
  readonly month: string
  readonly spentUsd: number
  /** As last reported. */
  readonly budgetUsd: number | null
  readonly mode: BudgetMode
  readonly costs: readonly CostRow[]
  readonly stepMs: number
  /** Oldest first, idle steps included. */
  readonly steps: readonly { readonly startsAt: number; readonly reads: readonly ReadRow[] }[]
  /** Over the whole window, most misses first. */
  readonly evictions: readonly EvictionRow[]
  /** Over the whole window, where there were any. */
  readonly checks?: readonly CheckRow[]
  /** Likewise. */
  readonly queries?: readonly QueryRow[]
  readonly latest?: readonly LatestEvictionRow[]
}

/** The methods of the object of `LEDGER_SPACE`. */
export interface LedgerRpc {
  report(report: LedgerReport): Promise<LedgerReply>
  overview(request: OverviewRequest): Promise<LedgerOverview>
}

/** The UTC month, as text that sorts by time. */
export const monthOf = (timeMs: number): string => new Date(timeMs).toISOString().slice(0, 7)

export function budgetMode(spentUsd: number, budgetUsd: number | null): BudgetMode {
  if (budgetUsd === null || spentUsd < budgetUsd * WARNING_SHARE) return 'normal'
  return spentUsd < budgetUsd ? 'epoch-only' : 'spent'
}

/** Every threshold passed on the way to a mode. */
export function noticesOf(mode: BudgetMode): Notice[] {
  if (mode === 'normal') return []
  return mode === 'spent' ? ['epoch-only', 'spent'] : ['epoch-only']
}
