import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createKVAdapter } from '../../src/adapters/index.ts'
import { BlogWorkload, runOperation } from '../differential/blog-workload.ts'
import { seedBlog } from '../support/blog-data.ts'
import { env, openCache } from '../support/cache.ts'
import { gate, newExecutionCtx, watchCoordinator } from '../support/watched-coordinator.ts'

async function open(options = {}) {
  const rig = await openCache('blog', { executionCtx: newExecutionCtx(), ...options })
  await seedBlog(rig.plain)
  return rig
}
const first = { where: { id: 1 } }
const retitle = (client, title = 'secret') => client.post.update({ ...first, data: { title } })

test.each([
  [{ verify: 1 }, (db) => db.post.count()],
  [{ shadow: true }, (db) => db.user.count()],
])('with %j, no query reopens the connection after a disconnect', async (options, read) => {
  const rig = await open()
  await rig.outcome(() => rig.cached.post.count())
  const { cached, statements } = rig.isolate(options)
  await read(cached)
  await cached.$disconnect()
  const sent = [...statements]
  await cached.$cleanup()
  expect(sent).not.toEqual([])
  expect(statements).toEqual(sent)
})

describe('verify', () => {
  test.each([
    ['a row', (db) => db.post.findUnique(first)],
    ['the first by a key', (db) => db.post.findFirst({ ...first, select: { title: true } })],
    ['an include', (db) => db.user.findMany({ include: { posts: { select: { title: true } } } })],
    ['a page', (db) => db.post.findMany({ orderBy: { published: 'desc' }, take: 2 })],
    ['a count', (db) => db.post.count({ where: { title: 'post 1' } })],
    ['groups', (db) => db.post.groupBy({ by: ['title'], _count: true })],
    ['a row that must exist', (db) => db.post.findFirstOrThrow({ where: { title: 'post 1' } })],
  ])('an outside write to %s raises one alarm, and evicts in every isolate', async (_, read) => {
    const { cached, plain, outcome, errors, isolate } = await open({ verify: 1 })
    const other = isolate({ verify: 0 })
    expect([await outcome(() => read(cached)), await outcome(() => read(cached))]).toEqual(['miss', 'hit'])
    expect(await other.outcome(() => read(other.cached))).toBe('hit')
    expect(errors).toEqual([])
    await retitle(plain)
    await outcome(() => Promise.all([read(cached), read(cached)]))
    expect(errors).toMatchObject([
      { code: 'STALE_ENTRY', message: expect.stringMatching(/of (Post|User) differed/) },
    ])
    expect(errors[0].message).not.toMatch(/secret|post 1/)
    expect(cached.$cacheStats().checks).toMatchObject({ verified: 3, stale: 1 })
    const settled = (db) => read(db).catch((error) => error.code)
    expect(await settled(other.cached)).toEqual(await settled(plain))
  })

  test('it works with no coordinator', async () => {
    const adapter = createKVAdapter({ kv: env.KV })
    const { cached, plain, outcome, errors } = await open({ verify: 1, coordinator: undefined, adapter })
    await outcome(() => cached.post.findUnique(first))
    await retitle(plain)
    await outcome(() => cached.post.findUnique(first))
    expect(errors).toMatchObject([{ code: 'STALE_ENTRY' }])
    expect((await cached.post.findUnique(first)).title).toBe('secret')
  })

  test('the hit does not wait for its check, and a write that races the check is no alarm', async () => {
    const { cached, outcome, hooks, errors, isolate } = await open({ verify: 1 })
    await outcome(() => cached.post.findUnique(first))
    const check = gate()
    hooks.before = check.pass
    await cached.post.findUnique(first)
    await check.reached
    await retitle(isolate().cached)
    check.open()
    await cached.$cleanup()
    expect([errors, cached.$cacheStats().checks]).toMatchObject([[], { verified: 1, stale: 0 }])
  })

  test("session mode's lag and fields that may go stale are no alarm", async () => {
    const fieldTracking = { Post: { neverInvalidateOn: ['views', 'updatedAt'] } }
    const options = { verify: 1, consistency: 'session', maxStalenessMs: 600_000, fieldTracking }
    const { cached, outcome, errors, isolate } = await open(options)
    const writer = isolate().cached
    await outcome(() => cached.post.findUnique(first))
    await writer.post.update({ ...first, data: { views: 99 } })
    expect(await outcome(() => cached.post.findUnique(first))).toBe('hit')
    await retitle(writer)
    await writer.$cleanup()
    expect(await outcome(() => cached.post.findUnique(first))).toBe('hit')
    expect([errors, cached.$cacheStats().checks]).toMatchObject([[], { verified: 2, stale: 0 }])
  })

  test('nor are reads that filter, sort or sum by such a field, while other reads of its model still are', async () => {
    const fieldTracking = { Post: { neverInvalidateOn: ['views', 'updatedAt'] } }
    const { cached, plain, outcome, errors, database } = await open({ verify: 1, fieldTracking })
    const popular = { views: { gt: 98 } }
    const reads = [
      () => cached.post.aggregate({ _sum: { views: true } }),
      () => cached.post.findUnique({ where: { id: 1, views: { lt: 99 } } }),
      () => cached.post.findMany({ orderBy: [{ views: 'desc' }, { id: 'asc' }], take: 2 }),
      () => cached.user.findMany({ include: { posts: { where: popular } } }),
      () => cached.$queryRawCached(database.Prisma.sql`SELECT max(views) FROM Post`, { models: ['Post'] }),
    ]
    for (const read of reads) await outcome(read)
    await cached.post.update({ ...first, data: { views: 99 } })
    for (const read of reads) expect(await outcome(read)).toBe('hit')
    expect([errors, cached.$cacheStats().checks]).toMatchObject([[], { verified: 5, stale: 0 }])

    await outcome(() => cached.post.findMany())
    await retitle(plain)
    await outcome(() => cached.post.findMany())
    expect(errors).toMatchObject([{ code: 'STALE_ENTRY' }])
  })

  test('rows that the database returns in another order are no alarm', async () => {
    const { cached, plain, outcome, errors } = await open({ verify: 1 })
    const list = (db) => db.post.findMany({ where: { views: { gt: 0 } } })
    const before = await list(plain)
    await outcome(() => list(cached))
    await env.DB.exec('CREATE INDEX reversed ON Post (views DESC)')
    expect(await list(plain)).toEqual(before.toReversed())
    expect(await outcome(() => list(cached))).toBe('hit')
    await env.DB.exec('DROP INDEX reversed')
    expect([errors, cached.$cacheStats().checks]).toMatchObject([[], { verified: 1, stale: 0 }])
  })

  test.each([
    ['findFirst', undefined],
    ['findMany', 2.5],
  ])('nor are other rows among ties, where %s takes %s', async (operation, take) => {
    const { cached, plain, outcome, errors } = await open({ verify: 1 })
    await plain.post.updateMany({ data: { views: 1 } })
    const page = (db) => db.post[operation]({ orderBy: { views: 'asc' }, take, select: { id: true } })
    const before = await page(plain)
    await outcome(() => page(cached))
    await env.DB.exec('CREATE INDEX reversed ON Post (views, id DESC)')
    expect(await page(plain)).not.toEqual(before)
    expect(await outcome(() => page(cached))).toBe('hit')
    await env.DB.exec('DROP INDEX reversed')
    expect([errors, cached.$cacheStats().checks]).toMatchObject([[], { verified: 1, stale: 0 }])
  })

  test('the blog workload under concurrent writers raises no alarm', async () => {
    // The visitors share one invocation, so the default limit would soon turn the cache off.
    const rig = await openCache('blog', {
      verify: 1,
      executionCtx: newExecutionCtx(),
      subrequestLimit: 100_000,
    })
    const workload = new BlogWorkload({ seed: 1, writeShare: 0.2, posts: 16 })
    for (const operation of workload.setup) await runOperation(rig.plain, operation)
    const visitors = [rig, rig.isolate(), rig.isolate({ consistency: 'session' }), rig.request()]
    const visit = async ({ cached }) => {
      // Visitors overtake each other, so a write can find its row gone.
      for (let step = 0; step < 60; step++) await runOperation(cached, workload.next()).catch(() => {})
      await cached.$cleanup()
    }
    await Promise.all(visitors.map(visit))
    expect(visitors.flatMap(({ errors }) => errors)).toEqual([])
    const verified = visitors.map(({ cached }) => cached.$cacheStats().checks?.verified ?? 0)
    expect(verified.reduce((sum, count) => sum + count)).toBeGreaterThan(30)
  })
})

