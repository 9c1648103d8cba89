import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { DatabaseSync } from 'node:sqlite'
import { text } from 'node:stream/consumers'

const DAY_SECONDS = 86_400
const NOW = 20_000 * DAY_SECONDS + DAY_SECONDS / 2
const FUNCTIONS = ['sum', 'count', 'now', 'toStartOfDay', 'toUnixTimestamp', 'quantileExactWeighted']

export interface Point {
  daysAgo: number
  blobs: [kind: string, model: string, detail: string]
  rows?: number
  sampleInterval?: number
}

/**
 * Analytics Engine's SQL API on loopback. Statements really run, on SQLite, after a check that they keep to
 * Analytics Engine's dialect.
 */
export async function startAnalyticsServer(account: { id: string; token: string; dataset: string }) {
  const database = openDataset(account.dataset)
  const state: { requests: number; forced?: { status: number; body: string } } = { requests: 0 }

  const answer = (method = '', url = '', authorization = '', sql = '') => {
    if (state.forced) return state.forced
    if (authorization !== `Bearer ${account.token}`) return { status: 403, body: `Refused ${authorization}` }
    if (method !== 'POST' || url !== `/accounts/${account.id}/analytics_engine/sql`)
      return { status: 404, body: '' }
    try {
      const rows = database.prepare(toSqlite(sql)).all()
      const quoted = (value: unknown) => (Number.isInteger(value) ? String(value) : value)
      const data = rows.map((row) =>
        Object.fromEntries(Object.entries(row).map(([key, value]) => [key, quoted(value)])),
      )
      return { status: 200, body: JSON.stringify({ meta: [], data, rows: data.length }) }
    } catch (error) {
      return { status: 422, body: String(error) }
    }
  }
  const server = createServer(async (request, response) => {
    state.requests++
    const { status, body } = answer(
      request.method,
      request.url,
      request.headers.authorization,
      await text(request),
    )
    response.writeHead(status).end(body)
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')

  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    state,
    load(points: Point[]) {
      database.exec(`DELETE FROM ${account.dataset}`)
      const insert = database.prepare(`INSERT INTO ${account.dataset} VALUES (?, ?, ?, ?, ?, ?)`)
      for (const { daysAgo, blobs, rows = 1, sampleInterval = 1 } of points) {
        insert.run(NOW - daysAgo * DAY_SECONDS, sampleInterval, ...blobs, rows)
      }
    },
    close() {
      server.closeAllConnections()
      server.close()
    },
  }
}

function openDataset(name: string) {
  const database = new DatabaseSync(':memory:')
  database.exec(`CREATE TABLE ${name} (timestamp, _sample_interval, blob1, blob2, blob3, double3)`)
  database.function('now', () => NOW)
  database.function('toUnixTimestamp', (time) => time)
  database.function('toStartOfDay', (time) => Number(time) - (Number(time) % DAY_SECONDS))
  database.aggregate('quantileExactWeighted', {
    start: () => [],
    step: (seen, level, value, weight) => [...seen, { level, value, weight }],
    result(seen) {
      let remaining = seen[0].level * seen.reduce((sum, { weight }) => sum + weight, 0)
      for (const { value, weight } of seen.sort((a, b) => a.value - b.value)) {
        remaining -= weight
        if (remaining <= 0) return value
      }
    },
  })
  return database
}

function toSqlite(sql: string) {
  const unknown = [...sql.matchAll(/(\w+)\(/g)].find(([, name]) => !FUNCTIONS.includes(name))
  if (unknown) throw new Error(`unknown function ${unknown[1]}`)
  if (sql.length > 10_000 || /\b(CASE|JOIN|UNION)\b/i.test(sql)) throw new Error('unsupported statement')
  return sql
    .replace(/quantileExactWeighted\(([\d.]+)\)\(/g, 'quantileExactWeighted($1, ')
    .replace(/INTERVAL '(\d+)' DAY/g, `($1 * ${DAY_SECONDS})`)
    .replace(/FORMAT JSON$/, '')
}
