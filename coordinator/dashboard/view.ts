import type { SpaceStats, TenantLoad } from '../../shards/protocol/front-wire.ts'
import { type BudgetMode, type LedgerOverview, WARNING_SHARE } from '../../shards/protocol/ledger-wire.ts'
import { cacheReport, WHEN_READS_ARRIVE } from '../../shards/report/cache-report.ts'
import { checksPanel } from './checks.ts'
import { count, percent, rate, usd, usdColumn } from './format.ts'
import { hitRatePanel, sumReads } from './hit-rate.ts'
import { html, type Markup } from './html.ts'
import { latestEvictionsPanel, queriesPanel, sentence } from './queries.ts'

export interface Load {
  readonly tenants: readonly TenantLoad[]
  readonly noTenant: SpaceStats
  readonly shared: SpaceStats
}

const MAX_EVICTIONS = 10
const MAX_TENANTS = 25
const MAX_NAME_LENGTH = 48

const MODES: Record<BudgetMode, readonly [label: string, meaning: string]> = {
  normal: ['Within budget', 'The app is warned at 90%. At 100% reads go to the database.'],
  'epoch-only': ['Epoch-only', 'Past 90%. The cache still serves; at 100% reads go to the database.'],
  spent: ['Spent', 'Reads go to the database until the UTC month ends. Writes still invalidate.'],
}

const COSTS = new Map([
  ['kvRead', 'KV reads'],
  ['kvWrite', 'KV writes'],
  ['kvDelete', 'KV deletes'],
  ['kvList', 'KV lists'],
  ['objectRequest', 'Object requests'],
  ['objectRowRead', 'Object rows read'],
  ['objectRowWritten', 'Object rows written'],
])

/** Everything below the page's header. `load` is absent where the shards could not be asked. */
export function renderView(overview: LedgerOverview, load: Load | undefined): Markup {
  const reads = sumReads(overview.steps.flatMap((step) => step.reads))
  const evicted = overview.evictions.reduce((sum, row) => sum + row[2], 0)
  const report = cacheReport(overview.queries, overview.latest)
  return html`
    ${reads.all === 0 ? waiting() : html`<p id="delay" class="note">The latest reads may not be here yet. ${sentence(WHEN_READS_ARRIVE)}</p>`}
    <div class="tiles">
      ${tile('Hit rate', reads.all ? percent(reads.hits, reads.all) : 'No reads')}
      ${tile('Reads', count(reads.all), `${count(reads.misses)} missed, ${count(reads.bypasses)} bypassed`)}
      ${tile('Misses after a write', count(evicted))}
      ${tile(`Spent in ${overview.month}`, usd(overview.spentUsd))}
    </div>
    ${overview.checks ? panel('checks', 'Checked against the database', checksPanel(overview)) : ''}
    ${panel('queries', 'Queries', queriesPanel(report))}
    ${panel('latest', 'Latest evictions', latestEvictionsPanel(report))}
    ${panel('hit-rate', 'Hit rate by model', hitRatePanel(overview))}
    ${panel('evictions', 'Writes that evict most', evictionsPanel(overview))}
    ${panel('spend', 'Spend against budget', spendPanel(overview))}
    ${panel('tenants', 'Tenants by load', tenantsPanel(load))}`
}

/** While the page holds this, it asks again sooner. */
const waiting = (): Markup =>
  html`<p id="waiting">No reads have been reported in this namespace and period. ${sentence(WHEN_READS_ARRIVE)}</p>`

const tile = (label: string, value: string, note = ''): Markup =>
  html`<div class="tile"><span>${label}</span><b>${value}</b><small>${note}</small></div>`

const panel = (id: string, title: string, body: Markup): Markup =>
  html`<section id="${id}" tabindex="0" aria-labelledby="${id}-title"><h2 id="${id}-title">${title}</h2>${body}</section>`

function meter(share: number, kind: string, mark: Markup | string = ''): Markup {
  const width = Math.min(share * 100, 100).toFixed(1)
  return html`<svg class="meter" aria-hidden="true"><rect class="${kind}" width="${width}%" height="100%"/>${mark}</svg>`
}