describe('shadow', () => {
  test('answers come from the database, while hits and wrong entries are counted', async () => {
    const { cached, plain, outcome, reads, errors, statements } = await open({ shadow: true })
    const read = async () =>
      expect(await cached.post.findUnique(first)).toEqual(await plain.post.findUnique(first))
    await outcome(read)
    statements.length = 0
    await outcome(read)
    await retitle(cached, 'announced')
    await outcome(read)
    await outcome(read)
    expect(cached.$cacheStats().byModel.Post.checks).toMatchObject({ shadowHits: 2, stale: 0 })
    await retitle(plain)
    await outcome(read)
    expect(cached.$cacheStats()).toMatchObject({ hits: 0, checks: { shadowHits: 3, stale: 1 } })
    expect(errors).toMatchObject([{ code: 'STALE_ENTRY' }])
    expect(new Set(reads.map(({ reason }) => reason))).toEqual(new Set(['shadow']))
  })

  test('a read does not wait for the coordinator, and leaves entries that can be served', async () => {
    const watcher = watchCoordinator()
    const { cached, request } = await open({ shadow: true, coordinator: { namespace: watcher.namespace } })
    const lookup = gate()
    watcher.before = lookup.pass
    expect(await cached.post.count()).toBe(4)
    lookup.open()
    await cached.$cleanup()
    const live = request({ shadow: false })
    expect(await live.outcome(() => live.cached.post.count())).toBe('hit')
  })
})

