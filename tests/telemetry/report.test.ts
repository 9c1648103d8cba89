import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import * as config from '../../prisma/blog/generated/cacheConfig.ts'
import { cacheReport } from '../../shards/report/cache-report.ts'
import { MAX_QUERIES, MAX_QUERY_TEXT, OTHER_QUERIES } from '../../shards/report/query-rows.ts'
import { schemaOf } from '../../src/analysis/schema/schema.ts'
import { describedShape } from '../../src/extension/planning/describe-query.ts'
import { memoryLedger, read, telemetryIsolate } from '../support/telemetry.ts'

beforeEach(() => void vi.useFakeTimers({ now: Date.parse('2026-12-01T00:00:00Z') }))
afterEach(() => void vi.useRealTimers())

describe('a description', () => {
  const describeCall = (model, operation, args) =>
    describedShape(schemaOf(config), { model, operation, context: {}, runner: { args } }).describe()

  test.each([
    [undefined, ''],
    [{ where: { id: 7, title: undefined }, take: 3 }, '{ where: { id }, take }'],
    [
      { where: { published: false }, select: { id: true, title: false } },
      '{ where: { published }, select: { id } }',
    ],
    [
      { where: { OR: [{ id: 1 }, { id: 2 }, { tags: { some: { name: { in: ['secret'] } } } }] } },
      '{ where: { OR: [{ id }, { tags: { some: { name: { in } } } }] } }',
    ],
    [{ where: { content: { equals: { title: 1, secret: 2 } } } }, '{ where: { content: { equals } } }'],
    [{ orderBy: { 'secret <b>': { title: 'asc' } } }, '{ orderBy: { ? } }'],
  ])('of %j has no value, and no key that a visitor made up', (args, text) => {
    expect(describeCall('Post', 'findMany', args)).toBe(`Post.findMany(${text})`)
  })

  test('of raw SQL has only keywords and the names of the schema', () => {
    const sql = `select count(*), secret from "Post" where title = 'secret' and views >= 1234 or content = "secret" -- secret`
    expect(describeCall('$raw', '$queryRawUnsafe', [sql])).toBe(
      '$queryRawUnsafe(SELECT COUNT (*), ? FROM Post WHERE title = ? AND views >= ? OR content = ?)',
    )
  })

  test('is cut short, and still tells long queries apart', () => {
    const nested = (last) =>
      Array(5)
        .fill(0)
        .reduce(
          (inner) => ({
            where: { id: 1, title: '', content: '', views: 1, createdAt: 1, updatedAt: 1, authorId: 1 },
            include: { posts: inner },
          }),
          last,
        )
    const [left, right] = [{ take: 1 }, { skip: 1 }].map((last) =>
      describeCall('Post', 'findMany', nested(last)),
    )
    expect([left.length, right.length]).toEqual([MAX_QUERY_TEXT, MAX_QUERY_TEXT])
    expect(left).not.toBe(right)
  })
})

function openIsolate(options = {}) {
  const ledger = memoryLedger()
  const isolate = telemetryIsolate({ ledger: ledger.call, ...options })
  const ids = new Map()
  return {
    ledger,
    isolate,
    count(query, outcome, rest = {}, times = 1) {
      if (!ids.has(query)) ids.set(query, ids.size)
      for (let index = 0; index < times; index++) {
        vi.advanceTimersByTime(rest.durationMs ?? 2)
        isolate.request().read(read(outcome, rest), () => ({ id: ids.get(query), describe: () => query }))
      }
    },
    async report() {
      await vi.advanceTimersByTimeAsync(11_000)
      const { queries, latest } = ledger.overview()
      return cacheReport(queries, latest)
    },
  }
}

const evicted = (write, rest = {}) => ({
  reason: 'invalidated',
  evictedBy: { write, model: 'Post', ...rest },
})

