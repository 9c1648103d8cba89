/** Turns a month of invalidation analytics into caps and affinity seeds. Runs at generate time only. */
import type { AffinitySeed, ModelCaps } from '../analysis/schema/config.ts'

export const WINDOW_DAYS = 30
export const MIN_EVENTS = 25
/** With fewer days, one bad day cannot be told from the rest. */
const MIN_DAYS = 5
/** A model's history counts as erratic if its daily figure usually changes by more than this factor. */
const MAX_DAILY_RATIO = 3
const WINSORIZED_SHARE = 0.1
const SMOOTHING = 0.25
const SAFETY_MARGIN = 1.5
const FLOOR_ROWS = 50
/** The most values of one column that the analysis follows, so a higher cap would have no effect. */
const CEILING_ROWS = 1000
const SEEDS_PER_MODEL = 3
const MAX_SEEDS = 64

/** One model's writes on one day. */
export interface DailyWrites {
  readonly model: string
  readonly day: number
  readonly events: number
  /** The day's 95th percentile of rows per write. */
  readonly rows: number
}

/** How often, over the whole window, a write to one model invalidated another. */
export interface PairCount {
  readonly from: string
  readonly to: string
  readonly events: number
}

/** A cap for each model whose history is long and steady enough. */
export function learnCaps(history: readonly DailyWrites[]): Record<string, ModelCaps> {
  const models = [...new Set(history.map(({ model }) => model))].sort()
  return Object.fromEntries(
    models.flatMap((name) => {
      const days = history.filter(({ model }) => model === name).sort((a, b) => a.day - b.day)
      const series = days.map(({ rows }) => Math.max(1, rows))
      const events = days.reduce((sum, day) => sum + day.events, 0)
      if (events < MIN_EVENTS || days.length < MIN_DAYS || !isSteady(series)) return []
      const wanted = Math.round(smooth(winsorize(series)) * SAFETY_MARGIN)
      return [[name, { maxRows: clamp(wanted, FLOOR_ROWS, CEILING_ROWS) }]]
    }),
  )
}

/** The heaviest few pairs of each model, heaviest first. */
export function learnAffinity(pairs: readonly PairCount[]): AffinitySeed[] {
  const ranked = pairs
    .filter(({ from, to, events }) => from !== to && events >= MIN_EVENTS)
    .sort((a, b) => b.events - a.events || (`${a.from} ${a.to}` < `${b.from} ${b.to}` ? -1 : 1))
  const seeds: AffinitySeed[] = []
  for (const { from, to, events } of ranked) {
    if (seeds.length === MAX_SEEDS) break
    if (seeds.filter((seed) => seed.from === from).length === SEEDS_PER_MODEL) continue
    seeds.push({ from, to, weight: Math.round((events / WINDOW_DAYS) * 100) / 100 })
  }
  return seeds
}

/** Compares each day with the one before. So one spike, or one lasting shift, does not make a history erratic. */
function isSteady(series: readonly number[]): boolean {
  const steps = series.slice(1).map((value, index) => {
    const previous = series[index] as number
    return Math.max(value / previous, previous / value)
  })
  return steps.filter((ratio) => ratio > MAX_DAILY_RATIO).length <= steps.length / 2
}

/** Pulls the highest and lowest tenth of the days, and at least one of each, in to their neighbours. */
function winsorize(series: readonly number[]): number[] {
  const sorted = series.toSorted((a, b) => a - b)
  const tail = Math.max(1, Math.floor(series.length * WINSORIZED_SHARE))
  return series.map((value) => clamp(value, sorted[tail] as number, sorted.at(-1 - tail) as number))
}

function smooth(series: readonly number[]): number {
  return series.reduce((average, value) => average + SMOOTHING * (value - average))
}

function clamp(value: number, low: number, high: number): number {
  return Math.min(high, Math.max(low, value))
}
