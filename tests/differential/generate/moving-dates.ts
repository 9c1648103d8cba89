import { isLiteral, isObject, literal } from '../literals.ts'
import type { Random } from '../random.ts'
import type { Call, Clock } from '../steps.ts'

/** The label of a read whose bounds have moved. */
export const MOVED = 'moved'

const HOUR = 3_600_000
/** Rows are dated at midnight on the first days of 2024, or 400 ms after. Bounds land on, next to and between those. */
const STEPS_MS = [1, 1, 399, HOUR, 6 * HOUR, 12 * HOUR, 24 * HOUR - 1, 24 * HOUR, -1, -6 * HOUR, -24 * HOUR]
const LAST_DAY = Date.UTC(2024, 0, 4)
const BACK_TO_START_MS = -4 * 24 * HOUR

function timeOf(value: unknown): number {
  const text = isLiteral(value) && value.$ === 'Date' ? value.text : value
  return typeof text === 'string' && /^20\d\d-\d\d-\d\dT/.test(text) ? Date.parse(text) : Number.NaN
}

export function mapBounds(call: Call, change: (time: number) => number): Call {
  const move = (value: unknown, name = ''): unknown => {
    const time = /^[gl]te?$/.test(name) ? timeOf(value) : Number.NaN
    if (!Number.isNaN(time)) {
      const text = new Date(change(time)).toISOString()
      return isLiteral(value) ? literal('Date', text) : text
    }
    if (Array.isArray(value)) return value.map((item) => move(item))
    if (!isObject(value) || isLiteral(value)) return value
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, move(item, key)]))
  }
  return move(call) as Call
}

/** The same read a little later, or earlier, as another caller's clock would have it. Nothing if it has no date bound. */
export function moveBounds(random: Random, call: Call): Call | undefined {
  let stepMs: number | undefined
  const moved = mapBounds(call, (time) => {
    const toMidnight = 24 * HOUR - (time % (24 * HOUR))
    stepMs ??=
      time > LAST_DAY ? BACK_TO_START_MS : random.pick([...STEPS_MS, toMidnight, toMidnight, toMidnight - 1])
    return time + stepMs
  })
  return stepMs === undefined ? undefined : { ...moved, label: MOVED }
}

/** The read of an app that takes its dates from the clock, a minute before midnight and a minute after. */
export function aroundMidnight(call: Call, clock: Clock): [before: Call, after: Call] {
  const at = (offsetMs: number) => mapBounds(call, (time) => time - (time % (24 * HOUR)) + offsetMs)
  return clock === 'exact' ? [at(-60_000), at(60_000)] : [at(-24 * HOUR), at(0)]
}
