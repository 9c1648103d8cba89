import {
  type LedgerReport,
  MAX_REPORT_ROWS,
  MAX_REPORT_TEXT,
  type OverviewRequest,
} from '../shards/protocol/ledger-wire.ts'
import { MAX_CAUSES, MAX_LATEST_EVICTIONS, MAX_QUERIES, MAX_QUERY_TEXT } from '../shards/report/query-rows.ts'
import { CacheError } from '../shards/util/errors.ts'

type Check = (value: unknown) => boolean

const isText: Check = (value) => typeof value === 'string' && value.length <= MAX_REPORT_TEXT
// The upper bound keeps every sum finite, as JSON needs it.
const isAmount: Check = (value) => typeof value === 'number' && value >= 0 && value <= Number.MAX_SAFE_INTEGER

const isBalance: Check = (value) => typeof value === 'number' && isAmount(Math.abs(value))

const isQueryText: Check = (value) => typeof value === 'string' && value.length <= MAX_QUERY_TEXT
/** The last moment that a `Date` can hold. */
const isTime: Check = (value) => isAmount(value) && Number(value) <= 8.64e15

function atMost(length: number, ...columns: Check[]): Check {
  const isRow: Check = (row) =>
    Array.isArray(row) && row.length === columns.length && columns.every((check, index) => check(row[index]))
  return (rows) => Array.isArray(rows) && rows.length <= length && Array.from(rows).every(isRow)
}

const rowsOf = (...columns: Check[]): Check => atMost(MAX_REPORT_ROWS, ...columns)

function optional(check: Check): Check {
  return (value) => value === undefined || check(value)
}

const areReasons = atMost(MAX_CAUSES, isText, isText, isAmount)
const areEvictors = atMost(MAX_CAUSES, isText, isText, isText, isAmount)

const ROWS = `at most ${MAX_REPORT_ROWS} rows of`
const REPORT: Record<keyof LedgerReport, readonly [Check, string]> = {
  reporter: [(value) => typeof value === 'string' && /^[\w-]{1,32}$/.test(value), 'a short id'],
  sequence: [isAmount, 'a number, 0 or more'],
  month: [(value) => typeof value === 'string' && /^\d{4}-\d\d$/.test(value), 'a month such as 2026-12'],
  budgetUsd: [(value) => value === null || (Number.isFinite(value) && Number(value) > 0), 'above 0, or null'],
  costs: [rowsOf(isText, isAmount), `${ROWS} [kind, usd]`],
  reads: [rowsOf(isText, isAmount, isAmount, isAmount), `${ROWS} [model, hits, misses, bypasses]`],
  evictions: [rowsOf(isText, isText, isAmount), `${ROWS} [write, topic, misses]`],
  checks: [
    optional(rowsOf(isText, isAmount, isAmount, isAmount, isBalance)),
    `${ROWS} [model, verified, stale, shadowHits, savedMs]`,
  ],
  queries: [
    optional(
      atMost(MAX_QUERIES, isQueryText, isAmount, isAmount, isAmount, isAmount, areReasons, areEvictors),
    ),
    `at most ${MAX_QUERIES} rows of [query, hits, misses, bypasses, databaseMs, reasons, evictors]`,
  ],
  latest: [
    optional(atMost(MAX_LATEST_EVICTIONS, isTime, isQueryText, isText, isText, isText)),
    `at most ${MAX_LATEST_EVICTIONS} rows of [atMs, query, label, topic, fields]`,
  ],
}

/** A report may come from any holder of the client token, and one bad number would spoil the month's total. */
export function assertReport(report: unknown): asserts report is LedgerReport {
  for (const [field, [check, expected]] of Object.entries(REPORT)) {
    if (check((report as Record<string, unknown> | undefined)?.[field])) continue
    throw new CacheError('INVALID_ARGUMENT', `a ledger report's ${field} must be ${expected}.`)
  }
}

export function assertOverviewRequest(request: unknown): asserts request is OverviewRequest {
  const windowMs = (request as Partial<OverviewRequest> | undefined)?.windowMs
  if (typeof windowMs === 'number' && windowMs > 0) return
  throw new CacheError('INVALID_ARGUMENT', 'windowMs must be a number of milliseconds above 0.')
}
