import { MAX_REPORT_TEXT } from '../../shards/protocol/ledger-wire.ts'
import { uncertain } from '../../shards/report/evictions.ts'
import {
  ANY_TAG,
  type Evictor,
  type EvictorRow,
  type LatestEvictionRow,
  MAX_LATEST_EVICTIONS,
  OTHER_QUERIES,
  type QueryRow,
  type ReasonRow,
  rankQueries,
} from '../../shards/report/query-rows.ts'
import type { Eviction, ReadEvent } from './events.ts'

const MAX_SHAPES = 200
const MAX_IDS = 1000
const MAX_CAUSES_COUNTED = 16

/** A query without its values. */
export interface DescribedShape {
  /** Cheap to make, and the same for calls that have the same description. */
  readonly id: number
  describe(): string
}

/** How often each list of texts was seen. Lists that come after the limit is reached are not counted. */
class Counter<Texts extends readonly string[]> {
  readonly #counts = new Map<string, { readonly texts: Texts; count: number }>()

  add(texts: Texts): void {
    const key = texts.join('\n')
    const known = this.#counts.get(key)
    if (known) known.count++
    else if (this.#counts.size < MAX_CAUSES_COUNTED) this.#counts.set(key, { texts, count: 1 })
  }

  rows(): (readonly [...Texts, number])[] {
    return [...this.#counts.values()].map(({ texts, count }) => [...texts, count] as const)
  }
}

class QueryTally {
  readonly query: string
  readonly outcomes = { hit: 0, shared: 0, miss: 0, bypass: 0 }
  databaseMs = 0
  readonly reasons = new Counter<readonly [reason: string, detail: string]>()
  readonly evictors = new Counter<Evictor>()

  constructor(query: string) {
    this.query = query
  }

  get row(): QueryRow {
    const { hit, shared, miss, bypass } = this.outcomes
    const reasons: ReasonRow[] = this.reasons.rows()
    const evictors: EvictorRow[] = this.evictors.rows()
    return [this.query, hit + shared, miss, bypass, this.databaseMs, reasons, evictors]
  }
}

/** One isolate's reads since its last report, by shape. */
export class QueryCounts {
  reads = 0
  readonly #byQuery = new Map<string, QueryTally>()
  readonly #byId = new Map<number, QueryTally>()
  #latest: LatestEvictionRow[] = []
  #firstAnswerAt: number | undefined

  count(event: ReadEvent, shape: DescribedShape | undefined, nowMs: number): void {
    const { outcome, reason, detail = '', evictedBy, durationMs } = event
    const tally = shape ? this.#tallyOf(shape) : this.#named(`${event.model}.${event.operation}`)
    this.reads++
    tally.outcomes[outcome]++
    this.#firstAnswerAt ??= nowMs
    if (!reason) return
    // An isolate's first reads wait for Prisma to start. That would put them at the top of a short report.
    if (nowMs - durationMs >= this.#firstAnswerAt) tally.databaseMs += Math.max(durationMs, 0)
    tally.reasons.add([reason, clip(detail)])
    if (!evictedBy) return
    const evictor = evictorOf(evictedBy)
    tally.evictors.add(evictor)
    this.#latest.push([nowMs, tally.query, ...evictor])
    if (this.#latest.length > MAX_LATEST_EVICTIONS) this.#latest.shift()
  }

  /** Hands the counts over, and starts again from none. */
  take(): { readonly queries: QueryRow[]; readonly latest: LatestEvictionRow[] } {
    const taken = {
      queries: rankQueries([...this.#byQuery.values()].map(({ row }) => row)),
      latest: this.#latest,
    }
    this.reads = 0
    this.#byQuery.clear()
    this.#byId.clear()
    this.#latest = []
    return taken
  }

  #tallyOf(shape: DescribedShape): QueryTally {
    const known = this.#byId.get(shape.id)
    if (known) return known
    const tally = this.#named(shape.describe())
    if (this.#byId.size < MAX_IDS) this.#byId.set(shape.id, tally)
    return tally
  }

  #named(description: string): QueryTally {
    const query =
      this.#byQuery.has(description) || this.#byQuery.size < MAX_SHAPES ? description : OTHER_QUERIES
    const tally = this.#byQuery.get(query) ?? new QueryTally(query)
    this.#byQuery.set(query, tally)
    return tally
  }
}

function evictorOf({ write, model, fields = [], isUncertain }: Eviction): Evictor {
  const names = fields.join()
  // A list that is too long loses whole names.
  const fitting = names.length > MAX_REPORT_TEXT ? clip(names).replace(/,?[^,]*$/, '') : names
  return [
    clip(isUncertain ? uncertain(write) : write),
    model.startsWith('#') ? ANY_TAG : clip(model),
    fitting,
  ]
}

export const clip = (text: string): string => text.slice(0, MAX_REPORT_TEXT)
