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
export const QUARTER_HOUR_MS = 900_000

/**
 * SQLite compares dates as text, and other programs spell them with a space or an offset. So the bound passes
 * `2030-01-02 23:59-12:00` as January 2 begins, 36 hours before the time that it stands for. None is passed this early.
 */
const MAX_TEXT_LEAD_MS = 2 * DAY_MS

/** Other databases may round a bound to the column's precision, and so pass a date early. */
const COMPARING_EXACTLY = new Set(['sqlite', 'postgresql', 'cockroachdb', 'mysql'])

/** The values of a bound for which an answer is the same. */
export interface Reach {
  readonly first: number
  readonly last: number
  /** Where `last` has yet to be confirmed: if this probe finds a row, the answer holds for `first` alone. */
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
  // On SQLite the span is confirmed by a probe of all rows that pass the filter, which one beyond the page would fail.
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

/** `next` is the first date that the bound will pass. `least` is the earliest that was seen, passed or not. */
function reach(bound: Bound, next: number, least: number): Reach {
  const first = bound.time
  if (!(next - 1 > first)) return { first, last: first }
  if (bound.field.comparison !== 'instantText') return { first, last: next - 1 }
  // No entry lives more than a day, so a span that long is not worth a statement to lengthen it.
  if (least > first + MAX_TEXT_LEAD_MS + DAY_MS) return { first, last: next - MAX_TEXT_LEAD_MS }
  return { first, last: next - 1, doubt: nextDate(bound, next - 1) }
}

/**
 * The earliest that a bound at `time` can pass a date that reads as `next`, in a column with a time zone.
 *
 * Prisma sends and reads such times on the server's local clock, which skips or repeats an hour when summer time
 * changes. That happens only on a quarter hour, so the span ends at the next one. And it moves a date by whole
 * quarters: where 02:00 becomes 03:00, the bound 02:10 passes the date 03:10. So a near date also ends the span at
 * its own minute of the quarter.
 */
function earliestInZone(time: number, next: number): number {
  const untilPhase = (date: number): number =>
    (((date - time) % QUARTER_HOUR_MS) + QUARTER_HOUR_MS) % QUARTER_HOUR_MS
  const end = time + (untilPhase(0) || QUARTER_HOUR_MS)
  return next > time + DAY_MS ? end : Math.min(end, time + untilPhase(next))
}
