import type { CacheConfig } from '../analysis/schema/config.ts'
import { parseUsd } from '../telemetry/amount.ts'
import { learnAffinity, learnCaps, MIN_EVENTS, WINDOW_DAYS } from '../telemetry/auto-caps.ts'
import { type AnalyticsAccount, queryAnalytics, type Row } from './analytics-api.ts'

type Environment = Readonly<Record<string, string | undefined>>

export interface Tuning extends Pick<CacheConfig, 'caps' | 'affinity'> {
  /** One line on what was learned, or why nothing was. */
  readonly summary: string
}

const CREDENTIALS = ['CF_ACCOUNT_ID', 'CF_API_TOKEN', 'CF_ANALYTICS_DATASET']
const RECENT = `timestamp > now() - INTERVAL '${WINDOW_DAYS}' DAY`

export function readBudget(env: Environment): number | null {
  const amount = env.CF_MAX_MONTHLY_BUDGET_USD?.trim()
  return amount ? parseUsd(amount, 'CF_MAX_MONTHLY_BUDGET_USD') : null
}

/** The account and the token may be set for other tools. Only the dataset shows that auto-caps are meant. */
export const wantsTuning = (env: Environment): boolean => Boolean(env.CF_ANALYTICS_DATASET?.trim())

/** Learns caps and affinity seeds from analytics. Never throws: a build must not depend on the API. */
export async function learnTuning(env: Environment, models: ReadonlySet<string>): Promise<Tuning> {
  const read = (name: string): string => env[name]?.trim() ?? ''
  const missing = CREDENTIALS.filter((name) => read(name) === '')
  if (missing.length > 0) return defaults(`${missing.join(', ')} not set`)
  const dataset = read('CF_ANALYTICS_DATASET')
  if (!/^[A-Za-z_]\w{0,127}$/.test(dataset)) {
    return defaults('CF_ANALYTICS_DATASET must be a name of letters, digits and underscores')
  }
  const account = {
    accountId: read('CF_ACCOUNT_ID'),
    token: read('CF_API_TOKEN'),
    baseUrl: read('CF_API_BASE_URL') || undefined,
  }
  return learnFrom(account, dataset, models).catch((error: Error) => defaults(error.message))
}

async function learnFrom(
  account: AnalyticsAccount,
  dataset: string,
  models: ReadonlySet<string>,
): Promise<Tuning> {
  const [dailyRows, pairRows] = await Promise.all([
    queryAnalytics(account, dailyWritesSql(dataset)),
    queryAnalytics(account, pairsSql(dataset)),
  ])
  const days = dailyRows
    .map((row) => ({
      model: String(row.model),
      day: numberIn(row, 'write_day'),
      events: numberIn(row, 'events'),
      rows: numberIn(row, 'rows_p95'),
    }))
    .filter(({ model }) => models.has(model))
  const pairs = pairRows
    .map((row) => ({
      from: String(row.written),
      to: String(row.invalidated),
      events: numberIn(row, 'events'),
    }))
    .filter(({ from, to }) => models.has(from) && models.has(to))

  const caps = learnCaps(days)
  const affinity = learnAffinity(pairs)
  const learned = Object.entries(caps).map(([model, { maxRows }]) => `${model} ${maxRows} rows`)
  if (learned.length === 0 && affinity.length === 0) {
    return defaults(`too little consistent data in the last ${WINDOW_DAYS} days`)
  }
  return {
    caps,
    affinity,
    summary: `auto-caps: ${learned.join(', ') || 'defaults'}; affinity seeds: ${affinity.length}`,
  }
}

function dailyWritesSql(dataset: string): string {
  return `SELECT blob2 AS model, toUnixTimestamp(toStartOfDay(timestamp)) AS write_day,
  sum(_sample_interval) AS events, quantileExactWeighted(0.95)(double3, _sample_interval) AS rows_p95
FROM ${dataset} WHERE blob1 = 'invalidation' AND ${RECENT}
GROUP BY model, write_day ORDER BY write_day DESC LIMIT 10000 FORMAT JSON`
}

function pairsSql(dataset: string): string {
  return `SELECT blob2 AS written, blob3 AS invalidated, sum(_sample_interval) AS events
FROM ${dataset} WHERE blob1 = 'pair' AND ${RECENT}
GROUP BY written, invalidated HAVING events >= ${MIN_EVENTS} ORDER BY events DESC LIMIT 1000 FORMAT JSON`
}

/** 64-bit integers may arrive as strings. */
function numberIn(row: Row, column: string): number {
  const cell = row[column]
  const value = typeof cell === 'string' && cell !== '' ? Number(cell) : cell
  if (typeof value === 'number' && value >= 0 && value <= Number.MAX_SAFE_INTEGER) return value
  throw new Error(`the SQL API sent an unreadable ${column} column`)
}

function defaults(reason: string): Tuning {
  return { caps: {}, affinity: [], summary: `auto-caps off, using the defaults (${reason})` }
}
