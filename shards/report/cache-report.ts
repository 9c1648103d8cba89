/** The report that the command line prints and the dashboard shows. In its sentences, backquotes enclose code. */
import { type EvictingWrite, evictingWrite, fixForEviction } from './evictions.ts'
import { type LatestEvictionRow, OTHER_QUERIES, type QueryRow } from './query-rows.ts'
import { wordsFor } from './reasons.ts'

export interface ReasonCount {
  /** As in `onRead`. */
  readonly reason: string
  /** What it is about, such as an excluded field. */
  readonly detail?: string
  readonly reads: number
}

/** All calls that differ only in their values. */
export interface QueryReport {
  /** Such as `Post.findMany({ where: { authorId }, take })`. */
  readonly query: string
  /** Shared reads count as hits. */
  readonly hits: number
  readonly misses: number
  readonly bypasses: number
  /** The time that its misses and bypasses took. */
  readonly databaseMs: number
  /** The one that `why` and `fix` are about comes first. */
  readonly reasons: readonly ReasonCount[]
  /** The write that most often evicted it. */
  readonly evictedBy?: EvictingWrite & { readonly misses: number }
  /** Absent if every read hit. */
  readonly why?: string
  /** Absent where there is nothing to mend. */
  readonly fix?: string
}

export interface LatestEviction extends EvictingWrite {
  /** When a read found its entry evicted. */
  readonly atMs: number
  readonly query: string
}

export interface CacheReport {
  /** Those that cost the database most come first. */
  readonly queries: readonly QueryReport[]
  /** Newest first. */
  readonly evictions: readonly LatestEviction[]
}

/** Every entry starts with a cold miss, so fewer than this, or than the shape's hits, are no fault. */
const MIN_COLD_FAULTS = 10

/** The rows are ranked already. A coordinator of an earlier release has none. */
export function cacheReport(
  queries: readonly QueryRow[] = [],
  latest: readonly LatestEvictionRow[] = [],
): CacheReport {
  const evictions = latest.map(([atMs, query, ...evictor]) => ({ atMs, query, ...evictingWrite(evictor) }))
  return { queries: queries.map(queryReport), evictions: evictions.reverse() }
}

function queryReport([query, hits, misses, bypasses, ms, counts, [evictor]]: QueryRow): QueryReport {
  const isFault = ({ reason, reads }: ReasonCount): boolean =>
    reason !== 'cold' || reads >= Math.max(MIN_COLD_FAULTS, hits)
  const reasons = counts
    .map(([reason, detail, reads]): ReasonCount => ({ reason, ...(detail && { detail }), reads }))
    .sort((left, right) => Number(isFault(right)) - Number(isFault(left)))
  const evictedBy = evictor && { ...evictingWrite([evictor[0], evictor[1], evictor[2]]), misses: evictor[3] }
  const row = {
    query,
    hits,
    misses,
    bypasses,
    databaseMs: Math.round(ms),
    reasons,
    ...(evictedBy && { evictedBy }),
  }
  const [main] = reasons
  if (!main || query === OTHER_QUERIES) return row
  const { why, fix } = wordsFor(main.reason, main.detail)
  if (evictedBy && (main.reason === 'invalidated' || main.reason === 'always-evicted'))
    return { ...row, why, fix: fixForEviction(evictedBy) }
  return { ...row, why, ...(fix && isFault(main) && { fix }) }
}

/** Such as `3 invalidated, 1 cold`. */
export const listReasons = ({ reasons }: QueryReport): string =>
  reasons.map(({ reason, reads }) => `${reads.toLocaleString('en-US')} ${reason}`).join(', ')

/** What to say of a period with no reads. The app's options are not known here, so it asks for none. */
export const WHEN_READS_ARRIVE =
  'Reads arrive within a second from a dev server, and within 5 s with `analytics.dashboard`. Otherwise an isolate sends them once it has made 100 and run for a minute.'
