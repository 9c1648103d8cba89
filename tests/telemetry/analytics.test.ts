import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { DatabaseSync } from 'node:sqlite'
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { systemRuntime } from '../../shards/util/runtime.ts'
import { analyticsEngine } from '../support/analytics-dataset.ts'
import { invalidation, read, telemetryIsolate } from '../support/telemetry.ts'

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

function setUp(deps = {}) {
  const { nextInvocation, ...analytics } = analyticsEngine()
  return { ...analytics, nextInvocation, ...telemetryIsolate({ analytics, ...deps }) }
}

test('stats count reads, writes and invalidations by model', () => {
  const telemetry = telemetryIsolate().request()
  expect(telemetry.stats()).toMatchObject({ hitRate: 0, byModel: {}, budget: null })
  for (const outcome of ['hit', 'hit', 'shared', 'miss']) telemetry.read(read(outcome))
  telemetry.read(read('bypass', { model: 'constructor' }))
  telemetry.write({ model: 'Post', operation: 'update', durationMs: 1 })
  telemetry.invalidation(invalidation())
  telemetry.charge('kvWrite', 2)
  expect(telemetry.stats()).toEqual({
    ...{ hits: 2, shared: 1, misses: 1, bypasses: 1, writes: 1, invalidations: 1, hitRate: 0.6 },
    byModel: {
      Post: { hits: 2, shared: 1, misses: 1, bypasses: 0, writes: 1, invalidations: 1, hitRate: 0.75 },
      constructor: { hits: 0, shared: 0, misses: 0, bypasses: 1, writes: 0, invalidations: 0, hitRate: 0 },
    },
    estimatedCostUsd: 0.00001,
    budget: null,
  })
})

test('a request that never cleans up writes its points in waitUntil, after its queries', async () => {
  const held = []
  const { request, dataset, invalidationDataset } = setUp({
    namespace: 'shop',
    waitUntil: (work) => held.push(work),
  })
  const telemetry = request()
  for (const outcome of ['hit', 'hit', 'hit', 'hit', 'miss', 'miss', 'miss', 'bypass', 'bypass', 'shared']) {
    telemetry.read(read(outcome))
  }
  telemetry.write({ model: 'Post', operation: 'delete', durationMs: 7 })
  telemetry.charge('kvRead', 2)
  const cost = telemetry.invalidation(
    invalidation({ operation: 'delete', invalidated: ['Comment', 'Post'], rows: 9, capExceeded: true }),
  )
  expect(cost).toBeCloseTo(3.3e-6, 12)
  expect(dataset.points).toEqual([])
  expect(held).toHaveLength(1)

  vi.runAllTimers()
  await held[0]
  expect(dataset.points).toEqual([
    {
      indexes: ['Post'],
      blobs: ['request', 'Post', '', 'shop'],
      doubles: [4, 3, 2, 1, 20, 8, 1, 7, 1, 4, 1e-6],
    },
  ])
  expect(invalidationDataset.points).toEqual([
    { indexes: ['Post'], blobs: ['invalidation', 'Post', 'delete', 'shop'], doubles: [cost, 5, 9, 1, 4] },
    { indexes: ['Post'], blobs: ['pair', 'Post', 'Comment', 'shop'], doubles: [cost, 5, 9, 1, 4] },
  ])
})

test('cleaning up writes at once, and nothing is written twice', async () => {
  const { request, dataset } = setUp()
  const telemetry = request()
  telemetry.read(read('hit'))
  await telemetry.flush()
  expect(dataset.points).toHaveLength(1)
  await telemetry.flush()
  await vi.runAllTimersAsync()
  expect(dataset.points).toHaveLength(1)
})

test('points beyond the limit of one invocation are left to later requests', async () => {
  const { request, dataset, invalidationDataset, nextInvocation, errors } = setUp()
  const first = request()
  for (let write = 0; write < 300; write++) first.invalidation(invalidation({ invalidated: ['Post', 'Tag'] }))
  await vi.runAllTimersAsync()
  await first.flush()
  expect(dataset.points.length + invalidationDataset.points.length).toBe(200)
  for (let later = 0; later < 3; later++) {
    nextInvocation()
    request().read(read('hit'))
    await vi.runAllTimersAsync()
  }
  expect(invalidationDataset.sum(3, 'invalidation')).toBe(300)
  expect(invalidationDataset.sum(3, 'pair')).toBe(300)
  expect(errors).toEqual([])
})

