/** Whether a row can pass a Prisma filter, or fail it, when each counter is known only to lie between two bounds. */
import { ALIVE, type Caller, counter, type Fields, type Ranks, type Row, rank } from './rows.ts'

export interface Bounds {
  /** All rows that the scene has or may get. */
  readonly rows: readonly Row[]
  readonly floor: Ranks
  /** A counter that is missing here has no upper bound. */
  readonly ceiling: Ranks
  /** Present under row-level security. */
  readonly viewer?: Caller
}

export interface Condition {
  readonly canHold: boolean
  readonly canFail: boolean
  /** What a counter must have reached if the condition failed, where only one can be the cause. */
  readonly ifFailed?: readonly [string, number]
}

function all(conditions: readonly Condition[]): Condition {
  const doubtful = conditions.filter(({ canFail }) => canFail)
  return {
    canHold: conditions.every(({ canHold }) => canHold),
    canFail: doubtful.length > 0,
    ifFailed: doubtful.length === 1 ? doubtful[0].ifFailed : undefined,
  }
}

const any = (conditions: readonly Condition[]): Condition => ({
  canHold: conditions.some(({ canHold }) => canHold),
  canFail: conditions.every(({ canFail }) => canFail),
})

const constant = (holds: boolean): Condition => ({ canHold: holds, canFail: !holds })

function between(bounds: Bounds, name: string, least: number, most = least): Condition {
  const low = bounds.floor.get(name) ?? 0
  const high = bounds.ceiling.get(name) ?? Infinity
  return {
    canHold: low <= most && high >= least,
    canFail: low < least || high > most,
    ifFailed: low >= least ? [name, most + 1] : undefined,
  }
}

/** The row exists, its viewer may see it, and it passes the filter. */
export function matches(bounds: Bounds, row: Row, where: Fields): Condition {
  const filters = Object.entries(where).map(([field, filter]) => passes(bounds, row, field, filter))
  return all([between(bounds, counter(row, 'life'), ALIVE), isVisible(bounds, row), ...filters])
}

function passes(bounds: Bounds, row: Row, field: string, filter: unknown): Condition {
  const { id } = row.data
  const each = (model: string) => bounds.rows.filter((other) => other.model === model)
  switch (field) {
    case 'scene':
      return constant(true)
    case 'id':
    case 'userId':
      return constant(row.data[field] === filter)
    case 'project':
      return any(
        each('project').map((project) =>
          all([
            passes(bounds, row, 'projectId', project.data.id),
            matches(bounds, project, filter as Fields),
          ]),
        ),
      )
    case 'items': {
      const { some } = filter as { some: Fields }
      return any(each('item').map((item) => matches(bounds, item, { ...some, projectId: id })))
    }
    case 'expiresAt': {
      const { gt, lte } = filter as { gt?: Date; lte?: Date }
      const least = gt ? Math.floor(rank(field, gt)) + 1 : -Infinity
      return between(bounds, counter(row, field), least, lte ? Math.floor(rank(field, lte)) : Infinity)
    }
    default:
      return between(bounds, counter(row, field), rank(field, filter))
  }
}

/** Mirrors the policies in rig/databases.ts. */
function isVisible(bounds: Bounds, row: Row): Condition {
  const { viewer, rows } = bounds
  if (!viewer || row.model === 'membership') return constant(true)
  if (row.model === 'project') return passes(bounds, row, 'tenantId', viewer.tenantId)
  return any(
    rows
      .filter(({ model, data }) => model === 'membership' && data.userId === viewer.userId)
      .map((member) =>
        all([matches(bounds, member, {}), passes(bounds, row, 'tenantId', member.data.tenantId)]),
      ),
  )
}
