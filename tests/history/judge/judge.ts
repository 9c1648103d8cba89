/**
 * Holds a scene's reads to the promises. It knows what callers were told and what the database itself showed now and
 * then, and shares no code with the cache. All times are ticks of the scene's one counter.
 */
import { type Bounds, matches } from './conditions.ts'
import { type Caller, type Fields, type Model, type Ranks, type Row, raised, ranksOf } from './rows.ts'

export interface Query {
  /** The same for all queries that may share an entry. */
  readonly name: string
  readonly model: Model
  readonly operation: string
  readonly args: { readonly where: Fields; readonly include?: { items: true }; readonly data?: Fields }
  /** Its date is a fixed time from the clock's, so a function that makes it leaves that out of its key. */
  readonly followsClock?: boolean
}

interface Span {
  readonly began: number
  readonly ended: number
}

export interface Request {
  readonly began: number
  readonly caller: Caller
  readonly isolate: number
  readonly consistency: 'strong' | 'request'
}

export interface Read extends Span {
  readonly request: Request
  readonly moment: string
  readonly query: Query
  readonly result: unknown
  /** No statement was run for it, and no function around it. */
  readonly isHit: boolean
  /** It ran on a connection where a transaction may have been open, so the plain client could have seen that too. */
  readonly mayBeDirty: boolean
}

/** All of the scene's committed rows, read in one statement behind the cache's back. */
export interface Snapshot extends Span {
  readonly ranks: Ranks
}

export interface History {
  readonly rows: readonly Row[]
  readonly hasPolicies: boolean
  /** Both in the order of their ends. Snapshots do not overlap. */
  readonly reads: readonly Read[]
  readonly snapshots: readonly Snapshot[]
}

export interface Violation {
  readonly kind: 'stale' | 'invented' | 'leak' | 'error' | 'refused' | 'cold' | 'unreached'
  readonly message: string
}

const UNBOUNDED: Ranks = new Map()

export function judge({ rows, hasPolicies, reads, snapshots }: History): Violation[] {
  const violations: Violation[] = []
  /** What had been seen by each time. A snapshot counts, since an uncached read would have shown the same. */
  const known = [{ at: 0, ranks: UNBOUNDED }]
  const seenBy = new Map<Request, { at: number; ranks: Ranks }[]>()
  const before = (list: typeof known, tick: number) =>
    list.findLast(({ at }) => at < tick)?.ranks ?? UNBOUNDED
  const note = (list: typeof known, at: number, ranks: Ranks) =>
    list.push({ at, ranks: raised(before(list, Infinity), ranks) })

  for (const event of [...snapshots, ...reads].sort((a, b) => a.ended - b.ended)) {
    if ('ranks' in event) {
      note(known, event.ended, event.ranks)
      continue
    }
    const { request, began, ended } = event
    const own = seenBy.get(request) ?? []
    seenBy.set(request, own)
    const since = request.consistency === 'strong' ? began : request.began
    const floor = raised(before(known, since), before(own, began))
    const next = event.mayBeDirty ? undefined : snapshots.find((snapshot) => snapshot.began > ended)
    const viewer = hasPolicies ? request.caller : undefined
    const bounds = { rows, floor, ceiling: next?.ranks ?? UNBOUNDED, viewer }

    const shown = explain(bounds, event.query, event.result)
    if (isLeak(event, reads))
      violations.push({ kind: 'leak', message: `${describe(event)}, filled by another` })
    if (typeof shown === 'string') {
      const wasTrueOnce =
        typeof explain({ ...bounds, floor: UNBOUNDED }, event.query, event.result) !== 'string'
      violations.push({ kind: wasTrueOnce ? 'stale' : 'invented', message: `${describe(event)}: ${shown}` })
    } else if (!event.mayBeDirty) {
      // A read that is ahead of a snapshot in one counter has seen a later state than all of that snapshot.
      const passed = snapshots.findLast(({ ranks }) =>
        shown.some(([name, at]) => at > (ranks.get(name) ?? at)),
      )
      const ranks = raised(passed?.ranks ?? UNBOUNDED, shown)
      note(known, ended, ranks)
      note(own, ended, ranks)
    }
  }
  return violations
}

/** What the result shows of the counters, or why no state within the bounds gives it. */
function explain(bounds: Bounds, { model, args }: Query, result: unknown): [string, number][] | string {
  const candidates = bounds.rows.filter((row) => row.model === model)
  if (typeof result === 'number') {
    const conditions = candidates.map((row) => matches(bounds, row, args.where))
    const least = conditions.filter(({ canFail }) => !canFail).length
    const most = conditions.filter(({ canHold }) => canHold).length
    return result >= least && result <= most ? [] : `it counted ${result}, not ${least} to ${most}`
  }
  const found = [result ?? []].flat() as Row['data'][]
  const shown: [string, number][] = []
  if (found.some(({ id }) => !candidates.some(({ data }) => data.id === id))) return 'it has a foreign row'
  for (const row of candidates) {
    const name = `${model} ${row.data.id % 100}`
    const data = found.find(({ id }) => id === row.data.id)
    if (!data) {
      const { canFail, ifFailed } = matches(bounds, row, args.where)
      if (!canFail) return `it lacks ${name}`
      if (ifFailed) shown.push([...ifFailed])
      continue
    }
    const ranks = ranksOf({ model, data })
    for (const [counter, value] of ranks) {
      const [low, high] = [bounds.floor.get(counter) ?? 0, bounds.ceiling.get(counter) ?? Infinity]
      if (value < low) return `${counter} is ${value}, and had reached ${low}`
      if (value > high) return `${counter} is ${value}, and was at most ${high} afterwards`
    }
    const pinned = {
      ...bounds,
      floor: raised(bounds.floor, ranks),
      ceiling: new Map([...bounds.ceiling, ...ranks]),
    }
    if (!matches(pinned, row, args.where).canHold) return `it should not have ${name}`
    shown.push(...ranks)
    if (!args.include) continue
    const where = { projectId: data.id }
    const children = explain(
      bounds,
      { name, model: 'item', operation: 'findMany', args: { where } },
      data.items,
    )
    if (typeof children === 'string') return children
    shown.push(...children)
  }
  return shown
}

/** A hit needs a read of the same query by the same tenant and user, which went to the database. */
function isLeak({ isHit, query, request, ended }: Read, reads: readonly Read[]): boolean {
  const isFiller = (other: Read) =>
    !other.isHit &&
    other.began < ended &&
    other.query.name === query.name &&
    nameOf(other.request.caller) === nameOf(request.caller)
  return isHit && !reads.some(isFiller)
}

export const nameOf = ({ tenantId, userId }: Caller): string =>
  tenantId ? `${tenantId}/${userId}` : 'nobody'

const describe = ({ moment, query, request, isHit }: Read): string =>
  `${moment}, ${nameOf(request.caller)} in isolate ${request.isolate} got ${isHit ? 'a hit' : 'an answer'} for "${query.name}"`
