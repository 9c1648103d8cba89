export const count = (value: number): string => Math.round(value).toLocaleString('en-US')

export const rate = (value: number): string =>
  value.toLocaleString('en-US', { maximumFractionDigits: value < 10 ? 2 : 0 })

/** Rounded down, so that 100% means all. */
export const percent = (part: number, whole: number): string => `${Math.floor((part * 100) / (whole || 1))}%`

/** A cache's costs are often fractions of a cent, which two decimals would hide. */
export function usd(value: number): string {
  const digits =
    value > 0 && value < 0.1
      ? { minimumSignificantDigits: 1, maximumSignificantDigits: 2 }
      : { minimumFractionDigits: 2, maximumFractionDigits: 2 }
  return `$${value.toLocaleString('en-US', digits)}`
}

/** For a column of amounts up to `largest`, all with the same decimals. */
export function usdColumn(value: number, largest: number): string {
  const decimals = largest >= 1 ? 2 : largest >= 0.01 ? 4 : 6
  const least = 10 ** -decimals
  return value < least ? `< $${least.toFixed(decimals)}` : `$${value.toFixed(decimals)}`
}

/** `14:05`, or `12-20 14:05` with the day, in UTC. */
export const time = (timeMs: number, withDay: boolean): string =>
  new Date(timeMs)
    .toISOString()
    .slice(withDay ? 5 : 11, 16)
    .replace('T', ' ')

/** `12-20 14:05:31`, in UTC. */
export const moment = (timeMs: number): string =>
  new Date(timeMs).toISOString().slice(5, 19).replace('T', ' ')
