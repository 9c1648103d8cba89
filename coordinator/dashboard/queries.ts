import { type CacheReport, listReasons, type QueryReport } from '../../shards/report/cache-report.ts'
import { count, moment, percent } from './format.ts'
import { html, type Markup } from './html.ts'

/** A sentence of the report, whose backquotes enclose code. */
export const sentence = (text: string): Markup[] =>
  text.split('`').map((part, index) => (index % 2 === 1 ? html`<code>${part}</code>` : html`${part}`))

/** The rows of `prisma-boost report`. */
export function queriesPanel({ queries }: CacheReport): Markup {
  if (queries.length === 0) return html`<p class="empty">No queries in this period.</p>`
  return html`<table><tr><th>Query</th><th class="number">Hits</th><th class="number">Database</th>
      <th>Reason and fix</th></tr>${queries.map(queryRow)}</table>
    <p class="note">Ranked by the time of the reads that reached the database. No argument's value is kept.</p>`
}

function queryRow(row: QueryReport): Markup {
  const { query, hits, misses, bypasses, databaseMs, why, evictedBy, fix } = row
  const reads = hits + misses + bypasses
  const evicted =
    evictedBy &&
    html`<p>${sentence(evictedBy.summary)} <span>(${count(evictedBy.misses)} of its misses)</span></p>`
  return html`<tr><td><code>${query}</code></td>
    <td class="number"><b>${percent(hits, reads)}</b><small>${count(hits)} of ${count(reads)} hit</small></td>
    <td class="number">${count(databaseMs)} ms<small>${count(misses)} missed, ${count(bypasses)} bypassed</small></td>
    <td>${why ? html`<p>${sentence(why)} <span>(${listReasons(row)})</span></p>` : ''}${evicted ?? ''}
      ${fix ? html`<p><b>Fix:</b> ${sentence(fix)}</p>` : ''}</td></tr>`
}

export function latestEvictionsPanel({ evictions }: CacheReport): Markup {
  if (evictions.length === 0)
    return html`<p class="empty">No read has found its entry evicted in this period.</p>`
  const rows = evictions.map(
    ({ atMs, query, summary }) =>
      html`<tr><td class="number">${moment(atMs)}</td><td><code>${query}</code></td><td>${sentence(summary)}</td></tr>`,
  )
  return html`<table><tr><th class="number">UTC</th><th>Query</th><th>Evicted because</th></tr>${rows}</table>
    <p class="note">Newest first, by when a read found its entry gone.</p>`
}
