/**
 * How far a bound may move before the answer can change: forwards, up to the next date of a row that it is compared
 * with. Only arguments and rows are compared, never a clock. Nothing is learned of earlier bounds.
 */
import { type Args, asArgs, asList, isGiven } from '../arguments/values.ts'
import { type Bound, replaceBounds } from './bounds.ts'
import { isWindowed, LISTING_READS, type Query } from './footprint.ts'
import type { Probe } from './probe.ts'

const DAY_MS = 86_400_000
/** Time zones differ, and their clocks change, by multiples of this. */
const QUARTER_HOUR_MS = 900_000

/** Others may round a bound to the column's precision, and so pass a date early. */
const COMPARING_EXACTLY = new Set(['sqlite', 'postgresql', 'cockroachdb', 'mysql'])

export interface Reach {
  readonly first: number
  readonly last: number
  /** It reaches past `first` only if this finds nothing. */
  readonly doubt?: Probe
}

/**
 * Whether the dates that matter are those in the result, so that no probe is needed. That is so where a later bound
 * can only take rows out of it, as with a session that expires.
 */
export function showsInResult(
  { operation, args }: Query,
  { isTop, isNegated, operator, field }: Bound,
): boolean {
  if (!LISTING_READS.has(operation) || !isTop || isNegated || !operator.startsWith('g') || isWindowed(args))
    return false
  // A doubt is about all rows that pass the filter, so it would be raised by those beyond a page.
  const isPaged = operation.startsWith('findFirst') || isGiven(args.take)
  return field.comparison === 'instant' || (field.comparison === 'instantText' && !isPaged)
}

/** Finds the first date that the bound has yet to pass, up to `last`. */
export function nextDate({ model, field, operator, time, conditions }: Bound, last = Infinity): Probe {
  // A row at the bound itself has been passed by `gt` and `lte`.
  const ahead = { [operator === 'gt' || operator === 'lte' ? 'gt' : 'gte']: new Date(time) }
  const range = last === Infinity ? ahead : { ...ahead, lte: new Date(last) }
  return { model, field, where: { AND: [...conditions(), { [field.name]: range }] }, take: 1 }
}

/** `found` is what {@link nextDate} found, or `undefined` if it failed. */
export function reachByProbe(bound: Bound, provider: string, found: readonly unknown[] | undefined): Reach {
  const next = found && COMPARING_EXACTLY.has(provider) ? Math.min(...found.map(timeOf)) : bound.time
  const { nativeType } = bound.field
  const isZoned = nativeType?.[0] === (provider === 'mysql' ? 'Timestamp' : 'Timestamptz')
  return reach(bound, isZoned ? earliestInZone(bound.time, next) : next, next)
}

export function reachByResult(bound: Bound, result: unknown): Reach {
  let next = Infinity
  let least = Infinity
  for (const record of asList(result)) {
    const date = asArgs(record)[bound.field.name]
    const time = date === null ? Infinity : timeOf(date)
    least = Math.min(least, time)
    // A row whose date has been passed is there by another branch of an `OR`.
    if (!(time < bound.time)) next = Math.min(next, time)
  }
  return reach(bound, next, least)
}

/** The arguments whose footprint covers every bound up to `lasts`: upper bounds are moved there. */
export function atWidest({ model, args }: Query, lasts: readonly number[]): Args {
  let index = 0
  return replaceBounds(model, args, ({ operator }, given) => {
    const last = lasts[index++] ?? Infinity
    if (operator.startsWith('g')) return given
    return last === Infinity ? undefined : new Date(last)
  })
}

const timeOf = (date: unknown): number => (date instanceof Date ? date.getTime() : Number.NaN)

/** `next` is the first date to be passed, and `least` the least that was seen. */
function reach(bound: Bound, next: number, least: number): Reach {
  const first = bound.time
  if (!(next - 1 > first)) return { first, last: first }
  if (bound.field.comparison !== 'instantText') return { first, last: next - 1 }
  // SQLite compares text. A date that another program spelled with a space or an offset is passed up to a day before
  // the time that it stands for. No entry lives a day, so only a date within two is worth putting to the database.
  if (least > first + 2 * DAY_MS) return { first, last: next - DAY_MS }
  return { first, last: next - 1, doubt: nextDate(bound, next - 1) }
}

/**
 * For such a column, Prisma sends and reads times on the server's clock, which may skip or repeat an hour. That clock
 * runs evenly to the end of the quarter hour, and a near date can be out only by whole quarters.
 */
function earliestInZone(time: number, next: number): number {
  const untilPhase = (date: number): number =>
    (((date - time) % QUARTER_HOUR_MS) + QUARTER_HOUR_MS) % QUARTER_HOUR_MS
  const end = time + (untilPhase(0) || QUARTER_HOUR_MS)
  return next > time + DAY_MS ? end : Math.min(end, time + untilPhase(next))
}
