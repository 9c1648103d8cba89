import type { LedgerOverview, ReadRow } from '../../shards/protocol/ledger-wire.ts'
import { count, percent, time } from './format.ts'
import { html, type Markup } from './html.ts'

const MAX_MODELS = 20

interface Reads {
  readonly hits: number
  readonly misses: number
  readonly bypasses: number
  readonly all: number
}

/** Adds up one model's rows, or with none named every model's. */
export function sumReads(rows: readonly ReadRow[], model?: string): Reads {
  const own = model === undefined ? rows : rows.filter((row) => row[0] === model)
  const sum = (column: 1 | 2 | 3): number => own.reduce((total, row) => total + row[column], 0)
  const [hits, misses, bypasses] = [sum(1), sum(2), sum(3)]
  return { hits, misses, bypasses, all: hits + misses + bypasses }
}

/** One chart for all models and a strip for each, on a shared time axis. */
export function hitRatePanel(overview: LedgerOverview): Markup {
  const { steps, stepMs } = overview
  const rows = steps.flatMap((step) => step.reads)
  const models = [...new Set(rows.map(([model]) => model))]
    .map((model) => ({ model, reads: sumReads(rows, model) }))
    .sort((left, right) => right.reads.all - left.reads.all)
  if (models.length === 0) return html`<p class="empty">No reads in this period.</p>`
  const ticks = [0, Math.floor(steps.length / 2), steps.length - 1].map(
    (index) => html`<span>${time(steps[index]?.startsAt ?? 0, stepMs > 60_000)}</span>`,
  )
  const rest = models.length - MAX_MODELS
  return html`
    <p class="legend"><span class="key hit">Hit</span><span class="key miss">Miss</span><span
      class="key bypass">Bypass</span><span>Share of each ${stepMs > 60_000 ? 'hour' : 'minute'}'s reads, UTC</span></p>
    ${series(overview, sumReads(rows))}
    <div class="series axis"><div class="ticks">${ticks}</div></div>
    ${models.slice(0, MAX_MODELS).map(({ model, reads }) => series(overview, reads, model))}
    ${rest > 0 ? html`<p class="note">And ${count(rest)} with fewer reads.</p>` : ''}
    ${countsTable(
      'by-model',
      'Model',
      models.map(({ model, reads }) => [model, reads]),
    )}
    ${countsTable(
      'by-time',
      stepMs > 60_000 ? 'Hour' : 'Minute',
      steps.toReversed().map(({ startsAt, reads }) => [time(startsAt, stepMs > 60_000), sumReads(reads)]),
    )}`
}

/** What the bars say to a mouse, for a keyboard or a screen reader. */
function countsTable(id: string, title: string, rows: readonly (readonly [string, Reads])[]): Markup {
  const cell = (value: number): Markup => html`<td class="number">${count(value)}</td>`
  const body = rows
    .filter(([, { all }]) => all > 0)
    .map(
      ([name, { hits, misses, bypasses }]) =>
        html`<tr><td>${name}</td>${[hits, misses, bypasses].map(cell)}</tr>`,
    )
  return html`<details id="${id}"><summary id="${id}-title">Counts by ${title.toLowerCase()}</summary>
    <table><tr><th>${title}</th><th class="number">Hits</th><th class="number">Misses</th>
      <th class="number">Bypasses</th></tr>${body}</table></details>`
}

function series({ steps, stepMs }: LedgerOverview, total: Reads, model?: string): Markup {
  const name = model ?? 'All models'
  const bars = steps.flatMap((step, index) => {
    const reads = sumReads(step.reads, model)
    return reads.all === 0 ? [] : [bar(index, reads, time(step.startsAt, stepMs > 60_000))]
  })
  return html`<div class="series ${model === undefined ? 'overall' : 'model'}">
    <div class="name">${name}</div>
    <svg viewBox="0 0 ${steps.length} 100" preserveAspectRatio="none" role="img"
      aria-label="Hit rate of ${name} over time">${bars}</svg>
    <div class="figure"><b>${percent(total.hits, total.all)}</b> <span>of ${count(total.all)}</span></div>
  </div>`
}

function bar(index: number, { hits, misses, bypasses, all }: Reads, label: string): Markup {
  const part = (kind: string, above: number, reads: number): Markup | string =>
    reads === 0
      ? ''
      : html`<rect class="${kind}" x="${index}.1" width=".8" y="${((above * 100) / all).toFixed(1)}"
          height="${((reads * 100) / all).toFixed(1)}"/>`
  const title = `${label}: ${count(hits)} hit, ${count(misses)} missed, ${count(bypasses)} bypassed`
  return html`<g><title>${title}</title>${part('bypass', 0, bypasses)}${part('miss', bypasses, misses)}${part('hit', bypasses + misses, hits)}</g>`
}