describe('enabled: false', () => {
  test('makes no call, and takes options, transactions and the $ methods', async () => {
    const watcher = watchCoordinator()
    const { cached, plain, reads } = await open({
      enabled: false,
      coordinator: { namespace: watcher.namespace },
    })
    await cached.post.findUnique({ ...first, cache: { ttl: 60 } })
    await retitle(plain)
    expect((await cached.post.findUnique(first)).title).toBe('secret')
    await cached.$transaction([retitle(cached, 'batch'), cached.post.count()])
    await cached.$invalidateCache('Post', { id: 1 })
    await cached.$cleanup()
    expect((await cached.$explainCache(cached.post.count())).bypass?.reason).toBe('disabled')
    expect(cached.$cacheBookmark()).toBeTypeOf('string')
    expect([reads[0].reason, cached.$cacheStats().writes, watcher.calls]).toEqual(['disabled', 1, []])
  })

  test.each([undefined, { namespace: undefined }])('needs no binding: %j', async (coordinator) => {
    const { cached } = await open({ enabled: false, coordinator, analytics: { dashboard: true } })
    expect(await cached.post.count()).toBe(4)
  })
})

test('debug logs one line for each read and write, with no values', async () => {
  const { cached, outcome } = await open({ debug: true })
  const log = vi.spyOn(console, 'log').mockImplementation(() => {})
  onTestFinished(() => log.mockRestore())
  const read = () => cached.post.findUnique(first)
  for (const step of [read, read, () => retitle(cached), read]) await outcome(step)
  await cached.post.delete({ where: { id: 99 } }).catch(() => {})
  expect(log.mock.calls.map(([line]) => line.replace(/ \d+ ms$/, ' …'))).toEqual([
    'prisma-boost: Post.findUnique miss (cold) …',
    'prisma-boost: Post.findUnique hit (isolate) …',
    'prisma-boost: Post.update write …',
    'prisma-boost: Post.findUnique miss (invalidated by Post.update) …',
    'prisma-boost: Post.delete write (failed) …',
  ])
})

test("each read and write runs in a span of the runtime's tracing", async () => {
  const { tracing } = await import('cloudflare:workers')
  const spans = []
  let isTraced = true
  const enterSpan = (name, work) =>
    tracing.enterSpan(name, (span) => {
      const seen = { name }
      spans.push(seen)
      const setAttribute = (key, value) => {
        seen[key] = value
        span.setAttribute(key, value)
      }
      return work({ setAttribute, isTraced })
    })
  const { cached, outcome } = await open({ executionCtx: { ...newExecutionCtx(), tracing: { enterSpan } } })
  await outcome(() => cached.post.count())
  await retitle(cached)
  expect(spans).toMatchObject([
    { name: 'prisma-boost read', 'prisma_boost.model': 'Post', 'prisma_boost.outcome': 'miss' },
    { name: 'prisma-boost write', 'prisma_boost.operation': 'update' },
  ])
  isTraced = false
  await cached.post.count()
  expect(spans.at(-1)).toEqual({ name: 'prisma-boost read' })
})