test('a ten-minute invocation stays within the limit and loses no count', async () => {
  const { request, dataset, errors } = setUp()
  const telemetry = request()
  for (let second = 0; second < 600; second++) {
    for (const model of ['Post', 'User', 'Tag']) telemetry.read(read('hit', { model }))
    await vi.advanceTimersByTimeAsync(1000)
  }
  await telemetry.flush()
  expect(dataset.sum(1, 'request')).toBe(1800)
  expect(errors).toEqual([])
})

test('what waits to be written is bounded', () => {
  const { request, state } = setUp()
  const telemetry = request()
  for (let index = 0; index < 5000; index++) {
    telemetry.invalidation(invalidation({ model: `M${index}`, invalidated: ['Post'] }))
  }
  const { tallies, invalidations, pairs } = state.unwritten
  expect([tallies.size, invalidations.length, pairs.length]).toEqual([200, 1000, 1000])
  expect(telemetry.stats().invalidations).toBe(5000)
})

test('long names in any script fit the size limits', async () => {
  const { request, dataset, invalidationDataset, errors } = setUp({ namespace: '名'.repeat(20_000) })
  const telemetry = request()
  for (const model of ['M'.repeat(9000), '模'.repeat(9000), `x${'😀'.repeat(9000)}`]) {
    telemetry.invalidation(invalidation({ model, invalidated: [`${model}2`] }))
  }
  await telemetry.flush()
  expect([dataset.points.length, invalidationDataset.points.length, errors]).toEqual([3, 6, []])
})

test('a later request writes what a cancelled timer left behind', () => {
  const { request, dataset } = setUp({
    perRequest: false,
    runtime: { ...systemRuntime, setTimer: () => () => {} },
  })
  request().read(read('hit'))
  vi.advanceTimersByTime(2000)
  request().read(read('hit'))
  expect(dataset.sum(1, 'request')).toBe(2)
})

test('a long-lived client keeps writing', async () => {
  const { request, dataset, nextInvocation } = setUp({ perRequest: false })
  const telemetry = request()
  for (let round = 0; round < 400; round++) {
    nextInvocation()
    telemetry.read(read('hit'))
    await vi.advanceTimersByTimeAsync(300)
  }
  expect(dataset.points).toHaveLength(400)
})

test('a Node process that never cleans up writes its points, and exits without waiting for the ledger', () => {
  const script = `
    import { read, telemetryIsolate } from './tests/support/telemetry.ts'
    const dataset = { writeDataPoint: (point) => console.log('hits', point.doubles[0]) }
    const ledger = async () => { console.log('report'); throw new Error('down') }
    const telemetry = telemetryIsolate({ perRequest: false, ledger, analytics: { dataset, dashboard: true } }).request()
    telemetry.read(read('hit'))
    setTimeout(() => telemetry.read(read('hit')), 20)`
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' })
  const lines = output.trim().split('\n')
  expect(lines.filter((line) => line === 'report')).toHaveLength(1)
  expect(lines.reduce((hits, line) => hits + Number(line.split(' ')[1] ?? 0), 0)).toBe(2)
})

test('a dataset that throws is reported and breaks nothing', async () => {
  const failure = new Error('refused')
  const writeDataPoint = () => {
    throw failure
  }
  const { request, errors } = telemetryIsolate({ analytics: { dataset: { writeDataPoint } } })
  request().read(read('hit'))
  await vi.runAllTimersAsync()
  expect(errors).toEqual([failure])
})

test('disabled analytics write nothing and set no timer', async () => {
  const { dataset } = analyticsEngine()
  const telemetry = telemetryIsolate({ analytics: { enabled: false, dataset, dashboard: true } }).request()
  telemetry.read(read('hit'))
  expect(vi.getTimerCount()).toBe(0)
  await telemetry.flush()
  expect(dataset.points).toEqual([])
})

