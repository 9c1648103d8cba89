export interface Timing {
  readonly median: number
  readonly p95: number
  readonly p99: number
  readonly samples: readonly number[]
}

export interface Table {
  readonly caption?: string
  readonly columns: readonly string[]
  readonly rows: readonly (readonly string[])[]
}

export interface Target {
  readonly what: string
  readonly measured: string
  readonly target: string
  /** Nothing if it could not be measured. */
  readonly met: boolean | undefined
}

export interface Panel {
  readonly title: string
  readonly bars: readonly { readonly name: string; readonly ms: number; readonly isOurs: boolean }[]
}

export interface Chart {
  readonly title: string
  readonly panels: readonly Panel[]
}

/** What one section found. */
export interface Report {
  readonly tables: readonly Table[]
  readonly targets?: readonly Target[]
  readonly notes?: readonly string[]
  readonly chart?: Chart
}

/** Three significant digits. */
export const figure = (value: number): string =>
  value.toLocaleString('en-US', { maximumSignificantDigits: 3 })
export const whole = (value: number): string => Math.round(value).toLocaleString('en-US')
export const duration = (ms: number): string =>
  Math.abs(ms) < 1 ? `${figure(ms * 1000)} µs` : `${figure(ms)} ms`
export const ratio = (value: number): string => `${figure(value)}×`
export const percent = (share: number): string => `${(share * 100).toFixed(1)}%`
export const change = (share: number): string => `${share < 0 ? '' : '+'}${percent(share)}`
export const dollars = (value: number): string => `$${figure(value)}`

export const atMost = (what: string, value: number, limit: number, show = figure): Target => ({
  what,
  measured: show(value),
  target: limit === 0 ? '0' : `at most ${show(limit)}`,
  met: value <= limit,
})

export const atLeast = (what: string, value: number, limit: number, show = figure): Target => ({
  what,
  measured: show(value),
  target: `at least ${show(limit)}`,
  met: value >= limit,
})

/** Medians and p99, each with its ratio to the first row's median. */
export function timingTable(
  caption: string,
  rows: readonly (readonly [name: string, timing: Timing])[],
): Table {
  const first = rows[0]?.[1] as Timing
  return {
    caption: `${caption} (${first.samples.length} samples each)`,
    columns: ['', 'Median', 'p99', 'To the first row'],
    rows: rows.map(([name, { median, p99 }]) => [
      name,
      duration(median),
      duration(p99),
      ratio(median / first.median),
    ]),
  }
}

export const targetTable = (targets: readonly Target[]): Table => ({
  columns: ['What', 'Measured', 'Target', 'Result'],
  rows: targets.map(({ what, measured, target, met }) => [
    what,
    measured,
    target,
    met === undefined ? 'not measured' : met ? 'met' : '**missed**',
  ]),
})

/** Padded, so that it reads as well in a terminal. */
export function markdown({ caption, columns, rows }: Table): string {
  const widths = columns.map((title, at) =>
    Math.max(3, title.length, ...rows.map((row) => row[at]?.length ?? 0)),
  )
  const line = (cells: readonly string[]) =>
    `| ${widths.map((width, at) => (cells[at] ?? '').padEnd(width)).join(' | ')} |`
  const table = [columns, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n')
  return caption ? `${caption}:\n\n${table}` : table
}

export const printTable = (table: Table): void => console.log(`\n${markdown(table)}`)
