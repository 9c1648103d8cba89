/** The identity of a read whose date bounds are left out of it. */
import type { Args } from '../../analysis/arguments/values.ts'
import { replaceBounds } from '../../analysis/read/bounds.ts'
import type { Query } from '../../analysis/read/footprint.ts'
import type { Entry } from '../../cache/state/entry.ts'
import type { Isolate } from '../../cache/state/isolate.ts'

/** How much of its bounds an identity keeps: nothing, their hours, their minutes, or all. */
const GRAINS_MS = [Infinity, 3_600_000, 60_000, 1]

/** Prisma refuses it, so no entry was ever filled by a query that really has this in a bound's place. */
const NO_DATE = /* @__PURE__ */ new Date(Number.NaN)

const DATE = /Date\(-?\d+\)|"\d{4}-\d\d-\d\d[T ]\d\d:[^"]*"/g

/** The dates in the text of arguments, whether they were given as a `Date` or as a string with a time of day. */
export const datesIn = (text: string): string[] => text.match(DATE) ?? []

export const withoutBounds = ({ model, args }: Query): Args => replaceBounds(model, args, () => NO_DATE)

/**
 * One query may be used with several bounds at once, such as the last day and the last week, and those must not keep
 * replacing each other's entry. A later bound takes an entry over, since that is how time moves. An earlier one tries
 * an identity that keeps its hour, then its minute, then all of it.
 *
 * This only saves misses: whichever entry a read finds is checked against its own bounds.
 */
export function entryFor(
  isolate: Isolate,
  steady: string,
  bounds: readonly number[] | undefined,
): { identity: string; remembered: Entry | undefined } {
  if (!bounds) return { identity: steady, remembered: isolate.entries.get(steady) }
  let identity = steady
  for (const grain of GRAINS_MS) {
    // The text of arguments never ends like this, so a release that knows nothing of spans never asks for the entry.
    identity = `${steady}@${grain}:${bounds.map((time) => Math.floor(time / grain))}`
    const remembered = isolate.entries.get(identity)
    const isAhead = remembered?.spans?.some(([first], index) => first > (bounds[index] as number))
    if (!isAhead) return { identity, remembered }
  }
  return { identity, remembered: undefined }
}
