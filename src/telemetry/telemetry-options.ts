import { CacheError } from '../../shards/util/errors.ts'
import type { Billable } from '../adapters/adapter.ts'

export interface DataPoint {
  indexes: string[]
  blobs: string[]
  doubles: number[]
}

/** An Analytics Engine binding, or anything else that takes its points. */
export interface Dataset {
  writeDataPoint(point: DataPoint): void
}

export interface AnalyticsOptions {
  /** `false` turns off both datasets and the dashboard's figures. Default `true`. */
  readonly enabled?: boolean | undefined
  /** Takes hits, misses, bypasses and latency by model. */
  readonly dataset?: Dataset | undefined
  /** Takes one point for each invalidation and each model pair. Auto-caps learn from it. */
  readonly invalidationDataset?: Dataset | undefined
  /**
   * `true` reports every read to the coordinator within 5 s, for the dashboard and `prisma-boost report`, and `false`
   * reports none. By default a dev server reports all, and any other isolate a sample.
   */
  readonly dashboard?: boolean | undefined
}

/** US dollars per million operations. */
export type Prices = Readonly<Record<Billable, number>>

export interface BudgetOptions {
  /** For each UTC month: `5`, `'5.00'` or `'$5'`. It overrides `CF_MAX_MONTHLY_BUDGET_USD`. */
  readonly monthlyUsd?: number | string | undefined
  /** US dollars per million operations, in place of the Workers Paid prices. */
  readonly prices?: Partial<Prices> | undefined
}

const DEFAULT_PRICES: Prices = {
  kvRead: 0.5,
  kvWrite: 5,
  kvDelete: 5,
  kvList: 5,
  objectRequest: 0.15,
  objectRowRead: 0.001,
  objectRowWritten: 1,
}

const BILLABLES = Object.keys(DEFAULT_PRICES) as Billable[]
const FLAGS = ['enabled', 'dashboard'] as const
const DATASETS = ['dataset', 'invalidationDataset'] as const
const ANALYTICS_KEYS = [...FLAGS, ...DATASETS]
const BUDGET_KEYS = ['monthlyUsd', 'prices']

/** The options, or nothing where analytics are off. */
export function checkAnalytics(
  analytics: AnalyticsOptions | undefined,
  hasLedger: boolean,
): AnalyticsOptions | undefined {
  if (analytics === undefined) return undefined
  checkKeys(analytics, 'analytics', ANALYTICS_KEYS)
  for (const key of FLAGS) {
    if (analytics[key] !== undefined && typeof analytics[key] !== 'boolean') {
      fail(`analytics.${key} must be true or false.`)
    }
  }
  if (analytics.enabled === false) return undefined
  for (const key of DATASETS) {
    if (analytics[key] !== undefined && typeof analytics[key]?.writeDataPoint !== 'function') {
      fail(`analytics.${key} has no writeDataPoint method. Pass the binding itself, not its name.`)
    }
  }
  if (!analytics.dataset && !analytics.invalidationDataset && analytics.dashboard === undefined) {
    fail(
      'analytics.dataset is missing. Declare the binding under analytics_engine_datasets in the Wrangler file, or set analytics.enabled to false.',
    )
  }
  if (analytics.dashboard && !hasLedger) {
    fail('analytics.dashboard needs the coordinator option, as the coordinator keeps its figures.')
  }
  return analytics
}

export function checkPrices(budget: BudgetOptions | undefined): Prices {
  if (budget === undefined) return DEFAULT_PRICES
  checkKeys(budget, 'budget', BUDGET_KEYS)
  if (budget.prices === undefined) return DEFAULT_PRICES
  checkKeys(budget.prices, 'budget.prices', BILLABLES)
  const prices = { ...DEFAULT_PRICES }
  for (const kind of BILLABLES) {
    const price = budget.prices[kind]
    if (price === undefined) continue
    if (!Number.isFinite(price) || price < 0) {
      fail(`budget.prices.${kind} must be a number, 0 or more, of US dollars per million operations.`)
    }
    prices[kind] = price
  }
  return prices
}

function checkKeys(options: unknown, name: string, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    fail(`${name} must be an object with any of ${known.join(', ')}.`)
  }
  for (const key in options) {
    if (!known.includes(key)) fail(`${name}.${key} is not an option. Use any of ${known.join(', ')}.`)
  }
}

function fail(message: string): never {
  throw new CacheError('INVALID_OPTION', message)
}
