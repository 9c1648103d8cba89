import type { BudgetMode } from '../../shards/protocol/ledger-wire.ts'
import type { Tallies, Tally } from './tally.ts'

export interface CheckStats {
  /** Entries that were compared with the database. */
  readonly verified: number
  /** Those that differed. */
  readonly stale: number
  /** Reads that would have been hits without `shadow`. */
  readonly shadowHits: number
  /** The time that those would have saved. Negative where the database is nearer than the cache. */
  readonly shadowSavedMs: number
}

export interface ModelStats {
  readonly hits: number
  readonly misses: number
  /** Reads that were handed the result of a concurrent identical read. */
  readonly shared: number
  readonly bypasses: number
  /** Statements that the cache ran beside reads that missed, to learn what they depend on. Absent until the first. */
  readonly extraStatements?: number
  readonly writes: number
  readonly invalidations: number
  /** The share of reads that did not reach the database, from 0 to 1. 0 before the first read. */
  readonly hitRate: number
  /** Once `verify` or `shadow` has compared an entry with the database. */
  readonly checks?: CheckStats
}

export interface BudgetStats {
  readonly mode: BudgetMode
  /** The UTC month, such as `2026-12`. */
  readonly month: string
  readonly monthlyUsd: number
  readonly spentUsd: number
  /** `isolate` without a coordinator, and until it has first answered this month. */
  readonly covers: 'all-isolates' | 'isolate'
}

/** What `$cacheStats()` returns. The counts and the cost are this client's own. */
export interface CacheStats extends ModelStats {
  readonly byModel: Readonly<Record<string, ModelStats>>
  readonly estimatedCostUsd: number
  /** `null` where no budget is set. */
  readonly budget: BudgetStats | null
}

export function summarise(tallies: Tallies): ModelStats & Pick<CacheStats, 'byModel'> {
  return {
    ...add([...tallies.values()]),
    byModel: Object.fromEntries([...tallies].map(([model, tally]) => [model, add([tally])])),
  }
}

function add(tallies: readonly Tally[]): ModelStats {
  const sum = (key: keyof Tally): number => tallies.reduce((total, tally) => total + tally[key], 0)
  const [hits, misses, shared, bypasses] = [sum('hits'), sum('misses'), sum('shared'), sum('bypasses')]
  const hitRate = (hits + shared) / (hits + shared + misses + bypasses || 1)
  return {
    hits,
    misses,
    shared,
    bypasses,
    ...(sum('extraStatements') > 0 && { extraStatements: sum('extraStatements') }),
    writes: sum('writes'),
    invalidations: sum('invalidations'),
    hitRate,
    ...(sum('verified') > 0 && {
      checks: {
        verified: sum('verified'),
        stale: sum('stale'),
        shadowHits: sum('shadowHits'),
        shadowSavedMs: sum('shadowSavedMs'),
      },
    }),
  }
}