describe('the report', () => {
  const open = () => openIsolate({ analytics: { dashboard: true } })

  test("ranks by the database's time, less the isolate's start, and adds up over minutes", async () => {
    const { count, report } = open()
    count('first', 'miss', { reason: 'cold', durationMs: 900 })
    count('often', 'bypass', { reason: 'raw', durationMs: 5 }, 10)
    count('cached', 'hit', { durationMs: 50 }, 20)
    await vi.advanceTimersByTimeAsync(120_000)
    count('slow', 'bypass', { reason: 'too-large', durationMs: 80 })
    count('often', 'bypass', { reason: 'raw', durationMs: 5 }, 10)
    expect((await report()).queries.map(({ query, databaseMs }) => [query, databaseMs])).toEqual([
      ['often', 100],
      ['slow', 80],
      ['first', 0],
      ['cached', 0],
    ])
  })

  test('blames cold misses only where they are many, and outnumber the hits', async () => {
    const { count, report } = open()
    count('new', 'miss', { reason: 'cold' }, 3)
    count('new', 'miss', { reason: 'expired' })
    count('warm', 'miss', { reason: 'cold' }, 20)
    count('warm', 'hit', {}, 30)
    count('scattered', 'miss', { reason: 'cold' }, 20)
    const fixes = Object.fromEntries((await report()).queries.map(({ query, fix }) => [query, fix]))
    expect(fixes).toEqual({
      new: expect.stringContaining('defaultTTL'),
      warm: undefined,
      scattered: expect.stringContaining('scope'),
    })
  })

  test('names the commonest write, lists the latest in order, and keeps tags and doubt apart', async () => {
    const { count, report } = open()
    count('a', 'miss', evicted('Post.create'))
    count('a', 'miss', evicted('Post.update', { fields: ['views'] }), 2)
    count('b', 'miss', evicted('Post.update', { fields: ['title'], isUncertain: true }))
    count('c', 'miss', evicted('*.$invalidateCache', { model: '#user:secret' }))
    const found = await report()
    expect(found.queries[0]).toMatchObject({
      evictedBy: { write: 'Post.update', fields: ['views'], misses: 2 },
      fix: expect.stringContaining('`views` with `omit`'),
    })
    expect(found.evictions.map(({ query, summary }) => `${query}: ${summary}`)).toEqual([
      'c: `*.$invalidateCache` named one of its tags.',
      'b: `Post.update` may have changed `Post.title`.',
      'a: `Post.update` changed `Post.views`.',
      'a: `Post.update` changed `Post.views`.',
      'a: `Post.create` changed rows of `Post`.',
    ])
    expect(JSON.stringify(found)).not.toContain('secret')
  })

  test('is bounded however many shapes and causes there are, and loses no read', async () => {
    const { count, report, ledger, isolate } = open()
    for (let index = 0; index < 3000; index++) {
      const fields = Array.from({ length: 40 }, (_, field) => `field${field}x${index}`)
      count(`query ${index % 1500}`, 'miss', evicted(`Post.write${index}`, { fields }))
    }
    const { queries, evictions } = await report()
    expect(isolate.errors).toEqual([])
    expect([queries.length, queries.at(-1).query, evictions.length]).toEqual([MAX_QUERIES, OTHER_QUERIES, 20])
    expect(queries.reduce((sum, { misses }) => sum + misses, 0)).toBe(3000)
    expect(Math.max(...[...ledger.rows.values()].map(({ length }) => length))).toBeLessThan(100_000)
  })

  test('shows a reason that only a newer Worker knows', () => {
    const [{ why }] = cacheReport([['q', 0, 0, 1, 1, [['constructor', '', 1]], []]]).queries
    expect(why).toContain('newer prisma-boost')
  })
})

describe('with no option', () => {
  test('an isolate sends a sample after 100 reads and a minute, and sets no timer before', async () => {
    const { count, ledger, report } = openIsolate()
    count('q', 'hit', {}, 500)
    expect(vi.getTimerCount()).toBe(0)
    await vi.advanceTimersByTimeAsync(60_000)
    count('q', 'hit')
    expect((await report()).queries).toMatchObject([{ hits: 501 }])
    count('q', 'hit', { durationMs: 10_000 }, 99)
    expect([vi.getTimerCount(), ledger.reports.length]).toEqual([0, 1])
  })

  test('a ledger that is down is tried once a minute', async () => {
    const ledger = vi.fn().mockRejectedValue(new Error('down'))
    const { count } = openIsolate({ ledger })
    for (let second = 0; second < 200; second++) {
      count('q', 'hit', { durationMs: 0 }, 10)
      await vi.advanceTimersByTimeAsync(1000)
    }
    expect(ledger).toHaveBeenCalledTimes(3)
  })

  test.each([{ dashboard: false }, { enabled: false }])('%j sends none', async (analytics) => {
    const { count, ledger, report } = openIsolate({ analytics })
    count('q', 'hit', { durationMs: 1000 }, 200)
    await report()
    expect(ledger.reports).toEqual([])
  })
})
