import { createExecutionContext, waitOnExecutionContext } from 'cloudflare:test'
import { afterEach, expect, test, vi } from 'vitest'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { analyticsEngine } from '../support/analytics-dataset.ts'
import { env, openCache } from '../support/cache.ts'

afterEach(() => void vi.restoreAllMocks())

/** The real KV binding, with a list of the calls made on it. */
function watchedKV() {
  const calls = []
  const kv = Object.fromEntries(
    ['get', 'getWithMetadata', 'put', 'delete', 'list'].map((method) => [
      method,
      (...args) => {
        calls.push({ method, isValue: typeof args[1] !== 'string' })
        return env.KV[method](...args)
      },
    ]),
  )
  return { calls, adapter: createKVAdapter({ kv }) }
}

/** Moves the clock of this isolate, which the objects share, and lets it run on from there. */
function travelTo(timeMs) {
  vi.restoreAllMocks()
  const realNow = Date.now
  const offsetMs = timeMs - realNow()
  vi.spyOn(Date, 'now').mockImplementation(() => realNow() + offsetMs)
}

test.each([
  ['two isolates on a coordinator', {}, 2],
  ['one isolate on KV alone', { coordinator: undefined }, 1],
])(
  '%s: no wrong read through the warning, the limit and the end of the month',
  async (_, setup, isolateCount) => {
    const today = new Date()
    const monthEnd = Date.UTC(today.getUTCFullYear(), today.getUTCMonth() + 2)
    travelTo(monthEnd - 3_600_000)
    const { calls, adapter } = watchedKV()
    const first = await openCache('blog', {
      ...setup,
      adapter,
      budget: { monthlyUsd: '$0.0006' },
      defaultTTL: 86_400,
      operationTimeout: 30_000,
    })
    const clients = [first, first.isolate()].slice(0, isolateCount)
    const { plain } = first
    await plain.user.create({
      data: { id: 1, email: 'a@example.com', posts: { create: [{ id: 1, title: '0' }] } },
    })

    const queries = [
      (db) => db.post.findUnique({ where: { id: 1 } }),
      (db) => db.user.findUnique({ where: { id: 1 }, include: { posts: true } }),
    ]
    let step = 0
    const modeOf = ({ cached }) => cached.$cacheStats().budget.mode
    const codes = () => clients.flatMap(({ errors }) => errors.map((error) => error.code)).sort()
    async function readAll() {
      const outcomes = []
      for (const { cached, outcome } of clients) {
        for (const query of queries) {
          const expected = await query(plain)
          outcomes.push(await outcome(async () => expect(await query(cached)).toEqual(expected)))
        }
      }
      return outcomes
    }
    async function write() {
      const { cached } = clients[++step % clients.length]
      await cached.post.update({ where: { id: 1 }, data: { title: `${step}` } })
      await cached.$cleanup()
    }

    await plain.tag.create({ data: { id: 1, name: 'before' } })
    const readTag = ({ cached }) => cached.tag.findUnique({ where: { id: 1 } })
    for (const client of clients) await client.outcome(() => readTag(client))

    const modes = new Set()
    while (clients.some((client) => modeOf(client) !== 'spent')) {
      expect(step).toBeLessThan(300)
      await write()
      await readAll()
      modes.add(modeOf(first))
      if (modeOf(first) === 'epoch-only' && !modes.has('served')) {
        expect((await readAll())[0]).toBe('hit')
        modes.add('served')
      }
    }
    expect([...modes]).toEqual(['normal', 'epoch-only', 'served', 'spent'])

    // The tag's entry is still within its TTL when the month turns, so only this write can end it.
    calls.length = 0
    await first.cached.tag.update({ where: { id: 1 }, data: { name: 'after' } })
    for (let round = 0; round < 3; round++) {
      await write()
      expect(new Set(await readAll())).toEqual(new Set(['bypass']))
    }
    expect(first.reads.at(-1).reason).toBe('budget')
    expect(calls.filter(({ method, isValue }) => (method === 'put' ? isValue : method !== 'get'))).toEqual([])
    expect(codes()).toEqual(['BUDGET_EXCEEDED', 'BUDGET_WARNING'])

    travelTo(monthEnd)
    for (const client of clients) expect((await readTag(client)).name).toBe('after')
    expect((await readAll())[0]).toBe('miss')
    expect(new Set(await readAll())).toEqual(new Set(['hit']))
    expect(first.cached.$cacheStats().budget.spentUsd).toBeLessThan(0.0002)
    expect(codes()).toHaveLength(2)
  },
)

test("a request's reads and writes reach both datasets without $cleanup, and add no KV call", async () => {
  const { nextInvocation, ...analytics } = analyticsEngine()
  const kvCalls = []
  for (const enabled of [false, true]) {
    const { calls, adapter } = watchedKV()
    const executionCtx = createExecutionContext()
    const { cached, plain, errors } = await openCache('blog', {
      adapter,
      executionCtx,
      operationTimeout: 30_000,
      analytics: { ...analytics, enabled },
    })
    await plain.user.create({ data: { id: 1, email: 'a@example.com', posts: { create: [{ title: 'A' }] } } })
    await cached.post.findMany()
    await cached.post.findMany()
    await cached.user.count({ cache: false })
    await cached.user.delete({ where: { id: 1 } })
    await waitOnExecutionContext(executionCtx)
    kvCalls.push(calls.length)
    expect(errors).toEqual([])
  }
  expect(kvCalls[1]).toBe(kvCalls[0])

  const { dataset, invalidationDataset } = analytics
  const post = (column) => dataset.sum(column, 'request', 'Post')
  expect([post(1) + post(4), post(2)]).toEqual([1, 1])
  expect([3, 7, 9].map((column) => dataset.sum(column, 'request', 'User'))).toEqual([1, 1, 1])
  expect(invalidationDataset.sum(3, 'invalidation', 'User')).toBe(1)
  expect(invalidationDataset.sum(1, 'invalidation', 'User')).toBeGreaterThan(0)
  expect(invalidationDataset.points.map(({ blobs }) => blobs.slice(0, 3).join())).toEqual(
    expect.arrayContaining(['invalidation,User,delete', 'pair,User,Post', 'pair,User,Comment']),
  )
})
