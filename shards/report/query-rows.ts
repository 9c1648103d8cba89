/** What isolates tell the ledger of their queries. It holds names from the schema, and never a value. */

/** The most shapes in one report, or kept for one minute or hour. The rest are added up as {@link OTHER_QUERIES}. */
export const MAX_QUERIES = 50
export const MAX_QUERY_TEXT = 400
/** The most reasons, and the most writes, that are kept for one shape. */
export const MAX_CAUSES = 6
export const MAX_LATEST_EVICTIONS = 20
export const OTHER_QUERIES = '(other queries)'
/** In place of a tag, whose name may hold an id. */
export const ANY_TAG = '#'

export type ReasonRow = readonly [reason: string, detail: string, reads: number]

/** A write's label, the model or join table on which it met the read, and the fields that it wrote, if known. */
export type Evictor = readonly [label: string, topic: string, fields: string]
export type EvictorRow = readonly [...Evictor, misses: number]

/** A read that found its entry evicted, and when. */
export type LatestEvictionRow = readonly [atMs: number, query: string, ...Evictor]

export type QueryRow = readonly [
  query: string,
  hits: number,
  misses: number,
  bypasses: number,
  /** The time that its misses and bypasses took. */
  databaseMs: number,
  reasons: readonly ReasonRow[],
  evictors: readonly EvictorRow[],
]

/** One row for each shape, those that cost the database most first. */
export function rankQueries(rows: readonly QueryRow[]): QueryRow[] {
  const byQuery = new Map<string, QueryRow[]>()
  for (const row of rows) byQuery.set(row[0], [...(byQuery.get(row[0]) ?? []), row])
  const others = byQuery.get(OTHER_QUERIES) ?? []
  byQuery.delete(OTHER_QUERIES)
  const ranked = [...byQuery].map(([query, same]) => total(query, same)).sort(byWork)
  others.push(...ranked.splice(MAX_QUERIES - 1))
  return others.length > 0 ? [...ranked, total(OTHER_QUERIES, others)] : ranked
}

/** The newest, oldest first. The sort is stable, since a Worker's clock gives many events one time. */
export const latestOf = (rows: readonly LatestEvictionRow[]): LatestEvictionRow[] =>
  rows.toSorted((left, right) => left[0] - right[0]).slice(-MAX_LATEST_EVICTIONS)

const byWork = (left: QueryRow, right: QueryRow): number =>
  right[4] - left[4] || right[2] + right[3] - left[2] - left[3] || right[1] - left[1]

function total(query: string, rows: readonly QueryRow[]): QueryRow {
  const sum = (column: 1 | 2 | 3 | 4): number => rows.reduce((all, row) => all + row[column], 0)
  const reasons = commonest(rows.flatMap((row) => row[5]))
  return [query, sum(1), sum(2), sum(3), sum(4), reasons, commonest(rows.flatMap((row) => row[6]))]
}

/** Adds up rows that differ only in their last column, a count. */
function commonest<Row extends ReasonRow | EvictorRow>(rows: readonly Row[]): Row[] {
  const counts = new Map<string, number>()
  for (const row of rows) {
    const key = JSON.stringify(row.slice(0, -1))
    counts.set(key, (counts.get(key) ?? 0) + (row.at(-1) as number))
  }
  return [...counts]
    .sort((left, right) => right[1] - left[1])
    .slice(0, MAX_CAUSES)
    .map(([key, count]) => [...(JSON.parse(key) as string[]), count] as unknown as Row)
}
