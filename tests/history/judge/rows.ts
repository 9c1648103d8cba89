/**
 * Versioned rows. Every write raises `v`, no field ever falls, and no id is used twice. So each field, and each row's
 * life, is a counter, and any two sightings of it can be put in order with no model of the writes.
 */

export type Model = 'project' | 'item' | 'membership'
export type Fields = Record<string, unknown>

export interface Row {
  readonly model: Model
  readonly data: Fields & { readonly id: number }
}

export interface Caller {
  readonly tenantId?: string
  readonly userId?: string
}

/** A row moves only to a later tenant. */
export const TENANTS = ['a', 'b', 'c']

/** The stages of the counter `life`. */
export const ALIVE = 1
export const DELETED = 2

export const COUNTERS: Record<Model, readonly string[]> = {
  project: ['tenantId', 'v', 'stage'],
  item: ['tenantId', 'v', 'projectId', 'expiresAt'],
  membership: [],
}

const DAY_MS = 86_400_000
const FIRST_DAY = Date.UTC(2030, 0, 1)

export const day = (count: number): Date => new Date(FIRST_DAY + Math.round(count * DAY_MS))

/** A value's place in its field's order. */
export function rank(field: string, value: unknown): number {
  if (field === 'tenantId') return TENANTS.indexOf(value as string)
  if (field === 'expiresAt') return (new Date(value as string).getTime() - FIRST_DAY) / DAY_MS
  return Number(value)
}

/** Ranks by counter. */
export type Ranks = ReadonlyMap<string, number>

export const counter = ({ model, data }: Row, field: string): string => `${model} ${data.id % 100}.${field}`

/** What the sight of a row shows. */
export function ranksOf(row: Row): [string, number][] {
  const shown = COUNTERS[row.model].filter((field) => field in row.data)
  return [
    [counter(row, 'life'), ALIVE],
    ...shown.map((field): [string, number] => [counter(row, field), rank(field, row.data[field])]),
  ]
}

/** The higher of each. It returns `ranks` itself if nothing rose. */
export function raised(ranks: Ranks, others: Iterable<readonly [string, number]>): Ranks {
  let result: Map<string, number> | undefined
  for (const [name, value] of others) {
    if (value <= ((result ?? ranks).get(name) ?? 0)) continue
    result ??= new Map(ranks)
    result.set(name, value)
  }
  return result ?? ranks
}