test.each([
  [true, 'analytics must be an object'],
  [{ datset: {} }, 'analytics.datset is not an option'],
  [{ enabled: 'yes' }, 'analytics.enabled must be true or false'],
  [{ enabled: true, dataset: undefined }, 'analytics.dataset is missing'],
  [{ dataset: 'CACHE_ANALYTICS' }, 'analytics.dataset has no writeDataPoint'],
  [{ invalidationDataset: null }, 'analytics.invalidationDataset has no writeDataPoint'],
  [{ dashboard: true }, 'analytics.dashboard needs the coordinator'],
])('the analytics option %j is refused', (analytics, message) => {
  expect(() => telemetryIsolate({ analytics }).request()).toThrow(
    expect.objectContaining({ code: 'INVALID_OPTION', message: expect.stringContaining(message) }),
  )
})

describe('the documented queries', () => {
  const page = readFileSync(new URL('../../docs/reference/operations.md', import.meta.url), 'utf8')
  const queries = [...page.matchAll(/```sql\n([^`]+)```/g)].map((match) => match[1])
  const KNOWN =
    /^(SELECT|AS|FROM|WHERE|AND|GROUP|BY|HAVING|ORDER|DESC|INTERVAL|DAY|sum|now|toStartOfDay|timestamp|_sample_interval|index1|(blob|double)([1-9]|1\d|20)|cache_analytics|cache_invalidation_events)$/

  test.each(queries)("query %# keeps to Analytics Engine's dialect and weights every sum", (sql) => {
    const aliases = [...sql.matchAll(/AS (\w+)/g)].map((match) => match[1])
    const words = sql.replace(/'[^']*'/g, '').match(/[A-Za-z_]\w*/g)
    expect(words.filter((word) => !KNOWN.test(word) && !aliases.includes(word))).toEqual([])
    expect(sql).not.toMatch(/INTERVAL (?!'\d+')|sum\((?!_sample_interval)/)
  })

  test('give the true figures from sampled points', async () => {
    const { request, dataset, invalidationDataset } = setUp()
    const telemetry = request()
    for (const outcome of ['hit', 'shared', 'hit', 'miss']) telemetry.read(read(outcome))
    telemetry.charge('kvWrite', 1e6)
    const operations = { objectRequest: 0, objectRowWritten: 1e6, kvWrite: 0 }
    telemetry.invalidation(
      invalidation({ model: 'User', invalidated: ['Post'], capExceeded: true, operations }),
    )
    telemetry.invalidation(invalidation({ model: 'User', operations }))
    telemetry.invalidation(invalidation())
    await telemetry.flush()

    // SQLite stands in for the SQL API, with each point sampled at one in ten.
    const db = new DatabaseSync(':memory:')
    db.function('now', () => 100.5)
    db.function('toStartOfDay', (day) => Math.floor(day))
    const tables = { cache_analytics: dataset, cache_invalidation_events: invalidationDataset }
    for (const [table, { points }] of Object.entries(tables)) {
      const names = (kind, values) => values.map((_, index) => `${kind}${index + 1}`)
      const columns = [...names('blob', points[0].blobs), ...names('double', points[0].doubles)]
      db.exec(`CREATE TABLE ${table} (timestamp, _sample_interval, ${columns})`)
      const insert = db.prepare(`INSERT INTO ${table} VALUES (100.25, 10, ${columns.map(() => '?')})`)
      for (const { blobs, doubles } of points) insert.run(...blobs, ...doubles)
    }
    expect(queries.map((sql) => db.prepare(sql.replace(/INTERVAL '(\d+)' DAY/, '$1')).all())).toEqual([
      [{ model: 'Post', reads: 40, hit_rate: 0.75, mean_read_ms: 2 }],
      [{ utc_day: 100, usd: 50 }],
      [{ model: 'User', overruns: 10, invalidations: 20, usd: 20 }],
    ])
  })
})