/** `bdi` keeps right-to-left text in an id from reordering the row around it. A long id is whole in its title. */
const name = (text: string): Markup =>
  html`<bdi title="${text}">${text.length > MAX_NAME_LENGTH ? `${text.slice(0, MAX_NAME_LENGTH)}\u2026` : text}</bdi>`

function evictionsPanel({ evictions }: LedgerOverview): Markup {
  const most = evictions[0]?.[2]
  if (!most) return html`<p class="empty">No read has missed because of a write in this period.</p>`
  const rows = evictions.slice(0, MAX_EVICTIONS).map(
    ([
      write,
      topic,
      misses,
    ]) => html`<tr><td><code>${name(write)}</code><small>through ${name(topic)}</small></td>
      <td class="number">${count(misses)}</td><td class="bar">${meter(misses / most, 'miss')}</td></tr>`,
  )
  return html`<table><tr><th>Write</th><th class="number">Misses</th><th class="bar"></th></tr>${rows}</table>`
}

function spendPanel({ spentUsd, budgetUsd, mode, costs }: LedgerOverview): Markup {
  const rows = costs
    .toSorted((left, right) => right[1] - left[1])
    .map(
      ([kind, cost]) =>
        html`<tr><td>${name(COSTS.get(kind) ?? kind)}</td><td class="number">${usdColumn(cost, spentUsd)}</td></tr>`,
    )
  const table = rows.length
    ? html`<table><tr><th>Item</th><th class="number">Estimate</th></tr>${rows}</table>`
    : ''
  // Every report has a cost of its own. Until one comes, there is no knowing whether the app has a budget.
  if (costs.length === 0) return html`<p class="empty">No costs have been reported this month.</p>`
  if (budgetUsd === null) {
    return html`<p class="empty">The app has no budget. To cap its costs, set <code>budget.monthlyUsd</code> or
      <code>CF_MAX_MONTHLY_BUDGET_USD</code>.</p>${table}`
  }
  const [label, meaning] = MODES[mode]
  const mark = html`<rect class="mark" x="${WARNING_SHARE * 100}%" width="2" height="100%"/>`
  return html`<p class="amount"><span><b>${usd(spentUsd)}</b> of ${usd(budgetUsd)}</span>
      <span class="badge ${mode}">${label}</span></p>
    ${meter(spentUsd / budgetUsd, mode, mark)}<p class="note">${meaning}</p>${table}`
}

function tenantsPanel(load: Load | undefined): Markup {
  if (!load) return html`<p class="empty">The shards did not answer. The next refresh will ask again.</p>`
  const spaces = [
    { label: 'Data with no tenant', ...load.noTenant },
    { label: 'Shared models', ...load.shared },
  ].filter((space) => space.requestsPerSecond > 0)
  const rows = [
    ...load.tenants.slice(0, MAX_TENANTS).map((tenant) => ({
      ...tenant,
      title: html`${name(tenant.tenantId)}${tenant.hot ? html` <span class="badge epoch-only">Hot</span>` : ''}`,
    })),
    ...spaces.map((space) => ({ ...space, shards: space.layout.shards, title: html`<i>${space.label}</i>` })),
  ]
  if (rows.length === 0)
    return html`<p class="empty">No tenants, and no traffic in the last five minutes.</p>`
  const most = Math.max(...rows.map((row) => row.requestsPerSecond)) || 1
  const cells = rows.map(
    ({ title, requestsPerSecond, shards, recommendedShards }) => html`<tr><td>${title}</td>
      <td class="number">${rate(requestsPerSecond)}</td><td class="bar">${meter(requestsPerSecond / most, 'load')}</td>
      <td class="number">${shards}</td>
      <td class="number ${recommendedShards === shards ? '' : 'differs'}">${recommendedShards}</td></tr>`,
  )
  const rest = load.tenants.length - MAX_TENANTS
  return html`<table><tr><th>Tenant</th><th class="number">Req/s</th><th class="bar"></th>
      <th class="number">Shards</th><th class="number">Recommended</th></tr>${cells}</table>
    <p class="note">Over the last five minutes, or since the first request if that is later.${rest > 0 ? ` And ${count(rest)} with less load.` : ''}</p>`
}
